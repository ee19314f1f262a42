"""PASS means that all of it ran, is on disk, and the board is off."""

import json

import pytest

from bdbench.reference_models import InputError
from bdbench.reports import load_record
from bdbench.reports.storage import RunFolder

SOME = ("ovp.timer", "board.vout")


def test_a_run_leaves_its_record_its_captures_and_a_dead_board(lab):
    bench = lab()
    run = bench.run(*SOME)

    assert (run.record.verdict, run.record.simulated, run.record.only) == ("PASS", True, SOME)
    assert bench.live == []
    assert load_record(run.folder) == run.record
    assert set(run.record.sources) == {"part", "board", "station"}
    assert len(run.record.instruments) == 11
    assert len(list((run.folder / "captures").iterdir())) == 2
    assert run.record.bench_time_s == pytest.approx(bench.clock.now())


def test_a_board_left_running_by_the_last_user_is_made_safe_first(lab):
    bench = lab()
    bench.bench.emulators["psu"].respond(b":APPL CH2,24,3\n:OUTP CH2,ON\n")
    bench.bench.emulators["daq2"].respond(b"ROUT:CLOS (@319)\n")
    bench.bench.emulators["gen1"].respond(b"FUNC DC\nVOLT:OFFS 2\nOUTP1 ON\n")
    bench.clock.sleep(1)
    assert "VOUT" in bench.live

    assert bench.run("ovp.detect").record.verdict == "PASS"
    assert bench.live == []


def test_one_lost_instrument_does_not_keep_the_others_on(lab):
    bench = lab()
    lost = []

    def meddle(name, data, respond):
        if data.startswith(b":OUTP CH2,ON") and bench.clock.now() > 3:
            lost.append("gen1")
        return b"" if name in lost else respond(data)

    bench.meddle = meddle
    record = bench.run("board.vout").record

    assert (record.verdict, record.switched_off) == ("ERROR", False)
    assert "gen1 is not confirmed off" in record.errors[0]
    assert bench.live == []


def test_an_output_that_will_not_go_off_is_an_error_that_names_it(lab):
    bench = lab()
    bench.meddle = lambda name, data, respond: b"" if b"CH2,OFF" in data and bench.clock.now() > 2 else respond(data)
    record = bench.run("first_power").record

    assert (record.verdict, record.switched_off) == ("ERROR", False)
    assert any("psu is not confirmed off" in error for error in record.errors)


def test_without_a_bleeder_the_run_waits_for_the_output_to_fall(lab, edited, station_file):
    quick = lab().run("board.vout").record
    bench = lab(station=edited(station_file, ('VOUT = { resistance = "220 Ω"', "# ")))
    slow = bench.run("board.vout").record

    assert (slow.verdict, bench.live) == ("PASS", [])
    assert slow.bench_time_s - quick.bench_time_s > 16 * 3.5  # 100 µF and 160 kΩ, from 40 V to 1 V


