"""Set up and check a clone: python dev.py demo | test | lint | wheel | bench | mutate. Standard library only."""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PACKAGES = ("bench", "instruments", "reference_models", "reports", "testplans")
CONSTRAINTS = ROOT / "constraints.txt"


def tool(name: str, environment: Path = VENV) -> Path:
    return environment / "Scripts" / f"{name}.exe" if os.name == "nt" else environment / "bin" / name


def run(*command: str | Path, cwd: Path = ROOT) -> None:
    if status := subprocess.run(command, cwd=cwd, check=False).returncode:
        sys.exit(status)


def pip_install(*what: str | Path, environment: Path = VENV) -> None:
    quiet = ("--quiet", "--disable-pip-version-check")
    run(tool("python", environment), "-m", "pip", "install", *quiet, "--constraint", CONSTRAINTS, *what)


def set_up() -> None:
    """Make .venv, unless it already matches this folder and its dependency files."""
    inputs = bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes() + CONSTRAINTS.read_bytes()
    wanted = hashlib.sha256(inputs).hexdigest()
    stamp = VENV / "installed.sha256"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print("Installing into .venv ...", file=sys.stderr, flush=True)
    venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    pip_install("--editable", ".[dev]")
    stamp.write_text(wanted)


def write_stubs() -> None:
    """Type checkers do not follow setuptools' package-dir, so forward each bdbench.x to its folder."""
    stubs = ROOT / ".typings" / "bdbench"
    wanted = {stubs / "__init__.pyi": ""}
    for package in PACKAGES:
        for source in (ROOT / package).rglob("*.py"):
            path = source.relative_to(ROOT)
            module = ".".join(path.with_suffix("").parts).removesuffix(".__init__")
            wanted[stubs / path.with_suffix(".pyi")] = f"from {module} import *\n"
    for stale in set(stubs.rglob("*.pyi")) - set(wanted):
        stale.unlink()
    for stub, text in wanted.items():
        stub.parent.mkdir(parents=True, exist_ok=True)
        stub.write_text(text)


def demo(arguments: list[str]) -> None:
    run(tool("bdbench"), "run", "BD9489F", "--sim", *arguments)


def test(arguments: list[str]) -> None:
    run(tool("pytest"), "--numprocesses", "auto", *arguments)


def lint(arguments: list[str]) -> None:
    write_stubs()
    run(tool("ruff"), "check", *arguments)
    run(tool("ruff"), "format", "--check", *arguments)
    run(tool("mypy"))
    run(tool("lint-imports"))


def wheel(arguments: list[str]) -> None:
    """Run the built wheel from another folder: a data file missing from it shows nowhere else."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        shutil.copytree(ROOT, scratch / "source", ignore=shutil.ignore_patterns(".*", "results", "*.egg-info", "build"))
        run(tool("python"), "-m", "build", "--quiet", "--wheel", "--outdir", scratch, scratch / "source")
        venv.create(scratch / "venv", with_pip=True, symlinks=os.name != "nt")
        pip_install(*scratch.glob("*.whl"), environment=scratch / "venv")
        run(tool("bdbench", scratch / "venv"), "run", "BD9489F", "--sim", "--only", "ovp.*", *arguments, cwd=scratch)


def bench(arguments: list[str]) -> None:
    """One benchmark by its name, with its arguments, or else all those that have a target of speed."""
    scripts = {path.stem: path for path in sorted((ROOT / "benchmarks").glob("[!_]*.py"))}
    name, *rest = arguments or ["targets"]
    if name not in scripts:
        sys.exit(f"Choose a benchmark from: {', '.join(scripts)}")
    run(tool("python"), scripts[name], *(rest or ([str(peers())] if name in ("targets", "journal") else [])))


def mutate(arguments: list[str]) -> None:
    """Mutation testing of the safety code. Its tool is installed only now, as nothing else needs it."""
    pip_install("--editable", ".[mutate]")
    run(tool("python"), ROOT / "tests" / "mutation" / "campaign.py", *arguments)


def peers() -> Path:
    """The Python of an environment for the benchmark-only extra, whose own pins would clash with ours."""
    import tomllib  # not at the top, where an older Python would stop before it is told why

    environment = VENV / "peers"
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["optional-dependencies"]
    venv.create(environment, with_pip=True, symlinks=os.name != "nt")
    run(tool("python", environment), "-m", "pip", "install", "--quiet", *wanted["peers"])
    return tool("python", environment)


def main() -> None:
    commands = {command.__name__: command for command in (demo, test, lint, wheel, bench, mutate)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=commands)
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="passed on to the tool")
    options = parser.parse_args()
    if sys.version_info < (3, 11):  # noqa: UP036 - this script is what an older Python meets first
        sys.exit("bdbench needs Python 3.11 or newer.")
    set_up()
    commands[options.command](options.arguments)


if __name__ == "__main__":
    main()
