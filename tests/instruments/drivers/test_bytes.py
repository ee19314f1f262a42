"""The exact bytes of each driver. A | stands for the line feed that ends each command."""

import re

import pytest

from bdbench.instruments import Edge


def wire(*lines):
    return "".join(lines).replace("|", "\n").encode()


def less_read_backs(u):
    """What was sent, less the queries that read back a setting after the look at the errors."""
    kept, unread = [], set()
    for line in u.sent().splitlines(keepends=True):
        header = line.split()[0]
        if (
            header[:-1] in unread
            and kept[-1] == b"SYST:ERR?\n"
            and not re.fullmatch(rb":?OUTP\d?\?|.*INP:STAT\?", header)
        ):
            continue
        unread.add(header)
        kept.append(line)
    return b"".join(kept)


def test_a_supply_reads_each_setting_back(unit):
    u = unit("DP832").ready()
    u.driver.set_limits(2, 0.5, 13)
    assert u.sent() == wire(
        ":SOUR2:CURR 0.5|:OUTP:OVP:VAL CH2,13|SYST:ERR?|:SOUR2:CURR?|:OUTP:OVP:VAL? CH2|",
        ":OUTP:OVP CH2,ON|SYST:ERR?|:OUTP:OVP? CH2|",
    )


def test_dp832(unit):
    u = unit("DP832").ready()
    u.driver.set_limits(2, 0.5, 13)
    u.driver.set_voltage(2, 12)
    u.driver.set_output(2, True)
    assert less_read_backs(u) == wire(
        ":SOUR2:CURR 0.5|:OUTP:OVP:VAL CH2,13|SYST:ERR?|:OUTP:OVP CH2,ON|SYST:ERR?|:SOUR2:VOLT 12|SYST:ERR?|",
        ":OUTP? CH2|:OUTP:OVP:CLEAR CH2|SYST:ERR?|:OUTP CH2,ON|SYST:ERR?|:OUTP? CH2|",
    )
    u.driver.set_limits(2, 0.5, 13)
    u.driver.set_voltage(2, 12)
    assert less_read_backs(u) == b""
    u.driver.measure_voltage(2)
    u.driver.measure_current(2)
    u.driver.is_limiting(2)
    u.driver.switch_off()
    u.driver.close()
    assert less_read_backs(u) == wire(
        ":MEAS:VOLT? CH2|:MEAS:CURR? CH2|:OUTP:MODE? CH2|",
        ":OUTP CH1,OFF|:OUTP CH2,OFF|:OUTP CH3,OFF|:OUTP? CH1|:OUTP? CH2|:OUTP? CH3|:SYST:LOC|",
    )


def test_n5700(unit):
    u = unit("N5751A").ready()
    u.driver.set_limits(1, 0.3, 110)
    u.driver.set_voltage(1, 100)
    u.driver.set_output(1, True)
    u.driver.measure_voltage(1)
    u.driver.is_limiting(1)
    u.driver.switch_off()
    u.driver.close()
    assert less_read_backs(u) == wire(
        ":CURR 0.3|:VOLT:PROT 110|SYST:ERR?|:VOLT 100|SYST:ERR?|",
        ":OUTP?|:OUTP OFF|:OUTP:PROT:CLE|SYST:ERR?|:OUTP ON|SYST:ERR?|:OUTP?|",
        ":MEAS:VOLT?|:STAT:OPER:COND?|:OUTP OFF|:OUTP?|SYST:COMM:RLST LOC|",
    )


