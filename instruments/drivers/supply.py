"""What supplies share. A family gives its rows and its dialect."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from bdbench.instruments.accuracy import Accuracy
from bdbench.instruments.drivers.scpi import ScpiDriver, fill, on_off
from bdbench.instruments.links import Link
from bdbench.instruments.roles import InstrumentError, Output, Sample

_EXACT = Accuracy(0.0, 0.0, 1e-3)


@dataclass(frozen=True)
class Rail:
    """One output. `rise` and `fall` are its slowest slew rates in V/s, after a dead time of `reaction`."""

    volts: float
    amps: float
    set_volts: Accuracy
    set_amps: Accuracy
    read_volts: Accuracy
    read_amps: Accuracy
    reaction: float
    rise: float
    fall: float
    overvoltage: tuple[float, float] | None = None
    set_overvoltage: Accuracy = _EXACT
    least_amps: float = 0.0

    @property
    def output(self) -> Output:
        setting = self.set_volts
        return Output(
            0.0, self.volts, self.amps, setting.step, setting.gain, setting.offset, self.overvoltage, self.least_amps
        )


@dataclass(frozen=True)
class SupplySpec:
    model: str
    rails: tuple[Rail, ...]

    @property
    def outputs(self) -> dict[int, Output]:
        return {channel: rail.output for channel, rail in enumerate(self.rails, 1)}


@dataclass(frozen=True)
class Dialect:
    """Each setting's header and each query, with {} for the channel."""

    volts: str
    amps: str
    output: str
    is_on: str
    setpoint: str
    measure_volts: str
    measure_amps: str
    overvoltage: str = ""
    off_on: tuple[str, str] = ("OFF", "ON")


