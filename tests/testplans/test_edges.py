import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bdbench.bench.captures.traces import Trace
from bdbench.testplans.waveforms import Waveforms

HIGH = 5.8


def scoped(volts, interval, accuracy=0.3):
    return Waveforms(0.0, interval, {"A": volts}, {"A": accuracy}, {"A": accuracy / 8}, 0.0, True, frozenset())


def since_edges(times, frequency, duty):
    phase = times * frequency % 1
    return phase / frequency, (phase - duty) % 1 / frequency


def ringing_gate(times, frequency, duty, ring=19e6, damping=0.08):
    """A square wave through a second-order lead, from the textbook step response."""
    angular = 2 * np.pi * ring
    rise, fall = since_edges(times, frequency, duty)

    def lack(elapsed):
        return np.exp(-damping * angular * elapsed) * np.cos(angular * elapsed)

    return HIGH * ((rise < fall) - lack(rise) + lack(fall))


def spikes(times, frequency, peak):
    rise, fall = since_edges(times, frequency, 0.4)
    return peak / 0.77 * sum(np.exp(-since / 30e-9) * np.sin(2 * np.pi * 30e6 * since) for since in (rise, fall))


@settings(derandomize=True, deadline=None)
@given(
    st.floats(100e3, 400e3),
    st.floats(0.2, 0.8),
    st.sampled_from([2e-9, 4e-9, 8e-9, 20e-9, 50e-9, 100e-9]),
    st.floats(10e6, 30e6),
    st.floats(0.04, 0.3),
)
def test_ringing_adds_no_edge(frequency, duty, interval, ring, damping):
    times = np.arange(0, 12 / frequency, interval) + 1e-6
    volts = ringing_gate(times, frequency, duty, ring, damping)
    waveforms = scoped(volts, interval)
    read = waveforms.frequency("A", HIGH / 2)
    assert read.value == pytest.approx(frequency, rel=0.01)  # one more edge would add 9 %
    read = waveforms.duty("A", HIGH / 2)
    assert read.value == pytest.approx(100 * duty, abs=read.bound + 100 * interval * frequency)


@pytest.mark.parametrize("duty", [0.06, 0.5, 0.943, 0.95, 0.957])
def test_the_rings_of_two_close_edges_add_no_edge_in_a_run_or_a_saved_capture(duty):
    volts = ringing_gate(np.arange(0, 60e-6, 4e-9) + 1e-6, 200e3, duty, 15e6, 0.044)
    assert scoped(volts, 4e-9).frequency("A", HIGH / 2).value == pytest.approx(200e3, rel=0.002)
    assert Trace(volts.astype("f4"), 4e-9).rhythm.frequency.value == pytest.approx(200e3, rel=0.002)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 3999), st.sampled_from([4e-9, 100e-9, 10e-6]), st.sampled_from([-5.3, 5.3]))
def test_one_wild_sample_is_no_edge_and_no_extreme(place, interval, height):
    volts = np.where(np.arange(4000) < 3000, HIGH, 0.0)
    volts[place] += height
    waveforms = scoped(volts, interval)
    assert waveforms.edges("A", HIGH / 2, rising=True) == []
    (fall,) = waveforms.edges("A", HIGH / 2, rising=False)
    assert fall.value == pytest.approx(3000 * interval, abs=3 * interval)
    assert waveforms.settled("A", 0.0, 2990 * interval).min() == HIGH
    assert waveforms.level("A", 0.0, 2990 * interval).value == pytest.approx(HIGH)


@pytest.mark.parametrize("interval", [5e-9, 40e-9, 300e-9, 2e-6, 10.003e-6, 77e-6])
def test_spikes_do_not_bring_a_slow_ramps_crossing_forward(interval):
    times = np.arange(6000) * interval
    ramp = times / times[-1]
    (edge,) = scoped(ramp + spikes(times, 200e3, 0.5), interval, accuracy=0.03).edges("A", 0.6, rising=True)
    assert edge.value == pytest.approx(0.6 * times[-1], abs=edge.bound)
    assert edge.bound < 0.05 * times[-1]


@pytest.mark.parametrize(("duty", "interval"), [(0.99, 16e-9), (0.02, 16e-9), (0.06, 290e-9)])
def test_a_narrow_pulse_of_full_height_counts(duty, interval):
    times = np.arange(0, 60e-6, interval) + 1e-6
    rise, fall = since_edges(times, 200e3, duty)
    read = scoped(HIGH * (rise < fall), interval).frequency("A", HIGH / 2)
    assert read.value == pytest.approx(200e3, abs=read.bound)
