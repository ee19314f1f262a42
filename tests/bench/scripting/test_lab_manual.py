"""The examples, and what the pages on scripts, sweeps, CI and the API say."""

import importlib
import re
import runpy
import shlex
from pathlib import Path

import pytest

from bdbench.bench.cli import main
from bdbench.reports import load_record

ROOT = Path(__file__).parents[3]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return [code for kind, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S) if kind == language]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "printed"),
    [("regulator_under_load", "\nPASS "), ("threshold_and_capture", "trips at 3.07"), ("start_up", "flag, is at 0.0")],
)
def test_an_example_script_runs(name, printed, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert printed in capsys.readouterr().out
    assert all(load_record(folder).verdict == "PASS" for folder in Path().glob("results/*"))


@pytest.mark.parametrize("page", ["scripts.md", "sweeps.md"])
def test_the_code_and_the_commands_of_a_page_run(page):
    for code in blocks(page, "python"):
        exec(code, {})
    for text in blocks(page, "toml")[:1]:
        Path("my_sweep.toml").write_text(text, encoding="utf-8")
    for line in "".join(blocks(page, "")).splitlines():
        words = [str(ROOT / word) if word.startswith("examples/") else word for word in shlex.split(line)]
        assert main(words[1:]) == 0, line
    assert {load_record(path).verdict for path in Path().rglob("record.json")} == {"PASS"}


@pytest.mark.parametrize("package", ["bench", "instruments", "reference_models", "reports", "testplans"])
def test_the_api_page_lists_exactly_the_public_names(package):
    module = importlib.import_module(f"bdbench.{package}")
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    section = page.partition(f"## `bdbench.{package}`")[2].partition("\n## ")[0]
    listed = re.findall(r"`(\w+)", "".join(re.findall(r"^\|[^|]*", section, re.M)))
    assert sorted(listed) == sorted(module.__all__)
    assert all(hasattr(module, name) for name in listed)
