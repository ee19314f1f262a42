"""The plugin's entry point. pytest loads it in every project, so it imports nothing more until it is asked to."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from bdbench.bench.scripting.script import Bench

RIG = "bdbench-rig"
_NEED_A_PART = ("station", "board", "limits", "seed", "set", "fault")


def pytest_addoption(parser: pytest.Parser) -> None:
    option = parser.getgroup("bdbench", "testing a BD94xx board").addoption
    option("--bdbench", metavar="PART", help="test a board with this part, or this part file; simulated by default")
    option("--bdbench-no-plan", action="store_true", help="collect only your own tests, and not the plan's steps")
    option("--bdbench-station", metavar="FILE", help="test on this real station")
    option("--bdbench-sim", action="store_true", help="with --bdbench-station: run on emulators of that station")
    option("--bdbench-board", metavar="FILE", help="your board, in place of the datasheet's example")
    option("--bdbench-serial", metavar="S", help="the board's serial number, for the record")
    option("--bdbench-profile", choices=("full", "production"), default="full", help="which plan to collect")
    option("--bdbench-limits", metavar="FILE", help="your own limits for the plan")
    option("--bdbench-out", metavar="DIR", default="results", help="where the run's folder goes")
    option("--bdbench-seed", metavar="N", type=int, help="draw the simulated die, board and instrument errors")
    option("--bdbench-set", metavar="KEY=VALUE", action="append", default=[], help="fix a value of the simulated die")
    option("--bdbench-fault", metavar="NAME", action="append", default=[], help="inject a fault; see `bdbench faults`")


def pytest_configure(config: pytest.Config) -> None:
    if config.getoption("bdbench"):
        from bdbench.bench.scripting.pytest_rig import Rig

        config.pluginmanager.register(Rig(config), RIG)
    elif any(config.getoption(f"bdbench_{name}") not in (None, []) for name in _NEED_A_PART):
        raise pytest.UsageError("The --bdbench-* options need --bdbench PART")


@pytest.fixture
def bench(request: pytest.FixtureRequest) -> Iterator[Bench]:
    """The board named by --bdbench, switched off and discharged. A check that fails, fails the test."""
    rig = request.config.pluginmanager.get_plugin(RIG)
    if rig is None:
        pytest.fail("The bench fixture needs a part: run pytest with --bdbench PART", pytrace=False)
    with rig.lent() as lent:
        yield lent
