"""What qualifies a verdict stands on the page, in the lot and in junit.xml."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

import bench
from bench.report.settings import settings_of

pytestmark = pytest.mark.usefixtures("here")

OLDER = Path(__file__).parents[1] / "fixtures" / "format-1" / "run"


def measured(limits, out="r", objection="", **results):
    def stating(notebook):
        for name, value in results.items():
            notebook.result(name, value)
        if objection:
            notebook.withhold_pass("mine", objection)

    Path("bench.toml").write_text(f"[limits]\n{limits}")
    return bench.run(stating, out=out)


def cases_of(run):
    suite = ElementTree.parse(run.folder / "junit.xml").find("testsuite")
    cases = {case.get("name"): case[0].tag for case in suite.findall("testcase")}
    assert int(suite.get("tests")) == len(cases)
    assert int(suite.get("skipped")) == [*cases.values()].count("skipped")
    return cases


def banner_of(run):
    page = run.report.read_text(encoding="utf-8")
    return page.partition('<section class="verdict')[2].partition("</section>")[0]


def limits_of(run):
    return {key: value for key, value in settings_of(run).items() if key.startswith("limits.")}


def test_a_pass_names_its_provisos_everywhere(cli):
    limits = "max_ripple_db = 2\nmin_blocking_db = 80"
    run = measured(limits, "lot/a", ripple_db=1, unbroken_s=62)
    measured(limits, "lot/b", ripple_db=3)
    assert run.verdict == "pass" and cli("report", "lot", "--out", "lot.html").status == 0
    texts = [
        banner_of(run),
        (run.folder / "junit.xml").read_text(encoding="utf-8"),
        Path("lot.html").read_text(encoding="utf-8"),
        json.loads(cli("report", "lot/a", "--format", "json").out)[0]["provisos"],
    ]
    for text in map(str.lower, texts):
        assert "not judged: min_blocking_db" in text and "longest unbroken time 62" in text
    assert cases_of(run)["limits.min_blocking_db"] == "skipped"
    assert "gives no result blocking_db" in run.report.read_text(encoding="utf-8")


def test_a_complete_run_is_no_pass_and_no_failure_and_keeps_its_objection():
    run = measured("", objection="the cable was loose", ripple_db=1)
    assert run.verdict == "complete"
    assert cases_of(run) == {"points": "system-out", "limits": "skipped", "mine": "skipped"}
    assert "neither a pass nor a failure" in banner_of(run) and "cable was loose" in banner_of(run)


def test_an_objection_to_a_pass_is_an_error_and_is_said_once():
    run = measured("max_ripple_db = 2", objection="the cable was loose", ripple_db=1)
    assert cases_of(run)["mine"] == "error" and banner_of(run).count("cable was loose") == 1


def test_only_the_limits_in_force_are_listed():
    assert limits_of(measured("", "default", loss_db=0.1)) == {"limits.max_loss_db": 1}
    assert limits_of(measured("", "none", ripple_db=1)) == {}
    run = measured("min_ripple_db = 0.5\nmin_blocking_db = 80", ripple_db=1, loss_db=3)
    assert limits_of(run) == {"limits.min_ripple_db": 0.5}
    assert limits_of(bench.open_run(OLDER))["limits.max_loss_db"] == 1
