"""The amplitude probability distribution: how often the envelope exceeds each level."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Integers, Reals, Samples
from dsp.display import Plottable, frame
from dsp.errors import InputError
from dsp.noise.apd_curve import ApdCurve

if TYPE_CHECKING:
    import pandas as pd

Unit = Literal["dB", "dBm", "dBuV"]
DBUV_AT_0_DBM = 90 + 10 * math.log10(50)  # into 50 ohm
_WIDEST_DB = 1000.0
_TOP_SHARE = 0.05
_BELOW_MEAN_DB = 40.0  # the lowest level that `apd_of` chooses


@dataclass(frozen=True, eq=False)
class APD(Plottable):
    """P(envelope > level) at rising levels. A level is a power: that of a carrier of that envelope.

    >>> levels = np.arange(-30.0, 13.0, 3.0)
    >>> gaussian = APD(levels - 90, np.exp(-(10 ** (levels / 10))), unit="dBm")
    >>> round(gaussian.rms_db, 2), round(gaussian.vd_db, 2)
    (-90.0, 1.05)
    """

    levels_db: Reals
    probability: Reals
    _: KW_ONLY
    unit: Unit = "dB"
    samples: int | None = None
    crossing_rates: Reals | None = None  # upward crossings of each level, per second
    bandwidth: float | None = None
    overloaded: bool = False
    label: str = ""
    power_db: float | None = None  # the mean power, where it was measured beside the counts
    largest_db: float | None = None  # the power of the largest sample, likewise

    def __post_init__(self) -> None:
        for name in ("levels_db", "probability", "crossing_rates"):
            if getattr(self, name) is not None:
                column = np.array(getattr(self, name), dtype=float)
                column.flags.writeable = False
                object.__setattr__(self, name, column)
                if column.ndim != 1 or not 0 < column.size == self.levels_db.size:
                    raise InputError(f"an APD's {name} must be a list with a value for each level")
        levels, probability = self.levels_db, self.probability
        if not np.all(np.abs(levels) < _WIDEST_DB):
            raise InputError(f"an APD's levels must lie within ±{_WIDEST_DB:g} dB")
        for fault, faulty in {
            "levels must rise": np.diff(levels, prepend=-np.inf) <= 0,
            "probability must lie in 0..1": ~((probability >= 0) & (probability <= 1)),
            "probability cannot rise with the level": np.diff(probability, prepend=1) > 0,
        }.items():
            if faulty.any():
                raise InputError(f"an APD's {fault}; see {levels[faulty][0]:g} {self.unit}")
        if self.unit not in ("dB", "dBm", "dBuV"):
            raise InputError(f"an APD's unit is dB, dBm or dBuV, not {self.unit!r}")
        if self.samples is not None and self.samples < 1:
            raise InputError(f"an APD counts at least one sample, not {self.samples}")
        if self.bandwidth is not None and not 0 < self.bandwidth < math.inf:
            raise InputError(f"an APD's bandwidth must be positive, not {self.bandwidth:g} Hz")

    def __repr__(self) -> str:
        label, levels = f" {self.label[:60]!r}" if self.label else "", self.levels_db
        span = f"{levels.size} levels from {levels[0]:g} to {levels[-1]:g} {self.unit}"
        counted = f", {self.samples:,} samples" if self.samples else ""
        return f"<APD{label}: {span}{counted}{', overloaded' * self.overloaded}>"

    def to_frame(self) -> pd.DataFrame:
        """A row for each level."""
        columns = {"level_db": self.levels_db, "probability": self.probability}
        return frame(columns | {"crossing_rate": self.crossing_rates})

    @cached_property
    def curve(self) -> ApdCurve:
        return ApdCurve(self.levels_db, self.probability, self.samples)

    def exceedance(self, level_db: ArrayLike) -> Reals:
        """P(envelope > level), between and beyond the measured levels too."""
        return self.curve.exceedance(level_db)

    @property
    def rms_db(self) -> float:
        """The rms envelope, which is the mean power, in the APD's unit."""
        return self.curve.moment_db(2) if self.power_db is None else self.power_db

    @property
    def vd_db(self) -> float:
        """The rms envelope over the mean envelope (ITU-R P.372): 1.049 dB for Gaussian noise."""
        return self.curve.moment_db(2) - self.curve.moment_db(1)

    @property
    def peak_db(self) -> float:
        """The largest sample's level if it is known, and else the highest that was exceeded."""
        return self.last_exceeded_db if self.largest_db is None else self.largest_db

    @property
    def last_exceeded_db(self) -> float:
        """The highest of the levels that was ever exceeded, or -inf."""
        return float(np.max(self.levels_db[self.probability > 0], initial=-np.inf))

    @property
    def fa_db(self) -> float | None:
        """The mean power over kT0b at 290 K (ITU-R P.372), given absolute levels and bandwidth."""
        if self.bandwidth is None or self.unit == "dB":
            return None
        dbm = self.rms_db - (DBUV_AT_0_DBM if self.unit == "dBuV" else 0)
        return dbm - 30 - 10 * math.log10(1.380649e-23 * 290 * self.bandwidth)

    @property
    def rms_range_db(self) -> tuple[float, float]:
        """What the rms may be: from no sample passing the peak level, to the extrapolated tail.

        Where the samples were counted, two standard errors of their mean power widen it.
        """
        least = self.curve.moment_db(2, below_db=self.last_exceeded_db)
        most = self.curve.moment_db(2)
        if self.power_db is not None:
            least = most = self.power_db
        kurtosis = 10 ** ((self.curve.moment_db(4) - self.curve.moment_db(2)) / 5)
        error = math.sqrt(max(kurtosis - 1, 0) / self.samples) if self.samples else 0.0
        margin_db = 10 * math.log10(1 + 2 * error)
        return least - margin_db, most + margin_db

    def cautions(self) -> list[str]:
        """What a user should know before trusting a prediction from this APD."""
        found = []
        if self.overloaded:
            found.append("the sensor was overloaded: the strongest impulses were larger than shown")
        if round(self.probability[0], 3) < 0.95:
            found.append(
                f"the lowest level is exceeded with probability {self.probability[0]:.3g}, "
                "under 0.95: the quiet part of the noise is extrapolated"
            )
        rarest = self.probability[-1] or (1 / self.samples if self.samples else 0)
        if round(rarest, 6) > 1e-5:  # as it is printed
            fix = "higher levels" if self.probability[-1] else "more samples"
            found.append(
                f"the APD reaches only {rarest:.2g}, not 1e-5: rare impulses are "
                f"extrapolated; measure with {fix}"
            )
        if (share := self._top_share) > _TOP_SHARE:
            least, most = self.rms_range_db
            found.append(
                f"the top levels set the rms: the rarest decade of probability holds {share:.0%} "
                f"of the power, so the rms may be {least:.1f} to {most:.1f} {self.unit}, and more "
                "in a longer measurement; an SNR that refers to it is uncertain by as much"
            )
        return found

    @property
    def _top_share(self) -> float:
        """The power that is lost if the envelope is limited a decade before the APD ends."""
        rarest = float(np.min(self.probability[self.probability > 0], initial=1))
        limit_db = float(self.curve.level_db(min(10 * rarest, 0.01)))
        limited_db = self.curve.moment_db(2, below_db=min(limit_db, self.last_exceeded_db))
        return 1 - 10 ** ((limited_db - self.curve.moment_db(2)) / 10) if rarest < 1 else 0.0


