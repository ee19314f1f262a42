"""Every scope; the stand-in is a square wave of 0 to 3 V at 1 kHz."""

import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bdbench.instruments import Edge, InstrumentError, UnsupportedError
from bdbench.instruments.emulators.terminal import Steady
from bdbench.instruments.emulators.waveforms import Polyline

RISING = Edge(1, 1.5, True)


def set_up(u, spans=None, **changes):
    usual = {"probe": 10, "before": 1e-3, "after": 4e-3, "interval": 1e-6, "trigger": RISING}
    u.driver.set_up(spans or {1: (0, 3)}, **usual | changes)


def capture(u, channel=1):
    u.driver.arm()
    assert u.driver.wait(10)
    return u.driver.read(channel)


def step(u, channel, delay=0.0):
    time = u.clock.now() + delay + 1e-9
    u.pin(channel).level = Polyline(((time, 0.0), (time, 3.0)))


def times(trace):
    return trace.start + trace.interval * np.arange(len(trace.volts))


@pytest.mark.parametrize("rising", [True, False])
def test_time_zero_is_the_trigger(unit, scope_model, rising):
    u = unit(scope_model, seed=4).ready()
    set_up(u, trigger=Edge(1, 1.5, rising))
    trace = capture(u)
    high = trace.volts > 1.5
    edges = times(trace)[1:][(high[1:] != high[:-1]) & (high[1:] == rising)]
    assert edges[(edges > -0.5e-3) & (edges < 3.5e-3)] == pytest.approx([0, 1e-3, 2e-3, 3e-3], abs=1.1 * trace.interval)
    assert not trace.clipped


def test_a_filtered_trigger_is_microseconds_late_and_the_filter_is_not_left_on(unit, scope_family):
    u = unit(scope_family).ready()
    set_up = partial(u.driver.set_up, {1: (0, 3)}, probe=10, before=20e-6, after=20e-6, interval=1e-7)
    set_up(trigger=Edge(1, 1.5, True, filtered=True))
    trace = capture(u)
    assert -10e-6 < times(trace)[np.argmax(trace.volts > 1.5)] < -1e-6
    set_up(trigger=None)
    assert not u.emulator._rejects_hf


@settings(max_examples=45, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 1000),
    low=st.floats(-50, 200),
    height=st.floats(-2, 2.3).map(lambda power: 10**power),
    share=st.sampled_from([0, 0.3, 1]),
    window=st.floats(-5.3, 0.9).map(lambda power: 10**power),
    lead=st.floats(0, 1),
    channels=st.integers(1, 4),
)
def test_a_trace_covers_what_was_asked_within_its_accuracy(
    unit, scope_family, seed, low, height, share, window, lead, channels
):
    u = unit(scope_family, seed).ready()
    channels = min(channels, u.model.channels)
    for channel in range(1, channels + 1):
        u.pin(channel).level = Steady(low + share * height)
    before, after, interval = lead * window, (1 - lead) * window, window / 1000
    spans = dict.fromkeys(range(1, channels + 1), (low, low + height))
    set_up(u, spans, before=before, after=after, interval=interval, trigger=None)
    trace = capture(u, channels)
    assert not trace.clipped
    assert np.abs(trace.volts - u.pin(channels).voltage()).max() <= trace.accuracy
    assert trace.interval <= interval * 1.000001
    assert times(trace)[[0, -1]] == pytest.approx([-before, after], abs=1.001 * trace.interval)


@pytest.mark.parametrize("before", [1e-5, 2.0])
def test_an_edge_just_after_arming_is_caught(unit, scope_family, before):
    u = unit(scope_family).ready()
    set_up(u, {2: (0, 3)}, before=before, after=before, interval=before / 100)
    for _ in range(2):
        u.pin(1).level = u.pin(2).level = Steady(0.0)
        u.driver.arm()
        step(u, 1)
        step(u, 2, delay=before / 2)
        assert u.driver.wait(1.1 * before)
        trace = u.driver.read(2)
        assert times(trace)[np.argmax(trace.volts > 1.5)] == pytest.approx(before / 2, rel=0.02)


