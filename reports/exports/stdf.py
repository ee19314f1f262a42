"""One lot as STDF, after Teradyne's Standard Test Data Format Specification, version 4."""

import math
import struct
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import BinaryIO

from bdbench.reports.exports.runs import Runs, origin
from bdbench.reports.formatting import finite, first_finite
from bdbench.reports.record import Bin, Measurement, Record, RecordError

# The type and subtype of each record.
_FAR = (0, 10)  # file attributes
_MIR = (1, 10)  # master information
_MRR = (1, 20)  # master results
_PCR = (1, 30)  # part count
_HBR = (1, 40)  # hardware bin
_SBR = (1, 50)  # software bin
_PIR = (5, 10)  # part information
_PRR = (5, 20)  # part results
_TSR = (10, 30)  # test synopsis
_PTR = (15, 10)  # parametric test
_FTR = (15, 20)  # functional test

# Head and site.
_SITE = (1, 1)
_ALL_SITES = (255, 0)

# The bits of TEST_FLG.
_ALARM = 0x01
_NO_RESULT = 0x02
_ABORTED = 0x20
_NO_VERDICT = 0x40
_FAILED = 0x80
_TEST_FLAGS = {"PASS": 0, "FAIL": _FAILED, "WARN": _ALARM | _NO_VERDICT, "ERROR": _ALARM | _ABORTED | _NO_VERDICT}

# The bits of PARM_FLG.
_ABOVE_HIGH = 0x08
_BELOW_LOW = 0x10
_A_LIMIT_ITSELF_PASSES = 0xC0

# The bits of PART_FLG.
_SUPERSEDES = 0x01
_ENDED_ABNORMALLY = 0x04
_PART_FAILED = 0x08
_PART_UNJUDGED = 0x10

_UNTESTED = Bin(0, "Untested")
_WITHOUT_A_BIN = {"PASS": Bin(1, "Pass"), "FAIL": Bin(32767, "Failed, not binned")}  # as in the oldest records
_SPELT_OUT = str.maketrans(
    {"Ω": "ohm", "µ": "u", "°": "deg", "±": "+/-", "×": "x", "−": "-", "–": "-", "≥": ">=", "≤": "<="}
)
_LARGEST_FLOAT = 3.4e38


def number_of(id_: str) -> int:
    """A test's number, from its id alone, so that it holds across plans, profiles and versions.

    It has 31 bits, as many readers keep it in a signed int.
    """
    return zlib.crc32(id_.encode(errors="backslashreplace")) & 0x7FFF_FFFF


@dataclass
class _Synopsis:
    """The counts and sums of one test, over the lot."""

    first: Measurement
    executed: int = 0
    failed: int = 0
    alarms: int = 0
    low: float = math.inf
    high: float = -math.inf
    total: float = 0.0
    squares: float = 0.0

    def add(self, measurement: Measurement) -> None:
        if measurement.id != self.first.id:
            raise RecordError(f"{measurement.id} and {self.first.id} have the same STDF test number; rename one")
        self.executed += 1
        if measurement.verdict == "FAIL":
            self.failed += 1
        if _alarm(measurement):
            self.alarms += 1
        value = measurement.value
        if finite(value):
            self.low = min(self.low, value)
            self.high = max(self.high, value)
            self.total += value
            self.squares += value * value

    def record(self) -> bytes:
        first = self.first
        kind = b"F" if _is_behaviour(first) else b"P"  # functional or parametric
        counts = (self.executed, self.failed, self.alarms)
        figures = (self.low, self.high, self.total, self.squares) if self.low <= self.high else (None,) * 4
        return _record(
            _TSR,
            _pack("BBcIIII", *_ALL_SITES, kind, number_of(first.id), *counts),
            _text(first.id, _prose(first.group), _prose(first.title)),
            _pack("B", 0xFF if figures[0] is None else 0xCC),  # which of the five figures are missing
            _floats(None, *figures),
        )


