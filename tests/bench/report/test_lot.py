"""`bench report` over many runs: the table, the yield, the trend and the exported figures."""

import csv
import io
import itertools
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import bench
from bench.report.drift import drift_of
from bench.report.lot import Yield, trends_of
from bench.report.pictures import overlaid
from bench.results.value_formats import from_cell
from procedures.notebook import Chart, Series

pytestmark = pytest.mark.usefixtures("here")


@pytest.fixture
def unit():
    """`unit(serial, loss_db)`: a run that starts a minute after the one before it."""
    numbers = itertools.count(1)
    Path("other.toml").write_text("limits.min_blocking_db = 80")  # the default loss limit gives way

    def measure(serial, loss_db, limit=1.0, out=None, **keys):
        def known_loss(notebook):
            notebook.result("loss_db", loss_db, "dB", high=limit)
            notebook.save("curve", snr=[10.0, 12.0], ber=[loss_db * 1e-3, loss_db * 1e-5])
            marks = Series("snr", "ber", source="curve", style="marks")
            for name in ("ber", "again"):
                notebook.chart(name, Chart(name, "SNR", "BER", [marks], "log-y"))

        number = next(numbers)
        overrides = {"dut.serial": serial, **keys}
        file = "other.toml" if limit is None else None
        run = bench.run(known_loss, file, out=out or f"lot/r{number}", overrides=overrides)
        run.record.started = f"2026-03-01T10:{number:02}:00+00:00"
        run.save()
        return run

    return measure


def rows_in(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_the_table_has_a_row_a_run_in_time_order_and_its_text_stays_text(unit, cli):
    unit("=1+1", 0.25, out="z"), unit("007", 1.5, out="a"), unit("Nº 3, Ω", 0.5, None, out="m")
    rows = rows_in(cli("report", "a", "m", "z", "z", "--format", "csv").out)
    assert [(row["serial"], row["verdict"], row["loss_db"]) for row in rows] == [
        ("'=1+1", "pass", "0.25"),
        ("'007", "fail", "1.5"),
        ("Nº 3, Ω", "complete", "0.5"),
    ]
    assert not list(Path().glob("*.html"))
    assert cli("report", "a", "m", "z", "--out", "lot.csv").status == 0
    assert Path("lot.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert rows_in(Path("lot.csv").read_text(encoding="utf-8-sig")) == rows
    assert json.loads(cli("report", "a", "--format", "json").out)[0]["serial"] == "007"


@pytest.mark.parametrize("given", ["lot [2]", "lot [2]/*", "lot [2]/??", "*/*/run.json"])
def test_a_pattern_or_a_folder_stands_for_its_runs(unit, cli, given):
    unit("1", 0.1, out="lot [2]/r1"), unit("2", 0.2, out="lot [2]/r2")
    Path("lot [2]/xx").mkdir()
    result = cli("report", given, "--format", "csv")
    assert [row["loss_db"] for row in rows_in(result.out)] == ["0.1", "0.2"]
    assert ("xx has no run.json" in result.err) == ("run.json" not in given)
    assert "matches no run" in cli("report", "none*").err


def test_the_yield_counts_units_and_only_a_like_run_is_a_retest(unit):
    unit("A", 0.2)
    unit("B", 1.5), unit("B", 0.3)  # repaired
    unit("C", 1.5), unit("C", 0.3, **{"link.scheme": "qpsk"})  # an easier test
    unit("D", 0.3), unit("D", 1.5)
    unit("E", 1.5), unit("E", 0.3, limit=None)
    unit("", float("nan")), unit("", 0.1)
    found = Yield.of([bench.open_run(folder) for folder in Path("lot").iterdir()])
    assert found.verdicts == {"pass": 3, "fail": 3, "inconclusive": 1}
    assert (found.first_passes, found.uncounted, found.share) == (3, 1, "42.9 %")
    assert found.interval == "95 % interval 9.9 % to 81.6 %"  # Clopper and Pearson, for 3 of 7


def test_a_simulated_pass_does_not_replace_a_measured_fail(unit):
    runs = [unit("A", 1.5), unit("A", 0.1)]
    runs[1].record.simulated = True
    assert Yield.of(runs).verdicts["fail"] == 1


def test_a_drift_is_told_from_scatter(unit):
    (rising,) = trends_of([unit("", loss) for loss in (0.1, 0.21, 0.29, 0.4)][::-1])
    assert "mean 0.25 dB, standard deviation 0.13 dB" in rising.summary
    assert "rises by 0.098 ± 0.018 dB a run" in rising.summary
    (level,) = trends_of([unit("", loss) for loss in (0.2, 0.4, 0.1, 0.3)])
    assert "No drift" in level.summary


def test_one_bad_unit_neither_hides_a_drift_nor_feigns_one(unit):
    scatter = np.random.default_rng(1).normal(0.3, 0.02, 10)
    losses = scatter + 0.05 * np.arange(10) + 3 * (np.arange(10) == 2)
    (rising,) = trends_of([unit("", loss) for loss in losses.tolist()])
    slope = float(re.search(r"rises by (\S+) ±", rising.summary)[1])
    assert slope == pytest.approx(0.05, abs=0.005) and "leaves out 1 run" in rising.summary
    (level,) = trends_of([unit("", loss) for loss in [0.3] * 6 + [3.3, 3.4]])
    assert "No drift" in level.summary


def test_a_drift_is_seldom_found_in_scatter_alone():
    lots = np.random.default_rng(0).normal(size=(400, 8))
    found = [drift_of(np.arange(8.0), lot, 0.95).is_significant for lot in lots]
    assert np.mean(found) == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / len(lots)))


