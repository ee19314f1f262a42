"""The list of faults, the campaign, and the diagnosis."""

import json
from random import Random

import pytest

from bdbench.bench.cli import main
from bdbench.bench.coverage.campaign import signature_of
from bdbench.bench.execution.job import load_job
from bdbench.bench.execution.records import catalogue_of
from bdbench.reference_models import load_board, load_part, part_names
from bdbench.reports.coverage import Coverage, Trial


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

    # 7 capacitors and 8 resistors; an SOP16, with 7 bridges along each side; one string; two FETs, a coil and a diode.
    assert len(board) == 7 * 6 + 8 * 8 + 16 + 1 + 2 * 7 + 4 + 4 * 2
    assert {"ovp_detect.low", "ovp_detect.high", "icc.high", "fbmax.ignores_pwm", "ovp.no_clear"} <= listed.keys()
    assert not {"icc.low", "uvlo.no_latch", "uvlo.timer_half"} & listed.keys()
    assert {"RCS.e12_up", "CSS.low", "pin.GND.open", "IC.missing", "LED.reversed", "stage.fet.short"} <= set(board)
    assert "stops GATE too" in listed["uvlo.at_once_GATE"]["unobservable"]
    assert {listed[name]["unobservable"] for name in (*board, "rt_high_detect.low")} == {None}


def test_a_parameters_fault_lies_two_u_beyond_its_limit(simulate):
    level = simulate(faults=["ovp_detect.high"], only="ovp.detect")["ovp.detect"]
    assert (level.verdict, level.value) == ("FAIL", pytest.approx(3.12 + 2 * level.uncertainty, abs=level.uncertainty))


def test_coverage_is_refused_if_a_sound_board_fails(command, tmp_path):
    (tmp_path / "limits.csv").write_text("id,low\novp.detect,3.05 V\n")
    status, said = command("coverage BD9489F --profile production --fault ovp.at_once_GATE --limits limits.csv")
    assert (status, "no fault ends in FAIL: ovp.detect" in said["error"]) == (2, True)


def test_coverage_counts_names_its_escapes_and_resumes(command, tmp_path):
    line = (
        "coverage BD9489F --profile production --fault ovp.no_* --fault uvlo.at_once_GATE --fault CCP.open --min-caught"
    )
    status, found = command(f"{line} 76")

    assert (status, found["faults"], found["observable"], found["caught"]) == (1, 5, 4, 3)
    assert (found["escapes"], list(found["unobservable"])) == (["ovp.no_hysteresis"], ["uvlo.at_once_GATE"])
    assert found["caught_by"]["CCP.open"] == ["value.cvcc"]  # the step that reads the values
    assert found["failed"]["CCP.open"] == ["value.ccp", "values"]
    assert "contact" in found["redundant_steps"]
    assert "fbmax.timer" not in found["redundant_steps"]  # it was never tried
    page = (tmp_path / "results" / "coverage_BD9489F_production.html").read_text("utf-8")
    assert "ovp.no_hysteresis" in page
    assert ("<th><code>value.ccp</code>" in page, "<th><code>value.cvcc</code>" in page) == (True, False)
    assert "<td>CCP (CP to GND)</td><td>Tested</td><td>Not tried</td><td>1 of 2 faults tried, and caught</td>" in page

    (cache,) = (tmp_path / "cache").rglob("*.jsonl")
    whole = cache.read_text()
    cache.write_text(whole[:-30])  # as a kill would leave it
    assert command(f"{line} 75") == (0, found)
    assert cache.read_text().count('{"fault"') == whole.count('{"fault"') + 1


@pytest.mark.parametrize("profile", ["full", "production"])
@pytest.mark.parametrize("name", part_names())
def test_a_sample_of_the_faults_is_caught(name, profile, request):
    job = load_job(name, profile=profile)
    suspects = [each for each in catalogue_of(job).suspects.values() if not (each.unobservable or each.only_warns)]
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
    line = "run BD9489F --sim --seed 3 --profile production --no-report --fault pin.GATE.open"
    before = command(line)[1]["diagnosis"]
    command("coverage BD9489F --profile production --fault pin.GATE.open --fault pin.RT.open")
    after = command(line)[1]["diagnosis"]

    assert {"pin.GATE.open", "pin.RT.open"} <= set(before[0]["faults"])
    assert "pin.GATE.open" in after[0]["faults"]
    assert "pin.RT.open" not in after[0]["faults"]


def test_a_fault_that_does_damage_is_not_caught_though_the_run_fails(command, powered_only):
    station = powered_only("BD94062F")
    found = command(f"coverage BD94062F --profile production --fault stage.diode.open --station {station}")[1]
    assert (found["caught"], found["escapes"], found["damaging"]) == (0, ["stage.diode.open"], ["stage.diode.open"])


def test_the_page_says_what_is_tested_of_each_component():
    def trials(subject, name, **verdicts):
        return [Trial(f"{name}.{effect}", "board", subject, "", None, verdict) for effect, verdict in verdicts.items()]

    found = [
        *trials("C1", "C1", open="FAIL", short="FAIL", low="PASS", high="FAIL", tenth="FAIL", tenfold="FAIL"),
        *trials("D1", "D1", open="PASS", short="FAIL"),
        *trials("Pins CP and RT", "pin.CP-RT", bridge="FAIL"),
        *trials("Pin RT", "pin.RT", open="ERROR"),
    ]
    assert Coverage("BD9489F", "full", {}, found, every_step=False).components() == [
        ("C1", "Tested", "To a decade", "Tested"),
        ("D1", "Not tested", "–", "Partly: not open"),
        ("Pin CP", "–", "–", "Tested"),
        ("Pin RT", "–", "–", "Partly: not open"),
    ]


def test_the_page_claims_nothing_for_faults_that_were_left_out():
    def trial(subject, fault, verdict=""):
        return Trial(fault, "board", subject, "", verdict=verdict)

    tried = [trial("Pin RT", "pin.RT.open", "FAIL"), trial("R1", "R1.low", "FAIL")]
    tried += [trial("C1", "C1.tenth", "FAIL"), trial("C1", "C1.tenfold", "FAIL")]
    left_out = [trial("Pins CP and RT", "pin.CP-RT.bridge"), trial("R1", "R1.high"), trial("C1", "C1.low")]
    assert Coverage("BD9489F", "full", {}, tried, every_step=False, left_out=left_out).components() == [
        ("Pin RT", "–", "–", "1 of 2 faults tried, and caught"),
        ("R1", "–", "Not tried", "–"),
        ("C1", "–", "To a decade; less was not tried", "–"),
    ]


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
