import re
from pathlib import Path

import pytest

from bdbench.bench import replay
from bdbench.reference_models import InputError
from bdbench.reports.formatting import verdict_line
from bdbench.reports.html import write_report

PAGE = (Path(__file__).parents[3] / "docs" / "limits.md").read_text(encoding="utf-8")
EXAMPLES = dict(re.findall(r"```(toml|csv)\n(.*?)```", PAGE, re.S))


@pytest.fixture
def limits(tmp_path):
    def limits(text, suffix="toml"):
        path = tmp_path / f"limits.{suffix}"
        path.write_text(text if suffix != "toml" or text.startswith("format") else f"format = 1\n{text}", "utf-8")
        return path

    return limits


@pytest.mark.parametrize("suffix", ["toml", "csv"])
def test_the_manuals_example_tightens_firms_and_loosens(simulate, limits, suffix, tmp_path):
    only = ["ovp.detect", "reg_unloaded", "ovp.response", "icc"]
    done = simulate(limits=limits(EXAMPLES[suffix], suffix), only=only, die={"ovp_detect": 3.08, "icc": 5.6e-3})

    assert [(done[name].verdict, done[name].limit_source) for name in only] == [("FAIL", "user")] + [
        ("PASS", "user")
    ] * 3
    assert (done["reg_unloaded"].low, done["reg_unloaded"].high, done["icc"].high) == (5.742, 5.84, 6e-3)
    assert "2.88 V to 3.12 V" in done["ovp.detect"].basis
    assert list(done.record.loosened) == ["icc"]
    assert "1 datasheet limit loosened" in verdict_line(done.record)
    assert "Deviation 114" in write_report(done.folder).read_text(encoding="utf-8").partition("<nav>")[0]
    again = replay("BD9489F", done.folder, out=tmp_path / "again").record
    assert (again.errors, again.measurements) == ((), done.record.measurements)


def test_an_assumed_figure_fails_the_board_only_once_it_is_firm(simulate, limits):
    options = {"only": "rt_high_short.detect", "die": {"rt_high_detect": 5.6}}
    assert simulate(**options).record.verdict == "PASS"
    assert simulate(**options, limits=limits("[limits.rt_high_detect]")).record.verdict == "FAIL"


@pytest.mark.parametrize(("hidden", "verdict"), [(3.03, "PASS"), (3.08, "FAIL")])
def test_a_go_no_go_keeps_to_tighter_limits(simulate, limits, hidden, verdict):
    path = limits('[limits.ovp.detect]\nhigh = "3.06 V"\n[limits.icc]\nhigh = "4 mA"')
    level = simulate(profile="production", limits=path, only="ovp.detect", die={"ovp_detect": hidden})["ovp.detect"]
    assert (level.verdict, level.value) == (verdict, pytest.approx(hidden, abs=level.uncertainty))


def test_production_makes_whatever_a_limits_file_names(simulate, limits):
    path = limits('[limits.icc]\nhigh = "1 mA"')
    assert simulate(profile="production", limits=path, only="icc").record.verdict == "FAIL"


@pytest.mark.parametrize(
    ("text", "suffix", "complaint"),
    [
        ('[limits."ovp.detect"]\nhigh = "3.2 V"', "toml", "wider than the datasheet 2.88 V to 3.12 V.*'loosen'"),
        ('[limits.frequency]\nlow = "100 kHz"', "toml", "wider than the derived"),
        ('[limits."ovp.detcet"]\nhigh = 3.1', "toml", "did you mean 'ovp.detect'"),
        ('[limits."ovp.detect"]\nhihg = 3.1', "toml", "did you mean 'high'"),
        ('[limits."ovp.detect"]\nhigh = "3 A"', "toml", "is in A, but ovp.detect is in V"),
        ('[limits."ovp.detect"]\nlow = 3.1\nhigh = 2.9', "toml", "leaves no window"),
        ('[limits."ovp.latch"]\nlow = 1', "toml", "is a behaviour"),
        ("[limits]", "toml", "is empty"),
        ("id,high\novp.detect,3.1\novp_detect,3.0\n", "csv", "line 3: ovp.detect has its limits from line 2"),
        ("id,high,unit\nicc,4,mV\n", "csv", "line 2: .*is in V, but icc is in A"),
        ("id,high\novp.response,500\n", "csv", "line 2: 500 would be 500 s for ovp.response; give its unit"),
        ("id,high,UoM\novp.response,500,ns\n", "csv", "'uom' would be passed over; call it 'unit'"),
        ("id,high,unit\nicc,4,furlong\n", "csv", "line 2, column unit"),
        ("id,max\nicc,4 mA\n", "csv", "no column 'low' or 'high'"),
        ("id,low,upper limit\novp.detect,2.9,3.1\n", "csv", "'upper_limit'.*'high'"),
    ],
)
def test_a_bad_file_is_refused_with_its_place_and_cause(simulate, limits, tmp_path, text, suffix, complaint):
    with pytest.raises(InputError, match=f"limits.{suffix}: .*{complaint}"):
        simulate(limits=limits(text, suffix))
    assert not (tmp_path / "results").exists()