def test_33500b(unit):
    u = unit("33511B")
    u.driver.reset()
    assert less_read_backs(u) == wire(
        "*RST|SYST:ERR?|OUTP1?|OUTP1:LOAD INF|OUTP1:POL NORM|SYST:ERR?|",
        "SOUR1:BURS:STAT OFF|SOUR1:FUNC DC|SOUR1:VOLT:OFFS 0|SYST:ERR?|",
    )
    u.driver.set_pulse(1, rest=3, active=0.5, width=1e-4)
    u.driver.set_output(1, True)
    u.driver.fire(1)
    assert less_read_backs(u) == wire(
        "OUTP1?|OUTP1:POL INV|SYST:ERR?|SOUR1:BURS:STAT OFF|SOUR1:VOLT:OFFS 0|SOUR1:FUNC:PULS:WIDT 2e-08|",
        "SOUR1:FUNC PULS|SOUR1:VOLT:HIGH 3|SOUR1:VOLT:LOW 0.5|SOUR1:FUNC:PULS:PER 0.000102|",
        "SOUR1:FUNC:PULS:WIDT 0.0001|SOUR1:BURS:MODE TRIG|SOUR1:BURS:NCYC 1|TRIG1:SOUR BUS|SOUR1:BURS:STAT ON|",
        "SYST:ERR?|OUTP1 ON|SYST:ERR?|OUTP1?|TRIG1|SYST:ERR?|",
    )
    u.driver.set_pulse(1, rest=3, active=0.1 + 0.2, width=1e-4)
    assert less_read_backs(u) == wire("SOUR1:VOLT:LOW 0.3|SYST:ERR?|")


def test_ds1000z(unit):
    u = unit("DS1054Z").ready()
    settings = {"probe": 10, "before": 1e-3, "after": 4e-3, "interval": 1e-6, "trigger": Edge(1, 1.5, True)}
    u.driver.set_up({1: (0, 3)}, **settings)
    polls = b":TRIG:STAT?\n"
    assert less_read_backs(u).replace(polls, b"") == wire(
        ":CHAN1:DISP ON|:CHAN2:DISP OFF|:CHAN3:DISP OFF|:CHAN4:DISP OFF|SYST:ERR?|:CHAN1:COUP DC|SYST:ERR?|",
        ":CHAN1:PROB 10|:CHAN1:PROB?|:CHAN1:SCAL 0.5|:CHAN1:SCAL?|:CHAN1:OFFS -1.5|:CHAN1:OFFS?|",
        ":TRIG:MODE EDGE|:TRIG:EDGE:SOUR CHAN1|SYST:ERR?|:TRIG:EDGE:LEV 1.5|:TRIG:EDGE:LEV?|",
        ":TRIG:EDGE:SLOP POS|:TRIG:COUP DC|SYST:ERR?|",
        ":TIM:MAIN:SCAL 0.0005|:TIM:MAIN:SCAL?|:TIM:MAIN:OFFS 0.00101|:TIM:MAIN:OFFS?|",
        ":TRIG:SWE NORM|:RUN|SYST:ERR?|:ACQ:MDEP 12000|:ACQ:MDEP?|",
    )
    u.driver.set_up({1: (0, 3)}, **settings)
    assert less_read_backs(u) == b""
    u.driver.arm()
    u.driver.wait(1)
    u.driver.read(1)
    assert less_read_backs(u).replace(polls, b"") == wire(
        ":SING|SYST:ERR?|:TRIG:POS?|:WAV:SOUR CHAN1|:WAV:MODE RAW|:WAV:FORM BYTE|SYST:ERR?|:WAV:PRE?|",
        ":WAV:STAR 1981|:WAV:STOP 11981|SYST:ERR?|:WAV:DATA?|",
    )


def test_dl3021(unit):
    u = unit("DL3021").ready()
    u.driver.set_load("CV", 11.5, 2)
    u.driver.set_input(True)
    u.driver.set_load("CV", 11, 2)
    u.driver.measure_current()
    u.driver.switch_off()
    u.driver.close()
    assert less_read_backs(u) == wire(
        ":SOUR:INP:STAT?|:SOUR:FUNC VOLT|:SOUR:VOLT:RANG MIN|SYST:ERR?|:SOUR:VOLT:ILIM 2|:SOUR:VOLT:LEV:IMM 11.5|",
        "SYST:ERR?|:SOUR:INP:STAT ON|SYST:ERR?|:SOUR:INP:STAT?|:SOUR:VOLT:LEV:IMM 11|SYST:ERR?|",
        ":MEAS:CURR?|:SOUR:INP:STAT OFF|:SOUR:INP:STAT?|:SYST:KEY 8|",
    )


