"""Whole schematics, drawn after the datasheets' application circuits and not from the shipped boards."""

import pytest

from bdbench.bench.cli import main

# The input's volts, the number of strings, the LEDs in one if they are drawn, and its amps by the datasheet's equation.
DESIGNS = {
    "BD9397EFV-local-dimming": (24, 4, 11, 1.2 * 0.2 / 2.4),
    "BD9397EFV-one-pwm": (24, 6, None, 9 * 10 / 92 * 0.2 / 2),
    "BD94062F-continuous": (100, 1, 18, 9 * 15 / 90 * 0.35 / 1.5),
    "BD94062F-quasi-resonant": (300, 1, None, 1.0 * 0.7 / 2 / 1.2),
    "BD94121F-low-voltage": (24, 1, 10, None),
    "BD94121F-television": (390, 1, None, None),
    "BD9421F-four-strings": (24, 4, None, 7.5 * 12 / 94 / 3 / 3.3),
    "BD9421F-leds-drawn": (24, 6, 10, 0.9 / 3 / 3),
    "BD9489F-monitor": (12, 1, None, 5.8 * 18 / 54 / 3 / 3.3),
    "BD9489F-television": (24, 1, 30, 2.0 / 3 / 2.35),
}


def with_a_bom(sheet):
    """Altium's own libraries have their names where a value would be."""
    rows = [f'"{designator}","{symbol.value}"' for designator, symbol in sheet.items()]
    for symbol in sheet.values():
        symbol.value = {"R": "Res2", "C": "Cap", "L": "Inductor"}.get(symbol.library, symbol.library)
    return "\n".join(['"Designator","Value"', *rows])


@pytest.mark.parametrize("name", DESIGNS)
def test_each_format_gives_the_board_as_designed(name, design, imported):
    volts, strings, leds, amps = DESIGNS[name]
    boards = [imported(design(name), style) for style in ("kicad5", "kicad9", "xml", "protel", "protel2")]
    sheet = design(name)
    boards.append(imported(sheet, "protel", with_a_bom(sheet)))
    for board, notes in boards:
        string = next(iter(board.strings.values()))
        assert (board.operating["VIN"], len(board.strings), notes.warnings) == (volts, strings, [])
        assert leds is None or string.leds == leds
        assert amps is None or string.current == pytest.approx(amps, rel=0.01)
        assert (board.components, board.stage) == (boards[0][0].components, boards[0][0].stage)


@pytest.mark.parametrize("name", DESIGNS)
def test_it_passes_as_imported(name, design, imported, tmp_path, request):
    profiles = ["production", "full"] if request.config.getoption("--exhaustive") else ["production"]
    board, _ = imported(design(name))
    options = ["--sim", "--board", str(board.path), "--seed", "1", "--out", str(tmp_path)]
    for profile in profiles:
        assert main(["run", board.part, "--profile", profile, *options]) == 0
