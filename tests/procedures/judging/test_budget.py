"""The uncertainty budget, against GTC, and the verdicts that rest on it."""

import math

import numpy as np
import pytest

import bench
from bench.cli import main
from dsp.errors import InputError
from dsp.statistics import Budget, Term
from procedures.results import LOSS, declared

WORKED = {
    "mismatch": [[0.2, 0.1]],
    "terms": {
        "generator_level": 0.15,
        "cabling": {"db": 0.2, "distribution": "uniform"},
        "repeatability": {"db": 0.05, "freedom": 9},
    },
}


def state(name, value, interval, limit=None):
    return lambda notebook: notebook.result(name, value, "dB", high=limit, interval=interval)


def test_a_worked_budget_has_the_reference_value(measure):
    run = measure(state("sensitivity_dbm", -100, (-100, -100)), {"uncertainty": WORKED})
    budget = bench.open_run(run.folder).record.budgets["sensitivity_dbm"]
    assert budget.standard_db == pytest.approx(0.2311, abs=5e-5)
    assert (round(budget.coverage_factor, 3), budget.unknown) == (1.961, [])


@pytest.mark.parametrize("seed", range(5))
def test_a_budget_is_that_of_the_gum_tree_calculator(seed):
    gtc, rng = pytest.importorskip("GTC"), np.random.default_rng(seed)
    sizes, freedoms = rng.uniform(0.01, 0.3, 4), [None, *rng.integers(2, 12, 3).tolist()]
    terms = [Term("", size, freedom=n) for size, n in zip(sizes, freedoms, strict=True)]
    total = sum(gtc.ureal(0, term.db, term.freedom or math.inf) for term in terms)
    budget = Budget.of(terms, 0.99)
    assert budget.standard_db == pytest.approx(total.u)
    assert budget.coverage_factor == pytest.approx(gtc.reporting.k_factor(total.df, 99))


@pytest.mark.parametrize("name", ["loss_db", "required_db", LOSS.at("0.05"), "sensitivity_dbm"])
@pytest.mark.parametrize(
    ("value", "verdict"), [(0.4, "pass"), (0.6, "inconclusive"), (1.6, "fail")]
)
def test_the_guard_band_judges_by_the_expanded_uncertainty(measure, name, value, verdict):
    procedure = state(name, value, (value - 0.3, value + 0.3), limit=1)
    keys = {"uncertainty.terms.own": 0.4 / 1.96, "limits.guard_band": True}
    run = measure(procedure, keys)
    assert run.verdict == verdict
    assert run.results[declared(name).name].interval == pytest.approx(
        (value - 0.5, value + 0.5), abs=1e-4
    )
    assert "leaves out what is not known" in run.record.warnings[0]
    assert measure(procedure, keys | {"limits.guard_band": False}).verdict != "inconclusive"


def test_a_bound_is_guarded_too(measure):
    keys = {"uncertainty.terms.own": 0.2, "limits.guard_band": True}
    run = measure(state("loss_db", 0.8, (-math.inf, 0.8), limit=1), keys)
    assert run.verdict == "inconclusive" and "counting" in run.record.budgets["loss_db"].unknown


@pytest.mark.slow
def test_pass_fail_tightens_its_limit_by_the_guard_band(measure):
    keys = {"limits.target": 1e-3, "limits.max_loss_db": 0.4, "uncertainty.terms.own": 0.4}
    assert measure("pass-fail", keys | {"limits.guard_band": False}).verdict == "pass"
    run = measure("pass-fail", keys)
    assert run.verdict == "fail" and "a guard band of 0.7" in run.results["ber"].note


def test_a_slope_too_slight_to_stop_the_run_is_in_the_budget(measure):
    keys = {"link.scheme": "qam16", "simulation.cable_slope_db": 0.9, "measure.errors": 3000}
    run = measure("ber-curve", keys, snr="17")
    budget = run.record.budgets["loss_db"]
    assert run.record.loss_db_interval[0] > 0.03 and run.loss_db < budget.expanded_db
    assert max(budget.terms, key=lambda term: term.db or 0).name == "slope"


def test_a_software_dut_has_only_its_count(measure):
    def receive(samples, rate=None):
        return (samples.real.reshape(-1, 8)[:, 4] > 0).astype(np.uint8)

    keys = {"dut.receive": receive, "dut.sample_rate": 48000, "dut.sample_format": "cf32"}
    run = measure(state("loss_db", 0.5, (0.4, 0.6)), keys)
    budget = run.record.budgets["loss_db"]
    assert [term.name for term in budget.terms] == ["counting"]
    assert budget.expanded_db == pytest.approx(0.1)


@pytest.mark.slow
def test_the_terminal_and_the_report_name_what_is_not_known(measure, capsys, tmp_path):
    own = "uncertainty.terms.<b>=0.1"
    main(["run", "ber-curve", "--snr", "16", "--set", own, "--out", "r"])
    shown, page = (
        " ".join(capsys.readouterr().out.split()),
        (tmp_path / "r/report.html").read_text("utf-8"),
    )
    for text in (shown, page):
        assert "Not known, and left out: coupling, crest factor, mismatch." in text
    assert "<b> 0.100" in shown and "&lt;b&gt;<small>" in page


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("mismatch", [[1.2, 0.1]]),
        ("mismatch", [0.2]),
        ("terms.x", -1),
        ("terms.x.distribution", "u"),
    ],
)
def test_a_bad_term_is_refused_by_its_key(measure, key, value):
    with pytest.raises(InputError, match=rf"uncertainty\.{key.partition('.')[0]}"):
        measure("ber-curve", {f"uncertainty.{key}": value})