def test_a_pass_at_another_supply_voltage_is_no_retest():
    control = {"command": "VOLT", "unit": "V", "min": 0, "max": 4}
    supply = {"driver": "scpi", "identity": "PSU", "controls": {"voltage": control}}

    def at(volts, loss_db):
        def known_loss(notebook):
            notebook.result("loss_db", loss_db, "dB", high=1)

        with bench.connect(overrides={"dut.serial": "A", "instruments.supply": supply}) as lab:
            lab.supply.set("voltage", volts)
            return lab.run(known_loss)

    failed = at(1.8, 2.0)
    assert Yield.of([failed, at(3.6, 0.2)]).verdicts == {"fail": 1}
    assert Yield.of([failed, at(1.8, 0.2)]).verdicts == {"pass": 1}


@pytest.mark.parametrize(
    ("keys", "verdict"),
    [
        ({"measure.level": 0.5}, "fail"),
        ({"measure.axis": "ebn0"}, "fail"),
        ({"measure.confidence": 0.6}, "fail"),
        ({"cabling.loss_db": 3}, "fail"),
        ({"dut.theory": "none"}, "fail"),
        ({"dut.bit_rate": 100}, "fail"),
        ({"measure.errors": 999, "bench.seed": 7, "dut.notes": "repaired"}, "pass"),
    ],
)
def test_any_other_condition_makes_another_test(unit, keys, verdict):
    assert Yield.of([unit("A", 1.5), unit("A", 0.3, **keys)]).verdicts == {verdict: 1}


@pytest.mark.parametrize("serial", ["4471E812", "007", "1e5", "true", "0x1F", "1_0", "1.10", "[1]"])
def test_a_serial_number_keeps_its_text(cli, serial):
    def nothing(notebook):
        notebook.result("loss_db", 0.1, "dB", high=1)

    run = bench.run(nothing, overrides=[f"dut.serial={serial}", f"bench.title={serial}"])
    (row,) = json.loads(cli("report", str(run.folder), "--format", "json").out)
    assert row["serial"] == row["title"] == serial
    (row,) = rows_in(cli("report", str(run.folder), "--format", "csv").out)
    assert from_cell(row["serial"]) == serial
    assert f">{serial}<" in run.report.read_text(encoding="utf-8")


def test_a_serial_number_that_the_bench_file_made_a_number_is_refused(cli):
    Path("bench.toml").write_text("[dut]\nserial = 4471E812\n", encoding="utf-8")
    assert "put it in quotes" in cli("run", "ber-curve").err


@pytest.mark.parametrize("format", ["csv", "json", "table"])
def test_escape_codes_do_not_reach_the_terminal(unit, cli, format):
    text = "A\x1b[2J\x9b\x07\u202e\nPASS"
    unit(text, 0.1, **{"bench.title": text, "bench.operator": text}), unit("B", 0.2)
    done = cli("report", "lot", "--format", format, "--out", "lot.csv")
    for printed in (done.out + done.err, Path("lot.csv").read_text(encoding="utf-8")):
        assert not re.search("[\x1b\x9b\x07\u202e]|\nPASS", printed)


def test_a_run_has_one_colour_in_every_figure_and_a_large_lot_has_one_for_each_verdict(unit):
    def colours(drawing):
        with drawing.drawn() as figure:
            return [line.get_color() for line in figure.axes[0].lines]

    runs = {name: unit(name, loss) for name, loss in zip("abc", (0.1, 0.2, 1.5), strict=True)}
    del runs["a"].record.charts["again"]
    ber, trend, again = overlaid(runs)
    assert trend.name == "trend" and colours(again) == colours(ber)[1:]
    many = {str(n): runs["b"] for n in range(11)} | {"c": runs["c"]}
    assert len(set(colours(overlaid(many)[0]))) == 2


@pytest.mark.slow
def test_figures_are_written_in_the_format_that_the_name_asks_for(unit, cli):
    unit("A", 0.1), unit("B", 1.5)
    assert cli("report", "lot/r1", "--out", "x.pdf").status == 0
    assert len(re.findall(rb"/Type /Page\b", Path("x.pdf").read_bytes())) == 2
    assert cli("report", "lot", "--out", "t.SVG", "--figure", "trend").status == 0
    assert ElementTree.parse("t.SVG").find(".//{*}title").text.startswith("Trend of the")
    printed = cli("report", "lot").out
    assert "Yield: 50 %" in printed and re.search(r"B .* FAIL +1\.50", printed)
    assert '"yield">50 %' in Path("overlay.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--out", "x.docx"], "end in one of"),
        (["--out", "x.svg", "--figure", "bar"], "'ber'"),
        (["--figure", "ber"], "needs an --out"),
    ],
)
def test_a_file_that_cannot_be_written_is_refused(unit, cli, words, message):
    result = cli("report", unit("A", 0.1).folder, *words)
    assert result.status == 2 and message in result.err and not list(Path().glob("x*"))
