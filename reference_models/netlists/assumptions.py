"""Fills in what a netlist cannot say: the supplies, the strings and the stage's losses and ratings.

Each figure is that of the part's example board. Where this board's dividers or sense resistors rule it out, it is
scaled so that the IC's pins see what they see on the example.
"""

import math
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL, Board
from bdbench.reference_models.hazards import highest_rail, output_trips
from bdbench.reference_models.netlists.design import Design, example_for
from bdbench.reference_models.netlists.draft import Draft, Figure, StringDraft
from bdbench.reference_models.netlists.notes import Notes, spelt
from bdbench.reference_models.netlists.rails import Rails
from bdbench.reference_models.netlists.stage import Stage
from bdbench.reference_models.part import Part
from bdbench.reference_models.reading.files import InputError

_AS_THE_EXAMPLE = "assumed, as on the example board"
_BY_THE_RESISTOR = "assumed: what the sense resistor sets"
_LEAST_DIMMING = 0.5  # volts, on an analog input that has no printed range
_LOGIC_VOLTS = 3.3
_LOGIC_AMPS = 0.01
_LOW_SUPPLY = 12.0
_MODE_PIN = "SEL"
_USUAL_INPUTS = (24.0, 12.0, 48.0, 36.0)
# An input, against its UVLO release.
_LEAST_ABOVE_RELEASE = 1.02
_USUAL_ABOVE_RELEASE = 1.15
_MOST_ABOVE_RELEASE = 2.0
# The example's string, against the one that the dividers suggest.
_SHORTEST_STRING = 0.7
_LONGEST_STRING = 1.08
_TANK_FITS = 1.4  # an input against the one that the tank suggests, either way
_LEAST_BOOST = 1.2
_HEADROOM = 0.85  # of what a boost passes at its current limit: the rest is for its losses
_DERATING = 0.9  # of a capacitor's volts
_ALIKE = 0.05  # a figure this near to the example's is left as it is


