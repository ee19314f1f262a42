"""A 34903A's contact switches 300 V, 1 A and 50 W, by its user's guide. A 33522B gives 10 V at the most."""

import pytest

from bdbench.bench.fixture.interlock import Interlock, InterlockError
from bdbench.bench.station import Route, load_station, shipped_station
from bdbench.bench.station.building import build_station
from bdbench.bench.station.fit import refuse_unfit, relay_warnings
from bdbench.reference_models import load_board, load_part
from bdbench.reference_models.reading.files import InputError

PULL_UP = """[components]
RSTB = { between = ["VIN", "STB"], value = "4.7 MΩ" }
RSTB2 = { between = ["STB", "GND"], value = "100 kΩ" }"""


def set_of(name, board=None, station=None):
    part = load_part(name)
    loaded = load_board(part, board)
    return part, loaded, load_station(station or shipped_station(part), part, loaded)


def test_a_card_switches_fifty_watts_and_carries_more():
    part, board, station = set_of("BD9397EFV")
    interlock = Interlock(part, board, station)
    relay = station.strings["STRING1"].open
    interlock.check_relay(relay, 120.0, 0.41, "a string")
    interlock.check_route("VIN", Route(relay, relay), 120.0, 0.9)
    with pytest.raises(InterlockError, match="cannot switch 108 W for a string, only 50 W"):
        interlock.check_relay(relay, 120.0, 0.9, "a string")


def test_a_power_relay_that_states_its_watts_is_held_to_them_under_load(edited, station_file):
    relay = '"daq2.316" = { volts = "100 V", amps = "10 A"'
    part, board, station = set_of("BD9489F", station=edited(station_file, (relay, relay + ', watts = "20 W"')))
    interlock = Interlock(part, board, station)
    interlock.check_string("LED", "open", station.strings["LED"].open, is_charged=False)
    with pytest.raises(InterlockError, match=r"cannot switch 24\.\d W"):  # 0.48 A, at an OVP of up to 51 V
        interlock.check_string("LED", "open", station.strings["LED"].open, is_charged=True)


def test_a_built_station_breaks_a_string_of_over_fifty_watts_with_a_power_relay(edited):
    part = load_part("BD94062F")
    changes = (
        ('VIN = "100 V"', 'VIN = "150 V"'),
        ('current = "0.21 A"', 'current = "0.4 A"'),
        ('e = "1 Ω"', 'e = "3 Ω"'),
    )
    station = build_station(part, load_board(part, edited(load_board(part).path, *changes)), enclosed=True)
    assert 150 * 0.4 < station.power_relays[station.strings["LED"].open].watts < 1000


def test_a_bleeder_that_is_too_much_for_its_relay_is_warned_of(edited, station_file):
    station = edited(station_file, ('VOUT = { resistance = "220 Ω"', 'VOUT = { resistance = "47 Ω"'))
    (warning,) = relay_warnings(*set_of("BD9489F", station=station))
    assert "bleeders.VOUT: relay daq2.314 switches 55" in warning  # 51 V on 47 Ω


@pytest.mark.parametrize("name", ["BD9489F", "BD94062F", "BD94121F", "BD9421F", "BD9397EFV"])
def test_no_single_fault_of_an_example_board_is_too_much_for_its_station(name):
    assert relay_warnings(*set_of(name)) == []


def test_a_resistor_from_the_input_to_a_generators_pin_is_warned_of(edited, board_file):
    loaded = set_of("BD9489F", board=edited(board_file, ("[components]", PULL_UP)))
    refuse_unfit(*loaded)
    warnings = "\n".join(relay_warnings(*loaded))
    assert "a short across RSTB would put 24 V on STB, and so on gen1.1, which is assumed to take 10 V" in warnings
    assert "The unpowered tests look for that first" in warnings


def test_it_is_refused_where_the_first_power_would_do_the_harm_and_nothing_looks_first(edited):
    part = load_part("BD94062F")
    board = edited(load_board(part).path, ("[components]", PULL_UP.replace("STB", "SEL")))
    refuse_unfit(*set_of("BD94062F", board))
    blind = edited(shipped_station(part), ("[instruments]", '[waive]\nshorts = "No time"\n\n[instruments]'))
    with pytest.raises(InputError, match=r"RSEL would put 100 V on SEL.*No unpowered test looks for that"):
        refuse_unfit(*set_of("BD94062F", board, blind))


def test_a_probe_on_a_divider_must_take_the_whole_rail(edited):
    station = edited(shipped_station(load_part("BD94062F")), ("probe = 10", 'probe = 10, probe_volts = "50 V"'))
    warnings = "\n".join(relay_warnings(*set_of("BD94062F", station=station)))
    assert "would put 100 V on UVLO, and so on scope.1, whose probe takes 50 V" in warnings
