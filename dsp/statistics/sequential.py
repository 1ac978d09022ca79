"""Wald's (1945) sequential probability ratio test, for counted errors."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class SequentialTest:
    """Tells a `good` error rate from a higher, `bad` one with the fewest bits on average.

    A DUT at either rate is misjudged with probability `risk` at most. The count is decided once
    it lies `gap` errors or more from the line `limit` × bits.

    The gap grows with the errors' `clumping`, and with `deviation`: the standard error of the
    rate's log that an uncertain SNR brings. If that is too large for any gap to keep the risk,
    the lines for passing and failing part by a guard band, inside which nothing is decided.

    >>> test = SequentialTest(good=1e-6, bad=2e-6, risk=0.05)
    >>> test.decide(3_000_000, 0), test.decide(3_000_000, 4), test.decide(3_000_000, 9)
    ('pass', None, 'fail')
    """

    good: float
    bad: float
    risk: float
    clumping: float = 1.0
    deviation: float = 0.0

    @property
    def _per_bit(self) -> float:
        return math.log1p(-self.good) - math.log1p(-self.bad)

    @property
    def _per_error(self) -> float:
        return math.log(self.bad / self.good) + self._per_bit

    @property
    def _margin(self) -> float:
        return math.log(self.bad / self.good) / 2

    @property
    def _safe_margin(self) -> float:
        """The least for which a gap can keep the risk, by Chernoff's bound."""
        return max(self._margin, self.deviation * math.sqrt(-2 * math.log(self.risk)))

    @property
    def _guard(self) -> float:
        return math.exp(self._safe_margin - self._margin)

    @property
    def limit(self) -> float:
        """The rate at which passing and failing are equally likely."""
        return self._per_bit / self._per_error

    @property
    def gap(self) -> float:
        # Wald's usual (1 - risk) / risk holds the risk only roughly; 1 / risk is a true bound.
        odds = -math.log(self.risk)
        # Averaged over a Gaussian error of the rate, exp(-h) becomes exp(-h + (h·share)² / 2).
        share = self.deviation / self._safe_margin
        needed = 2 * odds / (1 + math.sqrt(max(1 - 2 * odds * share**2, 0.0)))
        return self.clumping * needed / self._per_error * self._margin / self._safe_margin

    def band(self, bits: int, errors: int) -> tuple[float, float]:
        """Rates around the counted one. The test is decided when `limit` lies outside them."""
        low, high = (errors - self.gap) / self._guard, (errors + self.gap) * self._guard
        return max(low, 0.0) / bits, min(high / bits, 1.0)

    def decide(self, bits: int, errors: int) -> Literal["pass", "fail"] | None:
        low, high = self.band(bits, errors) if bits else (0.0, math.inf)
        return "pass" if high <= self.limit else "fail" if low > self.limit else None

    def next_gate(self, bits: int, errors: int) -> tuple[int, int]:
        """Further bits, up to the fewest that could pass; and the errors in them that must fail.

        A gate that ended sooner, at an error, would lose the rest of that error's cluster.
        """
        end = math.floor((errors + self.gap) * self._guard / self.limit) + 1
        end = min(end, bits + math.ceil(self.gap / self.limit) + 1)
        return end - bits, math.floor(end * self.limit * self._guard + self.gap - errors) + 1
