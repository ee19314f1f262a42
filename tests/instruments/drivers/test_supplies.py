"""Every supply, on 100 Ω."""

import math

import numpy as np
import pytest

from bdbench.instruments import InstrumentError, UnsupportedError


def powered(u, volts=4.0, amps=0.5, overvoltage=None, channel=1):
    supply = u.ready().driver
    supply.set_limits(channel, amps, overvoltage)
    supply.set_voltage(channel, volts)
    supply.set_output(channel, True)
    u.clock.sleep(supply.settling_time(channel, volts))
    return supply


@pytest.mark.parametrize("seed", [None, *range(4)])
def test_settings_and_readings_are_within_their_stated_accuracy(unit, supply_model, seed):
    u = unit(supply_model, seed)
    for channel, output in u.model.outputs.items():
        supply, pin = powered(u, 4.321, channel=channel), u.pin(channel)
        assert abs(pin.voltage() - 4.321) <= 4.321 * output.gain_error + output.offset_error + output.step
        volts, amps = supply.measure_voltage(channel), supply.measure_current(channel)
        assert abs(volts.value - pin.voltage()) <= volts.accuracy
        assert abs(amps.value - pin.current()) <= amps.accuracy
        assert supply.is_on(channel)
        assert not supply.is_limiting(channel)


def test_it_limits_its_current(unit, supply_model):
    u = unit(supply_model)
    assert powered(u, 6, amps=0.03).is_limiting(1)
    assert u.pin().voltage() == pytest.approx(3, abs=0.05)


def test_it_cannot_sink(unit, supply_model):
    u = unit(supply_model)
    u.pin().level = type(u.pin().level)(4.5)
    assert not powered(u, 2).is_limiting(1)
    assert (u.pin().voltage(), u.pin().current()) == (4.5, 0)


@pytest.mark.parametrize(("start", "end"), [(0.2, 0.8), (0.8, 0.2)])
def test_it_follows_late_but_within_its_settling_time(unit, supply_model, start, end):
    u = unit(supply_model)
    start, end = (share * min(u.model.outputs[1].high, 30) for share in (start, end))
    supply = powered(u, start)
    sent = u.clock.now()
    supply.set_voltage(1, end)
    assert u.pin().sample(np.array([sent + 0.02])) == pytest.approx(start, abs=0.05)
    u.clock.sleep(supply.settling_time(1, end - start))
    assert u.pin().voltage() == pytest.approx(end, abs=0.05)


@pytest.mark.parametrize("way", ["set_output", "switch_off", "reset", "a new driver", "just turned down"])
def test_off_means_that_the_output_has_fallen(unit, supply_model, way):
    u = unit(supply_model)
    supply = powered(u, min(u.model.outputs[1].high, 30))
    if way == "just turned down":
        supply.set_voltage(1, 0)
    if way == "a new driver":
        u.model.driver(u.link).switch_off()
    elif way in ("switch_off", "reset"):
        getattr(supply, way)()
    else:
        supply.set_output(1, False)
    assert u.pin().voltage() == 0
    assert not supply.is_on(1)


def test_a_trip_shows_and_can_be_cleared_or_there_is_no_ovp(unit, supply_model):
    u = unit(supply_model)
    if not u.model.outputs[1].overvoltage:
        with pytest.raises(UnsupportedError, match=r"^unit: channel 1 OVP: .* no over-voltage level"):
            u.driver.set_limits(1, 0.5, 6)
        assert u.sent() == b""
        return
    supply, steady = powered(u, 5, overvoltage=6), type(u.pin().level)
    u.pin().level = steady(15)
    assert not supply.is_on(1)
    u.pin().level = steady(0)
    u.clock.sleep(1)
    assert u.pin().voltage() == 0
    supply.set_output(1, True)
    u.clock.sleep(supply.settling_time(1, 5))
    assert u.pin().voltage() == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize(("channel", "volts"), [(1, -1), (1, 601), (1, math.nan), (0, 1), (4, 1)])
def test_a_bad_setpoint_is_refused_before_it_is_sent(unit, supply_model, channel, volts):
    u = unit(supply_model).ready()
    with pytest.raises(InstrumentError, match=r"^unit: channel"):
        u.driver.set_voltage(channel, volts)
    assert u.sent() == b""


