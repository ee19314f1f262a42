import numpy as np
import pytest

from bdbench.bench.sim.parasitics import RANGES, parasitics_of
from bdbench.bench.sim.pickup import Lead
from bdbench.bench.station.model import ASSUMED_LEADS, Leads
from bdbench.reference_models import InputError, load_part
from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import Level

LINE = """* A 5 ohm driver with a 1 nF gate on it, a twisted pair of 110 ohm, and a card with a probe
Vdriver drive 0 PULSE(0 1 50n 5n 5n 3u 9u)
Rdriver drive gate 5
Cgate gate 0 1n
Rdamping gate near {damping}
Tpair near 0 far 0 Z0=110 TD={delay}
Rcontact far probe 1.5
Cprobe probe 0 115p
.tran 0.2n 600n
.meas tran top max v(probe)
.meas tran first when v(probe)=0.9 rise=1
{second}
.end
"""


def started(lab, **options):
    bench = lab(**options)
    dut = Dut(bench.fixture(), Predictor(bench.part, bench.board))
    return bench, dut


@pytest.mark.parametrize("metres", [0.5, 1.0, 1.5])
def test_a_lead_rings_as_a_transmission_line_does_in_ngspice(ngspice, metres):
    second = ".meas tran second when v(probe)=0.9 rise=2"
    spice = ngspice(LINE.format(damping=1e-3, delay=5e-9 * metres, second=second))
    times = np.arange(0, 400e-9, 0.1e-9)
    volts = 1 - Lead(metres).shortfall(times)
    rises = times[1:][np.diff(np.sign(volts - 0.9)) > 0]
    assert rises[1] - rises[0] == pytest.approx(spice["second"] - spice["first"], rel=0.15)
    assert volts.max() - 1 == pytest.approx(spice["top"] - 1, rel=0.15)


def test_100_ohms_at_the_test_point_end_the_ringing_as_in_ngspice(ngspice):
    spice = ngspice(LINE.format(damping=100, delay=5e-9, second=""))
    volts = 1 - Lead(1.0, 100.0).shortfall(np.arange(0, 400e-9, 0.1e-9))
    assert volts.max() == pytest.approx(spice["top"], abs=0.02)


def test_the_scope_sees_the_gate_ring_only_without_damping(lab, edited, station_file):
    tops = []
    for station in (station_file, edited(station_file, ("damping =", "# damping ="))):
        _, dut = started(lab, station=station)
        dut.start()
        tops.append(dut.fixture.capture({"GATE": (-6, 14)}, after=20e-6, interval=4e-9).volts["GATE"].max())
    assert tops[0] < 6.6
    assert tops[1] > 9.5


def test_a_steady_pin_shows_spikes_of_the_size_that_is_set(lab):
    _, dut = started(lab, die={"bench.spike_volts": "0.5 V"})
    dut.start(mode="board")
    volts = dut.fixture.capture({"STB": (2, 4)}, after=20e-6, interval=2e-9).volts["STB"]
    assert np.ptp(volts) / 2 == pytest.approx(0.5, rel=0.15)


def test_a_strings_relay_bounces_and_then_stays(lab):
    bench = lab(die={"bench.bounce_s": 1e-3})
    fixture = bench.bench.fixture
    fixture.set_relays("daq2", frozenset({317}))
    states = []
    for _ in range(1200):
        states.append(bool(fixture.now().flags["LED.shorted"]))
        bench.clock.sleep(1e-6)
    assert states[0]
    assert np.count_nonzero(np.diff(states)) == 4
    assert all(states[1001:])


def test_the_clock_differs_from_start_to_start_by_its_wander(lab):
    bench, dut = started(lab, die={"bench.clock_wander": 0.01})
    hertz = []
    for _ in range(30):
        dut.start()
        hertz.append(1 / bench.bench.fixture.now().flags["period"])
    assert np.std(hertz) / 200e3 == pytest.approx(0.01, rel=0.4)


def test_a_comparator_trips_at_its_level_about_half_the_time_under_noise(lab):
    _, dut = started(lab, die={"bench.comparator_noise_v": 0.02})
    dut.start()
    running = []
    for attempt in range(30):
        dut.fixture.drive("UVLO", Level(3.5, fine=True))
        dut.fixture.drive("UVLO", Level(2.7 + attempt % 2 * 1e-3, fine=True))
        running.append(dut.shows("GATE", "switching"))
    assert 7 < sum(running) < 23


def test_warm_leds_lose_2_mv_a_kelvin(lab):
    cold, warm = (lab(die={"bench.led_rise_k": rise}).bench.model.values["LED"] for rise in (0, 30))
    assert cold - warm == pytest.approx(0.06)


def test_a_seed_draws_each_parasitic_inside_its_range_and_the_default_has_them_all():
    draws = [parasitics_of(ASSUMED_LEADS, seed, 1.0, {}) for seed in range(20)]
    for key, span in RANGES.items():
        values = [getattr(draw, key) for draw in draws]
        assert span.low <= min(values) <= max(values) <= span.high
        if span.high:
            assert max(values) - min(values) > (span.high - span.low) / 2
            assert 0 < getattr(parasitics_of(ASSUMED_LEADS, None, 0.5, {}), key) < span.high


def test_a_setting_beats_the_station_and_the_station_beats_the_seed():
    leads = Leads.model_validate({"metres": 0.4, "ground_ohms": "5 mΩ", "ohms": "70 mΩ"})
    found = parasitics_of(leads, 3, 0.5, {"bench.ground_ohms": "40m"})
    assert (found.lead_metres, found.ohms_per_lead, found.ground_ohms) == pytest.approx((0.4, 0.07, 0.04))


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("bench.ground_ohm", 1, "bench.ground_ohms"),
        ("bench.spike_volts", -1, "must be from 0"),
        ("bench.bounce_s", "soon", "bench.bounce_s"),
        ("bench.clock_wander", float("nan"), "bench.clock_wander"),
    ],
)
def test_a_bad_setting_is_named(simulate, key, value, words):
    with pytest.raises(InputError, match=words):
        simulate(load_part("BD9489F").name, die={key: value}, only="running")
