"""Names the likeliest causes of a failed run, from its measurements alone.

Each fault sorts the measurements into classes, and in each class they miss at some rate that is known only roughly.
Its score is the likelihood of the misses that were seen, with each rate integrated out (beta-binomial).
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from math import lgamma, log, log10

from bdbench.bench.diagnosis.catalogue import Catalogue, Suspect
from bdbench.bench.diagnosis.dictionary import NO_VALUE, Signature, symptom
from bdbench.reference_models.faults import Fault
from bdbench.reports.record import Cause, Measurement

# Each class's prior, as the misses and the passes that it is worth.
_SURE, _NEVER = (30.0, 0.3), (0.01, 30.0)  # as the dictionary saw them
_AIMED, _NEAR = (6.0, 0.3), (0.5, 2.0)
_ASIDE, _ASIDE_OF_LOCAL = (0.15, 3.0), (0.03, 30.0)
_OTHER_SYMPTOM = log(0.03)
_NAMED = log(5.0)  # for each of a fault's nets that the first failures themselves name
_RIGHT_SIZE, _SAME_SIZE, _OFF_SCALE = log(8.0), 0.25, 50.0  # in units of the score; in decades; a factor
_GROUPS, _FAR_BEHIND, _ALIKE = 5, 10.0, 0.25  # the last two in units of the score
_VAGUE = 12  # faults: a larger group is worth naming only if it comes first
_SPELT_OUT = 4  # subjects in a summary, and faults of each


def diagnose(
    catalogue: Catalogue, dictionary: Mapping[str, Signature], measurements: Sequence[Measurement]
) -> tuple[Cause, ...]:
    made = {each.id for each in measurements}
    missed = {each.id: symptom(each) for each in measurements if each.verdict in ("FAIL", "WARN")}
    ratios = {
        each.id: each.value / each.expected
        for each in measurements
        if each.id in missed and each.value is not None and each.expected
    }
    first = [each for each in measurements if each.verdict == "FAIL"][:3]
    named = catalogue.nets_in(" ".join(f"{each.observed} {each.note}" for each in first))
    scores = []
    for name, suspect in catalogue.suspects.items():
        signature = dictionary.get(name)
        if _is_possible(suspect, signature, missed):
            hint = _NAMED * bool(named.intersection(suspect.fault.nets))
            scores.append((_score(suspect, signature, made, missed) + _size(suspect, ratios) + hint, suspect.fault))
    scores.sort(key=lambda each: -each[0])
    groups: list[tuple[float, list[Fault]]] = []
    for score, fault in scores:
        if groups and groups[-1][0] - score < _ALIKE:
            groups[-1][1].append(fault)
        elif len(groups) < _GROUPS and scores[0][0] - score < _FAR_BEHIND:
            groups.append((score, [fault]))
    told = groups[:1] + [each for each in groups[1:] if len(each[1]) <= _VAGUE]
    return tuple(Cause(faults=tuple(each.name for each in group), summary=_summary(group)) for _, group in told)


def _is_possible(suspect: Suspect, signature: Signature | None, missed: Mapping[str, str]) -> bool:
    if suspect.unobservable and not (signature and signature.failed):
        return False
    if not suspect.is_local:
        return True
    opposite = any({side, missed.get(name)} == {"low", "high"} for name, side in suspect.aimed.items())
    return not opposite and any(name in suspect.near or (signature and name in signature.symptoms) for name in missed)


def _score(suspect: Suspect, signature: Signature | None, made: Set[str], missed: Mapping[str, str]) -> float:
    seen, tried = (signature.symptoms, signature.tried) if signature else ({}, frozenset())
    classes = (
        (seen.keys(), _SURE),
        (tried, _NEVER),
        (suspect.aimed.keys(), _AIMED),
        (suspect.near, _NEAR),
        (made, _ASIDE_OF_LOCAL if suspect.is_local else _ASIDE),
    )
    score, left = 0.0, set(made)
    for ids, (misses, passes) in classes:
        members = left.intersection(ids)
        count = len(missed.keys() & members)
        score += _log_beta(misses + count, passes + len(members) - count) - _log_beta(misses, passes)
        left -= members
    # A value that a component moves tenfold may be out of the bench's reach.
    foreseen = {
        name: side
        for name, side in suspect.aimed.items()
        if side and (suspect.is_local or missed.get(name) != NO_VALUE)
    }
    foreseen |= seen
    # One wrong guess tends to bring others with it, so they count for less and less.
    unlike = sum(missed.get(name, side) != side for name, side in foreseen.items())
    return score + _OTHER_SYMPTOM * log(1 + unlike, 2)


def _size(suspect: Suspect, ratios: Mapping[str, float]) -> float:
    """For or against a fault, by whether the readings are out by the factor that it would give."""

    def decades(ratio: float) -> float:
        return log10(min(max(ratio, 1 / _OFF_SCALE), _OFF_SCALE))

    apart = [abs(decades(ratios[name]) - decades(factor)) for name, factor in suspect.factors.items() if name in ratios]
    return 0.0 if not apart else _RIGHT_SIZE if min(apart) < _SAME_SIZE else -_RIGHT_SIZE


def _log_beta(first: float, second: float) -> float:
    return lgamma(first) + lgamma(second) - lgamma(first + second)


def _summary(faults: Sequence[Fault]) -> str:
    ways = defaultdict(list)
    for fault in faults:
        ways[fault.subject].append(fault.what)
    if len(ways) > _SPELT_OUT:
        nets = sorted({net for fault in faults for net in fault.nets})
        where = [f"around {', '.join(nets)}"] * bool(nets) + ["in the IC"] * any(each.kind == "chip" for each in faults)
        return f"One of {len(faults)} faults {' or '.join(where)}, which these measurements cannot tell apart"
    first, *others = (
        f"{subject} {', or '.join(whats)}" if len(whats) <= _SPELT_OUT else f"{subject} has one of {len(whats)} faults"
        for subject, whats in ways.items()
    )
    return "; or ".join([first, *(each if each[1].isupper() else each[0].lower() + each[1:] for each in others)])