def test_with_no_edge_it_is_forced_and_the_last_capture_is_not_reused(unit, scope_model):
    u = unit(scope_model).ready()
    set_up(u)
    capture(u)
    u.pin().level = Steady(1.0)
    u.driver.arm()
    start = u.clock.now()
    assert not u.driver.wait(2.0)
    assert not u.driver.wait(2.0)
    assert 2.0 <= u.clock.now() - start <= 2.2
    assert u.driver.read(1).volts.mean() == pytest.approx(1.0, abs=0.005)


def test_a_scope_stopped_by_hand_is_an_error(unit, scope_family):
    u = unit(scope_family).ready()
    u.pin().level = Steady(0.0)
    set_up(u)
    u.driver.arm()
    u.ask(":STOP")
    with pytest.raises(InstrumentError, match=r"without a trigger|has not ended|sampled every 0 s"):
        u.driver.wait(1)
        u.driver.read(1)


@pytest.mark.parametrize("name", ["DS1054Z", "DHO804", "DSOX3024A", "SDS1104X-E"])
def test_a_deep_record_comes_in_chunks_with_no_seam(unit, name):
    u = unit(name).ready()
    set_up(u, interval=1e-8)
    trace = capture(u)
    high = trace.volts > 1.5
    assert len(high) > 500_000
    assert np.diff(np.flatnonzero(high[1:] != high[:-1])) == pytest.approx(0.5e-3 / trace.interval, abs=1)


def test_a_signal_off_the_screen_is_clipped(unit, scope_model):
    u = unit(scope_model).ready()
    set_up(u, {1: (0, 1)}, trigger=None)
    assert capture(u).clipped


def test_a_wrong_probe_factor_only_scales_the_numbers(unit):
    u = unit("DS1054Z").ready()
    set_up(u, {1: (0, 0.3)}, probe=1, trigger=None)
    assert capture(u).volts.max() == pytest.approx(0.3, abs=0.005)


@pytest.mark.parametrize("name", ["DS1054Z", "DHO924", "DSOX1204G", "SDS1104X-E"])
def test_one_set_up_follows_another(unit, name):
    u = unit(name).ready()
    for spans in ({1: (0, 3)}, {1: (0, 3), 2: (0, 300), 3: (0, 3)}, {2: (-1, 4)}, {1: (-9, 9)}, {3: (0, 3), 4: (0, 3)}):
        set_up(u, spans)
        assert capture(u, min(spans)).volts.mean() == pytest.approx(1.5, abs=0.02)


@pytest.mark.parametrize(
    ("spans", "changes", "message"),
    [
        ({5: (0, 3)}, {}, "channels 1 to [24]"),
        ({1: (0, 2000)}, {}, "cannot show"),
        ({2: (0, math.nan)}, {}, "cannot show"),
        (None, {"after": 1000}, "timebase"),
        (None, {"after": 2, "interval": 1e-8}, "at best"),
        (None, {"probe": 3}, "probe factor"),
    ],
)
def test_what_it_cannot_do_is_refused(unit, scope_family, spans, changes, message):
    with pytest.raises(InstrumentError, match=message):
        set_up(unit(scope_family).ready(), spans, **changes)


@pytest.mark.parametrize(
    ("command", "reply", "message"),
    [
        (":CHAN1:OFFS -1.5", b"", "reads back 0"),
        (":ACQ:MDEP?", b"AUTO\n", "garbled"),
        (":WAV:PRE?", b"0,2,1200,1,0,0,0,2e-2,-75,127\n", "sampled every 0 s"),
        (":WAV:PRE?", b"0,2,1200,1,5e-7,-2e-3,0,4e-2,-75,127\n", "does not fit"),
        (":WAV:PRE?", b"0,2,1200,1,5e-7,0,0,2e-2,-75,127\n", "does not hold"),
        (":WAV:DATA?", b"#9000000000\n", "0 points came"),
    ],
)
def test_a_capture_that_is_not_what_was_asked_is_an_error(unit, command, reply, message):
    u = unit("DS1054Z").ready()
    u.tap.faults[command] = reply
    with pytest.raises(InstrumentError, match=message):
        set_up(u)
        capture(u)


