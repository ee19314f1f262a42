"""The solved network against ngspice, and its worst-case windows against random builds of the same board."""

import math
import random
import tomllib

import pytest
import tomli_w

from bdbench.reference_models import load_board, load_part
from bdbench.reference_models.components import Component
from bdbench.reference_models.network import DIODE_OHMS, ZENER_DROP, Element, Network
from bdbench.reference_models.prediction import Predictor

RAILS = {"A": 24.0, "B": 5.8}


def tangle(seed, kinds, size=8):
    """A tree of resistors that holds every net, with more parts thrown across it."""
    rng = random.Random(seed)
    nets, elements = ["GND", *RAILS], []

    def add(kind, first, second):
        value = {
            "resistor": 10 ** rng.uniform(2, 6),
            "capacitor": 10 ** rng.uniform(-10, -6),
            "diode": rng.choice([0.3, 0.6]),
            "zener": rng.choice([3.3, 5.1, 12.0]),
        }[kind]
        elements.append(Element(f"x{len(elements)}", kind, first, second, value))

    for number in range(size):
        add("resistor", rng.choice(nets), f"n{number}")
        nets.append(f"n{number}")
    for _ in range(2 * size):
        inner = rng.choice(nets[3:])
        add(rng.choice(kinds), *rng.sample([inner, rng.choice([net for net in nets if net != inner])], 2))
    return elements, nets[3:]


def spice(elements, sources, analysis, prints):
    lines = ["network", *sources]
    for name, kind, first, second, value in elements:
        first, second = (net.replace("GND", "0") for net in (first, second))
        across = f"v({first},{second})"
        if kind == "resistor":
            lines.append(f"R{name} {first} {second} {value}")
        elif kind == "capacitor":
            lines.append(f"C{name} {first} {second} {value}")
        elif kind == "diode":
            lines.append(f"B{name} {first} {second} I=max({across}-{value},0)/{DIODE_OHMS}")
        else:
            lines.append(
                f"B{name} {first} {second} I=(max({across}-{ZENER_DROP},0)+min({across}+{value},0))/{DIODE_OHMS}"
            )
    lines += [".options reltol=1e-8", ".control", "set numdgt=10", analysis]
    for name, expression in prints.items():
        lines += [f"let {name} = {expression}", f"print {name}"]
    return "\n".join([*lines, "quit 0", ".endc", ".end", ""])


def supplies():
    return [f"V{rail} {rail} 0 {volts}" for rail, volts in RAILS.items()]


@pytest.mark.parametrize("seed", range(25))
def test_levels_and_currents_agree_with_ngspice(ngspice, seed):
    elements, nets = tangle(seed, ["resistor", "resistor", "capacitor", "diode", "zener"])
    prints = {f"at_{net}": f"v({net})" for net in nets} | {"drawn": "-i(VA)"}
    theirs = ngspice(spice(elements, [*supplies(), "I1 0 n0 20u"], "op", prints))
    ours = Network(elements, RAILS).solve(RAILS, {"n0": 20e-6})
    for net in nets:
        assert ours.level(net) == pytest.approx(theirs[f"at_{net}"], rel=1e-5, abs=1e-6)
    assert ours.amps("A").value == pytest.approx(theirs["drawn"], rel=1e-5, abs=1e-11)


@pytest.mark.parametrize("seed", range(10))
def test_the_capacitance_on_a_net_agrees_with_ngspice(ngspice, seed):
    elements, _ = tangle(seed, ["resistor", "capacitor"])
    sources = ["VA A 0 0", "VB B 0 0", "VT n0 0 dc 0 ac 1"]
    theirs = ngspice(spice(elements, sources, "ac lin 1 100 100", {"farads": f"-imag(i(VT))/{200 * math.pi}"}))
    ours = Network(elements, RAILS).solve({"A": 0.0, "B": 0.0, "n0": 1.0}, omega=200 * math.pi)
    assert ours.farads("n0").value == pytest.approx(theirs["farads"], rel=1e-5, abs=1e-18)


