"""The averaged buck stage against ngspice, which switches every cycle."""

from importlib.resources import files

import pytest

# The example board's stage. The string is 55.8 V behind 20 Ω, and a latch on `gate` drives the switch.
STAGE = """buck
Vin in 0 {vin}
Cout in out 0.7u ic={start}
Bled in out i=max(v(in, out) - 55.8, 0) / 20.05
Vcoil out a 0
Rloss a b 1
L1 b sw 200u
Sfet sw cs switch 0 fet
Rcs cs 0 1.4
.model fet sw vt=0.5 vh=0.1 ron=1m roff=1e8
Vdrop free in 0.5
Blatch 0 gate i=v(set) * (1 - v(gate)) - v(reset) * v(gate) + v(gate) * (1 - v(gate)) * (v(gate) - 0.5)
Clatch gate 0 1n
{control}
.tran 4n 0.13m 0 4n uic
.meas tran iled avg par('max(v(in, out) - 55.8, 0) / 20.05') from=0.07m to=0.13m
.meas tran peak max i(Vcoil) from=0.1m to=0.13m
.meas tran first when v(gate)=0.5 td=0.1m rise=1
.meas tran second when v(gate)=0.5 td=0.1m rise=2
.meas tran fall when v(gate)=0.5 td=0.1m fall=2
.end
"""

# Delay lines give tDLY1 and tDLY2. The datasheet's equation lets the current fall on through zero during tDLY2,
# so the freewheeling path here conducts both ways while the switch is off.
QR = """Breset reset 0 v=tanh(2000 * (v(cs) - {level})) / 2 + 0.5
Bcopy copy 0 v=v(gate)
Toff copy 0 late 0 z0=50 td=0.2u
Rlate late 0 50
Bswitch switch 0 v=max(v(gate), v(late))
Bidle idle 0 v=1 - v(switch)
Sfree sw free idle 0 fet
Bempty empty 0 v=time < 20n ? 1 : (0.5 - tanh(2000 * i(Vcoil)) / 2) * v(idle)
Ton empty 0 set 0 z0=50 td=0.4u
Rset set 0 50"""

CCM = """Vclock set 0 pulse(0 1 0 1n 1n 40n 2u)
Vramp ramp 0 pulse(0 0.5 0 1.998u 1n 1n 2u)
Breset reset 0 v=tanh(2000 * (v(cs) + v(ramp) - {demand})) / 2 + 0.5
Bswitch switch 0 v=v(gate)
Dfree sw free sharp
.model sharp d is=1e-9 n=0.02"""


def agrees(board, spice, vin):
    period = spice["second"] - spice["first"]
    gate = board.trace("OUT", 20e-6, 8000) > 4.5
    rises = (gate[1:] & ~gate[:-1]).nonzero()[0]

    assert (vin - board["VOUT"] - 55.8) / 20.05 == pytest.approx(spice["iled"], rel=0.02)
    assert board.trace("CS", 20e-6, 8000).max() / 1.4 == pytest.approx(spice["peak"], rel=0.02)
    assert board["OUT"] / 9 == pytest.approx((spice["fall"] - spice["first"]) / period % 1, rel=0.02)
    assert (rises[1] - rises[0]) * 2.5e-9 == pytest.approx(period, rel=0.02)


@pytest.mark.parametrize(("vin", "adim"), [(100, 1.0), (120, 1.5)], ids=["the example", "a high input"])
def test_quasi_resonant_stage_agrees_with_ngspice(breadboard, ngspice, vin, adim):
    spice = ngspice(STAGE.format(vin=vin, start=60, control=QR.format(level=0.7 * adim)))
    agrees(breadboard("BD94062F").set(VCC=12, VIN=vin, SEL=3, DUTYON=3, ADIM=adim, PWM=3).wait(1.5), spice, vin)


@pytest.mark.parametrize("fb", [2.05, 1.4], ids=["continuous", "discontinuous"])
def test_fixed_frequency_stage_agrees_with_ngspice(breadboard, ngspice, fb):
    spice = ngspice(STAGE.format(vin=100, start=59.5, control=CCM.format(demand=(fb - 0.4) / 2)))
    agrees(breadboard("BD94062F").set(VCC=12, VIN=100, DUTYON=3, ADIM=1, PWM=3, FB=fb).wait(1.5), spice, 100)


# From an empty output capacitor. The gate cannot fall during the blanking, and FB charges at 100 µA into 10 nF.
START = """start
Vin in 0 {vin}
Cout in out {farads} ic=0
Bled in out i=max(v(in, out) - 2.79 * {leds}, 0) / ({leds} + 0.05)
Vcoil out a 0
Rloss a b 1
L1 b sw {henries}
Sfet sw cs switch 0 fet
Rcs cs 0 1.4
.model fet sw vt=0.5 vh=0.1 ron=1m roff=1e8
Dfree sw free sharp
.model sharp d is=1e-9 n=0.02
Vdrop free in 0.5
Blatch 0 gate i=v(set) * (1 - v(gate)) - v(reset) * v(gate) + v(gate) * (1 - v(gate)) * (v(gate) - 0.5)
Clatch gate 0 1n
{control}
.tran 10n {seconds} 0 10n uic
.meas tran peak max i(Vcoil)
.meas tran string max par('v(in, out)')
{more}
.end
"""

