"""Keys and nets in another letter case mean the same."""

from bdbench.bench.station import shipped_station
from bdbench.bench.station.lenient import read_leniently
from bdbench.reference_models import load_board, load_part


def test_a_boards_nets_may_be_in_any_letter_case(edited):
    part = load_part("BD9397EFV")
    board = load_board(part)
    changes = ('"GND"', '"gnd"'), ('"VOUT"', '"Vout"'), ("\nVCC =", "\nvcc ="), ('"S{n}"', '"s{n}"')
    mine = load_board(part, edited(board.path, *changes))
    assert (mine.ends, mine.operating) == (board.ends, board.operating)


def test_every_station_that_runs_can_be_switched_off(edited):
    shipped = shipped_station(load_part("BD9489F"))
    mine = edited(shipped, ("[instruments]", "[Instruments]"), ("model =", "Model ="))
    mine.write_bytes(mine.read_text(encoding="utf-8").encode("utf-16-le"))
    saved = read_leniently(mine)
    assert (saved.station.instruments, saved.problems) == (read_leniently(shipped).station.instruments, [])
