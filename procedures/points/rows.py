"""A run's rows as the statistics see them: independent trials at an SNR, beside their theory."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dsp.statistics import (
    Count,
    Counted,
    Loss,
    RateCurve,
    binomial_interval,
    point_loss,
    simultaneous,
)

Row = Mapping[str, Any]

ASSUMED_ERRORS = 20  # behind a ratio that comes without its counts
_FEW_EVENTS = 5  # too few to show whether errors come together
_NAMES = {False: ("bits", "errors", "ber"), True: ("frames", "frame_errors", "fer")}


def count_columns(
    trials: int, errors: int, confidence: float, *, clumping: float = 1.0, frames: bool = False
) -> dict[str, Any]:
    """A count's columns. Its interval is that of the independent trials which it is worth."""
    of_trials, of_errors, rate = _NAMES[frames]
    low, high = binomial_interval(errors / clumping, trials / clumping, confidence)
    counts = {of_trials: trials, of_errors: errors, rate: errors / trials}
    return counts | {f"{rate}_low": low, f"{rate}_high": high, "clumping": round(clumping, 3)}


def loss_columns(curve: RateCurve | None, row: Row) -> dict[str, Any]:
    """One point's own distance from the curve, where it has one."""
    rate = _NAMES[has_frames(row)][2]
    if curve is None or not row.get(rate):
        return {}
    ends = {"loss_db": rate, "loss_low_db": f"{rate}_low", "loss_high_db": f"{rate}_high"}
    losses = {
        name: snr_of(row) - curve.snr_for(row[key]) for name, key in ends.items() if key in row
    }
    return losses if all(map(math.isfinite, losses.values())) else {}


def snr_of(row: Row) -> float:
    return float(row["snr_measured_db" if "snr_measured_db" in row else "snr_db"])


def has_frames(row: Row) -> bool:
    return "fer" in row


@dataclass(frozen=True, eq=False)
class Evidence:
    """One measured row. Without `has_counts`, its count is the assumed one."""

    row: Row
    curve: RateCurve | None
    count: Count
    has_counts: bool

    def counted(self) -> Counted:
        assert self.curve
        count = self.count
        return Counted(self.curve, count.snr_db, count.trials, count.errors, count.deviation_db)

    def loss(self, confidence: float) -> Loss:
        assert self.curve
        return point_loss(self.curve, self.count, confidence, common_db([self]))


def evidence_of(points: Sequence[tuple[RateCurve | None, Row]]) -> list[Evidence]:
    """The rows that have an error rate, by rising SNR."""
    found, known = [], 1.0
    rows = [(curve, row) for curve, row in points if row.get("status", "ok") == "ok"]
    for curve, row in sorted(rows, key=lambda point: snr_of(point[1])):
        trials, errors, rate = (row.get(name) for name in _NAMES[has_frames(row)])
        at = Count(snr_of(row), 1, 0, row.get("snr_deviation_db", 0.0))
        if trials and errors is not None:
            own = row.get("clumping", 1.0)
            # The next point below knows better whether this DUT's errors come together.
            known = own if errors / own >= _FEW_EVENTS else known
            clumping = max(own, known)
            count = replace(at, trials=trials / clumping, errors=errors / clumping)
            found.append(Evidence(row, curve, count, has_counts=True))
        elif rate:
            count = replace(at, trials=ASSUMED_ERRORS / rate, errors=ASSUMED_ERRORS)
            found.append(Evidence(row, curve, count, has_counts=False))
    return found


def least_losses(points: Sequence[Evidence], confidence: float) -> list[Loss]:
    """Each point's distance from the curve that no DUT can beat, allowing for their number."""
    each = simultaneous(confidence, len(points))
    return [replace(p, curve=p.curve.bound or p.curve).loss(each) for p in points if p.curve]


def with_lost_bits(row: Row) -> Row:
    """The row as it would be if the DUT had guessed the bits that it lost."""
    if not (lost := row.get("lost_bits")) or "bits" not in row:
        return row
    return {**row, "bits": row["bits"] + lost, "errors": row["errors"] + lost / 2}


def common_db(points: Sequence[Evidence]) -> float:
    """The standard error that all these SNRs share."""
    return float(max((point.row.get("signal_deviation_db", 0.0) for point in points), default=0.0))
