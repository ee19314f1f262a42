"""Part and board files as people write and save them."""

import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bdbench.reference_models import InputError, load_board, load_part
from bdbench.reference_models.formula import formula
from bdbench.reference_models.reading.quantities import parse, parse_as

PART = load_part("BD9489F")
BOARD = load_board(PART)


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("4k7", 4700, ""),
        ("470n", 470e-9, ""),
        ("0,47 uF", 0.47e-6, "F"),
        ("0.47µF", 0.47e-6, "F"),
        ("100 kΩ", 1e5, "Ω"),
        ("100 k\u2126", 1e5, "Ω"),
        ("1 Mohm", 1e6, "Ω"),
        ("0R3", 0.3, "Ω"),
        ("1e-6", 1e-6, ""),
        ("\u22120.3 V", -0.3, "V"),
        ("142.5\u00a0KHz", 142.5e3, "Hz"),
        (" 15 mA ", 0.015, "A"),
        (24, 24, ""),
        ("0.47 UF", 0.47e-6, "F"),
        ("470N", 470e-9, ""),
        ("1MEG", 1e6, ""),
        ("3V3", 3.3, "V"),
        ("220R", 220, "Ω"),
        ("4k700", 4700, ""),
        ("1 000 Ω", 1000, "Ω"),
        ("1,234.5", 1234.5, ""),
        ("1.234,567", 1234.567, ""),
        ("85 ℃", 85, "°C"),
    ],
)
def test_values_are_read_as_typed(text, value, unit):
    assert parse(text) == (value, unit)


@pytest.mark.parametrize("text", ["", "k", "1,000", "1.2.3", "nan", "1e999", "3 furlongs", True, float("inf"), None])
def test_what_is_not_a_value_is_refused(text):
    with pytest.raises(ValueError, match=r"not a value|ambiguous|unknown unit|too large"):
        parse(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("60 MA", "m is milli"),
        ("1 mhz", "m is milli"),
        ("10²", "not a value"),
        ("75 kO", "lost its Ω"),
        ("3V3 A", "unit"),
    ],
)
def test_a_value_that_could_be_misread_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)


def test_a_wrong_unit_is_an_error():
    with pytest.raises(ValueError, match="is in H, but this is in F"):
        parse_as("100 µH", "F")


@settings(derandomize=True)
@given(st.floats(-1e12, 1e12))
def test_any_float_survives_being_typed(value):
    assert parse_as(f"{value!r} V", "V") == value


