import errno
import os
import re
from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest

from bdbench import bench
from bdbench.bench.cli import main
from bdbench.bench.execution import records
from bdbench.bench.execution.session import execute
from bdbench.bench.line import line as lines
from bdbench.bench.line.positions import SimulatedPosition
from bdbench.bench.line.scans import read_scan
from bdbench.bench.station import SHIPPED
from bdbench.reports.database.queries import history

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.mark.parametrize(
    ("typed", "scan"),
    [
        ("A17\r\n", ("", "A17")),
        (" \ufeff\x02]C0 A17\u00a0\t\x03\x04\x1b[B", ("", "A17")),
        ("e\u0301 1", ("", "\u00e9 1")),
        ("STOPPER", ("", "STOPPER")),
        ("]A0stop\r", ("STOP", "")),
        ("Operator: 山田 太郎 \n", ("OPERATOR", "山田 太郎")),
        ("LOT:7:b", ("LOT", "7:b")),
    ],
)
def test_what_scanners_add_is_taken_off(typed, scan):
    assert read_scan(typed) == scan


def test_a_retest_is_announced_counted_and_overwrites_nothing(floor):
    floor = floor()
    assert floor.line.scan("OPERATOR:day") and floor.line.scan("LOT:L7")
    failed = floor.test(" A1\r\n", "FAULTY")
    first = floor.record()
    assert (failed.word, failed.bin, floor.view.retest) == ("FAIL", "Bin 6: Output and LED current", "")
    assert (first.serial, first.lot, first.operator, first.attempt) == ("A1", "L7", "day", 1)

    assert floor.test("A1").word == "PASS"
    assert (floor.view.retest, floor.record().attempt) == ("Retest: attempt 2. Its last verdict was FAIL.", 2)
    shift = floor.view.shift
    assert (shift.passed, shift.failed, shift.retests, shift.boards, shift.passed_first) == (1, 1, 1, 1, 0)
    floor.close()
    assert [run.verdict for run in history(floor.database, "A1")] == ["FAIL", "PASS"]
    again = bench.replay("BD9489F", floor.out / failed.folder, out=floor.out.parent / "again").record
    assert (again.verdict, again.errors) == ("FAIL", ())


def test_a_bad_scan_tests_nothing_and_takes_the_last_pass_off_the_screen(floor):
    floor = floor()
    floor.test("A1")
    for text in ("=1+1", "A 1", "../x", "A\x1d1", "A" * 101, "CONTINUE", "SIM:LID", "LOT:a\x1bb"):
        assert not floor.line.scan(text)
        assert (floor.view.refused, floor.view.outcome, floor.view.phase) == (True, None, "ready")
    assert len(list(floor.out.glob("2*"))) == 1


def test_users_text_stays_out_of_paths(floor, job):
    floor = floor(job(only="first_power"), serial_pattern=re.compile(".+"))
    for text in ("=1+1", "<b>", "../x", "CON", "基板", "плата"):
        floor.line.scan(f"LOT:{text}")
        assert re.fullmatch(r"\d{8}-\d{6}_BD9489F[\w-]*", floor.test(text).folder, re.ASCII)
        assert (floor.record().serial, floor.record().lot, floor.record().attempt) == (text, text, 1)
    assert [path.name for path in floor.out.parent.iterdir()] == ["results"]


def test_stop_switches_off_and_a_scan_during_a_test_is_not_kept_for_later(floor):
    floor = floor()
    floor.begin("A1")
    assert floor.view.power == "live"
    assert not floor.line.scan("A2") and not floor.line.scan("LOT:other")
    assert floor.line.scan("STOP")
    view = floor.until("ready")

    assert (view.outcome.word, view.power, view.shift.untested, view.shift.in_a_row) == ("STOPPED", "off", 1, 0)
    assert (floor.record().verdict, floor.record().switched_off) == ("INCOMPLETE", True)
    floor.gate.set()
    floor.line.scan("STOP")  # with no test running, it must not stop the next
    assert floor.test("A1").word == "PASS"
    assert floor.view.shift.passed_first == 1
    assert not list(floor.out.glob("*A2"))


