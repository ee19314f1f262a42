"""No board file ends in a traceback: it is refused with its cause, or it gets a plan and a station."""

import copy
import random
import tomllib

import pytest
import tomli_w

from bdbench.bench.execution.job import load_job
from bdbench.reference_models import InputError, load_board, load_part, part_names
from bdbench.testplans.accounting import accounts

ODD = [
    0,
    -1,
    1e-30,
    1e30,
    float("inf"),
    float("nan"),
    "",
    "0",
    "0 V",
    "1k",
    "GND",
    "{n}",
    "a.b*",
    True,
    [],
    {},
    ["GND"],
]
VALUES = {
    "R": ["0", "0R01", "1", "100", "4k7", "1M", "1G"],
    "C": ["1p", "1n", "1u", "10m"],
    "D": ["1N4148", "BAT54"],
    "Z": ["2.4 V", "5V1", "33 V"],
}


def rewire(rng, data, nets):
    rng.choice(list(data["components"].values()))["between"][rng.randrange(2)] = rng.choice(nets)


def remove(rng, data, nets):
    del data["components"][rng.choice(list(data["components"]))]


def add(rng, data, nets):
    letter = rng.choice("RRRCDZ")
    entry = {"between": rng.sample(nets, 2), "value": rng.choice(VALUES[letter])}
    data["components"][f"{letter}{rng.randrange(900, 999)}"] = entry


def revalue(rng, data, nets):
    name = rng.choice(list(data["components"]))
    data["components"][name]["value"] = rng.choice(VALUES[name[0]])


def unlink(rng, data, nets):
    data["links"] = rng.sample(nets, rng.randrange(4)) if rng.random() < 0.5 else []


def unsupply(rng, data, nets):
    del data["operating"][rng.choice(list(data["operating"]))]


def rescale(rng, data, nets):
    string = rng.choice(list(data["strings"].values()))
    table, key, choices = rng.choice(
        [
            (string, "leds", [1, 2, 5, 40, 1000]),
            (string, "current", ["1 µA", "5 mA", "3 A"]),
            (data["operating"], rng.choice(list(data["operating"])), ["0 V", "0.1 V", "2 V", "9 V", "35 V", "400 V"]),
            (data["stage"], rng.choice(list(data["stage"])), [1e-9, 1e-3, 1, 1e5]),
        ]
    )
    table[key] = rng.choice(choices)


def garble(rng, data, nets):
    table = data
    key = rng.choice(list(table))
    while isinstance(table[key], dict) and table[key] and rng.random() < 0.85:
        table = table[key]
        key = rng.choice(list(table))
    table[key] = copy.deepcopy(rng.choice(ODD))


def mutated(part, seed):
    rng, board = random.Random(seed), load_board(part)
    data = tomllib.loads(board.path.read_text(encoding="utf-8"))
    nets = sorted({*board.nets, *part.pins, "NEW"})
    for _ in range(rng.choice([1, 1, 2, 3])):
        rng.choice([rewire, remove, add, add, revalue, unlink, unsupply, rescale])(rng, data, nets)
    if rng.random() < 0.25:
        garble(rng, data, nets)
    return tomli_w.dumps(data)


@pytest.mark.parametrize("name", part_names())
def test_a_mangled_board_is_refused_by_name_or_is_planned(name, tmp_path, request):
    part, path = load_part(name), tmp_path / "mangled.toml"
    planned = refused = 0
    for seed in range(400 if request.config.getoption("--exhaustive") else 16):
        path.write_text(mutated(part, seed), encoding="utf-8")
        try:
            job = load_job(name, board=path)
        except InputError as error:
            assert path.name in str(error), f"seed {seed}"
            refused += 1
        else:
            assert len(accounts(job.part, job.board, job.plan)) == len(job.board.components)
            planned += 1
    assert planned and refused
