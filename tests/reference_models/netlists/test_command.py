"""`bdbench import`, on good files and on damaged ones."""

import random
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

from bdbench.bench.cli import main
from bdbench.reference_models.part import part_names

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples" / "backlight.net"
STYLES = ["kicad5", "kicad9", "xml", "protel", "protel2"]
ODD_TEXTS = [
    "",
    "0",
    "1e999",
    "-1k",
    "999G",
    "0.1m",
    "1p",
    "1F",
    "{n}",
    '"',
    "\\",
    "#",
    "]",
    "\x1b[2J",
    "9" * 400,
    "Ω²",
]
ODD_TEXTS += ["DNP", "+0V", "+999V", "GND", "LED x0", "1k 1W 99%", "1u 1V", "BAV99", "0:0", "Jumper", "10k pot", "5V1"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_manuals_example_prints_what_it_shows_and_its_board_passes(capsys):
    page = (ROOT / "docs" / "import.md").read_text(encoding="utf-8")
    shutil.copytree(ROOT / "examples", "examples")
    importing, running = re.search(r"```sh\n(.*?)```", page, re.S)[1].splitlines()
    assert main(shlex.split(importing)[1:]) == 0
    assert capsys.readouterr().out == re.search(r"```text\n(.*?)```", page, re.S)[1]
    assert main(shlex.split(running)[1:]) == 0


def test_a_file_is_replaced_only_when_asked(capsys):
    Path("board.toml").write_text("mine")
    assert main(["import", str(EXAMPLE)]) == 2
    assert "exists already" in capsys.readouterr().err
    assert Path("board.toml").read_text() == "mine"
    assert main(["import", str(EXAMPLE), "--force"]) == 0
    assert tomllib.loads(Path("board.toml").read_text(encoding="utf-8"))["name"] == "Backlight driver, 24 V"
    assert [path.name for path in Path().iterdir()] == ["board.toml"]


def test_the_netlist_itself_is_never_replaced():
    shutil.copy(EXAMPLE, "mine.net")
    assert main(["import", "mine.net", "--out", "./mine.net", "--force"]) == 2
    assert Path("mine.net").read_bytes() == EXAMPLE.read_bytes()


def test_a_file_outlives_an_import_that_fails():
    Path("board.toml").write_text("mine")
    Path("cut.net").write_bytes(EXAMPLE.read_bytes()[:2000])
    assert main(["import", "cut.net", "--force"]) == 2
    assert Path("board.toml").read_text() == "mine"


def test_only_a_file_is_replaced(capsys):
    Path("boards").mkdir()
    assert main(["import", str(EXAMPLE), "--out", "boards", "--force"]) == 2
    assert "is not a file" in capsys.readouterr().err


def test_a_folder_that_is_not_there_is_named(capsys):
    assert main(["import", str(EXAMPLE), "--out", "nowhere/board.toml"]) == 2
    assert "board.toml: cannot be written" in capsys.readouterr().err


def test_a_board_that_would_harm_itself_is_written_and_refused(draw, capsys):
    sheet = draw("BD9489F")
    sheet.rename("VIN", "+24V")
    sheet["RUVLO1"].value = "1k"
    Path("board.net").write_text(sheet.export("kicad9"), encoding="utf-8")
    assert main(["import", "board.net"]) == 2
    assert re.search(r"cannot be run.*\n.*UVLO", capsys.readouterr().err)
    assert Path("board.toml").exists()


def test_a_designers_text_stays_text(draw, imported):
    sheet = draw("BD9489F")
    sheet.rename("COMP", 'a"b\\c # {n} ]')
    sheet.add('F1"]', 'x" }\n[stage]', "VIN", "IN", library="Fuse")
    sheet.add("J3", "Header", "IN")
    board, _ = imported(sheet, "xml")
    assert board.components["RFB"].between == ("FB", "a_b_c_n")
    assert board.components["F1"].between == ("VIN", "IN")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is not a netlist that can be read"),
        ("*PADS-PCB*\n*PART*\n", "export the format 'KiCad'"),
        ("(kicad_sch (version 20231120))", "File > Export > Netlist"),
        ("(export (components (comp (ref R1)", "cut short"),
        ("(export (components (comp (ref R?))))", "annotate the schematic"),
        ("(export (components (comp (ref R1)) (comp (ref R1))))", "two parts are called R1"),
        ("(export " + "(a " * 10_000, "brackets do not pair up"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><export/>', "DOCTYPE"),
        ("[\nR1\n0603\n10k\n]\n(\nGND\nR2-1\n)\n", "line 8: 'R2-1' is not a pin of a listed part"),
        ("[\nR1\n0603\n10k\n]\n(\nGND\nR1-1\n)\n", "no fitted part has the value BD9397EFV or"),
    ],
    ids=range(10),
)
def test_a_file_that_cannot_be_used_says_why(text, message, capsys):
    Path("board.net").write_text(text)
    assert main(["import", "board.net"]) == 2
    assert message in capsys.readouterr().err
    assert not Path("board.toml").exists()


