"""The manual's page "Your own board", command by command from an empty folder."""

import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from bdbench.bench.cli import main

ROOT = Path(__file__).parents[3]
COMMAND = [sys.executable, "-u", "-c", "import sys; from bdbench.bench.cli import main; sys.exit(main())"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_netlist_leads_to_a_pass_over_sockets(capsys):
    page = (ROOT / "docs" / "your-own-board.md").read_text(encoding="utf-8")
    commands = "".join(re.findall(r"```sh\n(.*?)```", page, re.S))
    lines = [shlex.split(line)[1:] for line in commands.splitlines()]
    assert [line[0] for line in lines] == ["import", "run", "init", "wiring", "run", "sim", "check", "run"]
    shutil.copy(ROOT / "examples" / "backlight.net", ".")
    with ExitStack() as stack:
        for line in lines:
            if line[0] == "sim":
                server = stack.enter_context(subprocess.Popen([*COMMAND, *line], stdout=subprocess.PIPE))
                stack.callback(server.terminate)
                assert any(b"Serving" in printed for printed in server.stdout)
            else:
                assert main(line) == 0, line
    assert "--sim" not in lines[-1]
    assert capsys.readouterr().out.splitlines()[-2].startswith("PASS: BD9489F")
    assert Path("wiring.svg").is_file()


@pytest.mark.parametrize("name", ["station.toml", "board.toml"])
def test_serving_replaces_neither_of_the_users_files(name, capsys):
    assert main(["init", "BD9489F"]) == 0
    before = Path(name).read_bytes()
    assert main(["sim", "BD9489F", "--board", "board.toml", "--station", "station.toml", "--station-out", name]) == 2
    assert f"would replace {name}" in capsys.readouterr().err
    assert Path(name).read_bytes() == before
