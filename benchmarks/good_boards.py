"""How often the production profile rejects a good board, and how honest U is. Arguments: a count, then parts."""

import sys
from collections import Counter
from functools import partial
from random import Random

from _measuring import print_headings, print_row

from bdbench.bench import Simulation
from bdbench.bench.coverage.campaign import spread
from bdbench.bench.execution.dry_run import dry_run
from bdbench.bench.execution.job import Job, load_job
from bdbench.reference_models import part_names
from bdbench.reference_models.die import specimen
from bdbench.reference_models.window import Window
from bdbench.reports.record import Record

FULL_RUNS = 4


def inside(job: Job, seed: int, margins: dict[str, float]) -> Simulation:
    """Components anywhere in their tolerance, and each parameter anywhere that is its margin inside its window."""
    die = {}
    for key, margin in margins.items():
        low, high = job.part.parameters[key].window.ends
        margin = min(margin, (high - low) / 2)
        die[key] = Random(f"{seed}/{key}").uniform(low + margin, high - margin)
    return Simulation(seed, die, spread=1.0)


def rejections(records: list[Record]) -> str:
    causes = Counter(
        next((each.id for each in record.measurements if each.verdict in ("FAIL", "ERROR")), record.verdict)
        for record in records
        if record.verdict != "PASS"
    )
    why = ", ".join(f"`{name}` {count}" for name, count in causes.most_common(3))
    return f"{causes.total()} of {len(records)}" + (f" ({why})" if why else "")


def measure(name: str, count: int) -> list[str]:
    job, production = load_job(name), partial(load_job, name, profile="production")
    runs = list(spread(partial(load_job, name), dry_run, [(Simulation(seed),) for seed in range(FULL_RUNS)]))
    largest: dict[str, float] = {}
    honest, sharp = [], []
    limits = {check.id: check.limit for check in job.plan.checks}
    for record in runs:
        die = specimen(job.part, job.board, int(record.simulation["seed"])).die
        for each in record.measurements:
            if each.value is not None and each.uncertainty is not None and isinstance(limit := limits[each.id], Window):
                sharp.append(each.uncertainty <= limit.width / 8)
                if each.parameter:
                    honest.append(abs(each.value - die[each.parameter]) <= each.uncertainty)
                    largest[each.parameter] = max(each.uncertainty, largest.get(each.parameter, 0.0))
    margins = {key: 3 * uncertainty for key, uncertainty in largest.items()}
    clear = list(spread(production, dry_run, [(inside(job, seed, margins),) for seed in range(count)]))
    anywhere = list(
        spread(production, dry_run, [(Simulation(count + seed, spread=1.0),) for seed in range(count // 2)])
    )
    passed = sorted(each.bench_time_s for each in clear if each.verdict == "PASS")
    shares = (f"{1000 * sum(each) // len(each) / 10:g} % of {len(each)}" for each in (honest, sharp))
    return [name, rejections(clear), rejections(anywhere), f"{passed[len(passed) // 2]:.0f} s", *shares]


def main() -> None:
    count, *names = sys.argv[1:] or ["200"]
    rejected = ("Rejected, 3 U inside", "Rejected, whole window")
    print_headings("Part", *rejected, "Bench time", "Within U", "U ≤ ¼ of the half-window")
    for name in names or part_names():
        print_row(*measure(name, int(count)))


if __name__ == "__main__":
    main()
