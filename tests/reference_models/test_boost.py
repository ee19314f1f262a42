"""The averaged boost stage against ngspice, which switches every cycle."""

import pytest

# The example board's stage under its own peak-current control, with FB held. Nothing is averaged here.
NETLIST = """boost
Vin in 0 {vin}
Vsense in a 0
Rloss a b 0.7
L1 b sw 100u
Sfet sw 0 gate 0 fet
.model fet sw vt=0.5 vh=0.1 ron=1m roff=1e8
D1 sw d sharp
.model sharp d is=1e-9 n=0.02
Vdrop d out 0.49
Cout out 0 4u ic={start}
* Twelve LEDs and what is in series: a straight line, and a soft knee 3.6 V below it that joins it at 120 mA.
Bled led 0 v=max(max(v(out) - 36.36, 0) / 7.59, max(v(out) - 32.76, 0) / 37.59)
Bload out 0 i=v(led) + v(out) / 160k
Vclock clock 0 pulse(0 1 0 1n 1n 40n 5u)
Vramp ramp 0 pulse(0 0.4 0 4.998u 1n 1n 5u)
Bover over 0 v=tanh(2000 * (0.3 * i(Vsense) + max(v(ramp) - {demand}, -0.4))) / 2 + 0.5
Blatch 0 gate i=(v(clock) * (1 - v(gate)) - v(over) * v(gate)) / 1
Clatch gate 0 1n
.tran 4n 0.6m 0 4n uic
.meas tran vout avg v(out) from=0.5m to=0.6m
.meas tran iled avg v(led) from=0.5m to=0.6m
.meas tran peak max i(Vsense) from=0.55m to=0.6m
.meas tran valley min i(Vsense) from=0.55m to=0.6m
.meas tran duty avg par('v(gate) > 0.5') from=0.5m to=0.6m
.end
"""


@pytest.mark.parametrize(
    ("vin", "fb"),
    [(24, 2.35), (21, 2.2), (24, 1.35), (24, 3.5)],
    ids=["the example", "a low input", "discontinuous", "at the current limit"],
)
def test_boost_stage_agrees_with_ngspice(breadboard, ngspice, vin, fb):
    spice = ngspice(NETLIST.format(vin=vin, demand=(fb - 0.4) / 4, start=39 if fb > 2 else 36.7))
    board = breadboard("BD9489F").set(VCC=24, VIN=vin, ADIM=2, PWM=3, STB=3, FB=fb).wait(1)
    switch_amps = board.trace("CS", 10e-6, 4000) / 0.3
    on = switch_amps[board.trace("GATE", 10e-6, 4000) > 3]

    assert board["VOUT"] == pytest.approx(spice["vout"], rel=0.002)
    assert board["ISENSE"] / 1.39 == pytest.approx(spice["iled"], rel=0.02)
    assert on.max() == pytest.approx(spice["peak"], rel=0.02)
    assert on.max() - on.min() == pytest.approx(spice["peak"] - max(spice["valley"], 0), rel=0.02)
    assert board["GATE"] / 5.8 == pytest.approx(spice["duty"], rel=0.02)
