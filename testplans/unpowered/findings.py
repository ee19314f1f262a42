"""All that is read of a board before it has power. It is read once, and kept for the steps that come later."""

from dataclasses import dataclass, field, replace

from bdbench.reference_models.board import BOARD_SIDE
from bdbench.reference_models.circuit.port import GROUND
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import IncapableError
from bdbench.testplans.ohmmeter import MOST_AMPS, Ohmmeter, Setup
from bdbench.testplans.unpowered import probing
from bdbench.testplans.unpowered.circuit import DeadBoard, Question
from bdbench.testplans.unpowered.fit import Estimate, estimates
from bdbench.testplans.unpowered.survey import Survey
from bdbench.testplans.unpowered.visits import Visit, planned
from bdbench.testplans.waveforms import Reading

_KEY = "findings"
_DIODE_OVERDRIVE = 0.7  # volts beyond the diode's drop
_DIODE_PASSES = 0.6  # of the overdrive, which a sound diode passes at the least
_PLAINLY = 2e-7  # siemens that cannot be missed


@dataclass(frozen=True)
class Findings:
    dead: DeadBoard
    no_contact: str = ""  # in words, if there is none somewhere
    unproved: tuple[str, ...] = ()  # the nets whose contact this station cannot tell
    short: probing.Short | None = None
    diode_conducts: bool | None = None  # None if it was not tried
    readings: dict[Question, Reading] = field(default_factory=dict)
    estimates: dict[str, Estimate] = field(default_factory=dict)


def findings(dut: Dut) -> Findings:
    """Reads the board if that has not been done, which switches it off. Raises IncapableError."""
    if _KEY not in dut.unpowered:
        ohmmeter = dut.fixture.ohmmeter()
        found = _read(ohmmeter, *planned(dut.part, dut.predictor.board, ohmmeter.reach))
        ohmmeter.release()
        dut.unpowered[_KEY] = found
    return kept(dut)


def kept(dut: Dut) -> Findings:
    """What has been read. Raises IncapableError if nothing has."""
    if _KEY not in dut.unpowered:
        raise IncapableError("The board was not measured unpowered")
    found: Findings = dut.unpowered[_KEY]
    return found


def has_made_contact(dut: Dut) -> bool:
    """Whether a board is known to be in the fixture."""
    return _KEY in dut.unpowered and not kept(dut).no_contact


def lost_contacts(dut: Dut) -> str:
    """Switches the board off and tries each contact again. It says which are lost, if any are."""
    ohmmeter = dut.fixture.ohmmeter()
    dead, visits = planned(dut.part, dut.predictor.board, ohmmeter.reach)
    if dead.reach.kelvin:  # no value is needed to tell
        visits = tuple(Visit(visit.setup, senses=_past_links(visit)) for visit in visits)
    survey = Survey(ohmmeter, dead, careful=not dead.reach.kelvin)
    survey.walk(visits)
    ohmmeter.release()
    return _no_contact(survey, visits)


def _past_links(visit: Visit) -> tuple[str, ...]:
    return tuple(net for net in visit.senses if net.endswith(BOARD_SIDE))


def _read(ohmmeter: Ohmmeter, dead: DeadBoard, visits: tuple[Visit, ...]) -> Findings:
    """Each stage is reached only if the last found nothing. No value is called wrong on the first walk alone."""
    survey = Survey(ohmmeter, dead)
    survey.walk(visits)
    unproved = () if dead.reach.kelvin else tuple(net for net in dead.nets if net not in survey.alive)
    found = Findings(dead, _no_contact(survey, visits), unproved)
    if found.no_contact:
        return found
    for net in dict.fromkeys(survey.suspects):
        short = probing.find_short(ohmmeter, dead, net)
        if short:
            return replace(found, short=short)
    found = replace(found, diode_conducts=_diode_conducts(ohmmeter, dead))
    estimated = estimates(dead, survey.readings)
    doubted = {name for name, estimate in estimated.items() if estimate.branch.role == "component" and estimate.is_out}
    if doubted:
        survey = replace(survey, careful=True)
        survey.walk(tuple(visit for visit in visits if doubted & _elements_on(dead, visit)))
        estimated = estimates(dead, survey.readings)
    return replace(found, no_contact=_no_contact(survey, visits), readings=survey.readings, estimates=estimated)


def _elements_on(dead: DeadBoard, visit: Visit) -> set[str]:
    return set(dead.answer(Question(visit.setup, "farads", visit.setup.net)).slopes)


def _no_contact(survey: Survey, visits: tuple[Visit, ...]) -> str:
    """With one contact for both source and meter, a net on which nothing shows may have none."""
    dead = survey.dead
    if dead.reach.kelvin:
        lost = survey.untouched
        doubt = ""
    else:
        lost = survey.untouched + [visit.setup.net for visit in visits if _is_wrongly_silent(survey, visit)]
        doubt = ", or all that should be there is missing: with one contact on a net, this station cannot tell which"
    lost = list(dict.fromkeys(lost))
    if not lost:
        return ""
    if len(lost) > len(dead.nets) / 2:
        return f"No board makes contact: the fixture is empty, or it does not touch {GROUND}"
    if len(lost) > 1:
        doubt += f". Check {GROUND} too"
    return f"The fixture makes no contact with {', '.join(lost)}{doubt}"


def _is_wrongly_silent(survey: Survey, visit: Visit) -> bool:
    net = visit.setup.net
    expected = survey.dead.answer(Question(visit.setup, "siemens", net)).value
    return net not in survey.alive and (visit.ramp or expected > _PLAINLY)


def _diode_conducts(ohmmeter: Ohmmeter, dead: DeadBoard) -> bool | None:
    """Lifts one rail until the stage's inductor and diode pass it on to the other, whose bleeder is the load."""
    reach = dead.reach
    bleeders = dict(reach.bleeders)
    if not dead.diode:
        return None
    anode, cathode = dead.diode
    if anode not in reach.nets - reach.loaded or cathode not in reach.sensed - reach.loaded or cathode not in bleeders:
        return None
    volts = dead.board.stage_values["diode_drop"] + _DIODE_OVERDRIVE
    capacitors = [*dead.board.schematic.capacitors(anode), *dead.board.schematic.capacitors(cathode)]
    farads = sum(capacitor.window.high for capacitor in capacitors)
    wait = farads * volts / MOST_AMPS
    if probing.may_follow(dead, anode, cathode) * volts > _DIODE_PASSES * _DIODE_OVERDRIVE / 2:
        wait += 2 * farads * bleeders[cathode]  # a capacitor between the two passes the step on as well, at first
    setup = Setup(anode, unbled=reach.switched_bleeders & {anode})
    ohmmeter.force(setup, volts, MOST_AMPS)
    ohmmeter.wait(wait)
    conducts = ohmmeter.sense(cathode, 1.0, quick=True).value > _DIODE_PASSES * _DIODE_OVERDRIVE
    if not conducts:  # then nothing else may empty that rail
        ohmmeter.force(setup, 0.0, MOST_AMPS)
        ohmmeter.wait(wait)
    return conducts
