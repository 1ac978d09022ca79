"""Where a test at a single point must count, so that it judges the limits."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from dsp.errors import InputError
from procedures.benches.interface import NO_LEVELS, SnrBench
from procedures.judging.budget import guard_band_db
from procedures.judging.judgement import NO_THEORY
from procedures.points.point import Axis, Point, Status
from procedures.results import LOSS, REQUIRED, SENSITIVITY
from procedures.search.control import is_saturated
from procedures.search.sensitivity import UNCALIBRATED


@dataclass(frozen=True)
class Condition:
    """An SNR, or a level with no added noise. A DUT that meets the target there meets `judges`."""

    bench: SnrBench
    axis: Axis
    x: float
    judges: tuple[str, ...] = ()  # keys of `[limits]`
    is_given: bool = False

    @property
    def columns(self) -> dict[str, Any]:
        """Its place in a plan, at which it is counted."""
        x = self.setting
        return self.bench.scale.columns(x) if self.axis is Axis.SNR else {"level_dbm": x}

    @property
    def setting(self) -> float:
        """The user's own SNR as it is, and a limit's to a hundredth of a dB."""
        return self.x if self.is_given else round(self.x, 2)

    @property
    def guard_band_db(self) -> float:
        quantity = REQUIRED if self.axis is Axis.SNR else SENSITIVITY
        return guard_band_db(self.bench.notebook, quantity, self.x)

    @property
    def unverified(self) -> str:
        """Why a count here cannot judge a limit."""
        if self.axis is Axis.LEVEL and not self.bench.has_calibrated_levels:
            return UNCALIBRATED
        return ""

    def set_up(self) -> None:
        lowest_snr_db = self.x if self.axis is Axis.SNR else math.inf
        self.bench.set_up(self.bench.notebook.link, lowest_snr_db)

    def set(self) -> Point:
        if self.axis is Axis.SNR:
            return self.bench.set_snr(self.setting)
        return self.bench.set_level(self.setting)

    def check_reception(self, point: Point, target: float) -> None:
        """A DUT that hardly receives at all fails, however its errors cluster."""
        if self.unverified:
            return
        if point.status is Status.NO_SYNC:
            fault = "gives no data that can be followed"
        elif point.ok and is_saturated(point) and point.rate > 2 * target:
            fault = f"has an error rate of {point.rate:.2g}"
        elif not point.ok and point.lost > 2 * target * (point.trials + point.lost):
            fault = "loses too many bits"
        else:
            return
        self.bench.notebook.fail("reception", f"at {point.place}, the DUT {fault}")


def at_given_snr(bench: SnrBench, level_db: float) -> Condition:
    """An SNR on the run's axis."""
    return Condition(bench, Axis.SNR, bench.scale.to_snr(level_db), is_given=True)


def at_level_limit(bench: SnrBench, target: float) -> Condition | None:
    """The level of `max_sensitivity_dbm`, if that is given and can be set."""
    notebook = bench.notebook
    if not bench.sets_levels:
        notebook.cannot_judge(SENSITIVITY, NO_LEVELS)
    elif notebook.limits.target not in (None, target):
        notebook.cannot_judge(SENSITIVITY, _other_rate(target))
    elif (dbm := notebook.limits.max_sensitivity_dbm) is not None:
        if notebook.limits.target is None:
            raise InputError("limits.max_sensitivity_dbm needs limits.target, the error rate there")
        return Condition(bench, Axis.LEVEL, dbm, ("max_sensitivity_dbm",))
    return None


def at_snr_limits(bench: SnrBench, target: float, max_loss_db: float | None) -> Condition | None:
    """Where a DUT that just meets the stricter of the limits on its SNR has the target rate."""
    notebook, snrs = bench.notebook, {}
    if notebook.limits.target != target:
        notebook.cannot_judge(REQUIRED, _other_rate(target))
    elif (required_db := notebook.limits.max_required_db) is not None:
        snrs["max_required_db"] = bench.scale.to_snr(required_db)
    if not bench.theory:
        notebook.cannot_judge(LOSS, NO_THEORY)
    elif max_loss_db is not None:
        if not math.isfinite(snr_db := bench.theory.snr_for(bench.link, target)):
            rate = bench.scale.rate.upper()
            raise InputError(f"this link never reaches a {rate} of {target:g}; choose a higher one")
        snrs["max_loss_db"] = snr_db + max_loss_db
    return Condition(bench, Axis.SNR, min(snrs.values()), tuple(snrs)) if snrs else None


def _other_rate(target: float) -> str:
    return f"it holds at limits.target, and this test is of the rate {target:g}"
