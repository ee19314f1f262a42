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
        indent(suite := _suite(name, record))
        file.write(tostring(suite, "unicode").encode() + b"\n")
    file.write(b"</testsuites>\n")


def _suite(name: str, record: Record) -> Element:
    board = " ".join(filter(None, (record.part, record.serial, origin(record) and f"({origin(record)})")))
    # CI servers read a dot as the end of a package's name, and want a time with no zone.
    classname = visible(board).replace(".", "_")
    suite = Element("testsuite", name=visible(board), timestamp=record.started[:19], time=f"{record.bench_time_s:.3f}")
    facts = {
        key: getattr(record, key) for key in ("part", "serial", "lot", "operator", "attempt", "profile", "verdict")
    }
    facts |= {"run": name, "simulated": str(bool(origin(record))).lower(), "only": ", ".join(record.only)}
    facts |= {"bin": record.bin and record.bin.number, **record.simulation}
    properties = SubElement(suite, "properties")
    for key, value in facts.items():
        if value not in (None, ""):
            SubElement(properties, "property", name=visible(key), value=visible(str(value)))

    def case(id_: str, outcome: str, message: str, seconds: float = 0.0) -> None:
        element = SubElement(suite, "testcase", classname=classname, name=visible(id_), time=f"{seconds:.3f}")
        SubElement(element, outcome, {} if outcome == "system-out" else {"message": visible(message)}).text = visible(
            message
        )

    for each in record.measurements:
        outcome = {"FAIL": "failure", "ERROR": "error"}.get(each.verdict, "system-out")
        case(each.id, outcome, _in_words(each, record), each.bench_time_s)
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


def _in_words(measurement: Measurement, record: Record) -> str:
    reading = (
        f"{formatting.measured(measurement)}; wanted {formatting.window(measurement)} ({measurement.limit_source})"
    )
    seed = record.simulation.get("seed")
    return "; ".join(filter(None, (f"{measurement.verdict}: {reading}", measurement.note, seed and f"seed {seed}")))
