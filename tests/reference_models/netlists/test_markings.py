"""Values as they are drawn, and the ways to say that a part is not fitted."""

import pytest

from bdbench.reference_models.netlists.markings import is_fitted, marking, named_volts
from bdbench.reference_models.netlists.netlist import Symbol


@pytest.mark.parametrize(
    ("text", "unit", "value", "ratings"),
    [
        ("4k7", "Ω", 4700, {}),
        ("100k 1%", "Ω", 100e3, {"%": 1}),
        ("100K/1%", "Ω", 100e3, {"%": 1}),
        ("10k ±0.5% 1/4W", "Ω", 10e3, {"%": 0.5, "W": 0.25}),
        ("0R33 2W", "Ω", 0.33, {"W": 2}),
        ("R150", "Ω", 0.15, {}),
        ("0,22R", "Ω", 0.22, {}),
        ("0.1E_2.5W", "Ω", 0.1, {"W": 2.5}),
        ("22m", "Ω", 0.022, {}),
        ("1M1", "Ω", 1.1e6, {}),
        ("470 0805", "Ω", 470, {}),
        ("4.7 kOhm", "Ω", 4700, {}),
        ("10KF", "Ω", 10e3, {"%": 1}),
        ("0", "Ω", 0, {}),
        ("RES SMD 56K OHM 1% 1/10W 0603", "Ω", 56e3, {"%": 1, "W": 0.1}),
        ("47u 50V", "F", 47e-6, {"V": 50}),
        ("100u/63V", "F", 100e-6, {"V": 63}),
        ("100u,63V", "F", 100e-6, {"V": 63}),
        ("47uF50V", "F", 47e-6, {"V": 50}),
        ("47u50V", "F", 47e-6, {"V": 50}),
        ("2u2/6V3", "F", 2.2e-6, {"V": 6.3}),
        ("0,47 µF 16 V X7R", "F", 0.47e-6, {"V": 16}),
        ("1n 2kV", "F", 1e-9, {"V": 2000}),
        ("10NF", "F", 10e-9, {}),
        ("104K", "F", 100e-9, {"%": 10}),
        ("CAP CER 0.1UF 50V X7R 0603", "F", 100e-9, {"V": 50}),
        ("33uH/4A", "H", 33e-6, {"A": 4}),
        ("1m5", "H", 1.5e-3, {}),
        ("SRR1260-101M", "H", 100e-6, {"%": 20}),
    ],
)
def test_a_value_is_read_with_its_ratings(text, unit, value, ratings):
    marked = marking(Symbol("R1" if unit == "Ω" else "C1", text), unit)
    assert (marked.value, marked.ratings) == (pytest.approx(value), pytest.approx(ratings))


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Res1", "Ω"),
        ("0805", "Ω"),
        ("10k/22k", "Ω"),
        ("100n", "Ω"),
        ("0.1", "F"),
        ("47", "F"),
        ("4,700k", "Ω"),
        ("", "F"),
    ],
)
def test_a_value_that_would_have_to_be_guessed_is_refused(text, unit):
    with pytest.raises(ValueError, match="value"):
        marking(Symbol("X1", text), unit)


def test_ratings_come_from_fields_too():
    symbol = Symbol("C1", "Cap Pol1", fields={"value": "100uF", "voltage": "63", "tolerance": "M"})
    assert marking(symbol, "F").ratings == {"V": 63, "%": 20}


@pytest.mark.parametrize(
    "text", ["DNP", "dni", "NC", "N.C.", "NF", "10k NF", "10k/NC", "(DNP) 1n", "not fitted", "open"]
)
def test_a_value_can_say_not_fitted(text):
    assert not is_fitted(Symbol("R1", text))


@pytest.mark.parametrize("text", ["10nF", "10 nF", "10 NF", "NCP1117", "NC7SZ08", "1n NP0", "N-CH 100V", "Jumper_NC"])
def test_a_value_that_only_looks_so_is_fitted(text):
    assert is_fitted(Symbol("C1", text))


@pytest.mark.parametrize(
    ("name", "volts"),
    [
        ("+24V", 24),
        ("/Power 5V/VIN_12V", 12),
        ("3V3", 3.3),
        ("+3.3V", 3.3),
        ("P390V", 390),
        ("+12", 12),
        ("/Power 5V/VIN", None),
        ("Net-(R1V2-Pad1)", None),
        ("VIN", None),
    ],
)
def test_a_rails_name_may_give_its_volts(name, volts):
    assert named_volts(name) == volts
