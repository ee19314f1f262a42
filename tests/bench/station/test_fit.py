"""A board that is too much for its station is refused before anything is powered."""

import pytest

from bdbench.bench.cli import main
from bdbench.bench.station import SHIPPED
from bdbench.reference_models import InputError, load_board, load_part

ALLOWED = ('revision = "1"', "high_voltage = true")


def test_a_split_divider_does_not_hide_a_high_rail(edited, board_file, station_file, tmp_path, capsys):
    upper = 'ROVP1 = { between = ["VOUT", "OVP"], value = "150 kΩ"'
    split = 'R7 = { between = ["VOUT", "MID"], value = "40 kΩ", tolerance = "1 %" }\n' + upper.replace("VOUT", "MID")
    board, out = edited(board_file, (upper, split)), tmp_path / "results"
    line = ["run", "BD9489F", "--sim", "--station", str(station_file), "--board", str(board), "--out", str(out)]

    assert (main(line), out.exists()) == (2, False)
    message = " ".join(capsys.readouterr().err.split())
    # 3.12 V × (1 + 190 kΩ × 1.01 / 9.9 kΩ), and 2 µA of leakage through the upper leg
    for words in ("VOUT reaches 64 V", "R7", "ROVP1", "high_voltage = true"):
        assert words in message


def test_every_reason_is_given_at_once(simulate, own_board):
    part, board = own_board("buck from 390 V")
    with pytest.raises(InputError) as refusal:
        simulate(part, board=board, station=SHIPPED / "BD94062F.toml")

    for words in (
        "VIN needs 390 V (operating.VIN) and 0.5 A (current_limits.VIN), but hv.1 gives 150 V and 5 A",
        "VIN reaches 390 V (operating.VIN), but the probes take 300 V",
        "more than the 300 V of daq1.",
        "more than the 200 V of daq2.316, daq2.317",
    ):
        assert words in str(refusal.value)


def test_a_load_is_not_put_on_more_than_it_takes(simulate, own_board, edited, station_file):
    part, board = own_board("boost to 170 V", ('"bar #1"', "LED"))
    station = edited(station_file, ALLOWED, ('"100 V"', '"250 V"'))
    with pytest.raises(
        InputError, match=r"instruments.load: VOUT reaches 1\d\d V \(.*ROVP1.*\), but a DL3021 takes 150"
    ):
        simulate(part, board=board, station=station)


def test_one_power_relay_does_not_spare_the_card_that_shares_its_meter(simulate, own_board, edited):
    part, board = own_board("buck from 390 V")
    station = edited(
        SHIPPED / "BD94062F.toml",
        ('"N5750A"', '"N5752A"'),
        (', "REG90", "VIN", "VOUT"]', ', "REG90"]'),
        ('"200 V"', '"500 V"'),
        ("[power_relays]", '[power_relays]\n' + "".join(
            f'"{relay}" = {{ volts = "500 V", amps = "1 A" }}\n' for relay in ("daq1.315", "daq1.316", "daq2.314")
        )),
    )  # fmt: skip
    with pytest.raises(InputError, match=r"390 V .* the 300 V of daq1.301, daq1.3.., daq1.3.. and \d+ more"):
        simulate(part, board=board, station=station)


def test_a_weak_supply_will_do_where_the_running_board_is_waived(simulate, edited, board_file, station_file):
    board = edited(board_file, ('VIN = "2.5 A"', 'VIN = "4 A"'))
    with pytest.raises(InputError, match=r"4 A \(current_limits.VIN\), but psu.2 gives 32 V and 3.2 A"):
        simulate(board=board, station=station_file, only="reg_unloaded")

    pins_only = edited(station_file, ("returns =", 'waive = { "[!r]*" = "Weak", "r[!e]*" = "Weak" }\nreturns ='))
    assert simulate(board=board, station=pins_only, only="reg_unloaded").record.verdict == "PASS"


def test_the_shipped_stations_fit_their_boards():
    from bdbench.bench.station import load_station
    from bdbench.bench.station.fit import unfitness

    for path in SHIPPED.glob("*.toml"):
        part = load_part(path.stem)
        board = load_board(part)
        assert unfitness(part, board, load_station(path, part, board)) == []
