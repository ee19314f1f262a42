"""How many generated boards, each sound by its datasheet, pass on the simulated bench with nothing damaged."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from _measuring import BDBENCH, print_headings, print_row

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from designer import PARTS, design


def trouble(part: str, board: Path, profile: str) -> str:
    """Why the board did not pass unharmed, or nothing if it did."""
    options: list[str | Path] = ["--board", board, "--profile", profile, "--out", board.with_suffix(""), "--json"]
    done = subprocess.run([*BDBENCH, "run", part, "--sim", *options], capture_output=True, text=True, check=False)
    if not done.stdout:
        return f"refused: {done.stderr.strip()}"
    record = json.loads(done.stdout)
    if damage := record["simulation"].get("damage"):
        return f"damaged: {damage}"
    if record["verdict"] == "PASS":
        return ""
    failed = [result["id"] for result in record["measurements"] if result["verdict"] in ("FAIL", "ERROR")]
    return " ".join([record["verdict"], *failed[:3]])


def measure(part: str, seeds: range, profile: str, keep: Path | None) -> list[str]:
    failed = []
    for seed in seeds:
        text = design(part, seed).toml()
        with tempfile.TemporaryDirectory() as folder:
            board = Path(folder) / f"{part}-{seed}.toml"
            board.write_text(text, encoding="utf-8")
            why = trouble(part, board, profile)
        if why:
            failed.append(str(seed))
            print(f"{board.name}: {why}", file=sys.stderr)
        if why and keep:
            keep.mkdir(parents=True, exist_ok=True)
            (keep / board.name).write_text(text, encoding="utf-8")
    return [part, f"{len(seeds) - len(failed)} of {len(seeds)}", ", ".join(failed)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default, all five")
    parser.add_argument("--count", type=int, default=40, help="boards for each part")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--profile", default="production")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="where to keep the board files that do not pass")
    options = parser.parse_args()
    if strangers := set(options.parts) - set(PARTS):
        parser.error(f"no designer for {', '.join(sorted(strangers))}; choose from {', '.join(PARTS)}")
    seeds = range(options.first_seed, options.first_seed + options.count)
    print_headings("Part", "Passed unharmed", "Seeds that did not")
    for part in options.parts or PARTS:
        print_row(*measure(part, seeds, options.profile, options.keep))


if __name__ == "__main__":
    main()
