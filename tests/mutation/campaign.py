"""Mutation testing of the safety code, with mutmut: python dev.py mutate [MODULE...].

A mutant is the code with one small change, and is killed if a test then fails. The campaign exits with 1 if one
survives that survivors.toml does not explain.
"""

import argparse
import ast
import difflib
import shutil
import subprocess
import sys
import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path

import tomli_w

ROOT = Path(__file__).resolve().parents[2]
EXPLANATIONS = Path(__file__).with_name("survivors.toml")
# Each module with its folder in bench/. It is held by test_MODULE*_alone.py, in the same folder of tests/bench/.
MODULES = {
    "safe_state": "fixture",
    "watchdog": "safety",
    "verdicts": "execution",
    "sequencer": "execution",
    "interlock": "fixture",
}
_KILLED = ("killed", "timeout")  # a test that hangs has noticed the change too


@dataclass(frozen=True)
class Survivor:
    """A mutant, by its function and its changed line. Unlike mutmut's numbers, those outlast an edit nearby."""

    function: str
    becomes: str


def copy_project(copy: Path) -> None:
    """Lays the packages out as they are imported, since mutmut takes a module's name from its path."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    caches = shutil.ignore_patterns("__pycache__")
    for package, folder in settings["tool"]["setuptools"]["package-dir"].items():
        shutil.copytree(ROOT / folder, copy / package.replace(".", "/"), ignore=caches)
    (copy / "bdbench" / "__init__.py").touch()  # so that nothing comes from the installed package


def undecorated(source: str) -> str:
    """The source with each decorator applied after its function, as mutmut passes over a decorated one."""
    tree = ast.parse(source)
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    scopes: list[ast.Module | ast.ClassDef] = [tree, *classes]
    for scope in scopes:
        body = []
        for node in scope.body:
            body.append(node)
            if isinstance(node, ast.FunctionDef):
                for decorator in reversed(node.decorator_list):
                    body += ast.parse(f"{node.name} = {ast.unparse(decorator)}({node.name})").body
                node.decorator_list = []
        scope.body = body
    return ast.unparse(tree) + "\n"


def prepare(copy: Path, module: str) -> Path:
    """Makes a project for mutmut out of one module and its tests, and returns that module's path in it."""
    copy_project(copy)
    source = Path("bdbench", "bench", MODULES[module], f"{module}.py")
    (copy / source).write_text(undecorated((copy / source).read_text(encoding="utf-8")), encoding="utf-8")
    (copy / "tests").mkdir()
    for tests in (ROOT / "tests" / "bench" / MODULES[module]).glob(f"test_{module}*_alone.py"):
        shutil.copy(tests, copy / "tests")
    settings = {
        "source_paths": ["bdbench"],
        "only_mutate": [source.as_posix()],
        "pytest_add_cli_args_test_selection": ["tests"],
        "pytest_add_cli_args": ["--disable-plugin-autoload", "--tb=no"],
        "disable_mutation_types": ["string.lower", "string.upper"],  # each string is changed in a third way too
        "do_not_mutate_patterns": [r"^\s*log\."],
        "timeout_multiplier": 5.0,
        "use_git_change_detection": False,
    }
    (copy / "pyproject.toml").write_text(tomli_w.dumps({"tool": {"mutmut": settings}}), encoding="utf-8")
    return source


def mutmut(copy: Path, *arguments: str) -> str:
    command = [sys.executable, "-X", "utf8", "-m", "mutmut", *arguments]
    done = subprocess.run(command, cwd=copy, capture_output=True, encoding="utf-8", errors="replace", check=False)
    if done.returncode:
        print(done.stdout[-3000:], done.stderr[-3000:], "mutmut failed. Do the module's tests pass?", file=sys.stderr)
        sys.exit(2)
    return done.stdout


def survivors_among(statuses: dict[str, str], mutated_source: str) -> list[Survivor]:
    """The mutants that were not killed. mutmut's source holds each as a function, beside a copy of the original."""
    bodies = {}
    for node in ast.walk(ast.parse(mutated_source)):
        if isinstance(node, ast.FunctionDef):
            bodies[node.name] = ast.unparse(node).replace(node.name, "", 1).splitlines()
    survivors = []
    for name, status in statuses.items():
        if status in _KILLED:
            continue
        mangled = name.rpartition("__mutmut_")[0]
        changes = difflib.ndiff(bodies[f"{mangled}__mutmut_orig"], bodies[name])
        lines = [line[2:].strip() for line in changes if line.startswith("+ ")]
        function = mangled[2:].replace("ǁ", ".")
        survivors.append(Survivor(function, " ".join(lines)))
    return survivors


def mutate(module: str) -> tuple[int, list[Survivor]]:
    """Tries every mutant of a module on a copy. Returns how many there are, and those that survive."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch)
        source = prepare(copy, module)
        mutmut(copy, "run", "--max-children", "1")
        statuses = {}
        for line in mutmut(copy, "results", "--all", "true").splitlines():
            name, _, status = line.strip().partition(": ")
            statuses[name.rpartition(".")[2]] = status
        return len(statuses), survivors_among(statuses, (copy / "mutants" / source).read_text(encoding="utf-8"))


def explained(module: str) -> list[Survivor]:
    survivors = []
    for entry in tomllib.loads(EXPLANATIONS.read_text(encoding="utf-8")).get(module, []):
        if entry["why"].strip():
            survivors += [Survivor(entry["function"], line) for line in entry["becomes"]]
    return survivors


def report(module: str, mutants: int, survivors: list[Survivor], explanations: list[Survivor]) -> bool:
    """Prints how a module fared, and returns whether every survivor is explained. One entry explains one mutant."""
    unused = list(explanations)
    unexplained = []
    for survivor in survivors:
        if survivor in unused:
            unused.remove(survivor)
        else:
            unexplained.append(survivor)
    killed = mutants - len(survivors)
    print(f"{module}: {mutants} mutants, {killed} killed, {len(survivors) - len(unexplained)} explained")
    for survivor in unexplained:
        print(f"  Survives in {survivor.function}: {survivor.becomes}")
    for survivor in unused:
        print(f"  Needs no explanation any more, in {survivor.function}: {survivor.becomes}")
    sys.stdout.flush()
    return not unexplained


def main() -> int:
    parser = argparse.ArgumentParser(prog="python dev.py mutate", description=__doc__)
    parser.add_argument("modules", nargs="*", metavar="MODULE", help=f"by default all of: {', '.join(MODULES)}")
    modules = [Path(name).stem for name in parser.parse_args().modules or MODULES]
    for module in modules:
        if module not in MODULES:
            parser.error(f"{module} is not one of: {', '.join(MODULES)}")
    status = 0
    for module in modules:
        mutants, survivors = mutate(module)
        if not report(module, mutants, survivors, explained(module)):
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
