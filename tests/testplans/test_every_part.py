"""What holds for each shipped part."""

import pytest

from bdbench.reference_models import load_board, load_part, part_names
from bdbench.reference_models.die import specimen
from bdbench.testplans import derive_plan

every_part = pytest.mark.parametrize("name", part_names())


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames:
        metafunc.parametrize("seed", [None, *range(1, 6)] if metafunc.config.getoption("exhaustive") else [1])


@every_part
def test_a_good_board_passes_and_its_die_is_recovered(simulate, name, seed):
    record = simulate(name, seed=seed).record

    assert [(each.id, each.verdict, each.note) for each in record.measurements if each.verdict != "PASS"] == []
    assert (record.verdict, record.not_run, record.errors, record.switched_off) == ("PASS", (), (), True)
    part = load_part(name)
    die = specimen(part, load_board(part), seed).die
    direct = [each for each in record.measurements if each.parameter]
    assert direct
    assert [each.id for each in direct if abs(each.value - die[each.parameter]) > each.uncertainty] == []


@every_part
def test_every_protection_row_has_steps_on_every_channel(name):
    part = load_part(name)
    checks = derive_plan(part, load_board(part)).checks

    assert len({check.id for check in checks}) == len(checks)
    for row in part.protections.values():
        aspects = {check.aspect for check in checks if check.protection == row.key and check.id.startswith(row.id)}
        assert {"Detect", "Actions"} <= aspects, row.id
        assert ("Timer" in aspects) >= bool(row.timer), row.id
        assert aspects & {"Latch", "Restart"}, row.id


@every_part
def test_every_electrical_row_is_measured_or_has_a_reason(name):
    part = load_part(name)
    plan = derive_plan(part, load_board(part))
    read = {check.parameter for check in plan.checks}
    measured = {key for key, each in part.parameters.items() if (each.see or key) in read}
    excused = {each.id for each in plan.untestable if len(each.reason) > 20}

    assert set(part.parameters) <= measured | excused
    printed = {key for key, each in part.parameters.items() if each.source == "datasheet"}
    assert len(printed & measured) >= 0.9 * len(printed)


def test_a_part_file_with_no_table_of_lockouts_keeps_those_measurements(edited):
    shipped = load_part("BD9397EFV")
    text = shipped.path.read_text(encoding="utf-8")
    table = text[text.index("[lockouts.") :].partition("\n\n")[0]
    older = load_part(edited(shipped.path, (table, "")))
    ids = {check.id for check in derive_plan(older, load_board(older)).checks}
    assert not older.lockouts
    assert {"vcc_uvlo.detect", "vcc_uvlo.release", "vcc_uvlo.hysteresis", "vcc_uvlo.stops"} <= ids
