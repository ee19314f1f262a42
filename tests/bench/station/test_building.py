"""A station is built to fit the board."""

import tomllib

import pytest

from bdbench.bench import replay
from bdbench.bench.cli import main
from bdbench.bench.station import build_station
from bdbench.bench.station.fit import unfitness
from bdbench.bench.station.stock import Found
from bdbench.instruments import MODELS
from bdbench.reference_models import InputError, load_board, load_part
from bdbench.reference_models.part import part_names


def built(name, path=None, models=()):
    part = load_part(name)
    board, told = load_board(part, path), []
    found = [Found(MODELS[model], f"unit {number}") for number, model in enumerate(models)]
    station = build_station(part, board, found, enclosed=True, tell=told.append)
    assert unfitness(part, board, station) == []
    return station, told


def model_on(station, net, role):
    return station.instruments[station.reaching(net, role)[0].terminal.device].model


@pytest.mark.parametrize("name", part_names())
def test_an_example_board_passes_on_the_station_built_for_it(simulate, name, request):
    profile = "full" if request.config.getoption("exhaustive") else "production"
    record = simulate(name, board=load_board(load_part(name)).path, profile=profile).record

    assert (record.verdict, record.not_run, record.simulation) == ("PASS", (), {})
    assert record.sources["station"].name.startswith("Station for")


@pytest.mark.parametrize("name", ["boost to 170 V", "buck from 390 V"])
def test_a_board_at_a_televisions_voltage_passes_unharmed(simulate, own_board, name):
    part, board = own_board(name)
    record = simulate(part, board=board, only=("*board.*",)).record
    assert (record.verdict, record.not_run, record.simulation, record.switched_off) == ("PASS", (), {}, True)


@pytest.mark.parametrize(
    ("name", "net", "role", "model"),
    [
        ("buck from 390 V", "VIN", "supply", "N5752A"),  # 600 V
        ("nine amps in", "VIN", "supply", "N5747A"),  # 12.5 A
        ("boost to 170 V", "VIN", "supply", "DP832"),
        ("boost to 170 V", "VOUT", "load", "8502"),  # 500 V, where a DL3021 takes 150 V
    ],
)
def test_each_rail_gets_an_instrument_that_is_rated_for_it(own_board, name, net, role, model):
    assert model_on(built(*own_board(name))[0], net, role) == model


def test_no_card_contact_meets_a_connector_that_goes_above_300_volts(own_board):
    station, _ = built(*own_board("buck from 390 V"))
    connectors = {route.terminal for net in ("VIN", "VOUT") for route in station.reaching(net, "scope", "meter")}
    relays = [route.relay for connector in connectors for route in station.nets_of(connector).values()]

    assert len(connectors) == 3  # the meter, and a probe for each end of the string
    assert min(station.power_relays[relay].volts for relay in relays) >= 390
    assert station.instruments["scope"].probe_volts >= 390
    assert station.high_voltage and station.lid


def test_a_bleeder_can_stay_in_with_the_supply_on(own_board):
    station, _ = built(*own_board("buck from 390 V"))
    assert 5 < 390**2 / station.bleeders["VIN"].resistance <= 10


def test_a_rail_that_no_known_supply_gives_is_refused(own_board):
    with pytest.raises(InputError, match="VIN needs a supply output of its own for 390 V and 4 A, and no supply"):
        built(*own_board("buck from 390 V", ('VIN = "0.5 A"', 'VIN = "4 A"')))


def test_the_boards_names_stay_text_in_the_station_file(own_board):
    name = 'a "b"\\n[waive]\\nx'
    station, _ = built(*own_board("boost to 170 V", ('"BD9489F example, 24 V to 40 V at 0.48 A"', f"'{name}'")))
    written = tomllib.loads(station.text)
    assert (written["name"], list(written["strings"]), written["waive"]) == (f"Station for {name}", ["bar #1"], {})


def test_a_run_keeps_the_station_that_was_built_for_it(simulate, board_file, tmp_path):
    run = simulate(board=board_file, only="reg_unloaded")
    assert replay("BD9489F", run.folder, out=tmp_path).record.verdict == "PASS"


def test_the_instruments_that_it_names_give_the_same_wiring_when_a_lab_has_them():
    bought, _ = built("BD94062F")
    owned, told = built("BD94062F", models=[unit.model for unit in bought.instruments.values()])
    assert (owned.routes, owned.links, owned.strings, told) == (bought.routes, bought.links, bought.strings, [])


def test_a_labs_own_models_and_cards_serve_as_well(simulate, tmp_path):
    models = ["34972A", "SDG2042X", "SPD3303X", "34972A", "DG1022Z", "DHO804", "34972A", "DG1022Z", "DG1022Z", "34461A"]
    station, _ = built("BD9489F", models=models)
    (tmp_path / "lab.toml").write_text(station.text, encoding="utf-8")

    assert station.instruments["daq"].cards[0] == "34903A"
    assert simulate(station=tmp_path / "lab.toml", only=("ovp.detect", "board.vout")).record.verdict == "PASS"


def test_with_too_few_mainframes_leads_are_moved_by_hand():
    station, told = built("BD9489F", models=["DP832", *["33522B"] * 4, "DS1054Z", "DAQ970A"])
    assert station.has_manual_leads
    assert "another switch mainframe is needed" in told[0]


def test_a_small_station_feeds_the_hosts_rail_too():
    station, _ = built("BD94121F", models=["DP832", "DP832", "33522B", "DS1054Z"])
    assert model_on(station, "VLOGIC", "supply") == "DP832"


def test_wiring_says_what_to_buy(own_board, tmp_path, capsys):
    part, board = own_board("buck from 390 V")
    assert main(["wiring", part, "--board", str(board), "--out", str(tmp_path / "w.svg")]) == 0
    table = " ".join(capsys.readouterr().out.split())

    for words in ("1 N5752A supply", "4 10× probe for 500 V", "Power relay for 1 A and 500 V DC", "18 kΩ bleeder VIN"):
        assert words in table


def test_init_leaves_it_to_the_owner_to_allow_high_voltage(own_board, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    part, board = own_board("buck from 390 V")
    assert main(["init", part, "--board", str(board)]) == 0
    assert "high_voltage = true" in capsys.readouterr().err
    rehearsal = ["run", part, "--sim", "--board", str(board), "--station", "station.toml", "--only", "first_power"]
    assert main(rehearsal) == 2

    station = tmp_path / "station.toml"
    station.write_text(station.read_text("utf-8").replace("# high_voltage", "high_voltage"), "utf-8")
    assert main(rehearsal) == 0


@pytest.mark.parametrize("command", ["run", "check"])
def test_a_station_with_no_addresses_is_only_for_a_simulation(board_file, tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "BD9489F", "--board", str(board_file)]) == 0
    assert main([command, "BD9489F", "--station", "station.toml"]) == 2
    assert "enter the resource of daq, " in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["station.toml"]
