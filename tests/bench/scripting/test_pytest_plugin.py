"""pytest within pytest, with the plugin named by hand, so that it need not be installed."""

import shutil
import subprocess
import sys
import tomllib
from xml.etree import ElementTree

import pytest

from bdbench.reports import load_record

PLUGIN = "bdbench.bench.scripting.pytest_plugin"
USERS = """
import pytest

def test_leaves_it_latched_and_powered(bench):
    bench.power_up("board")
    bench.set_string("LED", "open")
    bench.wait(0.1)
    assert bench.state("RT") == "low"

def test_starts_clean(bench):
    assert bench.measure("VOUT").value < 1 and bench.measure("VCC").value < 1
    bench.power_up("board")
    assert bench.check("my.output", bench.measure("VOUT"), (39, 41))

def test_soft(bench):
    bench.check("my.soft", 2.0, (0, 1))

@pytest.fixture
def checked(bench):
    bench.check("my.fixture", 2.0, (0, 1))

def test_in_a_fixture(checked):
    pass

def test_hard(bench):
    bench.power_up()
    assert bench.state("GATE") == "low"

def test_unrelated():
    pass
"""


@pytest.fixture
def session(tmp_path, monkeypatch, capsys):
    """In this process, which has the slow imports already, unless it is to be `apart`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    monkeypatch.setenv("PYTHONUTF8", "1")

    def session(*arguments, apart=False, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.py").write_text(text, encoding="utf-8")
        line = ["-p", PLUGIN, "--junitxml=junit.xml", "--capture=sys", "--import-mode=importlib", *map(str, arguments)]
        if apart:
            done = subprocess.run([sys.executable, "-m", "pytest", *line], capture_output=True, encoding="utf-8")
        else:
            done = subprocess.CompletedProcess(
                line, pytest.main(["-p", "no:faulthandler", *line]), *capsys.readouterr()
            )
            for name in files:
                sys.modules.pop(name, None)
        cases = ElementTree.parse(tmp_path / "junit.xml").iter("testcase") if done.returncode < 2 else ()
        done.outcomes = {
            case.get("name"): next((each.tag for each in case if each.tag != "properties"), "pass") for case in cases
        }
        done.records = [load_record(folder) for folder in sorted(tmp_path.glob("results/*"))]
        return done

    return session


def test_the_entry_point_names_the_plugin(request):
    project = tomllib.loads((request.config.rootpath / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["entry-points"]["pytest11"] == {"bdbench": PLUGIN}


def test_it_imports_nothing_heavy_in_a_project_that_does_not_use_it(session):
    other = """
import sys
def test_light():
    assert not {"numpy", "pydantic", "click", "bdbench.reference_models"} & sys.modules.keys()
def test_forgot_the_part(bench):
    pass
"""
    done = session(apart=True, test_other=other)
    assert done.outcomes == {"test_light": "pass", "test_forgot_the_part": "error"}
    assert "--bdbench PART" in done.stdout


def test_a_failed_step_shows_value_window_source_and_seed_and_is_run_again_by_lf(session):
    line = ["--bdbench", "BD9489F", "--bdbench-seed", 41, "--bdbench-set", "reg_loaded=5.6"]
    done = session(*line, "-k", "reg_loaded or oscillator")
    assert (done.returncode, done.outcomes) == (1, {"oscillator": "pass", "reg_loaded": "failure"})
    for words in ("measured 5.6", "5.713 V to 5.887 V", "datasheet: REG58_2", "seed: 41"):
        assert words in done.stdout
    assert [record.verdict for record in done.records] == ["FAIL"]
    assert session(*line, "--lf").outcomes == {"reg_loaded": "failure"}


def test_users_tests_start_from_a_known_state_and_their_failures_are_in_the_record(session):
    done = session("--bdbench", "BD9489F", "--bdbench-no-plan", test_mine=USERS)
    failed = [name for name, outcome in done.outcomes.items() if outcome != "pass"]
    assert (len(done.outcomes), failed) == (6, ["test_soft", "test_in_a_fixture", "test_hard"])
    (record,) = done.records
    assert [each.id for each in record.measurements if each.verdict == "FAIL"] == ["my.soft", "my.fixture", "test_hard"]
    assert record.switched_off


def test_an_interrupt_leaves_the_board_off_and_no_pass(session):
    stopped = "def test_stopped(bench):\n    bench.power_up('board')\n    raise KeyboardInterrupt"
    done = session("--bdbench", "BD9489F", "--bdbench-no-plan", test_mine=stopped)
    assert (done.returncode, done.records[0].verdict, done.records[0].switched_off) == (2, "INCOMPLETE", True)


def test_a_record_that_cannot_be_saved_fails_a_session_whose_tests_all_passed(session):
    spoil = "import pathlib\ndef test_it(bench):\n    (next(pathlib.Path('results').iterdir()) / 'captures').rmdir()"
    done = session("--bdbench", "BD9489F", "--bdbench-no-plan", test_mine=spoil)
    assert (done.returncode, done.outcomes, done.records[0].verdict) == (1, {"test_it": "pass"}, "ERROR")


def test_workers_share_a_simulation_with_a_profile_and_limits(session, tmp_path, request):
    shutil.copy(request.config.rootpath / "examples" / "test_my_board.py", tmp_path)
    (tmp_path / "limits.csv").write_text("id,low,high\nreg_unloaded,5.81,5.85\n", encoding="utf-8")
    options = ["--bdbench", "BD9489F", "--bdbench-profile", "production", "--bdbench-limits", "limits.csv"]
    done = session("-p", "xdist.plugin", "-n", 2, *options, "-k", "reg_unloaded or test_my_board", apart=True)
    assert sorted(done.outcomes.values()) == ["failure", "pass", "pass", "pass"]
    assert done.outcomes["reg_unloaded"] == "failure"
    assert [record.profile for record in done.records] == ["production"] * 2
    assert done.stdout.count("BD9489F (simulated)") == 2


def test_bad_usage_is_refused_before_any_instrument_is_reached(session, station_file, tmp_path):
    # Nothing listens at these addresses, and --collect-only would not open the bench in any case.
    text = station_file.read_text(encoding="utf-8").replace("192.0.2.", "127.0.0.")
    (tmp_path / "lab.toml").write_text(text, encoding="utf-8")
    real = ["--bdbench", "BD9489F", "--bdbench-station", "lab.toml", "--collect-only"]
    for line, words in (
        ([*real, "-p", "xdist.plugin", "-n", 2], "cannot share a real station"),
        ([*real, "--bdbench-seed", 0], "for a simulation"),
        (["--bdbench", "BD9489F", "--bdbench-fault", "nothing"], "unknown fault"),
        (["--bdbench-seed", 0], "need --bdbench PART"),
    ):
        done = session(*line)
        assert (done.returncode, done.records) == (4, []), done.stdout
        assert words in done.stderr