def test_34461a(unit):
    u = unit("34461A")
    u.driver.reset()
    for up_to in (6, 10, 48):
        u.driver.read_voltage(up_to)
    u.driver.close()
    assert less_read_backs(u) == wire(
        "*RST|SYST:ERR?|CONF:VOLT:DC 10|VOLT:DC:NPLC 1|VOLT:DC:ZERO:AUTO ON|VOLT:IMP:AUTO ON|SYST:ERR?|",
        "READ?|READ?|VOLT:DC:RANG 100|SYST:ERR?|READ?|SYST:LOC|",
    )


def test_2450(unit):
    u = unit("2450")
    u.driver.reset()
    u.driver.force_voltage(5, 0.01)
    u.driver.set_output(True)
    u.driver.measure_current()
    u.driver.is_limiting()
    assert less_read_backs(u) == wire(
        "*LANG?|*RST|SYST:ERR?|:OUTP:VOLT:SMOD HIMP|:OUTP:CURR:SMOD HIMP|SYST:ERR?|",
        ":SOUR:VOLT:RANG:AUTO 1|:SENS:CURR:RANG:AUTO 1|SYST:ERR?|:SOUR:VOLT:ILIM 0.01|:SOUR:VOLT:LEV 5|SYST:ERR?|",
        ":SOUR:FUNC VOLT|SYST:ERR?|:OUTP ON|SYST:ERR?|:OUTP?|",
        ':SENS:FUNC "CURR"|:SENS:CURR:NPLC 1|SYST:ERR?|:READ?|:SENS:CURR:RANG?|:SOUR:VOLT:ILIM:TRIP?|',
    )


@pytest.mark.parametrize(("name", "card", "slot"), [("34970A", "34903A", "200"), ("DAQ970A", "DAQM903A", "2")])
def test_mainframes(unit, name, card, slot):
    u = unit(name, cards=("", card))
    u.driver.reset()
    check = "ROUT:DONE?|ROUT:CLOS? (@201:220)|"
    assert u.sent() == wire(f"*RST|SYST:ERR?|SYST:CTYP? {slot}|", check)
    u.driver.set_relays([201, 202, 203, 207])
    u.sent()
    u.driver.set_relays([207, 209])
    u.driver.set_relays([209, 207])
    assert u.sent() == wire("ROUT:OPEN (@201:203)|SYST:ERR?|", check, "ROUT:CLOS (@209)|SYST:ERR?|", check)


def supply_session(u, channel, overvoltage):
    u.ready().driver.set_limits(channel, 0.5, overvoltage)
    u.driver.set_voltage(channel, 12)
    u.driver.set_output(channel, True)
    u.driver.measure_current(channel)
    u.driver.is_limiting(channel)
    u.driver.set_output(channel, False)
    u.driver.close()
    return u.sent()


def test_e36312a(unit):
    assert supply_session(unit("E36312A"), 2, 13) == wire(
        "CURR 0.5,(@2)|VOLT:PROT 13,(@2)|SYST:ERR?|CURR? (@2)|VOLT 12,(@2)|SYST:ERR?|VOLT? (@2)|OUTP? (@2)|",
        "OUTP OFF,(@2)|OUTP:PROT:CLE (@2)|SYST:ERR?|OUTP ON,(@2)|SYST:ERR?|OUTP? (@2)|MEAS:CURR? (@2)|",
        "STAT:QUES:INST:ISUM2:COND?|OUTP OFF,(@2)|OUTP? (@2)|SYST:LOC|",
    )


