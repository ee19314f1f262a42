"""What `bdbench plan` costs for a large board, and how much of each plan is derived."""

import tempfile
import tomllib
from pathlib import Path

import tomli_w
from _measuring import Target, cost_of, print_headings, print_row

from bdbench.reference_models import load_board, load_part, part_names
from bdbench.reference_models.board import Board
from bdbench.reference_models.channels import for_all
from bdbench.reference_models.part import Part
from bdbench.reference_models.prediction import Predictor
from bdbench.testplans.board.facts import facts_of
from bdbench.testplans.derive import derive_plan

SIZES = 500, 2000
REPEATS = 3


def enlarged(part: Part, board: Board, size: int) -> str:
    """The same board, with every resistor as a chain and every capacitor as a bank."""
    data = tomllib.loads(board.path.read_text(encoding="utf-8"))
    drawn, components = for_all(data["components"], part.channels), {}
    for place, (name, entry) in enumerate(drawn.items()):
        count = size // len(drawn) + (1 if place < size % len(drawn) else 0)
        component = board.components[name]
        nets = [entry["between"][0], *(f"{name}_{number}" for number in range(1, count)), entry["between"][1]]
        for number in range(count):
            between = nets[number : number + 2] if component.is_resistor else entry["between"]
            components[f"{name}_{number}"] = entry | {"between": between, "value": component.window.expected / count}
    return tomli_w.dumps(data | {"components": components})


def derived_share(part: Part, board: Board) -> str:
    """A step is a controller's own if that controller's module makes it."""
    own = {step.checks[0].id for step in facts_of(part).specific_steps(Predictor(part, board))}
    steps = derive_plan(part, board).steps
    derived = [step for step in steps if step.checks[0].id not in own]
    return f"{len(derived)} of {len(steps)} ({len(derived) / len(steps):.0%})"


def main() -> list[Target]:
    print_headings("Part", "Steps that are derived", *(f"Plan, {size:,} components" for size in SIZES))
    slowest = 0.0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "large.toml"
        for name in part_names():
            part, times = load_part(name), []
            board = load_board(part)
            for size in SIZES:
                path.write_text(enlarged(part, board, size), encoding="utf-8")
                costs = [cost_of("plan", name, "--board", path) for _ in range(REPEATS)]
                if len(costs[0].document.get("components", ())) != size:
                    raise SystemExit(costs[0].document)
                times.append(min(cost.wall for cost in costs))
            slowest = max(slowest, times[0])
            print_row(name, derived_share(part, board), *(f"{seconds:.1f} s" for seconds in times))
    return [Target(f"Planning for {SIZES[0]} components", "Under 2 s", f"{slowest:.1f} s at most", slowest < 2)]


if __name__ == "__main__":
    main()
