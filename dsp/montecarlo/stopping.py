"""When a point has been counted enough."""

from __future__ import annotations

from pydantic import Field

from dsp.montecarlo.tally import Tally
from dsp.spec import Spec


class StopRules(Spec):
    """A point ends by the first rule that it meets. `None` turns a rule off."""

    errors: int | None = Field(ge=1)
    bits: int = Field(ge=1, le=10**18)
    precision: float | None = Field(gt=0, lt=1)  # the interval's half width over the BER
    below: float | None = Field(gt=0, lt=1)  # the interval lies wholly under this BER
    confidence: float = Field(gt=0, lt=1)

    def reason(self, tally: Tally) -> str | None:
        """The name of the rule that ends a point with this tally, if one does."""
        if self.errors and tally.errors >= self.errors:
            return "errors"
        if self.precision or self.below:
            low, high = tally.interval(self.confidence)
            if self.precision and (high - low) * tally.bits < 2 * self.precision * tally.errors:
                return "precision"
            if self.below and high < self.below:
                return "below"
        return "bits" if tally.bits >= self.bits else None

    def expected_bits(self, tally: Tally) -> float:
        """About where the rules on errors and bits will end the point, at the rate so far."""
        if not self.errors:
            return self.bits
        return min(self.bits, self.errors * max(tally.bits, 1) / max(tally.errors, 1))