@pytest.mark.parametrize("seed", range(4))
def test_a_slope_is_what_ngspice_finds_when_the_component_is_nudged(ngspice, seed):
    elements, _ = tangle(seed, ["resistor"], size=3)
    slopes = Network(elements, RAILS).solve(RAILS).volts("n2").slopes
    before = ngspice(spice(elements, supplies(), "op", {"level": "v(n2)"}))["level"]
    for moved in elements:
        nudged = [other._replace(value=other.value * 1.001) if other is moved else other for other in elements]
        after = ngspice(spice(nudged, supplies(), "op", {"level": "v(n2)"}))["level"]
        assert slopes.get(moved.name, 0.0) == pytest.approx((after - before) / 0.001, rel=5e-3, abs=1e-5)


def tangled_board(seed):
    """The BD9489F's example, with bridges where it has dividers, and with several parts where it has one."""
    rng = random.Random(seed)
    data = tomllib.loads(load_board(load_part("BD9489F")).path.read_text(encoding="utf-8"))
    parts = {name: entry for name, entry in data["components"].items() if name not in ("ROVP1", "ROVP2", "RRT", "CSS")}

    def add(letter, first, second, value):
        tolerance = rng.choice([1, 2, 5])
        entry = {"between": [first, second], "value": value * rng.uniform(0.93, 1.07), "tolerance": f"{tolerance} %"}
        parts[f"{letter}{len(parts)}"] = entry

    for first, second, ohms in [
        *[("VOUT", "L", 100e3), ("VOUT", "M", 470e3), ("L", "M", 220e3), ("L", "OVP", 82e3), ("M", "OVP", 330e3)],
        *[("OVP", "GND", 20e3), ("OVP", "P", 10e3), ("P", "GND", 10e3), ("REG58", "P", 2e6)],
        *[("RT", "Q", 47e3), ("Q", "GND", 56e3), ("Q", "GND", 68e3)],
    ]:
        add("R", first, second, ohms)
    for first, second, farads in [("SS", "GND", 47e-9), ("SS", "S", 100e-9), ("S", "GND", 150e-9)]:
        add("C", first, second, farads)
    return data | {"components": parts}


def windows(path, data):
    path.write_text(tomli_w.dumps(data), encoding="utf-8")
    part = load_part("BD9489F")
    board = load_board(part, path)
    predict = Predictor(part, board, board.operating)
    return {"trip": predict.rail_at("VOUT", "OVP", "3.0"), "ohms": predict("R_RT"), "farads": predict("C_SS")}


@pytest.mark.parametrize("seed", range(3))
def test_worst_case_windows_hold_every_random_build_and_are_nearly_reached(tmp_path, seed):
    rng, drawn = random.Random(seed), tangled_board(seed)
    limits = windows(tmp_path / "drawn.toml", drawn)
    builds = []
    for _ in range(60):
        parts = {}
        for name, entry in drawn["components"].items():
            if isinstance(entry["value"], float):
                share = float(entry["tolerance"].split()[0]) / 100 * rng.choice([-1, 1, -1, 1, rng.uniform(-1, 1)])
                entry = entry | {"value": entry["value"] * (1 + share), "tolerance": "0 %"}
            parts[name] = entry
        builds.append(windows(tmp_path / "built.toml", drawn | {"components": parts}))
    for name, limit in limits.items():
        values = [build[name].expected for build in builds]
        assert limit.low * (1 - 1e-9) <= min(values) <= max(values) <= limit.high * (1 + 1e-9)
        assert max(values) - min(values) > 0.5 * limit.width


@pytest.mark.parametrize(
    ("value", "volts"),
    [("1N4733", 5.1), ("1N5231B", 5.1), ("EDZVT2R5.1B", 5.1), ("KDZ12", 12), ("BZX84C5V6", 5.6), ("mmsz5242", 12)],
)
def test_a_zener_is_known_by_its_type_number(value, volts):
    diode = Component(name="D1", between=("GND", "OVP"), value=value)
    assert (diode.kind, diode.window.expected) == ("zener", volts)


def test_a_zener_whose_type_number_is_not_known_is_refused():
    with pytest.raises(ValueError, match="does not give the Zener's voltage"):
        Component(name="D1", between=("GND", "OVP"), value="1N4764")
