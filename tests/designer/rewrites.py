"""Ways to draw a board differently that leave it electrically the same, tolerances and ratings included."""

from copy import deepcopy
from dataclasses import replace
from random import Random

from designer.layout import LETTERS, Component, Layout

_LARGEST_SHUNT = 60.0  # ohms
_NET_STYLES = ("N${}", "Net-(U1-Pad{})", "/backlight/node {}", "n{:04}")
_STRING_STYLES = ("BAR{}", "CN{}", "Edge light {}")


def rewrite(board: Layout, random: Random, times: int) -> Layout:
    board = deepcopy(board)
    for _ in range(times):
        random.choice(REWRITES)(board, random)
    return board


def _take(board: Layout, random: Random, *kinds: str) -> Component:
    """Lifts a component off the board."""
    names = [name for name, component in board.components.items() if component.kind in kinds and component.value]
    return board.components.pop(random.choice(names))


def _scaled(component: Component, value: float, rating: float) -> Component:
    scaled_rating = component.rating and component.rating * rating
    return replace(component, value=float(component.value) * value, rating=scaled_rating)


def split_in_series(board: Layout, random: Random) -> None:
    resistor = _take(board, random, "resistor")
    middle, share = board.net(), random.choice((0.5, 0.25, 0.1))
    # No file shows where the FET is, so a small piece of a filter could be taken for part of the sense resistor.
    if share * float(resistor.value) < _LARGEST_SHUNT <= float(resistor.value):
        board.names_sense = True
    for end, part in zip(resistor.between, (share, 1 - share), strict=True):
        board.add(replace(_scaled(resistor, part, part), between=(end, middle)))


def split_in_parallel(board: Layout, random: Random) -> None:
    component = _take(board, random, "resistor", "capacitor")
    for share in random.choice(((0.5, 0.5), (0.2, 0.8))):
        board.add(
            _scaled(component, 1 / share, share) if component.kind == "resistor" else _scaled(component, share, 1)
        )


def add_a_link(board: Layout, random: Random) -> None:
    component = _take(board, random, *LETTERS)
    first, second = component.between
    middle = board.net()
    own, link = random.choice((((first, middle), (middle, second)), ((middle, second), (first, middle))))
    board.add(replace(component, between=own))
    board.add(Component("resistor", link, 0))


def swap_a_series_pair(board: Layout, random: Random) -> None:
    pairs = {}
    for net in board.inner_nets:
        names = [name for name, component in board.components.items() if net in component.between]
        reached = {frozenset(board.components[name].between) for name in names}
        if len(names) == len(reached) == 2 and net not in (*board.connectors, *board.stage_nets):
            pairs[net] = names
    if not pairs:
        return
    middle = random.choice(list(pairs))
    first, second = (board.components[name] for name in pairs[middle])
    for name, component, place in zip(pairs[middle], (first, second), (second, first), strict=True):
        (far,) = set(place.between) - {middle}
        # Current that left it for the middle net now enters it from there, so a diode still points the same way.
        between = (middle, far) if component.between[1] == middle else (far, middle)
        board.components[name] = replace(component, between=between)


def turn_round(board: Layout, random: Random) -> None:
    component = _take(board, random, "resistor", "capacitor")
    board.add(replace(component, between=component.between[::-1]))


def reorder(board: Layout, random: Random) -> None:
    board.components = dict(random.sample(list(board.components.items()), len(board.components)))
    board.strings = dict(random.sample(list(board.strings.items()), len(board.strings)))


def rename_components(board: Layout, random: Random) -> None:
    numbers = random.sample(range(100, 1000), len(board.components))
    renamed = {}
    for number, component in zip(numbers, board.components.values(), strict=True):
        letter = LETTERS[component.kind]
        renamed[f"{random.choice((letter, letter, f'{letter}_BL', 'X'))}{number}"] = component
    board.components = renamed


def rename_nets_and_strings(board: Layout, random: Random) -> None:
    style = random.choice(_NET_STYLES)
    numbers = random.sample(range(100, 1000), len(board.inner_nets))
    names = {net: style.format(number) for net, number in zip(board.inner_nets, numbers, strict=True)}
    for name, component in board.components.items():
        first, second = (names.get(net, net) for net in component.between)
        board.components[name] = replace(component, between=(first, second))
    board.inner_nets = list(names.values())
    board.stage_nets = [names[net] for net in board.stage_nets]
    board.sense = {pin: names[net] for pin, net in board.sense.items()}
    board.connectors = [names[net] for net in board.connectors]
    style = random.choice(_STRING_STYLES)
    numbers = random.sample(range(1, 20), len(board.strings))
    board.strings = dict(zip(map(style.format, numbers), board.strings.values(), strict=True))


REWRITES = (
    split_in_series,
    split_in_parallel,
    add_a_link,
    swap_a_series_pair,
    turn_round,
    reorder,
    rename_components,
    rename_nets_and_strings,
)
