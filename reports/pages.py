"""Offline HTML pages in the style of the run report."""

import re
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable

import jinja2

from bdbench.reports import formatting, gauge, plots


def render(template: str, **context: object) -> str:
    return _shared().get_template(template).render(context)


def visible(text: str) -> str:
    """The text with escapes such as \\x1b for its control characters, which could steer a terminal or break a file."""
    return "".join(map(formatting.printable, text))


@cache
def _shared() -> jinja2.Environment:
    return environment(gauges=gauge, plots=plots)


def environment(*folders: Traversable, **names: object) -> jinja2.Environment:
    """A Jinja environment that looks in these folders, then in the shared one. Every template knows `names`."""
    searched = [str(folder) for folder in (*folders, files("bdbench.reports") / "templates")]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(searched),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update({"words": formatting, "duration": _duration} | names)
    environment.filters["unbroken"] = _unbroken
    return environment


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes else f"{seconds:.1f} s"


def _unbroken(text: str) -> str:
    """Keeps each number on the line of its unit."""
    return re.sub(r"(?<=\d) (?=[pnµmkMG]?(?:[VAΩs%]|Hz)(?!\w))", "\N{NO-BREAK SPACE}", text)