class Assumer:
    """Fills a draft's figures in. Each rests on those before it, so the draft is read again as it grows."""

    def __init__(self, part: Part, draft: Draft, notes: Notes, path: Path) -> None:
        self.part = part
        self.draft = draft
        self.notes = notes
        self.path = path
        self.example = example_for(part)

    def fill_in(self, rails: Rails, host_rails: dict[str, float | None], stage: Stage) -> None:
        self._start_from_the_example(rails, host_rails)
        if rails.supply_volts is None and not rails.is_self_fed:
            self._choose_the_supply()
        self._follow_the_dimming_divider()
        if rails.input_volts is None:
            self._choose_the_input(rails, stage)
        self._choose_the_strings()
        self._choose_the_mode(stage)
        self._choose_the_stage(stage)
        if self._is_a_boost:
            self._stay_under_the_current_limit()
        self._choose_the_current_limits()

    @property
    def design(self) -> Design:
        """The draft as it stands, read as a board."""
        data = tomllib.loads(self.draft.text(Notes()))
        data["components"] = {name: entry | {"name": name} for name, entry in data["components"].items()}
        del data["format"]
        digest = str(hash(repr(data)))
        board = Board.model_validate(data | {"path": self.path, "sha256": digest})
        return Design(self.part, board.around(self.part))

    def _start_from_the_example(self, rails: Rails, host_rails: dict[str, float | None]) -> None:
        part = self.part
        draft = self.draft
        example = self.example
        levels = example.board.operating
        if not rails.is_self_fed:
            draft.operating[part.supply] = _named(rails.supply_volts, levels[example.part.supply])
        draft.operating[INPUT_RAIL] = _named(rails.input_volts, levels[INPUT_RAIL])
        for rail, volts in host_rails.items():
            draft.operating[rail] = _named(volts, _LOGIC_VOLTS, "assumed: the host's logic supply")
        for pin, volts in levels.items():
            if pin in part.pins and part.pins[pin].kind == "control" and pin not in rails.strapped:
                draft.operating[pin] = Figure(volts, "V", _AS_THE_EXAMPLE)
        for key, unit in part.design.stage.items():
            draft.stage[key] = Figure(example.board.stage_values[key], unit, _AS_THE_EXAMPLE)
        for string in draft.strings.values():
            self._set_string(string, example.string.leds, example.string.forward, example.string.current)

    @property
    def _highest_supply(self) -> float:
        _, highest = self.part.pins[self.part.supply].operating or (0.0, math.inf)
        return highest

    def _choose_the_supply(self) -> None:
        supply = self.part.supply
        highest = min(self._highest_supply, _DERATING * self.design.rating_across(supply, "GND"))
        if self.draft.operating[supply].value > highest:
            self.draft.operating[supply] = Figure(_LOW_SUPPLY, "V", "assumed: within the ratings on it")

    def _follow_the_dimming_divider(self) -> None:
        """Lower the dimming level to where the board's divider holds it.

        The host may override the divider, but is not assumed to ask for more current than that does.
        """
        pin = self.part.design.analog
        design = self.design
        if pin in self.draft.operating and design.board.schematic.fed_by(pin):
            volts = _rounded(design.predict.without(pin)(pin).expected, 3)
            if 0 < volts < self.draft.operating[pin].value:
                self.draft.operating[pin] = Figure(volts, "V", "assumed: where the board's divider holds it")

    def _choose_the_input(self, rails: Rails, stage: Stage) -> None:
        design = self.design
        usual = self.example.vin
        low = 0.0
        high = _DERATING * design.rating_across(INPUT_RAIL, "GND")
        ideal = min(usual, high)
        reason = "within the ratings and the dividers on it"
        if self._is_a_boost:
            high = min(high, self._suggested_string(design) / _LEAST_BOOST)
        if rails.is_self_fed:
            high = min(high, self._highest_supply)
        release = design.release_volts()
        suited = None if release else self._input_for_the_tank(design, stage)
        if release:
            low = release * _LEAST_ABOVE_RELEASE
            ideal = release * _USUAL_ABOVE_RELEASE
            high = min(high, release * _MOST_ABOVE_RELEASE)
            reason = f"above the {spelt(release, 'V')} at which UVLO lets go"
        elif suited:
            ideal = min(suited, high)
            low = ideal / _TANK_FITS
            high = min(high, ideal * _TANK_FITS)
            reason = "to suit the tank's impedance"
        fitting = [volts for volts in (usual, *_USUAL_INPUTS) if low <= volts <= high]
        volts = fitting[0] if fitting else max(_rounded(min(ideal, high)), math.ceil(low))
        if volts != usual:
            self.draft.operating[INPUT_RAIL] = Figure(volts, "V", f"assumed: {reason}")

    def _input_for_the_tank(self, design: Design, stage: Stage) -> float | None:
        """The input at which a drawn tank passes the string's power, which is about VIN² × f × C."""
        if "capacitance" not in stage.drawn:
            return None
        example = self.example
        watts = self._suggested_string(design) * (design.led_amps(1) or example.string.current)
        power = watts / (example.string_volts * example.string.current)
        capacitance = stage.drawn["capacitance"] / example.board.stage_values["capacitance"]
        susceptance = capacitance * self._frequency_ratio(design)
        return example.vin * math.sqrt(power / susceptance)

    def _frequency_ratio(self, design: Design, frequency: str = "lowest_frequency") -> float:
        """The frequency of that name, as a multiple of the example's."""
        with suppress(InputError):
            ratio = design.predict(frequency).expected / self.example.predict(frequency).expected
            return ratio if ratio > 0 else 1.0
        return 1.0

    @property
    def _is_a_boost(self) -> bool:
        return not self.part.design.is_buck and "turns_ratio" not in self.part.design.stage

    def _suggested_string(self, design: Design) -> float:
        """A string's volts: as far below a buck's input, or below the output's first trip, as on the example."""
        example = self.example
        if self.part.design.is_buck:
            volts = example.string_volts * design.vin / example.vin
            return min(volts, _DERATING * design.rating_across(INPUT_RAIL, OUTPUT_RAIL))
        trips = output_trips(self.part, design.board)
        usual = output_trips(example.part, example.board)
        scales = [trip.low / usual[pin].low for pin, trip in trips.items() if pin in usual and trip.low > 1]
        return example.string_volts * min(scales, default=1.0)

    def _choose_the_strings(self) -> None:
        design = self.design
        usual = self.example.string
        suggested = self._suggested_string(design)
        least = _SHORTEST_STRING * suggested
        most = _LONGEST_STRING * suggested
        if self._is_a_boost:
            least = max(least, _LEAST_BOOST * design.vin)
        for channel, string in self.draft.strings.items():
            leds = string.drawn or usual.leds
            forward = string.marked_volts or usual.forward
            if string.drawn and not string.marked_volts and not least / 1.5 <= leds * forward <= most:
                forward = _rounded(suggested / leds, 3)
            elif not string.drawn and not least <= leds * forward <= most:
                leds = min(max(math.floor(suggested / forward + 0.1), 1), 1000)
            amps = design.led_amps(channel) or usual.current
            self._set_string(string, leds, forward, _rounded(amps, 3))

    def _choose_the_mode(self, stage: Stage) -> None:
        """Where the host selects a buck's mode, take QR as the example does, unless the stage is not built for it."""
        if _MODE_PIN in self.draft.operating and not self._suits_qr(stage):
            self.draft.operating[_MODE_PIN] = Figure(0.0, "V", "assumed: CCM, since the stage does not suit QR")
            self._choose_the_strings()

    def _suits_qr(self, stage: Stage) -> bool:
        """Whether the stage can run in QR: the inductor fills and empties in each cycle, and ZT sees it empty."""
        design = self.design
        if not design.board.schematic.has("R_ZT") or not design.switch_ohms:
            return False
        predict = design.predict
        henries = stage.drawn.get("inductance", 0.0) * (1 + design.board.stage_values["tolerance"] / 100)
        volt_seconds = henries * predict("qr_level").high / design.switch_ohms
        on_volts = design.vin - design.string_volts
        fills = volt_seconds < on_volts * predict("max_on_time").low
        return fills and volt_seconds < design.string_volts * predict("zt_timeout").low

    def _set_string(self, string: StringDraft, leds: int, forward: float, amps: float) -> None:
        usual = self.example.string
        scaled = (
            "assumed: to suit the input" if self.part.design.is_buck else "assumed: to suit the divider on the output"
        )
        slope = usual.resistance * (usual.current / amps) * (forward / usual.forward)
        string.figures = {
            "leds": Figure(leds, "", "as drawn") if string.drawn else _assumed(leds, "", usual.leds, scaled),
            "forward": _assumed(forward, "V", usual.forward, scaled),
            "current": _assumed(amps, "A", usual.current, _BY_THE_RESISTOR),
            "resistance": _assumed(_rounded(slope), "Ω", usual.resistance, "assumed: the example's, for this LED"),
            "tolerance": Figure(usual.tolerance * 100, "%", _AS_THE_EXAMPLE),
        }
        if string.marked_volts:
            string.figures["forward"] = Figure(forward, "V", "as drawn")

    def _choose_the_stage(self, stage: Stage) -> None:
        design = self.design
        usual = self.example.board.stage_values
        scales = {"voltage_rating": max(self._voltage_scale(design), 1.0)}
        scales |= self._tank_scales(design, stage) if "turns_ratio" in usual else self._converter_scales(design)
        for key, scale in scales.items():
            if not _alike(scale, 1.0):
                unit = self.part.design.stage[key]
                self.draft.stage[key] = Figure(_rounded(usual[key] * scale), unit, "assumed: the example's, to scale")
        grounded = design.board.schematic.term("R_ZT") if stage.zt_ohms else None
        if grounded:
            amps = design.vin / (stage.zt_ohms + grounded.value)
            self.draft.stage["zt_current"] = Figure(_rounded(amps), "A", "assumed: VIN over the resistors on ZT")
        for key, value in stage.drawn.items():
            self.draft.stage[key] = Figure(value, self.part.design.stage[key], "as drawn")

    def _stay_under_the_current_limit(self) -> None:
        """Lower the assumed load until the switch can pass it.

        The designer stayed under the limit, so what is assumed gives way: first the strings' length, then the host's
        dimming level.
        """
        design = self.design
        reason = "assumed: the most that the resistor on CS allows"
        load = design.boost_load() / _HEADROOM
        if load <= 1:
            return
        for string in self.draft.strings.values():
            leds = string.figures["leds"].value
            forward = string.figures["forward"].value
            fewer = max(math.floor(leds / load), math.ceil(_LEAST_BOOST * design.vin / forward))
            if not string.drawn and fewer < leds:
                string.figures["leds"] = Figure(fewer, "", reason)
        pin = self.part.design.analog
        load = self.design.boost_load() / _HEADROOM
        if load > 1 and pin in self.draft.operating:
            least, _ = self.part.pins[pin].operating or (_LEAST_DIMMING, math.inf)
            volts = _rounded(self.draft.operating[pin].value / load)
            self.draft.operating[pin] = Figure(max(volts, least), "V", reason)
            design = self.design
            for channel, string in self.draft.strings.items():
                amps = _rounded(design.led_amps(channel) or design.string.current, 3)
                string.figures["current"] = Figure(amps, "A", _BY_THE_RESISTOR)
        if self.design.boost_load() > 1:
            self.notes.warnings.append(
                "At these levels the strings need more than the resistor on CS lets the switch pass, so a run will "
                "fail. Correct [operating] and the strings, or else that resistor."
            )

    def _voltage_scale(self, design: Design) -> float:
        """The highest rail, as a multiple of the example's. Behind a transformer, it follows the string."""
        example = self.example
        top = highest_rail(self.part, design.board).volts
        usual_top = highest_rail(example.part, example.board).volts
        if "turns_ratio" in example.board.stage_values:
            top = design.string_volts / example.string_volts * usual_top
        return top / usual_top

    def _converter_scales(self, design: Design) -> dict[str, float]:
        """The example's boost or buck, moved to this board's voltages, current limit and frequency."""
        example = self.example
        current = (example.switch_ohms or 1.0) / (design.switch_ohms or example.switch_ohms or 1.0)
        return {
            "current_rating": max(current, 1.0),
            "resistance": 1 / current,
            # The same ripple, as a share of the current limit.
            "inductance": design.vin / example.vin / current / self._frequency_ratio(design, "frequency"),
        }

    def _tank_scales(self, design: Design, stage: Stage) -> dict[str, float]:
        """The example's tank, moved to this board's voltages, power and frequency."""
        example = self.example
        usual = example.board.stage_values
        vin = design.vin / example.vin
        vout = design.string_volts / example.string_volts
        impedance = vin / (design.input_amps / example.input_amps)
        frequency = self._frequency_ratio(design)
        drawn = {key: value / usual[key] for key, value in stage.drawn.items()}
        farads = drawn.get("capacitance", 1 / (drawn.get("inductance", impedance / frequency) * frequency**2))
        henries = drawn.get("inductance", 1 / (farads * frequency**2))
        return {
            "inductance": henries,
            "capacitance": farads,
            "magnetising": henries,
            "turns_ratio": vout / vin,
            "resistance": impedance,
            "current_rating": max(design.string.current / example.string.current, 1.0),
        }

    def _choose_the_current_limits(self) -> None:
        design = self.design
        example = self.example
        limits = self.draft.current_limits
        usual = example.board.current_limits
        if self.part.supply in design.board.operating:
            limits[self.part.supply] = Figure(usual[example.part.supply], "A", _AS_THE_EXAMPLE)
        limits[INPUT_RAIL] = _scaled_limit(usual[INPUT_RAIL], design.input_amps / example.input_amps)
        for rail in design.board.host_rails:
            limits[rail] = Figure(_LOGIC_AMPS, "A", "assumed: enough for pull-ups")
        for string in design.board.strings.values():
            _, pin = string.between
            if pin in usual:
                limits[pin] = _scaled_limit(usual[pin], string.current / example.string.current)


