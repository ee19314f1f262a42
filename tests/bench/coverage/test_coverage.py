"""The list of faults, the campaign, and the diagnosis."""

import json
from random import Random

import pytest

from bdbench.bench.cli import main
from bdbench.bench.coverage.campaign import signature_of
from bdbench.bench.execution.job import load_job
from bdbench.bench.execution.records import catalogue_of
from bdbench.reference_models import load_board, load_part, part_names


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("XDG_CACHE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "cache"))

    def command(line):
        status = main([*line.split(), "--json"])
        return status, json.loads(capsys.readouterr().out)

    return command


def test_the_list_follows_the_datasheet_and_the_board(command):
    listed = {each["name"]: each for each in command("faults BD9489F")[1]}
    board = [name for name, each in listed.items() if each["kind"] == "board"]

    # 15 components, 15 pins besides GND, 7 bridges along each side of the SOP16, and one string.
    assert len(board) == 15 * 4 + 15 + 2 * 7 + 3
    assert {"ovp_detect.low", "ovp_detect.high", "icc.high", "fbmax.ignores_pwm", "ovp.no_clear"} <= listed.keys()
    assert not {"icc.low", "uvlo.no_latch", "uvlo.timer_half"} & listed.keys()
    assert "assumed" in listed["rt_high_detect.low"]["unobservable"]
    assert "decoupling" in listed["CVCC.open"]["unobservable"]
    assert [listed[name]["unobservable"] for name in ("CVCC.short", "COUT.open", "CFB.open")] == [None] * 3


def test_a_parameters_fault_lies_two_u_beyond_its_limit(simulate):
    level = simulate(faults=["ovp_detect.high"], only="ovp.detect")["ovp.detect"]
    assert (level.verdict, level.value) == ("FAIL", pytest.approx(3.12 + 2 * level.uncertainty, abs=level.uncertainty))


def test_a_capacitor_that_times_something_is_not_excused_as_decoupling(tmp_path):
    (limits := tmp_path / "limits.csv").write_text("id,high\nshutdown.time,0.9 s\n")
    for job in (load_job("BD9421F"), load_job("BD9489F", limits=limits)):
        assert catalogue_of(job).suspects["CREG.tenth"].unobservable is None


def test_coverage_is_refused_if_a_sound_board_fails(command, tmp_path):
    (tmp_path / "limits.csv").write_text("id,low\novp.detect,3.05 V\n")
    status, said = command("coverage BD9489F --profile production --fault ovp.at_once_GATE --limits limits.csv")
    assert (status, "no fault ends in FAIL: ovp.detect" in said["error"]) == (2, True)


def test_coverage_counts_names_its_escapes_and_resumes(command, tmp_path):
    line = "coverage BD9489F --profile production --fault ovp.no_* --fault CVCC.open --fault CCP.open --min-caught"
    status, found = command(f"{line} 76")

    assert (status, found["faults"], found["observable"], found["caught"]) == (1, 5, 4, 3)
    assert (found["escapes"], list(found["unobservable"])) == (["ovp.no_hysteresis"], ["CVCC.open"])
    assert "fbmax.timer" in found["caught_by"]["CCP.open"]
    assert "frequency" in found["redundant_steps"]
    assert "uvlo.detect" not in found["redundant_steps"]  # it was never tried
    assert "ovp.no_hysteresis" in (tmp_path / "results" / "coverage_BD9489F_production.html").read_text("utf-8")

    (cache,) = (tmp_path / "cache").rglob("*.jsonl")
    whole = cache.read_text()
    cache.write_text(whole[:-30])  # as a kill would leave it
    assert command(f"{line} 75") == (0, found)
    assert cache.read_text().count('{"fault"') == whole.count('{"fault"') + 1


@pytest.mark.parametrize("profile", ["full", "production"])
@pytest.mark.parametrize("name", part_names())
def test_a_sample_of_the_faults_is_caught(name, profile, request):
    job = load_job(name, profile=profile)
    suspects = [each for each in catalogue_of(job).suspects.values() if not each.unobservable]
    if profile == "production":
        suspects = [
            each for each in suspects if each.fault.kind == "board" or each.fault.effect in ("dead", "no_latch")
        ]
    chip, board = ([each for each in suspects if each.fault.kind == kind] for kind in ("chip", "board"))
    count = 20 if request.config.getoption("exhaustive") else 1
    sample = Random(name).sample(chip, min(len(chip), 3 * count)) + Random(name).sample(board, count)
    assert [each.fault.name for each in sample if signature_of(job, each).verdict != "FAIL"] == []


@pytest.mark.parametrize(
    ("fault", "only", "words"),
    [
        ("CCP.open", ["fbmax.timer", "cp_*", "ovp.timer"], "CCP (CP to GND) is missing or open"),
        ("CSS.tenfold", ["soft_start.time", "ss_*", "running"], "CSS (SS to GND)"),
        ("ovp.no_latch", "ovp.[adlt]*", "OVP (pin OVP) does not stay latched"),
        ("uvlo_hysteresis.low", "uvlo.*e*", "UVLO hysteresis is below"),
    ],
)
def test_with_no_dictionary_a_failure_still_points_to_its_cause(simulate, fault, only, words):
    causes = simulate(seed=5, faults=[fault], only=only).record.diagnosis
    assert [cause for cause in causes[:2] if fault in cause.faults and words in cause.summary]


def test_a_users_own_component_is_named(simulate, edited):
    board = edited(load_board(load_part("BD9489F")).path, ("CCP =", "C17 ="), ('"0.47 µF"', '"0.1 µF"'))
    first = simulate(board=board, faults=["C17.tenfold"], only=["fbmax.timer", "cp_*"]).record.diagnosis[:2]
    named = {fault for cause in first for fault in cause.faults}
    assert ("C17.tenfold" in named, "C17.tenth" in named) == (True, False)


def test_a_dictionary_tells_apart_what_the_tables_cannot(command):
    line = "run BD9489F --sim --seed 3 --profile production --no-report --fault RRT.short"
    before = command(line)[1]["diagnosis"]
    command("coverage BD9489F --profile production --fault RRT.*")
    after = command(line)[1]["diagnosis"]

    assert any({"RRT.short", "RRT.tenfold"} <= set(cause["faults"]) for cause in before)
    assert "RRT.short" in after[0]["faults"]
    assert "RRT.tenfold" not in after[0]["faults"]


def test_plan_shows_a_stations_ratios_and_the_time_that_a_run_then_takes(command):
    station = load_job("BD9489F").station.path
    planned = command(f"plan BD9489F --profile production --station {station}")[1]
    regulator = next(each for each in planned["measurements"] if each["id"] == "reg_unloaded")
    taken = command("run BD9489F --sim --seed 4 --profile production --no-report")[1]["bench_time_s"]

    # The 34461A's 10 V range: 35 ppm of the reading and 5 ppm of the range, and 3 ppm of that in noise at 1 PLC.
    assert regulator["tur"] == pytest.approx(0.116 / (2 * 2 * (35e-6 * 5.8 + 80e-6) / 3**0.5), rel=0.05)
    assert (planned["cannot"], planned["bench_time_s"]) == ([], pytest.approx(taken, rel=0.15))


def test_a_cause_stays_short_enough_for_an_operator(simulate):
    """One failed level says little, so it leaves many faults of its row in one group."""
    causes = simulate(die={"ovp_detect": 3.2}, only=["ovp.detect", "frequency"]).record.diagnosis
    assert max(len(cause.faults) for cause in causes) > 4
    assert max(len(cause.summary) for cause in causes) < 200
