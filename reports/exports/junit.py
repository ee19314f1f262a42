"""JUnit XML: a suite for each run, and a case for each measurement."""

from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from bdbench.reports import formatting
from bdbench.reports.exports.runs import Runs, origin
from bdbench.reports.pages import visible
from bdbench.reports.record import Measurement, Record


def write_junit(runs: Runs, file: BinaryIO) -> None:
    file.write(b'<?xml version="1.0" encoding="UTF-8"?>\n<testsuites name="bdbench">\n')
    for name, record in runs:
        suite = _suite(name, record)
        indent(suite)
        file.write(tostring(suite, "unicode").encode() + b"\n")
    file.write(b"</testsuites>\n")


def _suite(name: str, record: Record) -> Element:
    unreal = f"({origin(record)})" if origin(record) else ""
    board = visible(" ".join(filter(None, (record.part, record.serial, unreal))))
    # CI servers read a dot as the end of a package's name, and want a time with no zone.
    classname = board.replace(".", "_")
    suite = Element("testsuite", name=board, timestamp=record.started[:19], time=f"{record.bench_time_s:.3f}")
    properties = SubElement(suite, "properties")
    for key, value in _facts(name, record).items():
        if value not in (None, ""):
            SubElement(properties, "property", name=visible(key), value=visible(str(value)))

    def case(id_: str, outcome: str, message: str, seconds: float = 0.0) -> None:
        element = SubElement(suite, "testcase", classname=classname, name=visible(id_), time=f"{seconds:.3f}")
        result = SubElement(element, outcome)
        result.text = visible(message)
        if outcome != "system-out":
            result.set("message", result.text)

    for measurement in record.measurements:
        outcome = {"FAIL": "failure", "ERROR": "error"}.get(measurement.verdict, "system-out")
        case(measurement.id, outcome, _in_words(measurement, record), measurement.bench_time_s)
    kinds = {"Not run": record.not_run, "Waived": record.waived, "Not applicable": record.not_applicable}
    for prefix, omissions in kinds.items():
        for omission in omissions:
            case(omission.id, "skipped", f"{prefix}: {omission.reason}")
    # Skipped cases alone would leave a job green.
    outcome = {"PASS": "system-out", "FAIL": "failure"}.get(record.verdict, "error")
    case("verdict", outcome, " ".join((f"{formatting.verdict_line(record)}.", *record.errors)))
    for total, tag in {"tests": ".", "failures": "failure", "errors": "error", "skipped": "skipped"}.items():
        suite.set(total, str(len(suite.findall(f"testcase/{tag}"))))
    return suite


def _facts(name: str, record: Record) -> dict[str, object]:
    return {
        "part": record.part,
        "serial": record.serial,
        "lot": record.lot,
        "operator": record.operator,
        "attempt": record.attempt,
        "profile": record.profile,
        "verdict": record.verdict,
        "run": name,
        "simulated": "true" if origin(record) else "false",
        "only": ", ".join(record.only),
        "bin": record.bin.number if record.bin else None,
        **record.simulation,
    }


def _in_words(measurement: Measurement, record: Record) -> str:
    clauses = [
        f"{measurement.verdict}: {formatting.measured(measurement)}",
        f"wanted {formatting.window(measurement)} ({measurement.limit_source})",
    ]
    if measurement.note:
        clauses.append(measurement.note)
    seed = record.simulation.get("seed")
    if seed:
        clauses.append(f"seed {seed}")
    return "; ".join(clauses)