def write_stdf(runs: Runs, file: BinaryIO) -> None:
    headers = list(runs.headers.values())
    _refuse_a_mixture(headers)
    file.write(_record(_FAR, _pack("BB", 2, 4)) + _master_information(headers))  # little-endian, version 4
    tests: dict[int, _Synopsis] = {}
    bins: Counter[tuple[Bin, str]] = Counter()  # each with its letter: P, F, or a space for untested
    judged: set[str | None] = set()
    retests = 0
    for name, record in runs:
        file.write(_record(_PIR, _pack("BB", *_SITE)))
        for measurement in record.measurements:
            synopsis = tests.setdefault(number_of(measurement.id), _Synopsis(measurement))
            synopsis.add(measurement)
            file.write(_functional_test(measurement) if _is_behaviour(measurement) else _parametric_test(measurement))
        if record.verdict in ("PASS", "FAIL"):
            bin_ = record.bin or _WITHOUT_A_BIN[record.verdict]
            letter = "P" if record.verdict == "PASS" else "F"
            is_retest = bool(record.serial) and (record.serial in judged or (record.attempt or 1) > 1)
            judged.add(record.serial)
        else:
            bin_ = _UNTESTED
            letter = " "
            is_retest = False  # a board that was not tested to a verdict must not wipe out the result of its last test
        bins[bin_, letter] += 1
        if is_retest:
            retests += 1
        file.write(_part_result(name, record, bin_, is_retest))
    file.writelines(synopsis.record() for synopsis in tests.values())
    file.writelines(_counts(bins, retests))
    finished = max(_seconds(header.started, header.bench_time_s) for header in headers)
    file.write(_record(_MRR, _pack("Ic", finished, b" "), _text(_warning(headers[0]), "")))


def _refuse_a_mixture(headers: list[Record]) -> None:
    for what, advice in (("part", "export each part by itself"), ("lot", "choose one with --lot")):
        found = dict.fromkeys(getattr(header, what) for header in headers)
        if len(found) > 1:
            listed = ", ".join(map(repr, found))
            raise RecordError(f"An STDF file holds one {what}, but these runs are of {listed}; {advice}")


def _counts(bins: Counter[tuple[Bin, str]], retests: int) -> Iterator[bytes]:
    """The records that count the boards: by hardware bin, by software bin, and in all."""
    in_order = sorted(bins, key=lambda bin_and_letter: bin_and_letter[0].number)
    for kind in (_HBR, _SBR):
        for bin_, letter in in_order:
            fields = _pack("BBHIc", *_ALL_SITES, bin_.number, bins[bin_, letter], letter.encode())
            yield _record(kind, fields, _text(_prose(bin_.name)))
    aborted = sum(count for (_, letter), count in bins.items() if letter == " ")
    good = sum(count for (_, letter), count in bins.items() if letter == "P")
    yield _record(_PCR, _pack("BBIIIII", *_ALL_SITES, bins.total(), retests, aborted, good, 0xFFFF_FFFF))


def _master_information(headers: list[Record]) -> bytes:
    first = headers[0]
    started = _seconds(first.started)
    profiles = _listed(header.profile for header in headers)
    if origin(first):
        mode = b"D"  # debug
    elif profiles == "production":
        mode = b"P"
    else:
        mode = b"E"  # engineering
    stations = [header.sources.get("station") for header in headers]
    limits = [header.sources.get("limits") for header in headers]
    fields = {
        "LOT_ID": first.lot or "",
        "PART_TYP": first.part,
        "NODE_NAM": _listed(source.name for source in stations if source),
        "TSTR_TYP": f"bdbench {origin(first)}".strip(),
        "JOB_NAM": f"{first.part} {profiles}",
        "JOB_REV": _listed(source.revision for source in limits if source),
        "SBLOT_ID": "",
        "OPER_NAM": _listed(header.operator for header in headers),
        "EXEC_TYP": "bdbench",
        "EXEC_VER": _listed(header.version for header in headers),
        "TEST_COD": "",
        "TST_TEMP": "",
        "USER_TXT": _warning(first),
    }
    return _record(
        _MIR, _pack("IIBcccHc", started, started, 1, mode, b" ", b" ", 0xFFFF, b" "), _text(*fields.values())
    )


def _listed(values: Iterable[str | None]) -> str:
    """The values that are not empty, each once, with commas between them."""
    return ", ".join(dict.fromkeys(filter(None, values)))


def _warning(record: Record) -> str:
    return f"{origin(record).upper()}: no real board was measured" if origin(record) else ""


def _is_behaviour(measurement: Measurement) -> bool:
    return measurement.wanted is not None