def test_reading_needs_a_finished_capture_of_that_channel(unit):
    u = unit("DS1054Z").ready()
    set_up(u)
    with pytest.raises(InstrumentError, match="no finished capture"):
        capture(u, channel=2)
    u.driver.arm()
    with pytest.raises(InstrumentError, match="no finished capture"):
        u.driver.read(1)


def test_the_model_tells_the_finest_interval_beforehand(unit, scope_model):
    u = unit(scope_model).ready()
    finest, spans = u.model.finest_interval([1, 2], 0.1, 2), {1: (0, 3), 2: (0, 3)}
    with pytest.raises(UnsupportedError, match="at best"):
        set_up(u, spans, before=0.1, after=2, interval=0.99 * finest)
    assert u.sent() == b""
    set_up(u, spans, before=0.1, after=2, interval=finest)
    assert u.model.finest_interval([1], 0, 1000) == math.inf


def test_a_trace_gives_the_size_of_its_codes(unit, scope_model):
    u = unit(scope_model).ready()
    set_up(u)
    trace = capture(u)
    assert np.diff(np.unique(trace.volts)).min() == pytest.approx(trace.step, rel=1e-6)
    assert trace.step == pytest.approx(0.5 * 16 / 7500 if scope_model.startswith("DHO") else 0.5 / 25, rel=1e-5)


@pytest.mark.parametrize("level", [-20.0, 20.0])
def test_clipping_shows_at_either_end(unit, scope_family, level):
    u = unit(scope_family).ready()
    u.pin().level = Steady(level)
    set_up(u, trigger=None)
    assert capture(u).clipped


def test_an_infiniivision_is_asked_again_for_a_short_preamble_but_only_once(unit):
    u = unit("DSOX2024A").ready()
    set_up(u)
    u.emulator.short_preambles = 1
    assert capture(u).volts.mean() == pytest.approx(1.5, abs=0.01)
    u.emulator.short_preambles = 2
    with pytest.raises(InstrumentError, match=r":WAV:PRE\?: garbled reply '\+0'"):
        u.driver.read(1)


def test_an_infiniivision_may_take_ten_seconds_over_its_first_answer(unit):
    u = unit("DSOX2024A")
    u.tap.respond = lambda data: u.clock.sleep(10) or u.emulator.respond(data)
    assert u.driver.identify().model == "DSO-X 2024A"
    assert u.link.timeout == 5


@pytest.mark.parametrize(
    ("name", "command", "reply", "message"),
    [
        ("DSOX1204G", ":AER?", b"+0\n", "not armed after"),
        ("DSOX1204G", ":WAV:DATA?", b"#800020000" + bytes(20_000) + b"\n", "has holes"),
        ("DSOX1204G", ":WAV:POIN 20000", b"", None),
        ("DHO804", ":ACQ:MDEP?", b"1.0000E+03\n", "reads back 1000"),
        ("SDS1104X-E", "SARA?", b"****\n", "garbled"),
        ("SDS1104X-E", "SANU? C1", b"7.00E+03\n", "do not fill the screen"),
        ("SDS1104X-E", "SAST?", b"Stop\n", None),
        ("SDS1104X-E", "TRMD SINGLE", b"", "not armed after"),
        ("SDS1104X-E", "CHDR OFF", b"", None),
        ("SDS1104X-E", "SARA?", b"SARA 1.00MSa/s\n", None),
    ],
    ids=lambda value: str(value)[:20],
)
def test_each_familys_own_traps_end_in_the_right_trace_or_an_error(unit, name, command, reply, message):
    u = unit(name).ready()
    u.tap.faults[command] = reply
    if message:
        with pytest.raises(InstrumentError, match=f"^unit: .*{message}"):
            set_up(u)
            capture(u)
    else:
        set_up(u)
        trace = capture(u)
        assert np.interp([-0.75e-3, -0.25e-3, 0.25e-3], times(trace), trace.volts) == pytest.approx([3, 0, 3], abs=0.05)
    assert command.encode() + b"\n" in u.sent()


def test_a_siglent_whose_knob_was_turned_after_the_capture_is_an_error(unit):
    u = unit("SDS1104X-E").ready()
    set_up(u)
    capture(u)
    u.ask("C1:VDIV 2")
    with pytest.raises(InstrumentError, match=r"C1:VDIV\?: it reads back 2"):
        u.driver.read(1)
