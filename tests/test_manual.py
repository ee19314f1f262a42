"""The pages that need no setting up: their commands and code run as printed. And every link leads somewhere."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import pytest

from bdbench.bench.cli import main
from bdbench.testplans.controllers import dimming_boost

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", ["README.md", "docs/simulation.md", "docs/profiles.md", "docs/coverage.md"])
def test_the_commands_of_a_page_end_as_it_says(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks(page, "sh")).splitlines()
    assert lines
    for line in lines:
        stated = re.search(r"exit code (\d)", line)
        assert main(shlex.split(line, comments=True)[1:]) == (int(stated[1]) if stated else 0), line
    for code in blocks(page, "python"):
        exec(code, {})


def test_every_link_leads_to_a_page_and_a_heading_and_the_readme_lists_every_page():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
        return {"", *(re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings)}

    links = {
        page: [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]
        for page in PAGES
        if (found := re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")))
    }
    broken = [
        (page.name, target.name, anchor)
        for page, targets in links.items()
        for target, anchor in targets
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []
    assert set(PAGES[1:]) <= {target for target, _ in links[PAGES[0]]}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_source_file_that_a_page_names_is_there(page):
    folders = "bench|benchmarks|docs|examples|instruments|reference_models|reports|testplans|tests"
    named = re.findall(rf"`((?:{folders})/[\w/.-]*)`", page.read_text(encoding="utf-8"))
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_trail_from_a_row_to_the_report_can_be_followed():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    trail = re.findall(r"^\|[^|]*\| `([\w/.]+)` \| `(.+)` \|$", page, re.M)
    assert len(trail) > 10
    assert [name for path, name in trail if name not in (ROOT / path).read_text(encoding="utf-8")] == []


def test_the_procedure_that_a_contributor_is_shown_runs(simulate, monkeypatch):
    (code,) = blocks("CONTRIBUTING.md", "python")
    added = {}
    exec(code, added)

    def steps(predictor):
        return [*dimming_boost.steps(predictor), added["_gate_waits_step"]()]

    monkeypatch.setattr(dimming_boost, "FACTS", replace(dimming_boost.FACTS, specific_steps=steps))
    (measurement,) = simulate("BD9489F", only="start.gate_waits").record.measurements
    assert (measurement.observed, measurement.verdict) == ("low", "PASS")
