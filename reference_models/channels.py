"""Writes out the entries of a file that stand for every channel: {n} is the channel, {m} each of the others."""

from typing import Any


def per_channel(entry: Any) -> bool:
    """Whether the entry has {n} anywhere in it."""
    return "{n}" in repr(entry)


def for_channel(entry: Any, channel: int, channels: int) -> Any:
    """The entry as it reads for one channel. A key with {m} is repeated for each of the other channels."""
    if isinstance(entry, str):
        return entry.replace("{n}", str(channel))
    if isinstance(entry, list):
        return [for_channel(item, channel, channels) for item in entry]
    if not isinstance(entry, dict):
        return entry
    others = [other for other in range(1, channels + 1) if other != channel]
    table = {}
    for key, value in entry.items():
        name = key.replace("{n}", str(channel))
        if "{m}" in key:
            for other in others:
                table[name.replace("{m}", str(other))] = for_channel(value, channel, channels)
        else:
            table[name] = for_channel(value, channel, channels)
    return table


def for_all(table: Any, channels: int) -> Any:
    """A table or list in which each key or item with {n} is repeated."""
    numbers = range(1, channels + 1)
    if isinstance(table, list):
        items = []
        for item in table:
            if per_channel(item):
                items += [for_channel(item, channel, channels) for channel in numbers]
            else:
                items.append(for_channel(item, 0, channels))  # it is no channel's, so {m} stands for all of them
        return items
    if not isinstance(table, dict):
        return table
    expanded: dict[str, Any] = {}
    for key, value in table.items():
        if per_channel(key):
            for channel in numbers:
                expanded[for_channel(key, channel, channels)] = for_channel(value, channel, channels)
        else:
            expanded[key] = value
    return expanded
