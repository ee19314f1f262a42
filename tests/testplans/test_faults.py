"""A check that cannot fail proves nothing: each kind of fault fails the measurement that is there for it."""

import pytest

from bdbench.bench.station import shipped_station
from bdbench.reference_models import load_part


@pytest.mark.parametrize(
    ("fault", "catcher"),
    [
        ("ovp.dead", "ovp.detect"),
        ("ovp.dead", "ovp.despite.pwm"),
        ("ovp.stuck", "running"),
        ("ovp.no_hysteresis", "ovp.hysteresis"),
        ("vcc_uvlo.no_hysteresis", "vcc_uvlo.hysteresis"),
        ("ovp.timer_half", "ovp.timer"),
        ("ovp.timer_double", "ovp.timer"),
        ("fbmax.timer_half", "fbmax.short_fault"),
        ("fbmax.ignores_soft_start", "fbmax.masked.soft_start"),
        ("fbmax.ignores_pwm", "fbmax.masked.pwm"),
        ("fbmax.ignores_pwm", "fbmax.short_pwm"),
        ("ovp.no_latch", "ovp.latch"),
        ("ovp.no_clear", "ovp.clear.stb"),
        ("ovp.at_once_GATE", "ovp.at_once.gate"),
        ("ovp.after_timer_SS", "ovp.after_timer.ss"),
        ("led_ocp.at_once_DIMOUT", "led_ocp.despite.pwm.dimout"),
        ("rt_gnd_short.upsets_SS", "rt_gnd_short.at_once.ss"),
        ("uvlo.stuck", "uvlo.restart"),
        ("ocp.dead", "ocp.at_once.gate"),
        ("CSS.tenth", "soft_start.time"),
        ("CCP.open", "fbmax.timer"),
        ("CREG.tenfold", "shutdown.time"),
        ("RRT.tenfold", "frequency"),
        ("ROVP1.open", "ovp.board.divider"),
        ("RUVLO2.tenfold", "uvlo.board.divider"),
        ("RCS.tenfold", "board.vout"),
        ("RCS.open", "board.vout"),
        ("LED.short", "board.vout"),
        ("LED.open", "isense_2"),
        ("pin.PWM-CP.bridge", "fbmax.timer"),
        ("pin.DIMOUT.open", "running"),
    ],
)
def test_a_fault_fails_the_measurement_that_is_there_for_it(simulate, powered_only, fault, catcher):
    run = simulate(station=powered_only(), faults=[fault], only=catcher)
    assert (run[catcher].verdict, run.record.verdict, run.record.switched_off) == ("FAIL", "FAIL", True)


def test_a_fault_of_one_row_fails_no_other_row(simulate):
    assert simulate(faults=["ovp.timer_double"], only="led_ocp.timer").record.verdict == "PASS"


def test_a_loop_with_no_compensation_still_comes_to_rest(simulate, edited):
    waiver = (
        "returns =",
        'waive = { "compensation.*" = "It would keep the stage off", values = "So would this" }\nreturns =',
    )
    run = simulate(station=edited(shipped_station(load_part("BD9489F")), waiver), faults=["RFB.open"], only="isense_2")
    assert run["isense_2"].value == pytest.approx(0.667, abs=0.001)


@pytest.mark.parametrize("fault", ["RUVLO1.short", "RUVLO2.open", "ROVP1.short", "ROVP2.open"])
def test_a_broken_divider_is_found_before_it_destroys_the_ic(simulate, powered_only, fault):
    run = simulate(station=powered_only(), faults=[fault])
    assert "past its rating" in run["first_power"].note
    assert (run.record.verdict, run.record.simulation.get("damage")) == ("FAIL", None)


@pytest.mark.parametrize(("fault", "guard"), [("ROVP1.open", "ovp.board.divider"), ("ovp.dead", "ovp.detect")])
def test_a_selection_does_not_run_the_stage_unproved(simulate, powered_only, fault, guard):
    run = simulate(station=powered_only(), faults=[fault], only="ovp.board.open_string")
    assert (run[guard].verdict, run.record.simulation.get("damage")) == ("FAIL", None)
    assert [each.id for each in run.record.not_run] == ["ovp.board.open_string"]


def test_a_sink_that_an_open_switches_off_in_one_shot_mode_is_found_on_its_own_channel(simulate):
    """Datasheet 3.3: in that mode an open acts on FAIL alone."""
    run = simulate("BD9397EFV", faults=["led_open.one_shot.ch5.upsets_S5"], only="*.ch[45].sink")
    assert [(each.observed, each.verdict) for each in run.record.measurements] == [("on", "PASS"), ("off", "FAIL")]


def test_logic_that_chatters_does_not_take_the_simulated_stage_out_of_its_model(simulate):
    """That sink undoes its own cause every four clocks. OVP still works, so nothing can come near its rating."""
    run = simulate("BD9397EFV", faults=["led_open.one_shot.ch2.upsets_S2"], only="led_open.one_shot.ch2.board.*")
    assert "damage" not in run.record.simulation


@pytest.mark.parametrize(("faults", "verdict"), [([], "PASS"), (["stage.inductor.short"], "FAIL")])
def test_a_shorted_inductors_brief_pulses_are_told_from_spikes(simulate, faults, verdict):
    run = simulate("BD9397EFV", seed=4, die={"bench.spike_volts": 0.5}, faults=faults, only="first_pulses")
    assert run["first_pulses"].verdict == verdict


def test_the_current_limit_is_read_through_spikes_and_long_leads(simulate):
    bench = {"bench.spike_volts": 0.5, "bench.lead_metres": 1.5}
    peak = simulate("BD9397EFV", die=bench, only="ocp.latch.board.overload")["ocp.latch.board.overload"]
    assert peak.value == pytest.approx(0.45 / 0.2, abs=peak.uncertainty)  # VOCP over RCS
