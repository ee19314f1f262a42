from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bdbench.bench.fixture.interlock import InterlockError
from bdbench.instruments import InstrumentError
from bdbench.reference_models import load_part
from bdbench.testplans.fixture import Current, IncapableError, Level, Pulse, Resistor, Train

POWERED = {"VCC": Level(24)}
RUNNING = POWERED | {"VIN": Level(24), "ADIM": Level(2), "PWM": Level(3), "STB": Level(3)}


@pytest.mark.parametrize(
    ("mode", "drives", "message"),
    [
        ("pin", {"VCC": Level(37)}, "37 V on VCC is outside"),
        ("pin", POWERED | {"FB": Level(7.5)}, "7.5 V on FB is outside"),
        ("pin", POWERED | {"OVP": Level(-1)}, "-1 V on OVP is outside"),
        ("pin", POWERED | {"ISENSE": Pulse(0, 8, 1e-5)}, "8 V on ISENSE is outside"),
        ("pin", POWERED | {"OVP": Level(float("nan"))}, "is not a setting"),
        ("pin", POWERED | {"OVP": Pulse(2, 2, 1e-5)}, "is not a setting"),
        ("pin", POWERED | {"GATE": Current(0.1, 5)}, "more than its limit"),
        ("pin", POWERED | {"GATE": Pulse(0, 3, 1e-3)}, "only through a current limit"),
        ("pin", POWERED | {"VOUT": Level(5)}, "not a net that may be driven"),
        ("pin", POWERED | {"VIN": Level(24)}, "VIN stays off while pins are forced"),
        ("pin", {"OVP": Level(3)}, "VCC must be on before"),
        ("board", RUNNING | {"CS": Level(0)}, "CS is in the loop"),
        ("board", RUNNING | {"OVP": Level(0)}, "OVP is in the loop"),
        ("board", RUNNING | {"VIN": Level(31)}, "31 V on VIN is outside"),
    ],
)
def test_a_harmful_request_is_refused_before_anything_is_sent(lab, mode, drives, message):
    bench = lab()
    fixture = bench.fixture()
    bench.sent.clear()
    with pytest.raises(InterlockError, match=message):
        fixture.set_up(mode, drives)
    assert bench.sent == []


def test_the_supply_pin_is_the_last_to_go(lab):
    fixture = lab().fixture()
    fixture.set_up("pin", POWERED | {"OVP": Level(2)})
    with pytest.raises(InterlockError, match="VCC must be on"):
        fixture.drive("VCC", None)


def test_limits_are_programmed_before_an_output_goes_on(lab):
    bench = lab()
    bench.fixture().set_up("board", RUNNING)
    sent = [data.strip() for name, data in bench.sent if name == "psu"]
    assert max(map(sent.index, (b":SOUR2:CURR 2.5", b":OUTP:OVP CH2,ON"))) < sent.index(b":OUTP CH2,ON")


def test_a_sense_resistor_is_never_forced_without_its_link(lab, edited, board_file):
    fixture = lab(board=edited(board_file, ('links = ["CS", ', "links = ["))).fixture()
    for volts in (1.2, 0.4):
        with pytest.raises(IncapableError, match="it has no link"):
            fixture.set_up("pin", POWERED | {"CS": Level(volts)})


def test_a_rail_above_60_volts_needs_the_stations_permission(lab, edited, board_file, station_file):
    board = edited(board_file, ('"150 kΩ"', '"190 kΩ"'))
    with pytest.raises(InterlockError, match="high_voltage = true"):
        lab(board=board).fixture().set_up("board", RUNNING)
    allowed = lab(board=board, station=edited(station_file, ('revision = "1"', "high_voltage = true")))
    allowed.fixture().set_up("board", RUNNING)
    assert allowed.volts("VIN") > 23


def test_a_signal_relay_is_not_asked_to_short_a_string(lab, edited, station_file):
    fixture = lab(station=edited(station_file, ('"daq2.317" = {', "# "))).fixture()
    fixture.set_up("board", RUNNING)
    with pytest.raises(InterlockError, match="needs a power relay"):
        fixture.set_string("LED", "shorted")


def test_the_simulation_destroys_a_relay_that_is_overloaded_behind_the_interlocks_back(lab, edited, station_file):
    bench = lab(station=edited(station_file, ('"daq2.317" = {', "# ")))
    fixture = bench.fixture()
    fixture.set_up("board", RUNNING)
    fixture.wait(0.3)
    bench.bench.emulators["daq2"].respond(b"ROUT:CLOS (@317)\n")
    fixture.wait(0.1)
    assert "relay daq2.317" in bench.bench.damage()[0]


NETS = st.sampled_from([*load_part("BD9489F").pins, "VIN", "VOUT"])
VOLTS = st.one_of(st.integers(0, 70).map(lambda tenths: tenths / 10), st.integers(-2, 40).map(float))
DRIVES = st.one_of(
    st.builds(Level, VOLTS, st.booleans(), st.sampled_from([None, 1e-3, 0.05, 3.0])),
    st.builds(Current, st.sampled_from([-0.2, -0.01, 1e-5, 0.01, 0.2]), VOLTS),
    st.builds(Pulse, VOLTS, VOLTS, st.sampled_from([1e-5, 0.1])),
    st.builds(Train, VOLTS, VOLTS, st.just(90.0), st.just(50.0)),
    st.just(Resistor(100e3)),
)
CALLS = st.one_of(
    st.tuples(st.just("drive"), NETS, st.none() | DRIVES),
    st.tuples(st.just("set_up"), st.just("board"), st.just(RUNNING), st.none() | VOLTS),
    st.tuples(
        st.just("set_up"),
        st.sampled_from(["pin", "board"]),
        st.dictionaries(NETS, DRIVES, max_size=2).map(POWERED.__or__),
    ),
    st.tuples(st.just("set_string"), st.just("LED"), st.sampled_from(["whole", "open", "shorted", "grounded"])),
    st.tuples(st.just("fire"), NETS),
)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.booleans(), st.lists(CALLS, max_size=8))
def test_no_sequence_of_fixture_calls_takes_anything_past_its_rating(lab, running, calls):
    bench = lab()
    fixture = bench.fixture()
    fixture.set_up(*(("board", RUNNING) if running else ("pin", POWERED | {"STB": Level(3), "PWM": Level(3)})))
    for method, *arguments in calls:
        with suppress(IncapableError, InstrumentError):  # a driver may refuse too
            getattr(fixture, method)(*arguments)
        fixture.wait(0.1)
    assert bench.bench.damage() == []