def test_spd3303x(unit):
    assert supply_session(unit("SPD3303X"), 2, None) == wire(
        "CH2:CURR 0.500|CH2:CURR?|CH2:VOLT 12.000|CH2:VOLT?|SYST:STAT?|SYST:STAT?|OUTP CH2,ON|SYST:STAT?|",
        "MEAS:CURR? CH2|SYST:STAT?|OUTP CH2,OFF|SYST:STAT?|",
    )


def test_ka3005p(unit):
    assert supply_session(unit("KA3005P"), 1, None) == (
        b"ISET1:0.500ISET1?VSET1:12.00VSET1?STATUS?OUT1STATUS?IOUT1?STATUS?OUT0STATUS?"
    )


def test_sdl1020x(unit):
    u = unit("SDL1020X").ready()
    u.driver.set_load("CV", 11.5, 2)
    u.driver.set_input(True)
    u.driver.measure_current()
    assert u.sent().replace(b"\n*OPC?", b"!") == wire(
        ":SOUR:INP:STAT?|:SOUR:FUNC VOLT!|:SOUR:FUNC?|:SOUR:VOLT:IRANG 5!|:SOUR:VOLT:IRANG?|",
        ":SOUR:VOLT:VRANG 36!|:SOUR:VOLT:VRANG?|:CURR:PROT:DEL 0.01!|:CURR:PROT:DEL?|",
        ":CURR:PROT:STAT ON!|:CURR:PROT:STAT?|:CURR:PROT:LEV 2.05!|:CURR:PROT:LEV?|",
        ":SOUR:VOLT:LEV:IMM 11.5!|:SOUR:VOLT:LEV:IMM?|:SOUR:INP:STAT ON!|:SOUR:INP:STAT?|MEAS:CURR?|:SOUR:INP:STAT?|",
    )


def test_8500(unit):
    u = unit("8500")
    u.driver.set_load("CC", 0.12, 1)
    sent = u.sent()
    frames = [sent[start : start + 26] for start in range(0, len(sent), 26)]
    assert [frame[2] for frame in frames] == [0x5F, 0x20, 0x28, 0x29, 0x24, 0x25, 0x2A, 0x2B]
    assert frames[1].hex() == "aa002001" + "00" * 21 + "cb"
    assert frames[6].hex() == "aa002ab004" + "00" * 20 + "88"


def test_numato(unit):
    u = unit("Numato16").ready()
    u.driver.set_relays([0, 10])
    u.driver.set_relays([10, 15])
    assert u.sent().replace(b"relay ", b"").split(b"\r") == [
        *(b"readall", b"writeall 0401", b"readall", b"writeall 0400", b"readall", b"writeall 8400", b"readall", b"")
    ]


def test_dg1000z(unit):
    u = unit("DG1022Z").ready()
    u.driver.set_pulse(2, rest=3, active=0.5, width=1e-3)
    u.driver.set_output(2, True)
    u.driver.fire(2)
    assert u.sent().replace(b"SOUR2:", b"") == wire(
        "OUTP2?|BURS OFF|VOLT:OFFS 0|FUNC:PULS:WIDT 2e-08|FUNC PULS|VOLT:HIGH 3|VOLT:LOW 0.5|",
        "FUNC:PULS:PER 0.001001|FUNC:PULS:WIDT 1e-06|BURS:MODE TRIG|BURS:NCYC 1|BURS:IDLE TOP|BURS:TRIG:SOUR MAN|",
        "BURS ON|SYST:ERR?|BURS?|BURS:IDLE?|BURS:TRIG:SOUR?|OUTP2:LOAD?|APPL?|FUNC:PULS:WIDT?|",
        "OUTP2 ON|SYST:ERR?|OUTP2?|BURS:TRIG|SYST:ERR?|",
    )


