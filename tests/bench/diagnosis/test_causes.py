"""With no dictionary, the first group holds the fault, and nothing that a reading rules out."""

import pytest


@pytest.mark.parametrize(
    ("part", "fault", "ruled_out"),
    [
        ("BD9489F", "LED.open", ["CIN.short", "LED.short", "stage.fet.open"]),
        ("BD9489F", "LED.short", ["LED.open", "stage.fet.open"]),
        ("BD9489F", "stage.fet.open", ["LED.open", "stage.inductor.open"]),
        ("BD9489F", "pin.STB.open", ["pin.PWM.open", "IC.missing"]),
        ("BD9489F", "IC.missing", ["pin.STB.open", "RRT.open"]),
        ("BD9489F", "pin.OVP.open", ["ROVP1.open", "pin.OVP-UVLO.bridge"]),
        ("BD94062F", "LED.reversed", ["LED.short", "RCS.open"]),
        ("BD9421F", "pin.CL3.open", ["RRT.open", "RRT.tenfold", "RCL3.open"]),
        ("BD9421F", "RCL6.short", ["RCL5.short"]),
        ("BD9421F", "stage.pnp2.open", ["LED3.open", "RCL2.open"]),
    ],
)
def test_the_likely_cause_suits_the_readings(simulate, part, fault, ruled_out):
    causes = simulate(part, seed=4242, faults=[fault], profile="production").record.diagnosis

    assert fault in causes[0].faults
    assert [name for cause in causes for name in cause.faults if name in ruled_out] == []


def test_what_follows_from_the_first_failure_does_not_bury_it(simulate):
    record = simulate("BD9421F", seed=4242, faults=["pin.CL3.open"], only=["*.ch3*", "running", "frequency"]).record
    assert "pin.CL3.open" in record.diagnosis[0].faults
