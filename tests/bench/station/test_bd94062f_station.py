"""What the BD94062F asks of a station: a rail above 60 V, and loopbacks."""

import pytest

from bdbench.bench import Simulation, run
from bdbench.bench.fixture.interlock import Interlock, InterlockError
from bdbench.bench.station import load_station, shipped_station
from bdbench.reference_models import load_board, load_part
from bdbench.reference_models.reading.files import InputError
from bdbench.testplans.fixture import Level, Loopback

PART = load_part("BD94062F")
BOARD = load_board(PART)
STATION = shipped_station(PART)


@pytest.mark.parametrize(
    ("mode", "change", "drives", "message"),
    [
        ("board", {"high_voltage": False}, {"VIN": Level(100)}, "high_voltage = true"),
        ("board", {}, {"VIN": Level(100), "CS": Loopback(0.1, 5e-6)}, "CS is in the loop"),
        ("pin", {}, {"CS": Loopback(0.5, 5e-6)}, "7.5 V on CS is outside"),
    ],
)
def test_a_harmful_request_is_refused(mode, change, drives, message):
    station = load_station(STATION, PART, BOARD).model_copy(update=change)
    with pytest.raises(InterlockError, match=message):
        Interlock(PART, BOARD, station).check_state(mode, {"VCC": Level(12)} | drives)


def test_a_loopback_is_fed_only_from_a_gate_drive(edited):
    path = edited(STATION, ('net = "OUT", resistance = "9 kΩ"', 'net = "VIN", resistance = "9 kΩ"'))
    with pytest.raises(InputError, match=r"resistors\.ramp\.feed: unknown gate drive 'VIN'"):
        load_station(path, PART, BOARD)


def test_an_open_string_is_not_tried_on_a_capacitor_that_could_not_take_vin(simulate, edited):
    board = edited(
        BOARD.path, ('"2.2 µF", tolerance = "10 %", rating = "160 V"', '"2.2 µF", tolerance = "10 %", rating = "80 V"')
    )
    record = simulate("BD94062F", board=board, only="cs_low_qr.board.open_string").record
    assert (record.verdict, record.errors) == ("INCOMPLETE", ())
    assert "COUT past its rating of 80 V" in record.not_applicable[0].reason


@pytest.mark.parametrize("row", ["cs_leb_ccm", "zt_leb"])
def test_a_loopback_finds_a_dead_row(simulate, row):
    assert simulate("BD94062F", faults=[f"{row}.dead"], only=f"{row}.detect")[f"{row}.detect"].verdict == "FAIL"


def test_a_supply_that_the_board_holds_down_is_the_boards_fault(simulate):
    record = simulate("BD94062F", faults=["pin.VCC-UVLO.bridge"], only="vcc_uvlo.start_time").record
    assert record.verdict == "FAIL"


def test_a_board_whose_inrush_trips_cs_leb_det_is_measured_after_its_restart(tmp_path):
    simulation = Simulation(die={"cs_blanking_ccm": 0.6e-6, "fault_time": 50e-6})
    record = run("BD94062F", simulation=simulation, only="board.ccm.led_current", out=tmp_path).record
    current = next(result for result in record.measurements if result.id == "board.ccm.led_current")
    assert current.value == pytest.approx(0.35 / 1.4, rel=0.03)
