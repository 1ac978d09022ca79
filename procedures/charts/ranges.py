"""The error rate across a receiver's range, with its edges."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dsp.statistics import RatePoint
from procedures.charts.curve import RATE_LABELS, describe_run
from procedures.notebook import Chart, Notebook, Series
from procedures.points.scale import Scale

_PREFIXES = (1e6, "M"), (1e3, "k")
_HIGHEST_RATE = 1.5
_BEYOND_AN_EDGE = 0.3  # of the range's width, which is shown


@dataclass
class RangeChart:
    """`place` is the SNR or level, in words. At `unlocked`, the data slipped or were lost."""

    name: str
    label: str
    unit: str
    place: str
    edges: list[float] = field(default_factory=list)
    limits: list[float] = field(default_factory=list)
    unlocked: list[float] = field(default_factory=list)

    def draw(self, notebook: Notebook, counts: Sequence[RatePoint], target: float) -> None:
        scale, name = Scale.of(notebook, notebook.link), self.name.replace(".", "_")
        source = f"range_{name}"  # the bench keeps arrays of its own, such as its level
        low, high = self._shown(counts, target)
        counts = [each for each in counts if low <= each.snr_db <= high]
        unlocked = [value for value in self.unlocked if low <= value <= high]
        values = np.array([each.snr_db for each in counts])
        rates = np.array([each.rate for each in counts])
        lows, highs = np.array([each.interval(scale.confidence) for each in counts]).T
        least = min(target / 10, np.where(rates > 0, rates, highs).min() / 1.5)
        bottom = 10.0 ** math.floor(math.log10(least))
        widest = max(-low, high) if self.unit.startswith("Hz") else 0.0
        size, prefix = next((each for each in _PREFIXES if widest >= 2 * each[0]), (1.0, ""))
        everything = [*values, *unlocked, *self.limits]

        arrays = {"x": values / size, "rate": rates, "low": lows, "high": highs}
        arrays["target_x"] = np.array([min(everything), max(everything)]) / size
        arrays["target_y"] = np.full(2, target)
        series = [
            Series("x", "rate", "measured", source, "marks", "low", "high"),
            Series("target_x", "target_y", "target", source, "dashed"),
        ]
        for label, places in ("edge", self.edges), ("limit", self.limits):
            if places:
                arrays[f"{label}_x"] = np.repeat(places, 3) / size
                arrays[f"{label}_y"] = np.tile([bottom, _HIGHEST_RATE, math.nan], len(places))
                series.append(Series(f"{label}_x", f"{label}_y", label, source))
        if unlocked:
            arrays |= {"lost_x": np.array(unlocked) / size, "lost_y": np.ones(len(unlocked))}
            series.append(Series("lost_x", "lost_y", "slipped or lost", source, "marks"))
        notebook.save(source, **arrays)
        place = "" if self.unit == "dBm" else f" at {self.place}"
        title = f"{describe_run(notebook)}: {self.name}{place}"
        x_label = f"{self.label} ({prefix}{self.unit})" if self.unit else self.label
        y_range = bottom, _HIGHEST_RATE
        notebook.chart(
            name, Chart(title, x_label, RATE_LABELS[scale.rate], series, "log-y", y_range)
        )

    def _shown(self, counts: Sequence[RatePoint], target: float) -> tuple[float, float]:
        """A stride far beyond an edge would squeeze the range itself."""
        working = [each.snr_db for each in counts if each.rate <= target]
        low, high = (end([*working, *self.edges, *self.limits]) for end in (min, max))
        return low - _BEYOND_AN_EDGE * (high - low), high + _BEYOND_AN_EDGE * (high - low)
