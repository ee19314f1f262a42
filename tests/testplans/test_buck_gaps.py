from types import SimpleNamespace

import numpy as np
import pytest

from bdbench.testplans.controllers.dual_mode_buck.gate import between_gaps
from bdbench.testplans.waveforms import Waveforms


def gate(gap):
    """100 kHz for 60 µs, but for the microseconds of a gap in PWM."""
    times = np.arange(6000) / 100
    volts = 9.0 * (times % 10 < 5) * ~((gap[0] <= times) & (times < gap[1]))
    return Waveforms(0.0, 1e-8, {"OUT": volts}, {"OUT": 0.5}, {"OUT": 0.08}, 0.0, True, frozenset())


@pytest.mark.parametrize("gap", [(0, 28), (18, 48), (36, 60)])
def test_a_capture_that_meets_a_gap_in_pwm_is_taken_again(gap):
    captures = iter([gate(gap), gate((0, 0))])
    fixture = SimpleNamespace(capture=lambda *_, **__: next(captures), wait=lambda seconds: None)
    dut = SimpleNamespace(fixture=fixture, must_dim=True, high=lambda pin: 9.0)
    whole = between_gaps(dut, {}, 60e-6)
    assert next(captures, None) is None
    assert whole.frequency("OUT", 4.5).value == pytest.approx(100e3)
