"""One fault at a seeded point of a run on a good board: no wrong PASS, no FAIL, no output left on, no result lost."""

import random
import re
import signal
import sys
from collections import deque

import pytest

from bdbench.bench.execution.sequencer import Sequencer
from bdbench.instruments import Link
from bdbench.reports import load_record

SOME = ("ovp.timer", "reg_loaded", "board.vout")
IN_REPLIES = ("silence", "late reply", "half reply", "garbage", "9.9E37", "trailing bytes")
IN_COMMANDS = ("closed peer", "dropped write", "interrupt", "bug")


class TroubledPort:
    """Spoils one message of the run. Like a serial line or VXI-11, it keeps a late reply through a reconnection."""

    keeps_late_replies = True

    def __init__(self, bench, name, trouble, point):
        self.bench, self.name, self.trouble, self.point = bench, name, trouble, point
        self.arrived, self.late = deque(), b""

    def send(self, data):
        trouble = self.trouble if len(self.bench.sent) == self.point else None
        self.bench.sent.append((self.name, data))
        if trouble == "closed peer":
            raise ConnectionResetError("the peer has gone")
        if trouble == "bug":
            raise RuntimeError("a bug")
        reply = b"" if trouble == "dropped write" else self.bench.bench.emulators[self.name].respond(data)
        late, half = self.late, len(reply) // 2
        reply, self.late = {
            "silence": (b"", b""),
            "late reply": (b"", reply),
            "half reply": (reply[:half], reply[half:]),
            "garbage": (b"\xff#?\n", b""),
            "9.9E37": (b"9.9E37\n", b""),
            "trailing bytes": (reply + b"7", b""),
        }.get(trouble, (reply, b""))
        self.arrived.extend(filter(None, (late, reply)))
        if trouble == "interrupt":
            signal.raise_signal(signal.SIGTERM)

    def receive(self, count, timeout):
        if not self.arrived:
            self.bench.clock.sleep(timeout)
            raise TimeoutError
        return self.arrived.popleft()

    def waiting(self):
        data = b"".join(self.arrived)
        self.arrived.clear()
        return data

    def close(self):
        self.arrived.clear()


def troubled(bench, trouble, point):
    def connect(name, transcript):
        port = TroubledPort(bench, name, trouble, point)
        return Link(name, lambda: port, bench.clock, transcript, now=bench.clock.now)

    bench.connect = connect
    return bench


@pytest.fixture(scope="module")
def clean(lab):
    bench = troubled(lab(), None, None)
    run = bench.run(*SOME)
    assert run.record.verdict == "PASS"
    return bench.sent, run


def points(sent, trouble):
    """In a seeded order, one for each kind of command, so that the few kinds that fill a run do not fill the sample."""
    chance, kinds = random.Random(trouble), {}
    for point, (name, data) in enumerate(sent):
        if (b"?" in data) == (trouble in IN_REPLIES) or trouble in ("closed peer", "interrupt", "bug"):
            kind = name.rstrip("123"), re.sub(rb"[-+.\d,:(@)]+", b"", data), 3 * point // len(sent)
            kinds.setdefault(kind, []).append(point)
    return chance.sample([chance.choice(each) for each in kinds.values()], len(kinds))


def outputs_on(bench):
    queries = {"psu": [":OUTP? CH1", ":OUTP? CH2", ":OUTP? CH3"], "smu": [":OUTP?"], "load": [":SOUR:INP:STAT?"]}
    queries |= {name: ["OUTP1?", "OUTP2?"] for name in ("gen1", "gen2", "gen3")}
    return [
        (name, query)
        for name, each in queries.items()
        for query in each
        if bench.bench.emulators[name].respond(f"{query}\n".encode()).strip() not in (b"0", b"OFF")
    ]


def harm(bench, run, good):
    """Each way in which this run broke the promise."""
    record = run.record
    if bench.live or outputs_on(bench):
        yield f"left on: {bench.live} {outputs_on(bench)}"
    yield from bench.bench.damage()
    journal = (run.folder / "journal.jsonl").read_text().count('{"measurement"')
    accounted = {each.id for each in (*record.measurements, *record.not_run)}
    if load_record(run.folder) != record or journal != len(record.measurements) or not accounted >= set(SOME):
        yield "a result is lost"
    if record.verdict == "PASS" and [each.id for each in record.measurements if each.id in SOME] != list(good):
        yield "PASS without every measurement"
    for each in record.measurements:
        if each.verdict in ("FAIL", "WARN"):
            yield f"{each.id} is blamed on the board: {each.value} {each.note}"
        elif each.value is not None and abs(each.value - good[each.id].value) > each.uncertainty:
            yield f"{each.id} passes with {each.value}, not {good[each.id].value}"


@pytest.mark.parametrize("trouble", IN_REPLIES + IN_COMMANDS)
def test_trouble_at_any_point_does_no_harm(lab, clean, trouble, request):
    sent, run = clean
    good, found = {each.id: each for each in run.record.measurements}, []
    for point in points(sent, trouble)[: None if request.config.getoption("--exhaustive") else 3]:
        bench = troubled(lab(), trouble, point)
        found += [(point, sent[point], each) for each in harm(bench, bench.run(*SOME), good)]
        assert bench.sent[point] == sent[point]
    assert found == []


def test_an_interrupt_just_as_a_failure_is_being_kept_is_no_pass(lab):
    def strike_once_off_the_list(frame, event, _):
        if frame.f_code is not Sequencer._keep.__code__:
            return None
        if not frame.f_locals["self"].pending:
            raise KeyboardInterrupt
        return strike_once_off_the_list

    bench, tracer = lab(die={"reg_unloaded": 6.5}), sys.gettrace()
    sys.settrace(strike_once_off_the_list)
    try:
        record = bench.run("reg_unloaded").record
    finally:
        sys.settrace(tracer)
    assert (record.verdict, [each.id for each in record.not_run]) == ("INCOMPLETE", ["reg_unloaded"])