def test_a_full_disk_is_an_error_not_a_pass(lab, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(RunFolder, "_sync", full)
    bench = lab()
    run = bench.run("reg_unloaded")

    assert (run.record.verdict, bench.live) == ("ERROR", [])
    assert json.loads((run.folder / "record.json").read_text())["verdict"] == "ERROR"


def test_an_empty_fixture_is_an_error_but_a_dead_board_is_a_failure(lab, powered_only):
    empty = lab(station=powered_only()).cut_leads(lambda terminal, net: net not in ("VCC", "VIN")).run("running").record
    assert empty.verdict == "ERROR"
    assert "No board answers" in empty.measurements[0].note
    assert lab(station=powered_only(), faults=["pin.VCC.open"]).run("running").record.verdict == "FAIL"


def test_a_broken_lead_is_an_error_but_a_shorted_pin_is_a_failure(lab, powered_only):
    broken = lab().cut_leads(lambda *ends: ends == ("gen3.1", "OVP")).run("ovp.detect")["ovp.detect"]
    assert (broken.verdict, "Check its lead" in broken.note) == ("ERROR", True)
    assert lab(station=powered_only(), faults=["CCP.short"]).run("cp_detect")["cp_detect"].verdict == "FAIL"


def test_a_shorted_pin_that_drags_a_shared_generator_down_is_not_taken_for_a_broken_lead(lab, powered_only):
    check = "led_short.latch.ch1.all_channels"
    shorted = lab(part="BD9397EFV", station=powered_only("BD9397EFV"), faults=["STRING6.grounded"])
    assert shorted.run(check)[check].verdict == "FAIL"
    broken = lab(part="BD9397EFV").cut_leads(lambda *ends: ends == ("gen4.1", "LED1")).run(check)[check]
    assert (broken.verdict, "Check its lead" in broken.note) == ("ERROR", True)


def test_a_shorted_rail_fails_at_low_power_and_nothing_else_runs(lab, powered_only):
    bench = lab(station=powered_only(), faults=["COUT.short"])
    record = bench.run().record

    assert [(each.id, each.verdict) for each in record.measurements] == [("first_power", "FAIL")]
    assert record.verdict == "FAIL"
    assert not any(data.startswith(b":SOUR2:VOLT 24") for _, data in bench.sent)


def test_the_stage_does_not_run_once_ovp_has_failed(lab):
    bench = lab(faults=["ovp.dead"])
    run = bench.run("ovp.detect", "ovp.board.open_string")

    assert run["ovp.detect"].verdict == "FAIL"
    assert [(each.id, each.reason) for each in run.record.not_run] == [
        ("ovp.board.open_string", "It relies on ovp.detect, which did not pass")
    ]
    assert bench.bench.damage() == []


def test_a_step_that_the_station_cannot_do_makes_the_run_incomplete_unless_waived(lab, edited, station_file):
    no_smu = ('rows = ["gen3.1", "gen3.2", "smu"]', 'rows = ["gen3.1", "gen3.2"]')
    record = lab(station=edited(station_file, no_smu)).run("ovp_leakage", "ovp.timer").record
    assert record.verdict == "INCOMPLETE"
    assert "as an SMU gives" in record.not_run[0].reason

    waiver = ('revision = "1"', 'waive = { "*_leakage" = "We have no SMU" }')
    record = lab(station=edited(station_file, no_smu, waiver)).run("ovp_leakage", "ovp.timer").record
    assert (record.verdict, [each.reason for each in record.waived]) == ("PASS", ["We have no SMU"])


def test_an_assumed_figure_only_warns(simulate):
    run = simulate(die={"rt_high_detect": 5.7}, only="rt_high_short.detect")
    assert (run["rt_high_short.detect"].verdict, run.record.verdict) == ("WARN", "PASS")


def test_printed_behaviour_is_judged_firmly_even_where_its_figure_is_assumed(simulate):
    assert simulate(faults=["rt_high_short.dead"], only="rt_high_short.detect").record.verdict == "FAIL"


def test_a_value_within_its_uncertainty_of_a_limit_is_marginal(simulate):
    assert simulate(die={"reg_unloaded": 5.8579}, only="reg_unloaded")["reg_unloaded"].marginal
    assert not simulate(die={"reg_unloaded": 5.85}, only="reg_unloaded")["reg_unloaded"].marginal


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"DP832"', '"DP833"', "instruments.psu.model: unknown instrument 'DP833'; did you mean 'DP832'"),
        ('"psu.2 ', '"psu.4 ', "wiring.VIN: a DP832 has no channel 4"),
        ('"psu.2 ', '"pus.2 ', "wiring.VIN: unknown instrument 'pus'; did you mean 'psu'"),
        ('"psu.2 via', '"gen3.1 via', "wiring.VIN: needs a supply"),
        ("daq2.301", "daq2.321", "wiring.VCC: daq2.321 is not a relay"),
        ("daq2.302", "daq2.301", "relay daq2.301 is also used by wiring.VCC"),
        ('FB = "gen2.2', 'FB = "psu.3', "wiring.FB: psu.3 is a supply and cannot sink"),
        ("gen1.1 via daq2.303", "gen1.1", "wiring.STB: gen1.1 has no relay"),
        ('ADIM = "gen2.1', 'ADIMM = "gen2.1', "unknown net 'ADIMM'; did you mean 'ADIM'"),
        ('"DAQM901A"]', '"34901A"]', "instruments.daq1.cards: unknown card '34901A'"),
        ("192.0.2.11", "192.0.2.12", "instruments.gen2.resource: is the same as that of gen1"),
        ('revision = "1"', 'waive = { ovp_leakge = "x" }', "waive: unknown measurement 'ovp_leakge'; did you mean"),
        ('"CP", "ADIM"]', '"CP", "ADIM", "RT"]', "cards.0: that card has only 4 rows and 8 columns"),
    ],
)
def test_a_wrong_station_is_refused_with_file_key_and_cause(simulate, edited, station_file, old, new, message):
    with pytest.raises(InputError, match=f"my_stations.toml: .*{message}"):
        simulate(station=edited(station_file, (old, new)))


def test_the_load_does_not_pull_a_floating_return_below_ground(simulate):
    record = simulate(faults=["RISENSE.open"], only=["board.vout", "isense_*"]).record
    assert (record.verdict, record.simulation.get("damage")) == ("FAIL", None)


def test_an_internal_error_leaves_its_traceback_in_the_folder_and_says_where(simulate, monkeypatch):
    monkeypatch.setattr("bdbench.bench.fixture.wired.WiredFixture.set_up", lambda *_: 1 / 0)
    run = simulate(only="running")
    saved = run.folder / "traceback.txt"
    assert (run.record.verdict, run.record.switched_off) == ("ERROR", True)
    assert str(saved) in run.record.errors[0]
    assert "first_power.py" in saved.read_text(encoding="utf-8")
