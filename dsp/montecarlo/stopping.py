"""When a point has been counted enough."""

from __future__ import annotations

import math

from pydantic import Field

from dsp.montecarlo.tally import Tally
from dsp.spec import Spec

MOST_COUNT = 10**15  # of bits or errors at a point; at 1 Gb/s that many bits take twelve days


class StopRules(Spec):
    """A point ends by the first rule that it meets. `None` turns a rule off."""

    errors: int | None = Field(ge=1, le=MOST_COUNT)
    bits: int = Field(ge=1, le=MOST_COUNT)
    precision: float | None = Field(gt=0, lt=1)  # relative to the BER
    confidence: float = Field(gt=0, lt=1)

    def reason(self, tally: Tally, fewest_symbols: int = 0) -> str:
        """The name of the rule that ends a point with this tally, or nothing.

        Short of `fewest_symbols` the interval is not to be trusted, and only `bits` can end it.
        """
        if tally.symbols >= fewest_symbols:
            if self.errors and tally.evidence >= self.errors:
                return "errors"
            if self.precision and self._width(tally) <= self.precision:
                return "precision"
        return "bits" if tally.bits >= self.bits else ""

    def expected_bits(self, tally: Tally) -> float:
        """About where a rule will end the point, at the rate so far."""
        growths: list[float] = [self.bits]
        if self.errors:
            growths.append(self.errors / max(tally.evidence, 1))
        if self.precision:
            growths.append((min(self._width(tally), 2) / self.precision) ** 2)
        return min(self.bits, min(growths) * max(tally.bits, 1))

    def _width(self, tally: Tally) -> float:
        """How far the interval's further end lies from the BER, relative to it."""
        if not tally.wrong_bits:
            return math.inf
        low, high = tally.interval(self.confidence)
        return max(high / tally.rates[0] - 1, 1 - low / tally.rates[0])
