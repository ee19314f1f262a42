import pytest

from bdbench.reference_models import load_board, load_part

# Each is an example board, changed as a designer would.
BOARDS = {
    "boost to 170 V": (
        "BD9489F",
        ('"150 kΩ", tolerance = "1 %", rating = "0.1 W"', '"549 kΩ", tolerance = "1 %", rating = "0.25 W"'),
        ('"63 V"', '"250 V"'),
        ('"100 µF"', '"33 µF"'),
        ('"80 V"', '"250 V"'),
        ("leds = 12", "leds = 44"),
        ('"1.39 Ω"', '"5.6 Ω"'),
        ('current = "0.48 A"', 'current = "0.12 A"'),
        ("[strings.LED]", '[strings."bar #1"]'),
    ),
    "buck from 390 V": (
        "BD94062F",
        ('"100 V"', '"390 V"'),
        ('"160 V"', '"450 V"'),
        ('"200 V"', '"600 V"'),
        ('"270 kΩ"', '"1.1 MΩ"'),
        ('"30 kΩ"', '"100 kΩ"'),
        ('"200 µH"', '"2.7 mH"'),
        ("leds = 20", "leds = 75"),
    ),
    "nine amps in": ("BD9421F", ('VIN = "4.5 A"', 'VIN = "9 A"')),
}


@pytest.fixture
def own_board(edited):
    """The part's name, and the board's file."""

    def own_board(name, *more):
        part, *changes = BOARDS[name]
        return part, edited(load_board(load_part(part)).path, *changes, *more)

    return own_board
