"""A run as JUnit XML: a test case for each check, and a skipped one for what was not judged."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from bench.report.objections import unheeded_objections
from bench.results.record import Record
from bench.results.store import Run
from bench.results.verdict import findings, provisos

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def junit_xml(run: Run) -> str:
    record, found = run.record, findings(run.record, run.rows)
    name = record.procedure + (" (simulated)" if record.simulated else "")
    outcomes = [finding.outcome for finding in found]
    skipped = _skipped(record)
    totals = {
        "tests": str(len(found) + len(skipped)),
        "failures": str(outcomes.count("fail")),
        "errors": str(outcomes.count("inconclusive")),
        "skipped": str(len(skipped)),
        "time": f"{record.seconds or 0:.3f}",
    }
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals, name=name, timestamp=record.started[:19])
    facts = {
        "title": record.title,
        "verdict": record.verdict,
        "provisos": "; ".join(provisos(record)),
        "simulated": str(record.simulated).lower(),
        "seed": record.seed,
        **{key: result.value for key, result in record.results.items()},
    }
    properties = SubElement(suite, "properties")
    for key, value in facts.items():
        SubElement(properties, "property", name=key, value=str(value))
    for finding in found:
        case = SubElement(suite, "testcase", classname=name, name=finding.name, time="0")
        reason = "; ".join(filter(None, [finding.reason, finding.basis]))
        if finding.outcome == "pass":
            SubElement(case, "system-out").text = reason
        else:
            tag = "failure" if finding.outcome == "fail" else "error"
            detail = SubElement(case, tag, type=finding.outcome, message=reason)
            detail.text = "\n".join(filter(None, [reason, record.error]))
    for key, reason in skipped.items():
        case = SubElement(suite, "testcase", classname=name, name=key, time="0")
        SubElement(case, "skipped", message=reason)
    if record.warnings:
        SubElement(suite, "system-err").text = "\n".join(record.warnings)
    indent(root)
    text = _NOT_XML.sub("\ufffd", tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'


def _skipped(record: Record) -> dict[str, str]:
    """The reason for each case that is neither a pass nor a failure."""
    cases = {f"limits.{key}": f"not judged: {why}" for key, why in record.not_judged.items()}
    if record.verdict == "complete" and not cases:
        cases["limits"] = "there was no limit to meet"
    return cases | unheeded_objections(record)
