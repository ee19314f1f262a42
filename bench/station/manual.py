"""Works out a station for the instruments that a lab has, and words it as a commented file."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from bdbench.bench.station.model import Address
from bdbench.instruments.catalogue import Model
from bdbench.instruments.roles import Output
from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL, Board
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import FORMAT, InputError

_NAMES = {"supply": "psu", "generator": "gen", "meter": "dmm"}
_DIVIDER_AMPS = 5e-3  # far more than a pin draws
_BLEEDER_AMPS = 5e-3  # little beside the LED current


@dataclass(frozen=True)
class Found:
    model: Model
    resource: str


def named(found: Sequence[Found]) -> dict[str, Found]:
    """By their role, with a number from the second of a kind on."""
    units: dict[str, Found] = {}
    for each in found:
        earlier = sum(other.model.role == each.model.role for other in units.values())
        units[_NAMES.get(each.model.role, each.model.role) + (str(earlier + 1) if earlier else "")] = each
    return units


def station_text(part: Part, board: Board, units: Mapping[str, Found], highest_output: float) -> str:
    """The rails and the enable pin get leads that stay, a spare supply feeds the bias, and the rest is loose."""

    def connectors(*roles: str) -> list[Address]:
        having = ((name, unit.model) for name, unit in units.items() if unit.model.role in roles)
        return [Address(name, channel) for name, model in having for channel in range(1, model.channels + 1)]

    supplies = {each: units[each.device].model.outputs[each.number] for each in connectors("supply")}
    generators, scopes = connectors("generator"), connectors("scope")
    for role, has in (("generator", generators), ("scope", scopes)):
        if not has:
            raise InputError(f"None of these instruments is a {role}, and a station needs one")
    probes = [each for each in scopes if each.device == scopes[0].device]
    fixed = {
        rail: _take(supplies, rail, board.operating[rail], board.current_limits[rail])
        for rail in (part.supply, INPUT_RAIL)
    }
    fixed |= {part.enable: generators.pop(0), OUTPUT_RAIL: (connectors("load") or [probes.pop()])[0]}
    levels = [volts for volts in _bias_levels(part) if any(output.high >= volts for output in supplies.values())]
    feeds = sorted(
        (each for each in supplies if levels and supplies[each].high >= levels[0]), key=lambda each: supplies[each].high
    )
    taps = [Address("bias", tap + 1) for tap in range(len(levels) if feeds else 0)]
    loose = [
        *generators,
        *(each for each in supplies if each not in feeds[:1]),
        *connectors("smu", "meter"),
        *probes,
        *taps,
    ]

    def short(connector: Address) -> str:
        alone = connector.device in units and units[connector.device].model.channels == 1
        return _quoted(connector.device if alone else connector)

    lines = [
        f"# A {part.name} station, written by `bdbench init`. `bdbench wiring` shows how to connect it.",
        f"format = {FORMAT}",
        f"name = {_quoted(f'My {part.name} bench')}",
        'revision = "1"',
        f"# high_voltage = true  # needed above 60 V; this board reaches {highest_output:.0f} V",
        "",
        "# A run tells you where each of these goes, with the board switched off and discharged.",
        f"loose = [{', '.join(map(short, loose))}]",
        "",
        "[instruments]",
        *_instrument_lines(units),
        "",
        "[wiring]  # these stay where they are, and every return goes to GND",
        *(f"{_key(net)} = {short(each)}" for net, each in fixed.items()),
        f"# What is on {OUTPUT_RAIL} confirms that it is discharged, before you are asked to touch a lead.",
        "",
        "[links]  # those of the board file that you can open",
        *(f'{_key(pin)} = "by hand"' for pin in board.links),
        "",
        *(_divider_lines(feeds[0], levels) if feeds else ()),
        "[bleeders]  # fit these: without them, every move waits a minute or more for the rails to fall",
        *(_bleeder_line(*rail) for rail in ((INPUT_RAIL, board.operating[INPUT_RAIL]), (OUTPUT_RAIL, highest_output))),
        "",
        "[waive]  # `bdbench plan --station` lists what it cannot do. A run is INCOMPLETE until you accept that:",
        '# "*.hysteresis" = "No meter"',
    ]
    return "\n".join(lines) + "\n"


def _take(supplies: dict[Address, Output], rail: str, volts: float, amps: float) -> Address:
    """The least of the outputs that will do, so that a larger one is left for the other rail."""
    able = [each for each, output in supplies.items() if output.high >= volts and output.amps >= amps]
    if not able:
        raise InputError(f"{rail} needs a supply output of its own for {volts:g} V and {amps:g} A, and none is left")
    del supplies[taken := min(able, key=lambda each: supplies[each].high * supplies[each].amps)]
    return taken


def _bias_levels(part: Part) -> list[float]:
    """The steady levels of pin mode, from the highest."""
    levels = (part.level(pin, text) for pin, text in part.pin_mode if pin not in (part.supply, part.enable))
    return sorted({level.value for level in levels if level.unit == "V" and level.value > 0}, reverse=True)


def _instrument_lines(units: Mapping[str, Found]) -> Iterator[str]:
    for name, unit in units.items():
        keys = f"model = {_quoted(unit.model.name)}, resource = {_quoted(unit.resource)}"
        if unit.model.role == "scope":
            yield f"{name} = {{ {keys}, probe = 10 }}  # set each probe's switch to 10×"
        elif unit.model.role == "switch":
            yield f'# {name} = {{ {keys} }}  # to use it, give routes such as "gen.2 via {name}.1"'
        else:
            yield f"{name} = {{ {keys} }}"


def _divider_lines(supply: Address, levels: Sequence[float]) -> Iterator[str]:
    drops = (upper - lower for upper, lower in zip(levels, [*levels[1:], 0.0], strict=True))
    resistors = (f"{_preferred(volts / _DIVIDER_AMPS, 96):g} Ω" for volts in drops)
    taps = ", ".join(f"bias.{tap} at {volts:g} V" for tap, volts in enumerate(levels, 1))
    yield f"[dividers.bias]  # in series from the supply to GND, 1 %: {taps}"
    yield f"supply = {_quoted(supply)}"
    yield f'volts = "{levels[0]:g} V"'
    yield f"resistors = [{', '.join(map(_quoted, resistors))}]"
    yield ""


def _bleeder_line(rail: str, volts: float) -> str:
    ohms = 10.0 ** math.ceil(math.log10(volts / _BLEEDER_AMPS) - 0.1)
    return f'{rail} = {{ resistance = "{ohms / 1e3:g} kΩ" }}  # to GND; it takes {volts**2 / ohms:.2g} W'


def _preferred(ohms: float, series: int) -> float:
    return float(f"{10 ** (round(series * math.log10(ohms)) / series):.3g}")


def _quoted(text: object) -> str:
    """JSON's strings are TOML's too, but for one control character."""
    return json.dumps(str(text), ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _quoted(name)
