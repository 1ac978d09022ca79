"""The method of docs/methods/statistics.md, on rows that are written down."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp.errors import InputError
from dsp.statistics.loss import RateCurve
from procedures.limits import Limits
from procedures.points.point import count_columns
from tests.verdicts.campaign import shares, trial
from tests.verdicts.duts import CLASSES, curve_of, gaussian
from tests.verdicts.judging import Judged

THEORY = curve_of(gaussian)
SNRS = np.arange(4.0, 11)


def rows_of(rates, snrs=SNRS, errors=400, most_bits=10**8):
    rows = []
    for snr_db, rate in zip(snrs, rates, strict=True):
        bits = round(min(errors / rate, most_bits))
        rows.append({"snr_db": float(snr_db)} | count_columns(bits, round(bits * rate), 0.95))
    return rows


def with_losses(losses, snrs=SNRS):
    return rows_of(gaussian(snrs - np.asarray(losses)), snrs)


@pytest.mark.parametrize("place", range(len(SNRS)))
def test_one_bad_point_fails_wherever_it_lies_and_is_marked(place):
    judged = Judged(with_losses(np.where(np.arange(7) == place, 2, 0.2)), THEORY)
    assert judged.verdict == "fail" and judged.marks[SNRS[place]] == "beyond the limit"
    assert f"2.0 dB off at {SNRS[place]:g} dB" in judged.results["worst_loss_db"].note


def test_points_left_out_of_the_fit_are_marked_and_must_pass_too():
    judged = Judged(with_losses([0.7] * 3 + [0.1] * 4), THEORY)
    assert judged.verdict == "pass" and judged.marks[4] == "left out of the fit"
    assert Judged(with_losses([1.05] * 3 + [0.1] * 4), THEORY).verdict == "inconclusive"


def test_one_point_far_better_than_a_bound_is_a_calibration_fault():
    rows = with_losses([-2, 0, 0, 0, 0, 0, 0])
    assert Judged(rows, THEORY).outcomes["calibration_db"] == "fail"
    beaten = Judged(rows, THEORY, is_bound=False)
    assert beaten.verdict == "pass"
    assert beaten.results["better_than_theory_db"].value == pytest.approx(2, abs=0.01)


def test_with_a_target_other_snrs_do_not_matter():
    rows = with_losses([3, 2, 1.5, 0.5, 0.5, 0.5, 0.5])
    judged = Judged([{"snr_db": 1.0, "status": "no-sync"}, *rows], THEORY, target=1e-4)
    assert (judged.verdict, list(judged.marks)) == ("pass", [1.0])
    assert judged.results["loss_db"].value == pytest.approx(0.5, abs=0.01)
    assert judged.results["required_db"].value == pytest.approx(8.9, abs=0.01)


def test_a_curve_that_does_not_reach_the_target_cannot_pass():
    assert Judged(with_losses(0.2), THEORY, target=1e-8).verdict == "inconclusive"
    assert Judged(with_losses(0.2), None, target=1e-8).verdict == "inconclusive"
    floored = Judged(rows_of(gaussian(SNRS) + 3e-4), THEORY, target=1e-4)
    assert floored.verdict == "fail" and "floor of 3" in floored.results["loss_db"].note


def test_the_rate_must_stay_below_the_target():
    rows = with_losses(0.2) + rows_of([1e-3], [15])
    judged = Judged(rows, None, target=1e-4, max_required_db=20)
    assert judged.outcomes["ber_at_higher_snr"] == "fail"
    assert judged.results["upturn"].value == pytest.approx(1e-3)


def test_a_loss_that_grows_is_named_with_its_size():
    growth = Judged(with_losses(0.12 * (SNRS - 4)), THEORY).results["loss_growth_db"]
    assert growth.interval[0] < 0.72 and growth.value == pytest.approx(0.6, abs=0.13)


def test_a_floor_that_theory_has_too_is_not_named():
    grid = RateCurve.grid(4, 16)
    snrs = np.arange(4.0, 17, 2)
    rows = rows_of(gaussian(snrs) + 1e-4, snrs)
    judged = Judged(rows, RateCurve(grid, gaussian(grid) + 1e-4))
    assert (judged.verdict, list(judged.results)) == ("pass", ["loss_db"])
    assert Judged(rows, None).results["floor"].value == pytest.approx(1e-4, rel=0.03)


def test_a_pass_at_high_rates_alone_is_warned_of():
    assert "above 1e-3" in Judged(with_losses(0.2)[:3], THEORY).warnings[0]
    assert not Judged(with_losses(0.2), THEORY).warnings
    assert not Judged(with_losses(3)[:3], THEORY).warnings


def test_an_uncertain_theory_widens_the_loss():
    grid = RateCurve.grid(4, 11)
    theory = RateCurve(grid, gaussian(grid), uncertainty=0.3)
    judged = Judged(with_losses(0.9), theory, target=1e-4)
    assert judged.verdict == "inconclusive" and judged.loss.high > 1.2


def test_a_short_table_is_not_stretched_past_its_ends():
    theory = RateCurve(SNRS[1:5], gaussian(SNRS[1:5]))
    judged = Judged(with_losses(0.3), theory, is_bound=False)
    assert (judged.verdict, judged.loss.db) == ("pass", pytest.approx(0.3, abs=0.01))


def test_without_theory_or_limit_nothing_is_checked():
    judged = Judged(with_losses(5), None, target=2e-2)
    assert set(judged.outcomes.values()) == {None}


def test_a_limit_on_the_snr_replaces_the_default_one_on_the_loss():
    rows = with_losses(1.5)
    assert Judged(rows, THEORY, target=1e-3, max_required_db=9).verdict == "pass"
    assert Judged(rows, THEORY, target=1e-3, max_required_db=8).verdict == "fail"
    assert Judged(rows, THEORY, target=1e-3, max_required_db=9, max_loss_db=1).verdict == "fail"
    with pytest.raises(InputError, match=r"needs limits\.target"):
        Limits(max_required_db=9)


@pytest.mark.slow
@settings(max_examples=250)
@given(
    seed=st.integers(0, 2**32),
    target=st.sampled_from([None, 1e-3, 1e-4]),
    factor=st.sampled_from([1.02, 1.1, 1.3, 2, 10, 1e4]),
)
def test_making_a_point_worse_never_turns_a_fail_into_a_pass(seed, target, factor):
    """The DUTs lie close to the limit, and their points disagree, where a slip would show."""
    rng = np.random.default_rng(seed)
    snrs = np.sort(rng.choice(np.arange(4, 12, 0.25), rng.integers(2, 7), replace=False))
    losses = rng.uniform(0.9, 1.3) + rng.normal(0, rng.choice([0.03, 0.15, 0.5]), snrs.size)
    rows = rows_of(gaussian(snrs - losses), snrs, rng.choice([10, 50, 400]), 10**7)

    def verdict(rows):
        return Judged(rows, THEORY, is_bound=False, target=target).verdict

    if verdict(rows) == "fail":
        for place, row in enumerate(rows):
            errors = min(math.floor(row["errors"] * factor) + 1, row["bits"] // 2)
            worse = row | count_columns(row["bits"], errors, 0.95)
            assert verdict([*rows[:place], worse, *rows[place + 1 :]]) != "pass"


@pytest.mark.slow
def test_a_short_campaign():
    found = shares([trial(kind, seed) for kind in CLASSES for seed in range(40)])
    assert found["over: pass"] <= 1 and found["under: fail"] <= 1
    assert found["under: pass"] >= 90 and found["covered"] >= 92


@pytest.mark.parametrize("target", [None, 1e-4])
def test_lost_bits_cannot_buy_a_pass(target):
    def judged(share):
        rows = [row | {"lost_bits": round(share * row["bits"])} for row in with_losses(0.2)]
        return Judged(rows, THEORY, target=target)

    assert (judged(1e-6).verdict, judged(0.01).verdict) == ("pass", "inconclusive")
    assert judged(0.01).loss.db == pytest.approx(0.2, abs=0.01)
