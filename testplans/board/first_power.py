"""What comes before everything else: is a board there, and is it safe to power?"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from bdbench.reference_models.board import INPUT_RAIL, OUTPUT_RAIL, Board
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.reference_models.tables import Conditions
from bdbench.testplans.board.board_mode import divided_pins
from bdbench.testplans.checks import Behaviour, Check
from bdbench.testplans.disturbances import check_the_bench
from bdbench.testplans.dut import RUNNING, Dut, given
from bdbench.testplans.electrical import frequency
from bdbench.testplans.fixture import BoardError, Drive, IncapableError, Level, StimulusError
from bdbench.testplans.rows import levels_under
from bdbench.testplans.steps import Outcomes, Step
from bdbench.testplans.unpowered.findings import has_made_contact

GROUP = "First power-up"
_SOUND = "no short"
_TRIAL_SHARE = 0.2  # of the input voltage
_TRIAL_AMPS = 0.1
_DIODE_DROP = 0.7


def first_steps(predictor: Predictor) -> Iterator[Step]:
    short = Behaviour(_SOUND, "Each supply holds its voltage at a low current limit", "derived")
    yield Step(
        (Check("first_power", "Contact, and no short on a rail or a divider", GROUP, short),),
        _contact,
        "board",
        always=True,
    )
    runs = Behaviour(RUNNING, "Every output is in its running state")
    yield Step((Check("running", "Starts with no fault", GROUP, runs),), _runs)
    outputs = predictor.part.outputs
    pin = next((name for name, output in outputs.items() if output.running == "switching"), None)
    if pin:
        window = predictor.at(levels_under(predictor, _clocked(predictor.part)))("frequency")
        yield Step((Check("frequency", "Switching frequency", GROUP, window, "Hz"),), partial(_frequency, pin))


def trial_input(board: Board) -> tuple[float, float]:
    """The volts and the current limit with which an input is first tried."""
    volts = round(_TRIAL_SHARE * board.operating[INPUT_RAIL], 2)
    return volts, min(_TRIAL_AMPS, board.current_limits[INPUT_RAIL])


def _contact(dut: Dut) -> Outcomes:
    board, fixture = dut.predictor.board, dut.fixture
    trial, amps = trial_input(board)
    dut.prepare(drives={INPUT_RAIL: Level(trial, amps=amps)}, mode="board")
    schematic = board.schematic
    capacitors = [*schematic.capacitors(INPUT_RAIL), *schematic.capacitors(OUTPUT_RAIL)]
    fixture.wait(sum(capacitor.window.high for capacitor in capacitors) * trial / amps)
    if board.power != INPUT_RAIL:
        dut.confirm(board.power, board.operating[board.power])
    dut.confirm(INPUT_RAIL, trial)
    if fixture.is_loaded(INPUT_RAIL):
        raise BoardError(f"{INPUT_RAIL} draws {amps:g} A at {trial:g} V")
    _check_dividers(dut, trial)
    if not has_made_contact(dut):
        _look_for_a_board(dut, trial)
    check_the_bench(dut)
    yield _SOUND


def _look_for_a_board(dut: Dut, trial: float) -> None:
    """An empty fixture shows the supplies too. Only a board passes any of them on to another net."""
    part, board, fixture = dut.part, dut.predictor.board, dut.fixture
    schematic = board.schematic
    fed = {OUTPUT_RAIL: 0.1 * trial}
    for rail, volts in ({INPUT_RAIL: trial} | board.host_rails).items():
        fed |= {pin: 0.3 * volts * schematic.share(pin, rail, volts) for pin in schematic.feeds(rail)}
    if not any(fixture.voltage(net, trial).value > least for net, least in fed.items() if not _is_driven(dut, net)):
        replace(dut, stage_on=bool(dut.predictor.no_pin_mode)).start(drives=_no_input(dut))
        # A flag that is low when all is well may be pulled up by the fixture itself.
        if not any(dut.shows(name, "high") for name, output in part.outputs.items() if output.running != "low"):
            raise StimulusError("No board answers. Check that one is in the fixture, and that it makes contact.")


def _is_driven(dut: Dut, net: str) -> bool:
    return net in dut.part.pins and dut.part.pins[net].kind == "control" and net in dut.predict.levels


def _no_input(dut: Dut) -> dict[str, Drive]:
    """A board with no pin mode is started at the trial's input, since nothing on it has been proved yet."""
    volts, amps = trial_input(dut.predictor.board)
    return {INPUT_RAIL: Level(volts, amps=amps)} if dut.predictor.no_pin_mode else {}


def _check_dividers(dut: Dut, trial: float) -> None:
    """At full voltage, one missing resistor would cost the IC too."""
    full = dut.predictor.board.operating[INPUT_RAIL]
    scale = full / (trial - min(_DIODE_DROP, trial / 2))
    for rail in (INPUT_RAIL, OUTPUT_RAIL):
        for pin in divided_pins(dut.predictor, rail):
            # Where a clamp protects the pin, even a good board would go past the rating in proportion.
            good = dut.predict.at({rail: trial})(f"V_{pin}").high
            with suppress(IncapableError):  # no meter reaches it
                volts = dut.fixture.voltage(pin, trial).value
                if volts * scale > dut.rating(pin) and volts > 1.1 * good and not _is_driven(dut, pin):
                    raise BoardError(f"At {full:g} V, the divider from {rail} would take {pin} past its rating")


def _runs(dut: Dut) -> Outcomes:
    dut.start()
    yield dut.verdict(dut.predict.states(), RUNNING)


def _clocked(part: Part) -> Conditions:
    """The modes of pin mode, in which the oscillator sets the frequency. A board may run in others."""
    return given(**{pin: level for pin, level in part.pin_mode if pin in part.design.mode_pins})


def _frequency(pin: str, dut: Dut) -> Outcomes:
    conditions = _clocked(dut.part)
    yield frequency(dut, pin, conditions, dut.predictor.at(levels_under(dut.predictor, conditions))("frequency"))
