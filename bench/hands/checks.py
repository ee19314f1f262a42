"""Whether the leads are where they were asked to be, as far as the instruments can tell."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from bdbench.bench.fixture.interlock import Interlock
from bdbench.bench.fixture.wired import WiredFixture
from bdbench.bench.hands.placement import Placer
from bdbench.bench.station import by_hand
from bdbench.bench.station.leads import LINK, SOURCES, Contact, Placement
from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL
from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.dut import SETTLING, Dut
from bdbench.testplans.fixture import BoardError, Drive, IncapableError, Level, Mode
from bdbench.testplans.waveforms import Reading

# Volts: too few to open a pin's protection diodes, so they harm nothing, wherever the lead really is.
WHISPER = 0.25
_LEAST_SHARE = 0.4  # of the whisper: a divider's lowest tap passes only a part of it
_MAINS_CYCLE = 0.02
_TOO_HIGH = 1.6  # times an output's high level
_TRIAL_SHARE, _TRIAL_AMPS = 0.2, 0.1  # of the input voltage, and its limit
_TRIAL_TIME = 0.1  # seconds to charge the rails


@dataclass(frozen=True)
class Doubt:
    """One that is not `firm` is raised once: if the fault is the board's, the step will find it."""

    words: str
    nets: set[str]
    firm: bool = True


@dataclass(frozen=True)
class Inspection:
    """Of the moves from `old` to `new`. `wired` is the fixture as it should be now."""

    interlock: Interlock
    placer: Placer
    wired: WiredFixture
    old: Placement
    new: Placement

    def doubts(self, mode: Mode) -> Iterator[Doubt]:
        """Take only the first: the later checks give the IC power, which a wrong lead should not meet."""
        yield from self._of_sources()
        yield from self._of_taps_taken_off()
        with suppress(IncapableError):  # these leads cannot start the IC as usual, or this board may not have power
            yield from self._of_outputs() if mode == "pin" else self._of_rails()

    @property
    def _moved(self) -> set[str]:
        return {contact.net for contact in self.old ^ self.new}

    @property
    def _readers(self) -> dict[str, str]:
        """Those on a net where something has moved."""
        readers = self.placer.having(self.new, "scope", "meter")
        return {net: str(lead) for net, lead in readers.items() if net in self._moved}

    def _follows(self, net: str, driven: str) -> bool:
        """Whether the net follows the source of `driven`, with the IC unpowered."""
        levels = []
        for volts in (0.0, WHISPER):
            with self.wired.whispering(driven, volts):
                self.wired.wait(SETTLING)
                levels.append(self._seen(net, 2 * WHISPER).value)
        return levels[1] - levels[0] > _LEAST_SHARE * WHISPER

    def _of_sources(self) -> Iterator[Doubt]:
        """A sense resistor swallows the whisper, which shows whether its link is closed."""
        links = self.interlock.station.links
        for net, reader in self._readers.items():
            is_closed = Contact(LINK, net) not in self.new and (net not in links or by_hand(links[net]))
            is_shunted = is_closed and self.interlock.is_low_ohmic(net)
            if self.wired.can_whisper(net) and self._follows(net, net) == is_shunted:
                what = "follows its source, as if its link were open" if is_shunted else "does not follow its source"
                yield Doubt(f"{reader} shows that {net} {what}.", {net})

    def _of_taps_taken_off(self) -> Iterator[Doubt]:
        taps, sources = self.placer.having(self.new, "tap"), self.placer.having(self.new, *SOURCES)
        for net, tap in self.placer.having(self.old - self.new, "tap").items():
            still_on = [each for each, other in taps.items() if other.device == tap.device]
            if still_on and net in self._readers and net not in sources and self._follows(net, still_on[0]):
                yield Doubt(f"{self._readers[net]} shows that {tap} is still on {net}.", {net})

    def _of_outputs(self) -> Iterator[Doubt]:
        """Each probe on an output must show it running once the IC is enabled, and not before."""
        part, board = self.interlock.part, self.interlock.board
        probes = {net: lead for net, lead in self.placer.having(self.new, "scope").items() if net in part.outputs}
        sources, usual = self.placer.having(self.new, *SOURCES), dict(part.pin_mode)
        if not probes or not self._moved & {*probes, *sources}:
            return
        dut = Dut(self.wired, Predictor(part, board))
        dut.prepare(
            drives={net: drive for net, drive in stand_ins(self.interlock, self.new).items() if net not in usual}
        )
        if self.wired.is_loaded(part.supply):
            raise BoardError(f"{part.supply} is at its current limit: the board loads it")
        pulled_up = {net for net in probes if net in usual or board.schematic.fed_by(net)}
        disabled = dut.observe(probes)
        dut.enable()
        dut.wait_for_start()
        if self._moved & sources.keys():  # a pin that has lost its bias may show that only by a latch
            self.wired.wait(max(dut.row(row).dwell for row in part.protections.values()))
        spans = {net: dut.span(net) for net in probes}
        waveforms = self.wired.capture(spans, after=4 * dut.period, interval=dut.period / 300)
        for net, running in dut.predict.states().items():
            if net in probes:
                is_early = disabled[net] == running != "low" and net not in pulled_up
                is_too_high = waveforms.volts[net].mean() > _TOO_HIGH * dut.high(net)
                if is_early or is_too_high or dut.state(waveforms, net, 0.0, waveforms.stop) != running:
                    yield Doubt(f"{probes[net]} does not show {net} running.", {net, *sources})

    def _of_rails(self) -> Iterator[Doubt]:
        """With the IC disabled, a low input reaches the rails and their dividers."""
        board, shares = self.interlock.board, dict[str, float]()
        vin = board.operating[INPUT_RAIL]
        is_passed_on = self.interlock.highest_output > vin  # as by a boost
        for rail in (INPUT_RAIL, OUTPUT_RAIL) if is_passed_on else (INPUT_RAIL,):
            nets = [rail, *board.schematic.feeds(rail)]
            shares |= {net: board.schematic.share(net, rail, _TRIAL_SHARE * vin) for net in nets}
        if nets := sorted(shares.keys() & self._readers.keys()):
            trial = round(_TRIAL_SHARE * board.operating[INPUT_RAIL], 2)
            self.wired.set_up(
                "board", {board.power: Level(board.operating[board.power]), INPUT_RAIL: Level(trial, amps=_TRIAL_AMPS)}
            )
            self.wired.wait(_TRIAL_TIME)
            for net in nets:
                expected = trial * shares[net]
                seen = self._seen(net, 2 * expected)
                if abs(seen.value - expected) > expected / 2 + seen.bound:
                    words = f"{self._readers[net]} does not show {expected:.2g} V on {net}, with {trial:g} V in."
                    yield Doubt(words, {net}, firm=False)

    def _seen(self, net: str, up_to: float) -> Reading:
        """By the probe or the meter alone. A trace that is off the screen is far enough out as it is."""
        if self.wired.ways_to(net, "meter"):
            return self.wired.voltage(net, up_to)
        waveforms = self.wired.capture({net: (-0.1, up_to)}, after=_MAINS_CYCLE, interval=_MAINS_CYCLE / 1000)
        return Reading(float(waveforms.volts[net].mean()), waveforms.accuracy[net])


def stand_ins(interlock: Interlock, placement: Placement) -> dict[str, Drive]:
    """An input whose link is open would float, so it is held where the board would hold it."""
    opened = (net for lead, net in sorted(placement) if lead == LINK)
    return {net: Level(0.0) for net in opened if interlock.part.pins[net].kind == "sense"}