class ScpiSupply(ScpiDriver):
    _DIALECT: Dialect
    _READ_BACK: tuple[str, ...] = ("VOLT", "CURR")

    def __init__(self, link: Link, spec: SupplySpec) -> None:
        super().__init__(link, spec.model)
        self._rails = spec.rails
        self._outputs = spec.outputs
        self._fallen = dict.fromkeys(self._outputs, 0.0)

    @property
    def outputs(self) -> Mapping[int, Output]:
        return self._outputs

    def reset(self) -> None:
        self.switch_off()
        self._restore_defaults()
        for channel in self._outputs:
            self._known[self._DIALECT.output.format(channel)] = False

    def set_limits(self, channel: int, amps: float, overvoltage: float | None) -> None:
        rail = self._rail(channel)
        dialect = self._DIALECT
        self._require(f"channel {channel} current limit", amps, rail.least_amps, rail.amps, "A")
        settings = {dialect.amps.format(channel): amps}
        if rail.overvoltage:
            overvoltage = rail.overvoltage[1] if overvoltage is None else overvoltage
            self._require(f"channel {channel} OVP", overvoltage, *rail.overvoltage, "V")
            settings[dialect.overvoltage.format(channel)] = overvoltage
        elif overvoltage is not None:
            raise self._unsupported(f"channel {channel} OVP", f"the {self._model} has no over-voltage level to set")
        self._program(settings)

    def set_voltage(self, channel: int, volts: float) -> None:
        self._require(f"channel {channel} voltage", volts, 0, self._rail(channel).volts, "V")
        previous = self._setpoint(channel) if self._may_be_on(channel) else 0.0
        self._program({self._DIALECT.volts.format(channel): volts})
        if volts < previous:
            self._note_fall(channel, previous)

    def set_output(self, channel: int, on: bool) -> None:
        """Switch an output. Switching off returns once it has had time to fall, so a relay may follow at once."""
        self._rail(channel)
        header = self._DIALECT.output.format(channel)
        if on:
            self._known.pop(header, None)
            if not self.is_on(channel):
                self._switch_on(channel)
            self._known[header] = True
        elif self._may_be_on(channel) or self._switch_reads_on(channel):
            self._known.pop(header, None)
            self._turn_off([channel])

    def switch_off(self) -> None:
        self._turn_off(list(self._outputs))

    def is_on(self, channel: int) -> bool:
        self._rail(channel)
        return self._switch_reads_on(channel)

    @abstractmethod
    def is_limiting(self, channel: int) -> bool: ...

    def settling_time(self, channel: int, change: float) -> float:
        """How long the output may take. `change` is signed: unloaded, it falls far more slowly than it rises."""
        rail = self._rail(channel)
        slew_rate = rail.rise if change > 0 else rail.fall
        return rail.reaction + abs(change) / slew_rate

    def measure_voltage(self, channel: int) -> Sample:
        return self._rail(channel).read_volts.sample(self._number(self._DIALECT.measure_volts.format(channel)))

    def measure_current(self, channel: int) -> Sample:
        return self._rail(channel).read_amps.sample(self._number(self._DIALECT.measure_amps.format(channel)))

    def _restore_defaults(self) -> None:
        super().reset()

    def _program(self, settings: Mapping[str, float]) -> None:
        self._set(settings)

    def _rounding(self, query: str) -> float:
        if "CURR" in query:
            return 0.9 * max(rail.set_amps.step for rail in self._rails)
        return 0.9 * max(rail.set_volts.step for rail in self._rails)

    def _clear_trip(self, channel: int) -> None:
        """Clear a latched protection, and leave the output off."""

    def _switch_on(self, channel: int) -> None:
        self._clear_trip(channel)
        self._send(self._output_command(channel, True))
        self._confirm_output(channel, True)

    def _switch_reads_on(self, channel: int) -> bool:
        return self._flag(self._DIALECT.is_on.format(channel))

    def _rail(self, channel: int) -> Rail:
        self._require_channel(channel, len(self._rails))
        return self._rails[channel - 1]

    def _output_command(self, channel: int, on: bool) -> str:
        off_word, on_word = self._DIALECT.off_on
        return fill(self._DIALECT.output.format(channel), on_word if on else off_word)

    def _confirm_output(self, channel: int, on: bool) -> None:
        if self._switch_reads_on(channel) != on:
            raise self._refusal(self._output_command(channel, on), f"it still reads {on_off(not on)}")
        self._known[self._DIALECT.output.format(channel)] = on

    def _setpoint(self, channel: int) -> float:
        header = self._DIALECT.volts.format(channel)
        return self._known[header] if header in self._known else self._number(self._DIALECT.setpoint.format(channel))

    def _may_be_on(self, channel: int) -> bool:
        return bool(self._known.get(self._DIALECT.output.format(channel), True))

    def _note_fall(self, channel: int, volts: float) -> None:
        """Remember by when an output that is on its way down from `volts` can have reached zero."""
        end = self._link.clock.now() + self.settling_time(channel, -volts)
        self._fallen[channel] = max(end, self._fallen[channel])

    def _turn_off(self, channels: list[int]) -> None:
        falling = [channel for channel in channels if self._may_be_on(channel)]

        def confirm() -> None:
            for channel in falling:
                self._note_fall(channel, self._setpoint(channel))
            clock = self._link.clock
            all_fallen = max(self._fallen[channel] for channel in channels)
            clock.sleep(max(all_fallen - clock.now(), 0.0))
            for channel in channels:
                self._confirm_output(channel, False)

        self._switch_off([self._output_command(channel, False) for channel in channels], confirm)


class SilentSupply(ScpiSupply):
    """A supply with no *RST, which drops a setting without a word. Each is read back, and a lost one is sent again."""

    _LOCAL = None

    @abstractmethod
    def _spell(self, header: str, value: float) -> str:
        """The number in the only form that the unit is sure to take."""

    def _restore_defaults(self) -> None:
        self._known.clear()
        for channel in self._outputs:
            self._program({self._DIALECT.volts.format(channel): 0.0, self._DIALECT.amps.format(channel): 0.0})

    def _program(self, settings: Mapping[str, float]) -> None:
        for header, value in settings.items():
            if self._known.pop(header, None) != value:
                number = self._spell(header, value)
                check = partial(self._check, header + number, header[:-1] + "?", float(number), 1e-6)
                self._insist(header + number, check)
            self._known[header] = value

    def _switch_on(self, channel: int) -> None:
        self._insist(self._output_command(channel, True), partial(self._confirm_output, channel, True))

    def _insist(self, command: str, check: Callable[[], None]) -> None:
        """Send a command and check it. If the check fails on a sound link, do both once more."""
        self._link.write(command)
        try:
            check()
        except InstrumentError:
            if not self._link.connected:
                raise
            self._link.write(command)
            check()
