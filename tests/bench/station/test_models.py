"""A plan with each model of a role swapped into the example station."""

import sys

import pytest

from bdbench.instruments import MODELS, EmulatorLink, VirtualClock

STOCK = {"supply": "DP832", "generator": "33522B", "scope": "DS1054Z", "load": "DL3021", "meter": "34461A"}
CHANNELS = {"generator": 2, "scope": 4, "load": 1, "meter": 1}
NEEDS = {
    "supply": ("vcc_uvlo.detect", "board.vout"),
    "generator": ("ovp.detect", "ovp.hysteresis", "ovp.timer", "dimming.follows"),
    "scope": ("frequency", "fbmax.timer", "ovp.at_once.*", "ocp.board.overload"),
    "load": ("isense_3",),
    "meter": ("reg_unloaded",),
}


def pytest_generate_tests(metafunc):
    """One model of each driver, or with --exhaustive every model."""
    if "model" in metafunc.fixturenames:
        fitting = [
            each for each in MODELS.values() if each.role == "supply" or each.channels == CHANNELS.get(each.role)
        ]
        link = EmulatorLink("unused", None, VirtualClock())
        by_driver = {type(each.driver(link)): each for each in fitting}
        models = fitting if metafunc.config.getoption("exhaustive") else list(by_driver.values())
        metafunc.parametrize("model", models, ids=lambda model: model.name)


def with_supplies(model):
    """VCC from one unit of this model, and VIN from another if it can give the current."""
    channel = max(model.outputs, key=lambda number: model.outputs[number].high)
    units = "".join(f'{name} = {{ model = "{model.name}", resource = "{name}" }}\n' for name in ("vcc", "vin"))
    changes = [("[instruments]\n", f"[instruments]\n{units}"), ('"psu.1 via', f'"vcc.{channel} via')]
    return [*changes, ('"psu.2 via', f'"vin.{channel} via')] if model.outputs[channel].amps >= 2.5 else changes


def test_a_plan_passes_with_each_model(simulate, edited, station_file, model):
    changes = with_supplies(model) if model.role == "supply" else [(f'"{STOCK[model.role]}"', f'"{model.name}"')]
    run = simulate(seed=1, die={"ovp_detect": 3.05}, station=edited(station_file, *changes), only=NEEDS[model.role])

    assert (run.record.verdict, run.record.errors, run.record.not_run) == ("PASS", (), ())
    if model.role == "generator":
        assert run["ovp.detect"].value == pytest.approx(3.05, abs=run["ovp.detect"].uncertainty)


def test_a_generator_with_no_active_low_pulse_leaves_that_step_out(simulate, edited, station_file):
    record = simulate(station=edited(station_file, ('"33522B"', '"SDG2042X"')), only="uvlo.response").record
    assert (record.verdict, record.not_run[0].reason) == (
        "INCOMPLETE",
        "No generator can drive UVLO with 4 V to 2.36 V",
    )


def test_a_users_own_driver_is_named_by_its_import_path(simulate, edited, station_file, tmp_path, monkeypatch):
    (tmp_path / "my_meter.py").write_text(
        "from bdbench.instruments import MODELS, Model\n"
        "links = []\n"
        "def make(link):\n"
        "    links.append(link.name)\n"
        "    return MODELS['34461A'].driver(link)\n"
        "METER = Model('mine', 'meter', 1, make, MODELS['34461A'].make_emulator)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    run = simulate(station=edited(station_file, ('"34461A"', '"my_meter:METER"')), only="reg_unloaded")
    assert (run.record.verdict, sys.modules.pop("my_meter").links) == ("PASS", ["dmm"])