def apd_of(
    chunks: Callable[[], Iterable[Samples]] | Samples,
    levels_db: ArrayLike | None = None,
    *,
    unit: Unit = "dB",
    bandwidth: float | None = None,
    overloaded: bool = False,
    label: str = "",
) -> APD:
    """Count the APD of complex samples, whose level is 10 log10 |x|², in constant memory.

    `chunks` is an array, or a function that yields the samples piece by piece. Unless they are
    given, the levels run from far below the mean power to just above the peak.
    """
    from dsp.noise.exceedances import STEP_DB, PowerHistogram, count_exceedances

    histogram = PowerHistogram()
    levels = np.asarray(() if levels_db is None else levels_db, dtype=float)
    counts: Integers = np.zeros(levels.size, np.int64)
    for piece in chunks() if callable(chunks) else [chunks]:
        histogram.add(piece)
        if levels.size:
            counts += count_exceedances(piece, 10 ** (levels / 10))
    count, energy = histogram.count, histogram.energy
    if not 0 < energy < math.inf:
        fault = (
            "there are none" if not count else "all are 0" if not energy else "some are NaN or inf"
        )
        raise InputError(f"{label + ': ' if label else ''}the samples have no APD: {fault}")
    power_db = 10 * math.log10(energy / count)
    if levels_db is None:
        first = math.floor((power_db - _BELOW_MEAN_DB) / STEP_DB)
        levels = np.arange(first, histogram.top_db / STEP_DB + 0.5) * STEP_DB
        counts = histogram.above(levels)
    return APD(
        levels,
        counts / count,
        unit=unit,
        samples=count,
        bandwidth=bandwidth,
        overloaded=overloaded,
        label=label,
        power_db=power_db,
        largest_db=10 * math.log10(histogram.peak),
    )