def test_a_stop_at_any_moment_leaves_the_board_confirmed_off(job, tmp_path):
    short, verdicts = replace(job(only="first_power"), serial="A1"), set()
    for moment in (0, 1, 7, 30, 90, 200, 280):
        answers = iter([""] * moment)
        record = execute(
            short, SimulatedPosition(short, 0).backend(short, lambda a=answers: next(a, "Stop")), tmp_path
        ).record
        verdicts.add(record.verdict)
        assert record.switched_off, record.errors
    assert verdicts == {"INCOMPLETE"}


def test_shutting_down_stops_a_live_board(floor):
    floor = floor()
    floor.begin("A1")
    floor.close()
    assert (floor.view.phase, floor.view.outcome.word, floor.record().switched_off) == ("closed", "STOPPED", True)


def test_failures_and_errors_in_a_row_hold_the_line_even_across_a_restart(floor):
    first = floor(hold_after=2, contact="extension 12")
    words = [first.test(f"A{at}", board).word for at, board in enumerate(["ERROR", "GOOD", "FAULTY", "ERROR"])]
    assert words == ["ERROR", "PASS", "FAIL", "ERROR"]
    assert (first.view.outcome.cause, first.view.outcome.bin) == ("The board is untested. Call extension 12.", "")
    first.close()

    second = floor(hold_after=2)
    assert (second.view.shift.untested, second.view.shift.boards) == (2, 2)
    assert second.line.scan("NEW-SHIFT") and not second.line.scan("A9")
    assert (second.view.shift.untested, second.view.hold[:31]) == (0, "2 tests in a row did not pass. ")
    assert second.line.scan("CONTINUE")
    second.until("ready")
    assert (second.test("A9", "ERROR").word, second.view.hold) == ("ERROR", "")


def test_pass_is_shown_only_after_the_record_is_synced(floor, monkeypatch):
    floor, sync, synced, when_shown = floor(), os.fsync, set(), []
    monkeypatch.setattr(os, "fsync", lambda descriptor: (sync(descriptor), synced.add(os.fstat(descriptor).st_ino)))
    floor.line.listener = lambda view: view.outcome and when_shown.append(set(synced))
    folder = floor.out / floor.test("A1").folder

    kept = [folder / "record.json", folder / "transcript.txt", *([folder, floor.out] if os.name == "posix" else [])]
    assert {path.stat().st_ino for path in kept} <= when_shown[0]


@pytest.mark.parametrize("call", ["fsync", "mkdir"])
def test_a_full_disk_is_an_error_and_the_line_recovers(floor, monkeypatch, call):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    floor = floor()
    with monkeypatch.context() as patch:
        patch.setattr(os, call, full)
        outcome = floor.test("A1")
    assert (outcome.word, floor.view.power) == ("ERROR", "off")
    assert "No space left" in " ".join(outcome.details)
    assert not list(floor.out.glob("*/record.json"))
    assert floor.test("A1").word == "PASS"


def test_the_line_goes_on_without_its_database_which_then_catches_up(floor, tmp_path):
    (blocked := tmp_path / "blocked").touch()
    floor = floor(db=blocked / "results.sqlite")
    assert [floor.test("A1").word, floor.test("A1").word, floor.record().attempt] == ["PASS", "PASS", 2]
    assert floor.line.wait_for(lambda view: view.database, 60)
    blocked.unlink()
    assert floor.line.wait_for(lambda view: not view.database, 60)
    floor.close()
    assert [run.attempt for run in history(floor.database, "A1")] == [1, 2]


def test_a_calibration_that_runs_out_mid_shift_stops_production(floor, job, edited, monkeypatch):
    due = edited(SHIPPED / "BD9489F.toml", ('"34461A",', '"34461A", calibration_due = 2999-01-01,'))
    floor = floor(job(station=due))
    assert floor.test("A1").word == "PASS"
    monkeypatch.setattr(records, "date", type("Later", (), {"today": staticmethod(lambda: date(2999, 1, 2))}))
    outcome = floor.test("A2")
    assert (outcome.word, "dmm was due for calibration" in outcome.details[0]) == ("ERROR", True)