CCM_START = """Vclock set 0 pulse(0 1 0 1n 1n 0.495u {period})
Vramp ramp 0 pulse(0 0.5 0 {{{period} - 3n}} 1n 1n {period})
Bover over 0 v=max(v(cs) + v(ramp) - (1e4 * time - 0.4) / 2, v(cs) - 0.7)
Breset reset 0 v=(tanh(2000 * v(over)) / 2 + 0.5) * (1 - v(set))
Bswitch switch 0 v=v(gate)"""

# The inductor never empties, so each off-time ends at the 25 µs time-out.
QR_START = """Bidle 0 timer i=v(switch) < 0.5 ? 1m : -v(timer) * 10
Ctimer timer 0 25n
Bdue 0 due i=v(timer) > 1 ? (1 - v(due)) * 10 : -v(due) * ln(2) / 250
Cdue due 0 1n ic=1
Bset set 0 v=tanh(200 * (v(due) - 0.5)) / 2 + 0.5
Breset reset 0 v=(tanh(2000 * (v(cs) - 0.7)) / 2 + 0.5) * (1 - v(set))
Bcopy copy 0 v=v(gate)
Toff copy 0 late 0 z0=50 td=0.2u
Rlate late 0 50
Bswitch switch 0 v=max(v(gate), v(late))"""


@pytest.fixture
def start(breadboard, ngspice, tmp_path):
    """Gives the example board with other values, as it is about to start, and what ngspice makes of that start."""

    def start(mode, vin, henries, farads, hertz, seconds, leds=20, more=""):
        text = (files("bdbench.reference_models") / "boards/BD94062F.toml").read_text(encoding="utf-8")
        changes = {
            '"200 µH"': f'"{henries} H"',
            '"VOUT"], value = "2.2 µF"': f'"VOUT"], value = "{farads} F"',
            '"30 kΩ"': f'"{1.5e10 / hertz} Ω"',
            '"160 V"': '"450 V"',
            '"200 V"': '"600 V"',
            '"0.25 W"': '"1 W"',
        }
        for old, new in changes.items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "board.toml").write_text(text, encoding="utf-8")
        board = breadboard("BD94062F", tmp_path / "board.toml")
        board.set(VCC=12, VIN=vin, SEL=3 if mode == "QR" else 0, DUTYON=3, ADIM=1, PWM=0).wait(1.5)
        board.circuit.set("LED.shorted", 20 - leds)
        control = QR_START if mode == "QR" else CCM_START.format(period=1 / hertz)
        values = {"vin": vin, "henries": henries, "farads": farads, "leds": leds, "seconds": seconds}
        return board, ngspice(START.format(control=control, more=more, **values))

    return start


# Each is watched to the end of a pulse, before the error amplifier takes over or a protection stops the gate.
# An average lags or leads the pulses by part of a period, and some of these starts are only four periods long.
STARTS = {
    "CCM, the capacitor charges before the current can ratchet": ("CCM", 140, 2.2e-3, 0.47e-6, 150e3, 120e-6),
    "CCM, a 300 V rail and a slow clock": ("CCM", 300, 4.7e-3, 0.22e-6, 60e3, 103e-6),
    "CCM, the example ratchets past its limit": ("CCM", 100, 200e-6, 2.2e-6, 500e3, 55e-6),
    "CCM, a large capacitor ratchets further": ("CCM", 200, 470e-6, 22e-6, 300e3, 55e-6),
    "QR, a 390 V rail stays at its limit": ("QR", 390, 3.3e-3, 4.7e-6, 100e3, 100e-6),
    "QR, a large capacitor ratchets past its limit": ("QR", 300, 470e-6, 100e-6, 100e3, 80e-6),
}


@pytest.mark.parametrize("design", STARTS.values(), ids=STARTS)
def test_inrush_agrees_with_ngspice(start, design):
    board, spice = start(*design)
    _, vin, *_, seconds = design
    board.set(PWM=3).wait(seconds)

    assert board.trace("inductor_peak", seconds).max() == pytest.approx(spice["peak"], rel=0.15)
    assert vin - board["VOUT"] == pytest.approx(spice["string"], rel=0.15)


@pytest.mark.parametrize(("mode", "period"), [("QR", 26e-6), ("CCM", 2e-6)])
def test_a_shorted_string_trips_cs_leb_det_60_us_after_the_current_has_ratcheted_up(start, mode, period):
    past_limit = "Bblanked blanked 0 v=v(cs) * v(set)\n.meas tran past when v(blanked)=0.7 rise=1"
    board, spice = start(mode, 100, 200e-6, 2.2e-6, 500e3, 60e-6, leds=0, more=past_limit)

    tripped = board.set(PWM=3).time_until("FAILB", 6, rising=False, within=1e-3)
    assert tripped == pytest.approx(spice["past"] + 60e-6, abs=period)
    assert board["OUT"] == pytest.approx(0, abs=0.01)
