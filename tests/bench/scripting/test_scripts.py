"""Scripts and a user's own steps, on a simulated bench whose true state the tests can see."""

import json
import sys
from contextlib import contextmanager, nullcontext

import pytest

from bdbench.bench import BenchError, Simulation, open_bench, replay, run
from bdbench.bench.cli import main
from bdbench.bench.execution import holding
from bdbench.bench.execution.backend import Backend
from bdbench.bench.safety.interrupts import Interrupts
from bdbench.instruments import InstrumentError
from bdbench.reference_models import InputError
from bdbench.reports import load_capture, load_record
from bdbench.reports.storage import capture_names
from bdbench.testplans import BoardError, IncapableError


@pytest.fixture
def opened(lab, monkeypatch):
    """open_bench on a Lab. Afterwards, `truth.record` is what is on disk."""

    @contextmanager
    def opened(truth=None, ask=str):
        truth = truth or lab()
        backend = Backend(truth.connect, truth.clock, damage=truth.bench.damage, interrupts=Interrupts(ask))
        monkeypatch.setattr(holding, "backend_for", lambda *_: nullcontext(backend))
        try:
            with open_bench("BD9489F", out=truth.out) as bench:
                yield bench
        finally:
            truth.record = load_record(next(truth.out.iterdir()))

    return opened


def test_a_script_recovers_hidden_values_of_the_die(lab, opened):
    truth = lab(seed=5, die={"ovp_detect": 3.071, "uvlo_release": 2.95, "oscillator": 146e3, "pwm_pull_down": 8e5})
    with opened(truth) as bench:
        bench.power_up()
        trip = bench.threshold("OVP", "ovp_detect", shows={"GATE": "low"})
        assert bench.state("GATE") == "switching"  # the search has left no latch behind
        release = bench.threshold("UVLO", (2.5, 2.9), shows={"GATE": "low"}, rising=False)
        bench.force("RT", "100 kΩ")
        hertz = bench.capture("GATE", seconds="100 µs").frequency("GATE", 2.9)
        bench.force("PWM", 4, current_limit="1 mA")
        amps = bench.current("PWM")
        assert bench.check("my.ovp", trip, "ovp_detect")
    assert trip.value == pytest.approx(3.071, abs=0.003)
    assert release.value == pytest.approx(2.95 - truth.bench.model.die["uvlo_hysteresis"], abs=0.005)
    assert hertz.value == pytest.approx(146e3, rel=0.003)
    assert amps.value == pytest.approx(4 / 8e5, rel=0.02)
    assert (truth.record.verdict, truth.record.only, truth.live) == ("PASS", ("first_power", "my.ovp"), [])
    assert (bench["my.ovp"].low, bench["my.ovp"].high, bench["my.ovp"].limit_source) == (2.88, 3.12, "datasheet")
    assert list(load_capture(bench.result.folder, *capture_names(bench.result.folder)).traces) == ["GATE"]


@pytest.mark.parametrize("leakage", [-1.5e-6, 1.5e-6])
def test_forcing_a_pin_whose_link_must_open_neither_trips_a_latch_nor_clears_one(lab, opened, leakage):
    with opened(lab(die={"ovp_leakage": leakage, "isense_leakage": leakage})) as bench:
        bench.power_up()
        bench.force("OVP", 2)
        assert bench.state("RT") == "high"
        bench.force("OVP", 3.3)
        bench.release("OVP")
        with pytest.raises(InputError, match="would float"):
            bench.capture("RT", seconds=1e-3, stimulus=lambda: bench.force("ISENSE", 0.1))
        bench.force("ISENSE", 0.1)
        assert bench.state("RT") == "low"


def test_the_model_follows_the_levels_and_a_capture_its_trigger(opened):
    with opened() as bench:
        bench.power_up("board", ADIM=0.7)
        assert (bench.expect("reference").low, bench.expect("reference").high) == pytest.approx((0.225, 0.242))
        bench.force("ADIM", "2 V")
        assert bench.expect("reference").expected == pytest.approx(0.667)
        bench.release("ADIM")
        bench.wait("50 ms")
        assert bench.measure("ISENSE").value == pytest.approx(0.233, abs=0.002)
        bench.force("ADIM", 2)
        flag = bench.capture("VOUT", seconds=0.02, falls=("RT", 1.0), stimulus=lambda: bench.set_string("LED", "open"))
        assert flag.mean("VOUT", 0.0, 0.002).value == pytest.approx(3.0 * 160 / 10, rel=0.05)  # the OVP divider