def test_the_lid_must_be_closed_to_start_and_opening_it_stops_the_test(floor, job, monkeypatch):
    floor = floor(job("BD94062F", "board.*"))
    floor.line.scan("SIM:LID")
    assert floor.line.scan("A1")
    assert floor.until("lid").power == "off"
    floor.line.scan("STOP")
    assert floor.until("ready").outcome is None
    with monkeypatch.context() as patch:
        patch.setattr(lines, "_TO_CLOSE_THE_LID", 0.1)
        assert (floor.test("A1"), floor.view.notice) == (None, "The lid is open. Scan again")
    assert not list(floor.out.glob("2*"))

    floor.gate.clear()
    floor.line.scan("SIM:GOOD")
    floor.line.scan("A1")
    floor.until("lid")
    floor.line.scan("SIM:LID")
    assert floor.at_gate.wait(60)
    floor.line.scan("SIM:LID")
    view = floor.until("ready")
    assert (view.outcome.word, view.outcome.details, view.power) == ("STOPPED", ("The lid is open",), "off")


def test_a_lid_switch_that_does_not_answer_counts_as_open(job):
    position = SimulatedPosition(job("BD94062F", "board.*"), 0)
    assert position.lid.objection() == ""
    position._lid_board.respond = lambda data: b""
    assert position.lid.objection().startswith(
        "The lid switch cannot be read, so the lid counts as open: lid: gpio read 0: no reply"
    )


def test_a_runs_prompts_reach_the_operator(floor, job):
    floor = floor(lines.line_job(job(only="first_power", station=EXAMPLES / "four-instruments.toml"), forecast=True))
    for answer, word in (("STOP", "STOPPED"), ("CONTINUE", "PASS")):
        floor.line.scan("SIM:GOOD")
        floor.line.scan("A1")
        assert floor.until("prompt").prompt and floor.view.power_text == "Board is off: leave it in the fixture"
        while floor.view.phase != "ready":
            floor.line.scan(answer)
            floor.line.wait_for(lambda view: view.phase in ("prompt", "ready"), 60)
        assert floor.view.outcome.word == word


def test_the_simulated_mix_is_seeded_and_a_retest_meets_the_same_board(job):
    positions = [SimulatedPosition(job(), seed) for seed in (1, 1, 2)]
    one, same, other = ([position.board(f"A{number}", 1) for number in range(300)] for position in positions)
    assert one == same != other
    assert 20 < sum(bool(board.faults) for board in one) < 55
    retest = positions[0].board("A0", 2)
    assert replace(retest, instrument_seed=None) == one[0] != retest


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("BD9489F", "Give either --sim or --station"),
        ("BD9489F --station lab.toml --only ovp.*", "need --sim"),
        ("BD9489F --sim --serial-pattern (", "is not a regular expression"),
        ("BD9489F --sim --host 127.0.0.2", "needs a token"),
        ("BD9489F --sim --token short", "16 or more"),
        ("BD9489F --sim --terminal --db mysql://a:b@127.0.0.1/c", "must be a file, or a URL"),
        ("BD9489F --sim --terminal --out no_lid.toml", "cannot hold the results"),
        ("BD94062F --sim --terminal --station no_lid.toml", "a lid switch that it can read"),
        ("BD9489F --sim --terminal --station small.toml --only board.*", "could never pass a board"),
    ],
)
def test_a_line_that_cannot_start_says_why(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("no_lid.toml").write_bytes(re.sub(rb"\nlid = .*", b"", (SHIPPED / "BD94062F.toml").read_bytes()))
    Path("small.toml").write_bytes((SHIPPED / "BD9489F.toml").read_bytes().replace(b'"VIN", "VOUT",', b'"VIN",'))
    assert main(["line", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err
