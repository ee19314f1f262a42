"""Refuses a station that a board would be too much for, before anything is powered."""

from collections.abc import Iterator, Mapping

from bdbench.bench.station.exposure import exposures
from bdbench.bench.station.model import HIGH_VOLTAGE, Address, Station, by_hand
from bdbench.bench.station.needs import stage_peaks
from bdbench.reference_models.board import Board
from bdbench.reference_models.hazards import Peak, highest_rail
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import InputError


def refuse_unfit(part: Part, board: Board, station: Station, *, at_full_power: bool = True) -> None:
    """Raises InputError, with every reason, if the board would be too much for the station."""
    tolerated = _standing_off(part, board, station)
    faults = [fault for fault in unfitness(part, board, station, at_full_power=at_full_power) if fault not in tolerated]
    if faults:
        lines = [f"{station.path}: {fault}" for fault in faults]
        lines.append("Nothing was powered. `bdbench wiring PART --board FILE` shows a station that fits.")
        raise InputError("\n".join(lines))


def relay_warnings(part: Part, board: Board, station: Station) -> list[str]:
    """What a run is allowed with, and warns of: relays past their volts, and what a faulty board could harm."""
    risks = [str(exposure) for exposure in exposures(part, board, station) if not exposure.is_refused]
    return [*_standing_off(part, board, station), *_bleeder_faults(part, board, station), *risks]


def _bleeder_faults(part: Part, board: Board, station: Station) -> Iterator[str]:
    """A bleeder's relay closes on the charged rail, whatever its rating: the safe state cannot do without it."""
    for net, peak in stage_peaks(part, board).items():
        bleeder = station.bleeders.get(net)
        rating = station.rating(bleeder.off) if bleeder and bleeder.off else None
        if bleeder and rating and peak.volts**2 / bleeder.resistance > rating.watts:
            watts = peak.volts**2 / bleeder.resistance
            yield f"bleeders.{net}: relay {bleeder.off} switches {watts:.3g} W, and is rated for {rating.watts:g} W"


def _standing_off(part: Part, board: Board, station: Station) -> list[str]:
    """Relays that only stand off a low voltage beyond their rating. The interlock refuses any that would switch it."""
    peaks = stage_peaks(part, board)
    if any(peak.volts > HIGH_VOLTAGE for peak in peaks.values()):
        return []
    return list(_relay_faults(board, station, peaks))


def unfitness(part: Part, board: Board, station: Station, *, at_full_power: bool = True) -> list[str]:
    """Every reason why the station cannot take the board. A weak supply counts only `at_full_power`."""
    peaks = stage_peaks(part, board)
    faults = [*_high_voltage_faults(part, board, station), *_input_faults(station, peaks)]
    faults += _relay_faults(board, station, peaks)
    faults += [str(exposure) for exposure in exposures(part, board, station) if exposure.is_refused]
    if at_full_power:
        faults += _supply_faults(part, board, station)
    return faults


def _reaches(peak: Peak) -> str:
    return f"{peak.net} reaches {peak.volts:.3g} V ({peak.path})"


def _high_voltage_faults(part: Part, board: Board, station: Station) -> Iterator[str]:
    peak = highest_rail(part, board)
    if peak.volts > HIGH_VOLTAGE and not station.high_voltage:
        yield (
            f"{_reaches(peak)}. Above {HIGH_VOLTAGE:g} V the fixture needs a guard, "
            "and the station file must say so with high_voltage = true"
        )


def _supply_faults(part: Part, board: Board, station: Station) -> Iterator[str]:
    for net, volts in board.operating.items():
        if net in part.pins and net != part.supply:
            continue
        amps = board.current_limits.get(net, 0.0)
        supplies = [route.terminal for route in station.reaching(net, "supply")]
        outputs = {supply: station.instruments[supply.device].kind.outputs[supply.number] for supply in supplies}
        if any(output.high >= volts and output.amps >= amps for output in outputs.values()):
            continue
        needed = f"{volts:g} V (operating.{net})"
        if amps:
            needed += f" and {amps:g} A (current_limits.{net})"
        given = [f"{supply} gives {output.high:g} V and {output.amps:g} A" for supply, output in outputs.items()]
        yield f"wiring.{net}: {net} needs {needed}, but {', '.join(given) or 'no supply reaches it'}"


def _input_faults(station: Station, peaks: Mapping[str, Peak]) -> Iterator[str]:
    """Names each load, meter and probe that a net would take past its rating."""
    for net, peak in peaks.items():
        routes = station.reaching(net, "load", "meter", "scope")
        for name in dict.fromkeys(route.terminal.device for route in routes):
            unit = station.instruments[name]
            if unit.kind.role == "scope" and peak.volts > unit.probe_volts:
                yield f"instruments.{name}.probe_volts: {_reaches(peak)}, but the probes take {unit.probe_volts:g} V"
            elif peak.volts > unit.kind.input_volts:
                yield f"instruments.{name}: {_reaches(peak)}, but a {unit.model} takes {unit.kind.input_volts:g} V"


def _relay_faults(board: Board, station: Station, peaks: Mapping[str, Peak]) -> Iterator[str]:
    weak: dict[tuple[Peak, float], list[str]] = {}
    for relay, peak in _stressed_relays(board, station, peaks).items():
        rating = station.rating(relay)
        if rating and peak.volts > rating.volts:
            name = "a clip lead" if by_hand(relay) else str(relay)
            weak.setdefault((peak, rating.volts), []).append(name)
    for (peak, volts), relays in weak.items():
        names = list(dict.fromkeys(relays))
        listed = ", ".join(names[:3])
        if len(names) > 3:
            listed += f" and {len(names) - 3} more"
        yield f"power_relays: {_reaches(peak)}, which is more than the {volts:g} V of {listed}"


def _stressed_relays(board: Board, station: Station, peaks: Mapping[str, Peak]) -> dict[Address, Peak]:
    """The highest net on each relay's contacts. A connector takes that voltage to all of its relays."""
    stressed: dict[Address, Peak] = {}
    for net, peak in sorted(peaks.items(), key=lambda item: item[1].volts):
        relays: list[Address | None] = []
        for route in station.routes.get(net, []):
            if station.role(route.terminal) in ("smu", "resistor"):  # these go on such a net only while it is dead
                relays.append(route.relay)
            else:
                relays += [other.relay for other in station.nets_of(route.terminal).values()]
        if net in station.bleeders:
            relays.append(station.bleeders[net].off)
        for name, string in station.strings.items():
            if net in board.strings[name].between:
                relays += [string.open, string.short, string.ground]
        for relay in relays:
            if relay:
                stressed[relay] = peak
    return stressed