def _parametric_test(measurement: Measurement) -> bytes:
    """A PTR. Every one carries its limits, since guard bands follow the uncertainty of each reading."""
    value = measurement.value
    low = first_finite(measurement.accept_low, measurement.low)
    high = first_finite(measurement.accept_high, measurement.high)
    test_flags = _TEST_FLAGS[measurement.verdict]
    limit_flags = _A_LIMIT_ITSELF_PASSES
    if finite(value):
        if finite(high) and value > high:
            limit_flags |= _ABOVE_HIGH
        if finite(low) and value < low:
            limit_flags |= _BELOW_LOW
    else:
        test_flags |= _NO_RESULT
    options = 0x02  # OPT_FLAG, with a bit for each limit that is absent
    for bit, limit in ((0x04, measurement.low), (0x08, measurement.high), (0x40, low), (0x80, high)):
        if not finite(limit):
            options |= bit
    return _record(
        _PTR,
        _pack("IBBBB", number_of(measurement.id), *_SITE, test_flags, limit_flags),
        _floats(value),
        _text(measurement.id, _alarm(measurement)),
        _pack("Bbbb", options, 0, 0, 0),
        _floats(low, high),
        _text(_prose(measurement.unit), "%.6g", "%.6g", "%.6g"),
        _floats(measurement.low, measurement.high),
    )


def _functional_test(measurement: Measurement) -> bytes:
    wanted = _prose(measurement.wanted or "")
    observed = _prose(measurement.observed or measurement.note)
    return _record(
        _FTR,
        _pack("IBBBB", number_of(measurement.id), *_SITE, _TEST_FLAGS[measurement.verdict], 0xFF),
        bytes(4 * 4 + 2 * 4 + 2 + 3 * 2),  # counts, addresses and pins of a digital pattern, which there is none of
        _text("", "", "", measurement.id, _alarm(measurement), wanted, observed),
        _pack("BH", 255, 0),
    )


def _alarm(measurement: Measurement) -> str:
    return measurement.verdict if _TEST_FLAGS[measurement.verdict] & _ALARM else ""


def _part_result(name: str, record: Record, bin_: Bin, is_retest: bool) -> bytes:
    flags = {"PASS": 0, "FAIL": _PART_FAILED}.get(record.verdict, _ENDED_ABNORMALLY | _PART_UNJUDGED)
    if is_retest:
        flags |= _SUPERSEDES
    count = min(len(record.measurements), 0xFFFF)
    milliseconds = min(round(1000 * record.bench_time_s), 0xFFFF_FFFF)
    return _record(
        _PRR,
        _pack("BBBHHH", *_SITE, flags, count, bin_.number, bin_.number),
        _pack("hhI", -32768, -32768, milliseconds),  # no place on a wafer
        _text(record.serial or "", " ".join(filter(None, (origin(record), record.verdict, name))), ""),
    )


def _seconds(started: str, later: float = 0.0) -> int:
    """A time as the format has it: in seconds from 1970, in the tester's own time zone."""
    seconds = datetime.fromisoformat(started).replace(tzinfo=UTC).timestamp() + later
    return min(max(round(seconds), 0), 0xFFFF_FFFF)


def _record(kind: tuple[int, int], *fields: bytes) -> bytes:
    body = b"".join(fields)
    return _pack("HBB", len(body), *kind) + body


def _pack(layout: str, *values: object) -> bytes:
    return struct.pack(f"<{layout}", *values)


def _floats(*values: float | None) -> bytes:
    """Packs four-byte floats. One that is missing is written as zero, and a flag elsewhere marks it."""
    fields = b""
    for value in values:
        bounded = min(max(value, -_LARGEST_FLOAT), _LARGEST_FLOAT) if finite(value) else 0.0
        fields += _pack("f", bounded)
    return fields


def _prose(text: str) -> str:
    return text.translate(_SPELT_OUT)


def _text(*texts: str) -> bytes:
    """Packs strings, in ASCII with backslash escapes, so that two serials never become one."""
    fields = b""
    for text in texts:
        raw = text.encode("unicode_escape")
        if len(raw) > 255:
            raw = raw[:246] + b"~%08x" % zlib.crc32(raw)
        fields += bytes([len(raw)]) + raw
    return fields