def test_a_setting_that_the_unit_refuses_is_an_error_each_time(unit):
    supply = powered(unit("N5751A"), 50, overvoltage=100)
    for _ in range(2):
        with pytest.raises(InstrumentError, match=":VOLT 99: refused with -221"):
            supply.set_voltage(1, 99)


def test_an_output_that_stays_on_is_an_error_and_the_others_still_go_off(unit):
    u = unit("DP832")
    u.ask(":OUTP CH1,ON", ":OUTP CH2,ON")
    u.tap.faults[":OUTP CH1,OFF"] = b""
    with pytest.raises(InstrumentError, match="CH1,OFF: it still reads ON"):
        u.driver.switch_off()
    assert u.ask(":OUTP? CH2") == "OFF"


def test_it_switches_off_after_a_lost_reply(unit):
    u = unit("DP832")
    supply = powered(u)
    u.tap.faults[":MEAS:VOLT? CH1"] = b"4.0"
    with pytest.raises(InstrumentError):
        supply.measure_voltage(1)
    supply.switch_off()
    assert u.pin().voltage() == 0


def test_one_step_moves_the_output_by_that_step(unit, supply_model):
    u = unit(supply_model)
    step = u.model.outputs[1].step
    supply, before = powered(u, 100 * step), u.pin().voltage()
    supply.set_voltage(1, 101 * step)
    u.clock.sleep(1)
    assert u.pin().voltage() - before == pytest.approx(step, rel=1e-3)


def test_an_e36312a_cannot_limit_to_zero(unit):
    u = unit("E36312A").ready()
    with pytest.raises(InstrumentError, match=r"0 A is outside the E36312A's 0\.002 to"):
        u.driver.set_limits(2, 0, 10)


@pytest.mark.parametrize("old", [True, False])
def test_an_spd3303x_left_in_series_on_a_timer_is_put_right(unit, old):
    u = unit("SPD3303X")
    u.emulator.old_firmware = old
    u.ask("OUTP:TRACK 1", "SYST:STAT?", "CH1:VOLT 30", "SYST:STAT?", "TIME CH2,ON", "SYST:STAT?")
    with pytest.raises(InstrumentError, match="in series"):
        u.driver.set_output(1, True)
    assert u.driver.identify().serial == "SIM0000000"
    powered(u, 4)
    assert (int(u.ask("SYST:STAT?"), 16), u.ask("CH2:VOLT?"), u.error()) == (0x14, "0.000", 0)


@pytest.mark.parametrize(("name", "command"), [("SPD3303X", "CH1:VOLT 5.000"), ("KA3005P", "VSET1:05.00")])
def test_a_setting_that_is_dropped_in_silence_is_an_error(unit, name, command):
    u = unit(name)
    supply = powered(u, 4)
    u.tap.faults[command] = b""
    with pytest.raises(InstrumentError, match=f"^unit: {command}: it reads back 4$"):
        supply.set_voltage(1, 5)


def test_a_korad_that_is_off_is_not_limiting_whatever_its_stale_bit_says(unit):
    u = unit("KA3005P")
    supply = powered(u, 10, amps=0.01)
    assert supply.is_limiting(1)
    supply.switch_off()
    assert u.emulator.respond(b"STATUS?")[0] & 1 == 0
    assert not supply.is_limiting(1)


@pytest.mark.parametrize(
    ("reply", "fields"),
    [
        (b"KORADKA3005PV2.0\x01", ("KORAD", "KA3005P", "", "V2.0")),
        (b"KORAD KA3005P V5.8 SN:00000001\0", ("KORAD", "KA3005P", "00000001", "V5.8")),
        (b"TENMA 72-2540 V2.1\xbc", ("TENMA", "72-2540", "", "V2.1")),
        (b"RND 320-KA3005P V2.0", ("RND", "320-KA3005P", "", "V2.0")),
    ],
)
def test_a_korad_identity_is_read_in_each_of_its_forms(unit, reply, fields):
    u = unit(fields[1])
    u.tap.faults["*IDN?"] = reply
    assert tuple(vars(u.driver.identify()).values()) == fields


def test_a_korad_look_alike_is_refused(unit):
    u = unit("KA3005P")
    u.tap.faults["*IDN?"] = b"KORAD KA3005PS V6.0 SN:00000001\n"
    with pytest.raises(InstrumentError, match="expected a KA3005P, but it answers KORAD KA3005PS"):
        u.driver.identify()
