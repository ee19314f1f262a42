from xml.etree import ElementTree

from bdbench.bench.cli import main


def test_wiring_lists_and_draws_every_contact_of_the_station(tmp_path, capsys, edited, station_file):
    station = edited(station_file, ("BD9489F example station", "<b>R&D</b>"))
    assert main(["wiring", "BD9489F", "--station", str(station), "--out", str(tmp_path / "w.svg")]) == 0
    table = " ".join(capsys.readouterr().out.split())
    drawing = ElementTree.parse(tmp_path / "w.svg")
    words = [text.text for text in drawing.findall(".//{*}text")]

    assert "psu.1 DP832 VCC (1) by daq2.301 power return" in table
    assert "100 Ω at the sense contact of GATE" in table
    assert "At most 2 nF of leads and cards on SS" in table  # 2 % of 0.1 µF
    assert "load DL3021 VOUT by daq2.313 (power relay) LED_K" in table
    assert "The link on CS daq2.307, normally closed" in table
    assert words[0].startswith("<b>R&D</b>")
    assert len(drawing.findall(".//{*}circle[@r='5']")) == 0  # nothing is wired with no relay
    assert [text.tail for text in drawing.findall(".//{*}tspan") if text.text == "GND"] == [
        " power return",
        " signal ground",
        " sense ground",
    ]
    assert words.count("daq1") == 2 * 4 * 8 + 20  # two full matrices, and the meter's multiplexer


def test_wiring_does_not_write_over_another_kind_of_file(capsys):
    assert main(["wiring", "BD9489F", "--out", "station.toml"]) == 2
    assert "does not end in .svg" in capsys.readouterr().err
