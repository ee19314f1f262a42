"""A program that was written against a release still finds every name, argument, flag and measurement id."""

import json
import runpy
from importlib.metadata import entry_points
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(str(HERE / "interface.py"))["interface"]()


@pytest.fixture(params=sorted(HERE.glob("release_*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def by_position(arguments):
    return [argument for argument in arguments if " positional" in argument]


def test_every_name_takes_the_arguments_that_it_took(released, today):
    assert released["names"].keys() <= today["names"].keys()
    for name, then in released["names"].items():
        now = today["names"][name]
        assert set(then) <= set(now), name
        assert by_position(now)[: len(by_position(then))] == by_position(then), name
        assert not [argument for argument in set(now) - set(then) if argument.endswith(" required")], name


def test_every_command_has_the_flags_that_it_had(released, today):
    for command, flags in released["flags"].items():
        assert set(flags) <= set(today["flags"][command]), command


def test_every_measurement_keeps_its_id(released, today):
    for part, ids in released["measurements"].items():
        assert set(ids.split()) <= set(today["measurements"][part].split()), part


def test_the_pytest_plugin_keeps_its_name():
    assert "bdbench" in entry_points(group="pytest11").names