def sentences(draft: Draft, example: str) -> Iterable[str]:
    """What was assumed, for the report."""
    tables = {"Levels": draft.operating, "Current limits": draft.current_limits, "The stage": draft.stage}
    tables["Each string"] = next(iter(draft.strings.values())).figures
    yield f"What the netlist cannot say comes from the {example}'s example board, scaled where it would not fit."
    for title, figures in tables.items():
        assumed = [f"{key} {figure}" for key, figure in figures.items() if figure.source.startswith("assumed")]
        if assumed:
            yield f"{title}: {', '.join(assumed)}."


def _named(volts: float | None, otherwise: float, source: str = _AS_THE_EXAMPLE) -> Figure:
    return Figure(volts, "V", "from the net's name") if volts else Figure(otherwise, "V", source)


def _assumed(value: float, unit: str, usual: float, otherwise: str) -> Figure:
    return Figure(value, unit, _AS_THE_EXAMPLE if value == usual else otherwise)


def _scaled_limit(usual: float, scale: float) -> Figure:
    if _alike(scale, 1.0):
        return Figure(usual, "A", _AS_THE_EXAMPLE)
    return Figure(_rounded(usual * scale), "A", "assumed: the example's, for this load")


def _alike(value: float, other: float) -> bool:
    return math.isclose(value, other, rel_tol=_ALIKE)


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")
