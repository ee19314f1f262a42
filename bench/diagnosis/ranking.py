"""Names the likeliest causes of a failed run, from its measurements alone.

Each fault sorts the measurements into classes, and in each class they miss at some rate that is known only roughly.
Its score is the likelihood of the misses that were seen, with each rate integrated out (beta-binomial).
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from math import lgamma, log, log10

from bdbench.bench.diagnosis import in_circuit, tracing
from bdbench.bench.diagnosis.catalogue import Catalogue, Suspect
from bdbench.bench.diagnosis.dictionary import NO_VALUE, Signature, symptoms_of
from bdbench.reference_models.faults import Fault
from bdbench.reports.record import Cause, Measurement
from bdbench.testplans.unpowered import steps as unpowered

# Each class's prior, as the misses and the passes that it is worth.
_SURE = (30.0, 0.3)  # the dictionary saw them miss
_NEVER = (0.01, 30.0)  # the dictionary saw them pass
_AIMED = (6.0, 0.3)
_NEAR = (0.5, 2.0)
_ASIDE = (0.15, 3.0)
_ASIDE_OF_LOCAL = (0.03, 30.0)

_OTHER_SYMPTOM = log(0.03)
_NAMED = log(5.0)  # for a fault on a net that the first failures themselves name
_RIGHT_SIZE = log(8.0)  # in units of the score
_SAME_SIZE = 0.25  # in decades
_OFF_SCALE = 50.0  # a factor
_GROUPS = 5
_FIRST_FAILURES = 12
_FAR_BEHIND = 10.0  # in units of the score
_ALIKE = 0.25  # in units of the score
_VAGUE = 12  # faults: a larger group is worth naming only if it comes first
_SPELT_OUT = 4  # subjects in a summary, and faults of each


def diagnose(
    catalogue: Catalogue, dictionary: Mapping[str, Signature], measurements: Sequence[Measurement]
) -> tuple[Cause, ...]:
    """The likely causes, likeliest first. Faults that the measurements cannot tell apart are one cause."""
    by_id = {measurement.id: measurement for measurement in measurements}
    faults = [suspect.fault for suspect in catalogue.suspects.values()]
    named_outright = in_circuit.causes(catalogue.board, faults, by_id)
    if named_outright:
        return tuple(named_outright[:_GROUPS])
    possible = [fault for fault in faults if not in_circuit.contradicts(catalogue.board, fault, by_id)]
    trouble = _first_trouble(measurements)
    groups = _inferred(catalogue, possible, dictionary, trouble)
    traceable = [fault for fault in possible if tracing.can_trace(fault)]
    traced = [] if dictionary else tracing.suspects(catalogue, traceable, trouble)
    if traced:
        groups = _led_by(traced, groups)
    told = groups[:1] + [group for group in groups[1:] if len(group) <= _VAGUE]
    return tuple(_cause(group) for group in told[:_GROUPS])


def _led_by(traced: list[Fault], groups: list[list[Fault]]) -> list[list[Fault]]:
    """Puts the traced faults first. Any other open joint, string or device does not suit the readings."""
    untraceable = []
    for group in groups:
        untraceable.append([fault for fault in group if not tracing.can_trace(fault)])
    first, *others = untraceable or [[]]
    return [traced + first, *filter(None, others)]


def _first_trouble(measurements: Sequence[Measurement]) -> list[Measurement]:
    """The powered measurements, without what came after the first failures: most of that only follows from them."""
    kept = []
    failures = 0
    for measurement in measurements:
        if measurement.verdict == "FAIL":
            failures += 1
        if failures > _FIRST_FAILURES:
            break
        if measurement.group != unpowered.GROUP:
            kept.append(measurement)
    return kept


def _inferred(
    catalogue: Catalogue,
    possible: Sequence[Fault],
    dictionary: Mapping[str, Signature],
    measurements: Sequence[Measurement],
) -> list[list[Fault]]:
    made = {measurement.id for measurement in measurements}
    missed = symptoms_of(measurements)
    ratios = {}
    for measurement in measurements:
        if measurement.id in missed and measurement.value is not None and measurement.expected:
            ratios[measurement.id] = measurement.value / measurement.expected
    failures = [measurement for measurement in measurements if measurement.verdict == "FAIL"]
    named = catalogue.nets_in(" ".join(f"{failure.observed} {failure.note}" for failure in failures[:3]))

    scores = []
    for fault in possible:
        suspect = catalogue.suspects[fault.name]
        signature = dictionary.get(fault.name)
        if not _is_possible(suspect, signature, missed):
            continue
        score = _score(suspect, signature, made, missed) + _size(suspect, ratios)
        if named.intersection(suspect.fault.nets):
            score += _NAMED
        scores.append((score, suspect.fault))
    return _grouped(scores)


def _grouped(scores: Sequence[tuple[float, Fault]]) -> list[list[Fault]]:
    """The leading faults, best first, in groups that score alike."""
    if not scores:
        return []
    ranked = sorted(scores, key=lambda scored: -scored[0])
    best = ranked[0][0]
    groups: list[list[Fault]] = []
    best_of_group = best
    for score, fault in ranked:
        if groups and best_of_group - score < _ALIKE:
            groups[-1].append(fault)
        elif len(groups) < _GROUPS and best - score < _FAR_BEHIND:
            groups.append([fault])
            best_of_group = score
    return groups


def _cause(faults: Sequence[Fault]) -> Cause:
    return Cause(faults=tuple(fault.name for fault in faults), summary=_summary(faults))


def _is_possible(suspect: Suspect, signature: Signature | None, missed: Mapping[str, str]) -> bool:
    if (suspect.unobservable or suspect.only_warns) and not (signature and signature.failed):
        return False
    if not suspect.is_local:
        return True
    for name, side in suspect.aimed.items():
        if {side, missed.get(name)} == {"low", "high"}:
            return False  # the reading went the other way
    seen = signature.symptoms if signature else {}
    return any(name in suspect.near or name in seen for name in missed)


def _score(suspect: Suspect, signature: Signature | None, made: Set[str], missed: Mapping[str, str]) -> float:
    """The log-likelihood that this fault gives these misses, with these symptoms."""
    seen = signature.symptoms if signature else {}
    tried = signature.tried if signature else frozenset()
    classes = (
        (seen.keys(), _SURE),
        (tried, _NEVER),
        (suspect.aimed.keys(), _AIMED),
        (suspect.near, _NEAR),
        (made, _ASIDE_OF_LOCAL if suspect.is_local else _ASIDE),
    )
    score = 0.0
    left = set(made)
    for ids, (misses, passes) in classes:
        members = left.intersection(ids)
        count = len(missed.keys() & members)
        score += _log_beta(misses + count, passes + len(members) - count) - _log_beta(misses, passes)
        left -= members
    foreseen = {}
    for name, side in suspect.aimed.items():
        # A value that a component moves tenfold may be out of the bench's reach.
        is_out_of_reach = not suspect.is_local and missed.get(name) == NO_VALUE
        if side and not is_out_of_reach:
            foreseen[name] = side
    foreseen |= seen
    # One wrong guess tends to bring others with it, so they count for less and less.
    wrong = [name for name, side in foreseen.items() if name in missed and missed[name] != side]
    return score + _OTHER_SYMPTOM * log(1 + len(wrong), 2)


def _size(suspect: Suspect, ratios: Mapping[str, float]) -> float:
    """A score for or against a fault, by whether the readings are out by the factor that it would give."""

    def decades(ratio: float) -> float:
        return log10(min(max(ratio, 1 / _OFF_SCALE), _OFF_SCALE))

    apart = [abs(decades(ratios[name]) - decades(factor)) for name, factor in suspect.factors.items() if name in ratios]
    if not apart:
        return 0.0
    return _RIGHT_SIZE if min(apart) < _SAME_SIZE else -_RIGHT_SIZE


def _log_beta(first: float, second: float) -> float:
    return lgamma(first) + lgamma(second) - lgamma(first + second)


def _summary(faults: Sequence[Fault]) -> str:
    """A group of faults in one sentence."""
    ways = defaultdict(list)
    for fault in faults:
        ways[fault.subject].append(fault.what)
    if len(ways) > _SPELT_OUT:
        return f"One of {len(faults)} faults {_where(faults)}, which these measurements cannot tell apart"
    clauses = []
    for subject, whats in ways.items():
        if len(whats) <= _SPELT_OUT:
            clauses.append(f"{subject} {', or '.join(whats)}")
        else:
            clauses.append(f"{subject} has one of {len(whats)} faults")
    first, *others = clauses
    return "; or ".join([first, *map(_mid_sentence, others)])


def _where(faults: Sequence[Fault]) -> str:
    nets: set[str] = set()
    for fault in faults:
        nets.update(fault.nets)
    places = []
    if nets:
        places.append(f"around {', '.join(sorted(nets))}")
    if any(fault.kind == "chip" for fault in faults):
        places.append("in the IC")
    return " or ".join(places)


def _mid_sentence(clause: str) -> str:
    """The clause with a small first letter, unless it starts with a name, such as RCS or D1."""
    first_word = clause.partition(" ")[0]
    if not first_word.isalpha() or clause[1].isupper():
        return clause
    return clause[0].lower() + clause[1:]
