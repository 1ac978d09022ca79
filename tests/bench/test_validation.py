import json

import pytest

from bench import open_run
from bench.cli import main, validate
from bench.validation import tables
from bench.validation.values import Redrawn, Value
from procedures.notebook import Chart, Series

TABLES = [table for listed in tables().values() for table in listed]


SLOW = (
    "equalizer", "error_rates", "extrapolation", "fm_threshold", "gaussian_noise", "interference",
    "moment_methods", "qprs_above_nyquist", "scaling", "sensitivity", "sequence_detection",
    "service_channel", "speed_for_one_db", "threshold", "tube", "volterra_series",
    "ccsds", "convolutional_codes",
)  # fmt: skip


@pytest.mark.parametrize(
    "table",
    [pytest.param(each, marks=[pytest.mark.slow] * (each.__name__ in SLOW)) for each in TABLES],
    ids=lambda table: table.__name__,
)
def test_every_published_value_is_met(table):
    found = list(table())
    assert found
    assert [each for each in found if isinstance(each, Value) and not each.met] == []
    for figure in (each for each in found if isinstance(each, Redrawn)):
        for series in figure.chart.series:
            assert {series.x, series.y} <= set(figure.arrays[series.source])


def test_all_sources_are_there():
    assert set(tables()) == {"altinkaya", "coding", "mehta", "spaulding", "tranter", "wu"}


def table_with_a_miss():
    """A table with a miss."""
    yield Value("near", 1.04, 1, 0.05, relative=True, published=2, reason="a misprint")
    yield Value("far", 1.06, 1, 0.05, relative=True)
    yield Value("undefined", float("nan"), 1, 0.05)
    yield Value("finite", 50, float("inf"), 0.1)
    chart = Chart("A figure", "x", "y", [Series("x", "y", source="line")])
    yield Redrawn(chart, {"line": {"x": [0, 1], "y": [1, 2]}})


def test_a_miss_is_shown_and_exits_1(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(validate, "tables", lambda: {"some": [table_with_a_miss]})
    assert main(["validate", "--out", tmp_path / "report"]) == 1
    printed = capsys.readouterr().out
    assert (printed.count("MISSED"), "[1] a misprint" in printed) == (3, True)
    assert open_run(tmp_path / "report").verdict == "fail"
    assert (tmp_path / "report" / "figure-1.png").exists()
    assert main(["validate", "--format", "json"]) == 1
    assert [row["met"] for row in json.loads(capsys.readouterr().out)] == [True, *[False] * 3]


def test_the_summary_tells_apart_what_vouches_for_each_value(monkeypatch, capsys, tmp_path):
    def table():
        """A value of each basis."""
        yield Value("as printed", 1, 1, 0.1, published=1.05)
        yield Value("misprinted", 1, 1, 0.1, published=1.2)
        yield Value("not printed", 1, 1, 0.1)
        yield Value("nor this", 2, 2, 0.1)
        yield Value("shown", 1, 2, None, published=1)

    monkeypatch.setattr(validate, "tables", lambda: {"some": [table]})
    assert main(["validate", "--out", tmp_path / "report"]) == 0
    printed = capsys.readouterr().out
    assert "4 of 4 values met" in printed and "1 match the printed value" in printed
    assert "3 match a separate computation: 1 differ from the printed value, and 2" in printed
    assert "1 are shown and not checked" in printed
    run = open_run(tmp_path / "report")
    assert "of 4 checked" in run.report.read_text(encoding="utf-8")
    names = "values_as_printed", "values_checked_separately", "values_not_checked"
    assert [run.results[name].value for name in names] == [1, 3, 1]


def test_an_unknown_source_is_refused(capsys):
    assert main(["validate", "metha"]) == 2
    assert "mehta" in capsys.readouterr().err
