import os
import re
import shutil
import subprocess

# Before numpy loads: idle BLAS threads would spin on the other worker's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from bdbench.bench import Simulation, run
from bdbench.bench.station import shipped_station
from bdbench.reference_models import load_part


def pytest_addoption(parser):
    parser.addoption("--exhaustive", action="store_true", help="try every limit, seed and fault, not a sample")


@pytest.fixture(autouse=True, scope="session")
def no_fault_dictionary(tmp_path_factory):
    """The user's own cache would change a diagnosis, and is not the tests' to fill."""
    os.environ["XDG_CACHE_HOME"] = os.environ["WIN_PD_OVERRIDE_LOCAL_APPDATA"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def simulate(tmp_path):
    """Runs a plan on the simulated bench, through the drivers."""

    def simulate(part="BD9489F", *, seed=None, die=None, faults=(), **options):
        return run(part, simulation=Simulation(seed, die or {}, faults), out=tmp_path / "results", **options)

    return simulate


@pytest.fixture
def edited(tmp_path):
    """A copy of a file, with each (old, new) replaced."""

    def edited(path, *changes):
        text = path.read_text(encoding="utf-8")
        for old, new in changes:
            assert old in text, f"{old!r} is not in {path.name}"
            text = text.replace(old, new)
        copy = tmp_path / f"my_{path.parent.name}.toml"
        copy.write_text(text, encoding="utf-8")
        return copy

    return edited


@pytest.fixture
def ngspice(tmp_path):
    """Runs a netlist, and returns the results of its .meas lines."""
    if not shutil.which("ngspice"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("ngspice is not installed")

    def ngspice(netlist):
        (tmp_path / "stage.cir").write_text(netlist)
        done = subprocess.run(["ngspice", "-b", "stage.cir"], cwd=tmp_path, capture_output=True, text=True, check=True)
        return {name: float(value) for name, value in re.findall(r"^(\w+)\s+=\s+(\S+e[+-]\d+)", done.stdout, re.M)}

    return ngspice


@pytest.fixture
def powered_only(edited):
    """A part's example station with the unpowered tests waived, for what the steps under power must find alone."""

    def powered_only(part="BD9489F"):
        waived = ["contact", "shorts", "value*", "joints", *(["stage.diode"] if part != "BD94121F" else [])]
        waivers = ", ".join(f'"{pattern}" = "Not wanted"' for pattern in waived)
        return edited(shipped_station(load_part(part)), ("kelvin =", f"waive = {{ {waivers} }}\nkelvin ="))

    return powered_only
