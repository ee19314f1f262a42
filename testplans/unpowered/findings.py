"""All that is read of a board before it has power. It is read once, and kept for the steps that come later."""

from dataclasses import dataclass, field, replace

from bdbench.reference_models.board import BOARD_SIDE
from bdbench.reference_models.circuit.port import GROUND
from bdbench.testplans.dut import Dut
from bdbench.testplans.fixture import IncapableError
from bdbench.testplans.ohmmeter import Ohmmeter
from bdbench.testplans.unpowered import probing
from bdbench.testplans.unpowered.circuit import DeadBoard, Question
from bdbench.testplans.unpowered.diode import diode_conducts
from bdbench.testplans.unpowered.fit import Estimate, estimates
from bdbench.testplans.unpowered.survey import Survey
from bdbench.testplans.unpowered.visits import Visit, planned
from bdbench.testplans.waveforms import Reading

_KEY = "findings"
_PLAINLY = 2e-7  # siemens that cannot be missed


@dataclass(frozen=True)
class Findings:
    dead: DeadBoard
    no_contact: str = ""  # in words, if there is none somewhere
    unproved: str = ""  # in words, where this station cannot tell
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
    found = Findings(dead, _no_contact(survey, visits), _unproved(survey))
    if found.no_contact:
        return found
    for net in dict.fromkeys(survey.suspects):
        short = probing.find_short(ohmmeter, dead, net)
        if short:
            return replace(found, short=short)
    found = replace(found, diode_conducts=diode_conducts(ohmmeter, dead))
    estimated = estimates(dead, survey.readings)
    doubted = {name for name, estimate in estimated.items() if estimate.branch.role == "component" and estimate.is_out}
    if doubted:
        survey = replace(survey, careful=True)
        survey.walk(tuple(visit for visit in visits if doubted & _elements_on(dead, visit)))
        estimated = estimates(dead, survey.readings)
    return replace(found, no_contact=_no_contact(survey, visits), readings=survey.readings, estimates=estimated)


def _elements_on(dead: DeadBoard, visit: Visit) -> set[str]:
    return set(dead.answer(Question(visit.setup, "farads", visit.setup.net)).slopes)


def _unproved(survey: Survey) -> str:
    dead = survey.dead
    proved = set(dead.nets) if dead.reach.kelvin else survey.alive
    pins = [name for name, pin in dead.part.pins.items() if pin.rating and name not in proved]
    return f"This station cannot tell whether it touches {', '.join(pins)}" if pins else ""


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
    if survey.is_empty or len(lost) > len(dead.nets) / 2:
        return f"No board makes contact: the fixture is empty, or it does not touch {GROUND}"
    if len(lost) > 1:
        doubt += f". Check {GROUND} too"
    return f"The fixture makes no contact with {', '.join(lost)}{doubt}"


def _is_wrongly_silent(survey: Survey, visit: Visit) -> bool:
    net = visit.setup.net
    expected = survey.dead.answer(Question(visit.setup, "siemens", net)).value
    return net not in survey.alive and (visit.ramp or expected > _PLAINLY)