@pytest.mark.parametrize(
    ("ending", "verdict"),
    [
        (AssertionError("too dim"), "FAIL"),
        (BoardError("no edge"), "FAIL"),
        (ZeroDivisionError(), "ERROR"),
        (FileNotFoundError("notes.txt"), "ERROR"),
        (IncapableError("no such source"), "INCOMPLETE"),
        (KeyboardInterrupt(), "INCOMPLETE"),
        (SystemExit(0), "INCOMPLETE"),
    ],
    ids=lambda each: each if isinstance(each, str) else type(each).__name__,
)
def test_whatever_ends_a_script_leaves_the_board_off_and_no_pass(lab, opened, ending, verdict):
    truth = lab()
    with pytest.raises(type(ending)), opened(truth) as bench:
        bench.power_up("board")
        assert bench.check("my.output", bench.measure("VOUT"), (39, 41))
        assert "VOUT" in truth.live
        raise ending
    assert (truth.record.verdict, truth.record.switched_off, truth.live) == (verdict, True, [])
    (told,) = [each for each in (*truth.record.measurements, *truth.record.not_run) if each.id == "script"]
    words = "interrupted" if isinstance(ending, KeyboardInterrupt) else "test_scripts.py, line"
    assert words in (getattr(told, "note", "") or told.reason)


def test_a_failed_check_stays_failed_whatever_follows(opened):
    with opened() as bench:
        assert not bench.check("mine", 5.0, (None, "4 V"))
        assert bench.check("mine", 3.0, (None, "4 V"))
        assert not bench.check("edge", None, (1, 2), unit="s")
        assert not bench.check("word", "high", "low")
    assert bench["mine"].value == 3.0
    assert list(bench.table()["id"][1:]) == ["mine", "mine#2", "edge", "word"]
    assert bench.result.record.verdict == "FAIL"


def test_the_interlock_refuses_before_anything_is_sent(lab, opened):
    truth = lab()
    with opened(truth) as bench:
        bench.power_up("board")
        sent = len(truth.sent)
        for pin, level in (("VCC", 40), ("OVP", 0), ("VOUT", 1), ("ADIM", "1 A")):
            with pytest.raises(IncapableError):
                bench.force(pin, level)
        assert len(truth.sent) == sent
    assert truth.bench.damage() == []


def test_slips_are_named(opened):
    with opened() as bench:
        for slip, words in (
            (lambda: bench.force("OVP", 1), "call power_up"),
            (lambda: bench.power_up(VC=12), "did you mean 'VCC'"),
            (lambda: bench.power_up("boards"), "did you mean 'board'"),
            (lambda: bench.power_up(VCC="12 Hz"), "VCC: '12 Hz'"),
            (lambda: bench.power_up(VCC=float("nan")), "is not a value"),
            (lambda: bench.expect("ovp_detcet"), "did you mean 'ovp_detect'"),
            (lambda: bench.expect("1 +"), "is not a formula"),
            (lambda: bench.check("a", 1.0, (2, 1)), "the low one comes first"),
            (lambda: bench.check("a", 1.0, (None, None)), "is not a limit"),
            (lambda: bench.check("a", True, (0, 2)), "neither a reading nor a number"),
            (lambda: bench.check("ovp.detect", 3.0, (0, 5)), "of the plan"),
            (lambda: bench.run("ovp.detcet"), "did you mean 'ovp.detect'"),
        ):
            with pytest.raises(InputError, match=words):
                slip()
        with pytest.raises(BenchError, match="no result until"):
            _ = bench.result
    with pytest.raises(BenchError, match="closed"):
        bench.power_up()


def test_a_script_that_swallows_a_failure_of_the_bench_does_not_get_the_board_back(lab, opened):
    truth = lab()
    with pytest.raises(BenchError, match="dmm"), opened(truth) as bench:
        bench.power_up("board")
        answer, truth.meddle = truth.meddle, lambda name, data, respond: mute(name, data, respond)

        def mute(name, data, respond):
            if name == "dmm" and b"READ?" in data:
                truth.meddle = answer
                return b""
            return respond(data)

        with pytest.raises(InstrumentError):
            bench.measure("VOUT")
        assert truth.live == []
        with pytest.raises(BenchError, match="closed"):
            bench.power_up()
    assert truth.record.verdict == "ERROR"


def test_nor_does_one_that_swallows_a_request_to_stop(lab, opened):
    truth, asked = lab(), []
    with opened(truth, lambda: "".join(asked)) as bench:
        bench.power_up()
        asked.append("Stopped")
        with pytest.raises(KeyboardInterrupt):
            bench.measure("REG58")
        assert truth.live == []
        with pytest.raises(BenchError):
            bench.power_up()
        asked.clear()
    assert truth.record.verdict == "INCOMPLETE"


