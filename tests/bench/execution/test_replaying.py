import shutil

import pytest

from bdbench.bench import Simulation, replay, run
from bdbench.bench.cli import main
from bdbench.reference_models import InputError


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    simulation, only = Simulation(seed=3, die={"reg_unloaded": 6.5}), ("reg_unloaded", "ovp.timer")
    return run("BD9489F", simulation=simulation, serial="A17", only=only, out=tmp_path_factory.mktemp("results"))


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original.folder, tmp_path / "kept")


def rewrite(path, change):
    path.write_text("".join(change(path.read_text("utf-8").splitlines(keepends=True))), "utf-8")


def test_a_replay_gives_the_same_results_and_is_no_test_of_a_board(original, folder, tmp_path):
    record = replay("BD9489F", folder, out=tmp_path).record

    assert (record.verdict, record.errors, record.measurements) == ("FAIL", (), original.record.measurements)
    assert (record.replay_of, record.serial, record.simulated) == ("kept", None, True)


def test_the_terminal_and_the_report_say_that_it_is_a_replay(folder, tmp_path, capsys):
    assert main(["run", "BD9489F", "--replay", str(folder), "--out", str(tmp_path / "out")]) == 1
    assert "FAIL: BD9489F (replay of kept)" in capsys.readouterr().out
    assert "<title>Replay: FAIL" in next(tmp_path.glob("out/*/report.html")).read_text("utf-8")
    assert main(["run", "BD9489F", "--replay", str(folder), "--serial", "A18"]) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: [lines[0], *lines[3:5], *lines[1:3], *lines[5:]], "psu '*IDN?', where line 2 of transcript.txt"),
        (lambda lines: [each.replace("P CH1,ON", "P CH3,ON") for each in lines], "CH1,ON', where line"),
        (lambda lines: lines[:-1], "where transcript.txt has ended"),
        (lambda lines: [*lines, "9\tpsu\t>\t*RST\\n\n"], "The replay ends, where line"),
    ],
)
def test_a_difference_names_the_first_command_that_differs(folder, tmp_path, change, message):
    rewrite(folder / "transcript.txt", change)
    record = replay("BD9489F", folder, out=tmp_path).record

    assert record.verdict == "ERROR"
    assert [message in each for each in record.errors] == [True]


def test_a_result_that_has_changed_is_a_difference_too(folder, tmp_path):
    rewrite(folder / "record.json", lambda lines: [each.replace('"value": 6.', '"value": 7.') for each in lines])
    (error,) = replay("BD9489F", folder, out=tmp_path).record.errors
    assert error.startswith("The replay gives reg_unloaded as FAIL (6.")


def test_what_cannot_be_replayed_is_refused(folder, tmp_path):
    with pytest.raises(InputError, match="is a run of the BD9489F, not of the BD94062F"):
        replay("BD94062F", folder, out=tmp_path)
    (folder / "inputs" / "station.toml").unlink()
    with pytest.raises(InputError, match=r"station\.toml: cannot be read"):
        replay("BD9489F", folder, out=tmp_path)


@pytest.mark.parametrize(("last_line", "status"), [(None, 1), (-1, 3)])
def test_a_transcript_of_another_release_is_said_to_need_that_release(folder, tmp_path, capsys, last_line, status):
    rewrite(folder / "record.json", lambda lines: [line for line in lines if '"procedures"' not in line])
    rewrite(folder / "transcript.txt", lambda lines: lines[:last_line])

    assert main(["run", "BD9489F", "--replay", str(folder), "--out", str(tmp_path), "--no-report"]) == status
    assert "can be replayed only with that release's procedures" in " ".join(capsys.readouterr().out.split())