def test_sdg(unit):
    u = unit("SDG2042X").ready()
    u.driver.set_pulse(2, rest=0.5, active=3, width=1e-3)
    u.driver.set_output(2, True)
    u.driver.fire(2)
    assert u.sent().replace(b"C2:", b"") == wire(
        "OUTP?|OUTP LOAD,HZ|OUTP PLRT,NOR|BSWV WVTP,PULSE|BSWV OFST,0|BSWV HLEV,3|BSWV LLEV,0.5|BSWV PERI,0.001011|",
        "BSWV WIDTH,0.001|BTWV STATE,ON|BTWV GATE_NCYC,NCYC|BTWV TIME,1|BTWV TRSR,MAN|*OPC?|OUTP?|BTWV?|BSWV?|",
        "OUTP ON|*OPC?|OUTP?|BTWV MTRIG|*OPC?|",
    )


def scope_session(u):
    """What is sent for one capture, less the polls, the read-backs of settings and the looks at errors."""
    u.ready().driver.set_up({1: (0, 3)}, probe=10, before=1e-3, after=3e-3, interval=1e-6, trigger=Edge(1, 1.5, True))
    u.driver.arm()
    u.driver.wait(1)
    u.driver.read(1)
    lines = u.sent().decode().splitlines()
    dull = {"SYST:ERR?", "CMR?", "EXR?", ":TRIG:STAT?", ":OPER:COND?", ":AER?", "SAST?"}
    dull |= {line.split()[0] + "?" for line in lines}
    return wire(*(line + "|" for line in lines if line not in dull))


def test_dho(unit):
    assert scope_session(unit("DHO802")) == wire(
        ":TIM:ROLL 0|:CHAN1:DISP ON|:CHAN2:DISP OFF|:CHAN1:COUP DC|:CHAN1:PROB 10|:CHAN1:SCAL 0.5|:CHAN1:OFFS -1.5|",
        ":TRIG:MODE EDGE|:TRIG:EDGE:SOUR CHAN1|:TRIG:EDGE:LEV 1.5|:TRIG:EDGE:SLOP POS|:TRIG:COUP DC|",
        ":TIM:MAIN:SCAL 0.0005|:TIM:MAIN:OFFS 0.00051|:TRIG:SWE NORM|:RUN|:ACQ:MDEP 10000|:SING|",
        ":WAV:STAR 1|:WAV:SOUR CHAN1|:WAV:MODE RAW|:WAV:FORM WORD|:WAV:PRE?|:WAV:STAR 1981|:WAV:STOP 9981|:WAV:DATA?|",
    )


def test_infiniivision(unit):
    assert scope_session(unit("DSOX1102G")) == wire(
        ":TIM:REF CENT|:TRIG:SWE NORM|:CHAN1:DISP ON|:CHAN2:DISP OFF|:CHAN1:COUP DC|",
        ":CHAN1:PROB 10|:CHAN1:SCAL 0.5|:CHAN1:OFFS 1.5|",
        ":TRIG:MODE EDGE|:TRIG:EDGE:SOUR CHAN1|:TRIG:EDGE:LEV 1.5|:TRIG:EDGE:SLOP POS|:TRIG:HFR OFF|",
        ":TIM:SCAL 0.0005|:TIM:POS 0.00051|:STOP|*OPC?|:TER?|:SING|:TER?|",
        ":WAV:FORM BYTE|:WAV:UNS ON|:WAV:SOUR CHAN1|:WAV:POIN:MODE RAW|:WAV:POIN 10000|:WAV:PRE?|:WAV:DATA?|",
    )


def test_sds1000(unit):
    assert scope_session(unit("SDS1202X-E")) == wire(
        "CHDR OFF|C1:TRA ON|C2:TRA OFF|C1:CPL D1M|C1:ATTN 10|C1:VDIV 0.5|C1:OFST -1.5|",
        "TRSE EDGE,SR,C1,HT,OFF|C1:TRLV 1.5|C1:TRSL POS|C1:TRCP DC|",
        "TDIV 0.0005|TRDL 0|TRMD AUTO|ACQW SAMPLING|MSIZ 14K|",
        "STOP|INR?|TRMD SINGLE|INR?|SARA?|SANU? C1|WFSU SP,0,NP,8001,FP,5000|C1:WF? DAT2|",
    )