def test_a_board_that_is_not_confirmed_off_is_told_even_beside_the_script_s_own_error(lab, opened):
    truth = lab()
    with pytest.raises(ValueError, match="not confirmed off"), opened(truth) as bench:
        bench.power_up()
        truth.meddle = lambda name, data, respond: b"" if name == "gen1" else respond(data)
        raise ValueError("mine")
    assert (truth.record.verdict, truth.record.switched_off) == ("ERROR", False)


def test_a_board_is_not_powered_after_a_failure_that_makes_that_unsafe(lab, opened):
    with opened(lab(die={"ovp_detect": 3.4})) as bench:
        assert not bench.run("ovp.detect")
        bench.power_up()
        with pytest.raises(IncapableError, match=r"ovp\.detect did not pass"):
            bench.power_up("board")
    with opened(lab(faults=["COUT.short"])) as bench:
        with pytest.raises(IncapableError, match=r"shorts did not pass\. VOUT is shorted to GND"):
            bench.power_up()
        assert not bench.run("running")
    assert bench.result.record.verdict == "FAIL"


def test_a_script_runs_on_a_station_with_loose_leads(tmp_path, request):
    station = request.config.rootpath / "examples" / "four-instruments.toml"
    simulation = Simulation(die={"reg_unloaded": 5.83})
    with open_bench("BD9489F", station, simulation=simulation, out=tmp_path) as bench:
        bench.power_up()
        reading = bench.measure("REG58")
        assert bench.run("frequency")
    assert abs(reading.value - 5.83) <= reading.bound < 0.3
    with open_bench("BD9489F", station, simulation=Simulation(faults=["ROVP1.open"]), out=tmp_path) as bench:
        with pytest.raises(IncapableError, match=r"ovp\.board\.divider did not pass"):
            bench.power_up("board")
        assert bench.measure("VOUT").value < 30  # the stage has not run


def with_steps(tmp_path, body, **options):
    (path := tmp_path / "mine.py").write_text(f"from bdbench.testplans import step\n{body}", encoding="utf-8")
    return run("BD9489F", simulation=Simulation(**options), steps=path, only="user.*", out=tmp_path)


@pytest.mark.parametrize(
    ("line", "verdict", "words"),
    [
        ("return pins.measure('REG58')", "PASS", ""),
        ("return pins.measure('VCC')", "FAIL", ""),
        ("assert 1 > 2, 'too dim'", "FAIL", "mine.py: line 5: AssertionError: too dim"),
        ("return 1 / 0", "ERROR", "mine.py: line 5: ZeroDivisionError"),
        ("raise SystemExit", "ERROR", "SystemExit"),
        ("return pins.measure('REG85')", "ERROR", "did you mean 'REG58'"),
        ("pins.force('VCC', 50)", "INCOMPLETE", ""),
        ("pass", "FAIL", "nothing to measure"),
    ],
)
def test_a_user_s_step_is_judged_like_any_other(tmp_path, line, verdict, words):
    record = with_steps(tmp_path, f"@step('reg_unloaded')\ndef mine(pins):\n    pins.power_up()\n    {line}\n").record
    assert (record.verdict, record.switched_off) == (verdict, True)
    assert words in "".join(each.note for each in record.measurements)


def test_a_run_keeps_the_user_s_steps_but_a_replay_does_not_run_them_unasked(tmp_path):
    done = with_steps(tmp_path, "@step((5, 6))\ndef mine(pins):\n    pins.power_up()\n    return pins.measure('REG58')")
    assert (done.folder / "inputs" / "steps.py").read_bytes() == (tmp_path / "mine.py").read_bytes()
    with pytest.raises(InputError, match="--steps"):
        replay("BD9489F", done.folder, out=tmp_path)
    assert replay("BD9489F", done.folder, steps=tmp_path / "mine.py", out=tmp_path).record.verdict == "PASS"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("def (", "SyntaxError"),
        ("x = 1", "has no steps"),
        ("\nimport nothing_of_this_name", "line 2: ModuleNotFoundError"),
        ("from bdbench.testplans import step\n@step\ndef a(pins): ...", "Give @step either a limit"),
        ("from bdbench.testplans import step\n@step('reg_unloded')\ndef a(pins): ...", "did you mean 'reg_unloaded'"),
    ],
)
def test_a_bad_steps_file_is_bad_usage(tmp_path, capsys, text, words):
    (path := tmp_path / "mine.py").write_text(text, encoding="utf-8")
    before = list(sys.path)
    assert main(["run", "BD9489F", "--sim", "--steps", str(path), "--json", "--out", str(tmp_path / "out")]) == 2
    assert words in json.loads(capsys.readouterr().out)["error"]
    assert (sys.path, (tmp_path / "out").exists()) == (before, False)