def test_there_is_a_limit_to_the_components(draw, capsys):
    sheet = draw("BD9489F")
    for number in range(1986):
        sheet.add(f"C{number}", "1n", "VIN", "GND")
    Path("board.net").write_text(sheet.export("protel"), encoding="utf-8")
    assert main(["import", "board.net"]) == 2
    assert "has 2001 components around the IC, and the limit is 2000" in capsys.readouterr().err


def miswired(sheet, chance):
    for _ in range(chance.randint(1, 4)):
        designator, nets = chance.choice(list(sheet)), list(sheet.nets())
        symbol = sheet[designator]
        match chance.randrange(7):
            case 0:
                del sheet[designator]
            case 1:
                symbol.value = chance.choice(ODD_TEXTS)
            case 2:
                symbol.nets[chance.choice([*symbol.nets, "3"])] = chance.choice([*nets, "LOOSE"])
            case 3:
                sheet.rename(chance.choice(nets), chance.choice([*nets, *ODD_TEXTS]))
            case 4:
                symbol.nets.pop(chance.choice([*symbol.nets, "1"]), None)
            case _:
                letters = chance.choice(["R", "R", "C", "L", "D", "LED", "ZD", "Q", "T", "F", "JP", "J", "U", "TP"])
                value = chance.choice([*ODD_TEXTS, "0R", "10R", "10k", "1u"])
                sheet.add(
                    f"{letters}{chance.randrange(200, 300)}", value, *chance.sample(nets, chance.choice([2, 2, 3, 4]))
                )
    return sheet


def damaged(raw, chance):
    start = chance.randrange(len(raw))
    end = start + chance.choice([0, 1, 5, 100, len(raw)])
    filling = chance.choice([b"", chance.randbytes(3), raw[start // 2 : start], chance.choice(ODD_TEXTS).encode()])
    return raw[:start] + filling + raw[end:]


@pytest.mark.parametrize("name", part_names())
def test_no_netlist_and_no_bom_ends_in_a_crash(name, draw, capsys, request):
    codes = set()
    for seed in range(400 if request.config.getoption("--exhaustive") else 40):
        chance = random.Random(f"{name} {seed}")
        sheet = miswired(draw(name), chance)
        netlist = sheet.export(chance.choice(STYLES)).encode()
        rows = "".join(f"{designator},{symbol.value},1%,50\n" for designator, symbol in draw(name).items())
        Path("board.net").write_bytes(damaged(netlist, chance) if seed % 4 == 0 else netlist)
        Path("bom.csv").write_bytes(damaged(f"Designator,Value,Tolerance,Voltage\n{rows}".encode(), chance))
        codes.add(main(["import", "board.net", "--force", *(["--bom", "bom.csv"] if seed % 4 == 1 else [])]))
        assert not re.search("\x1b|Internal error|Traceback", "".join(capsys.readouterr())), seed
    assert codes == {0, 2}