@pytest.mark.parametrize("text", ["a.b", "a[0]", "open(a)", "2 ** 9", "'a' * 9", "(1, 2) * 9", "lambda: 1", "a +"])
def test_a_formula_is_arithmetic_and_nothing_else(text):
    with pytest.raises(ValueError, match=r"may use only|not a formula"):
        formula(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1253"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "board.toml"
    path.write_bytes(
        BOARD.path.read_text(encoding="utf-8").replace("\n", "\r\n").replace(" =", "\xa0=").encode(encoding)
    )
    assert load_board(PART, path).components == BOARD.components


@pytest.mark.parametrize("code_page", ["cp1250", "cp1251", "cp1252"])
def test_a_code_page_does_not_matter_in_units_and_comments(tmp_path, code_page):
    text = BOARD.path.read_text(encoding="utf-8").replace("Ω", "ohm").replace('"10 %"', '"±10 %"')
    (tmp_path / "board.toml").write_bytes(b"# \xc4\xe4\xfc\n" + text.encode(code_page))
    board = load_board(PART, tmp_path / "board.toml")
    assert [board.schematic.term(name).value for name in ("C_CP", "R_RT")] == pytest.approx([0.47e-6, 75e3])


def test_keys_may_be_in_any_letter_case(edited):
    changes = ("format =", "Format ="), ("[components]", "[COMPONENTS]"), ("value =", "Value =")
    assert load_board(PART, edited(BOARD.path, *changes)).components == BOARD.components


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('# Müller\nname = "Müller"'.encode("cp1252"), "line 2 is not UTF-8"),
        (b"value = 4k7", "in 'value = 4k7'; put a value .* in quotes"),
        (b"value = 0,47\n", "in quotes"),
        ("name = “A”".encode(), "use plain quotes"),
        (b"#" * 1_000_001, "larger than the limit"),
        (b"format = ", "is not valid TOML"),
        (b"", "format: is missing"),
        (b"format = 2", "reads format 1"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_an_unreadable_file_is_named_with_its_cause(tmp_path, content, message):
    (tmp_path / "board.toml").write_bytes(content)
    with pytest.raises(InputError, match=f"board.toml: .*{message}"):
        load_board(PART, tmp_path / "board.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[operating]", "[operatin]", "unknown key 'operatin'; did you mean 'operating'"),
        ('VCC = "24 V"', 'VCC = "40 V"', "operating.VCC: 40 V puts 40 V on pin VCC, which is rated -0.3 V to 36 V"),
        ('VCC = "24 V"', 'VCC = "8 V"', "operating.VCC: 8 V is outside the range of VCC"),
        ('"170 kΩ"', '"1.7 kΩ"', "operating.VIN: 24 V puts 22.7 V on pin UVLO"),
        ('VIN = "24 V"', 'VIN = "55 V"', "more than CIN can take"),
        ('"0.47 µF"', '"0.47 µH"', "components.CCP: '0.47 µH' is in H"),
        ('"0.47 µF"', '"-1 µF"', "components.CCP: value and rating must be more than zero"),
        ('["CP", "GND"]', '["CPP", "GND"]', "components.CCP.between: unknown net 'CPP'; did you mean 'CP'"),
        ("CCP = ", "# ", "CP needs a capacitor to GND"),
        ("RCS = ", "# ", "CS needs a resistor to GND"),
        ('"75 kΩ"', '"7.5 kΩ"', "frequency to 2e\\+06 Hz, outside 50 kHz to 800 kHz"),
        ('tolerance = "10 %"', "tolerance = 10", "is not a tolerance"),
        ('value = "75 kΩ"', 'value = "75 kΩ", Value = "1k"', "unknown key 'Value'"),
        ("inductance =", "inductence =", "did you mean 'inductance'"),
        ('part = "BD9489F"', 'part = "BD9421F"', "is for BD9421F, not BD9489F"),
        ('["VOUT", "LED_K"]', '["VOUT", "LEDK"]', "did you mean 'LED_K'"),
    ],
)
def test_a_wrong_board_is_refused_with_file_key_and_cause(simulate, edited, tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"my_boards.toml: .*{message}"):
        simulate(board=edited(BOARD.path, (old, new)))
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('above = "ovp_detect"', 'above = "ovp_detekt"', "protections.ovp: unknown name 'ovp_detekt'; did you mean"),
        ('pin = "UVLO"\n', 'pin = "UVL0"\n', "protections.uvlo.pin: unknown pin 'UVL0'"),
        ('["90 %", "95 %", "99 %"]', '["99 %", "95 %", "90 %"]', "parameters.max_duty: limits must be"),
        ('["90 %", "95 %", "99 %"]', '["90 V", "95 %", "99 %"]', "all in one unit"),
        ('FB = "3.5 V"', 'FB = "9 V"', "pin_mode: 9 V is outside the rating of FB"),
        ('start_time = "soft_start_time"', 'start_time = "start_time"', "depends on itself"),
        ('"dimming_boost"', '"dimming_bost"', "did you mean 'dimming_boost'"),
        ("hold_step =", "held_step =", "'hold' needs 'hold_step' too, or leave both out"),
        ('test = { method = "voltage", pin = "REG58" }', "", "parameters.reg_unloaded: nothing measures it"),
        ("hold_step = 0.1", 'hold_step = "1 / 0"', "cannot be worked out"),
        ("hold_step = 0.1", 'hold_step = "min()"', "cannot be worked out"),
        (', then = { SS = "2 V" } }', " }", "parameters.ss_current.test: .*needs a level for SS"),
    ],
)
def test_a_wrong_part_file_is_refused_with_file_key_and_cause(simulate, edited, old, new, message):
    with pytest.raises(InputError, match=f"my_parts.toml: .*{message}"):
        simulate(edited(PART.path, (old, new)))


def test_all_the_faults_of_a_file_are_listed_at_once(edited):
    with pytest.raises(InputError, match=r"(?s)CSS.*\n.*CCP"):
        load_board(PART, edited(BOARD.path, ('"0.47 µF"', '"x"'), ('"0.1 µF"', '"y"')))


def test_the_manuals_values_read_as_it_says():
    page = (Path(__file__).parents[2] / "docs" / "files.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`.*`) \| ([\d.e-]+) \|$", page, re.M)
    assert len(rows) == 5
    for typed, value in rows:
        assert {parse(text).value for text in re.findall("`(.*?)`", typed)} == {float(value)}
