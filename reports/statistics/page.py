"""The engineer's page: one view of the database for each query string."""

import math
from collections.abc import Mapping
from datetime import date
from functools import cache
from importlib.resources import files
from statistics import StatisticsError
from typing import Any
from urllib.parse import urlencode

import jinja2

from bdbench.reports import formatting, pages
from bdbench.reports.database import queries
from bdbench.reports.database.connection import Database, DatabaseError
from bdbench.reports.database.queries import Selection
from bdbench.reports.statistics import drawings, words
from bdbench.reports.statistics.anova import gauge_study
from bdbench.reports.statistics.process import RULES
from bdbench.reports.statistics.summary import Study, settled, stored_repeats, summarise

_FIELDS = "part profile lot station since until source subgroup passed measurement serial by"
_MOST_CHOICES = 200
_LATEST = 10_000  # boards whose values are read; a year's would keep the engineer waiting


def render(database: Database, query: Mapping[str, str], simulated: bool = False) -> tuple[int, str]:
    """The HTTP status and the page. `simulated` is which runs it shows unless the query says."""
    form = {name: query.get(name, "").strip() for name in _FIELDS.split()}
    form["source"] = form["source"] or ("simulated" if simulated else "real")
    view: dict[str, Any] = dict.fromkeys(("problem", "summary", "history", "study", "gauge", "no_gauge"))
    view["choices"] = {}
    status = 200
    try:
        if form["serial"]:
            view["history"] = words.history(queries.history(database, form["serial"]))
        else:
            _fill(view, database, form)
    except StatisticsError as error:
        view["problem"] = f"{error}."
    except ValueError as error:
        view["problem"] = str(error)
        status = 400
    except DatabaseError as error:
        view["problem"] = f"The database cannot be read. {error}"
        status = 503

    def link(**changes: str) -> str:
        return "?" + urlencode({name: text for name, text in (form | changes).items() if text})

    return status, _template().render(view, form=form, link=link, database=database.name)


def _fill(view: dict[str, Any], database: Database, form: dict[str, str]) -> None:
    """Adds to the view what the form asks for. What is added before an error still shows on the page."""
    simulated = form["source"] == "simulated"
    subgroup = form["subgroup"] or "1"
    with database.transaction() as connection:
        for column in ("part", "profile", "lot", "station"):
            choices = queries.choices(connection, column, Selection(simulated=simulated))
            view["choices"][column] = choices[:_MOST_CHOICES]
    if not (subgroup.isdecimal() and len(subgroup) < 5 and int(subgroup)):
        raise ValueError(f"{subgroup!r} is not a size for a subgroup.")
    asked = Selection(
        part=form["part"],
        profile=form["profile"],
        lot=form["lot"],
        station=form["station"],
        simulated=simulated,
        since=_day(form["since"]),
        until=_day(form["until"]),
    )
    selection = settled(database, asked, any_part=True)
    summary = summarise(database, selection, subgroup=int(subgroup), passed_only=bool(form["passed"]), latest=_LATEST)
    view["summary"] = summary
    view["cut"] = len(summary.boards) == _LATEST and summary.total.boards > _LATEST
    weakest = min(summary.studies.values(), key=_ppk, default=None)
    study = summary.studies.get(form["measurement"], weakest)
    if not study:
        return
    view["study"] = study
    view["subgroup"] = int(subgroup)
    if form["by"]:
        by = "station" if form["by"] == "station" else "operator"
        try:
            readings, test, left_out = stored_repeats(database, selection, study.test.measurement, by)
            view["gauge"] = (gauge_study(readings, test.low, test.high), left_out)
        except StatisticsError as error:
            view["no_gauge"] = str(error)


def _ppk(study: Study) -> float:
    """For sorting: a study that has none comes last."""
    ppk = study.capability.ppk
    return math.inf if ppk is None else ppk


def _day(text: str) -> date | None:
    try:
        return date.fromisoformat(text) if text else None
    except ValueError:
        raise ValueError(f"{text!r} is not a date; write it like 2027-03-31.") from None


@cache
def _template() -> jinja2.Template:
    names = {"words": words, "formatting": formatting, "drawings": drawings, "rules": RULES}
    return pages.environment(files(__package__) / "templates", **names).get_template("statistics.html")
