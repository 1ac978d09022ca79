"""The APD meter's role, filled from samples: a digitizer's, or those of an IQ recording."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dsp.arrays import Reals, Samples
from dsp.errors import InputError
from dsp.resampling import SETTLING, envelopes
from dsp.spec import Spec, SpecError
from dsp.units import Decibels, Hertz, format_quantity
from instruments.derived.intermediate import digitizer_of
from instruments.drivers.base.driver import Derived
from instruments.drivers.base.sampled_apd import apd_levels, count_levels
from instruments.rack.settings import InstrumentSettings
from instruments.roles import Digitizer

if TYPE_CHECKING:
    from dsp.noise.apd import APD

_BLOCK = 1 << 20  # samples filtered at once
_OVERSAMPLING = 8.0  # what lies beyond seven times the top of the band still folds into it
_RANGES_VPP = (1e-3, 40.0)
_MILLIWATT = 0.05  # V² in 50 ohm


class _SampledApd(Derived):
    roles = ("apd_meter",)
    _band: tuple[float, float] | None = None

    def tune(self, centre: float, bandwidth: float) -> None:
        if not (math.isfinite(centre) and 0 < bandwidth < math.inf):
            raise self.refusal(f"cannot tune {bandwidth:g} Hz around {centre:g} Hz")
        self._band = centre, bandwidth

    def refusal(self, reason: str) -> InputError:
        return InputError(f"apd_meter ({self.name}): {reason}")

    def _checked(self, samples: int, low_dbm: float, high_dbm: float) -> tuple[float, float, Reals]:
        """The centre, the bandwidth and the levels."""
        if self._band is None:
            raise self.refusal("call tune(centre, bandwidth) first")
        return *self._band, apd_levels(samples, low_dbm, high_dbm, self.refusal)


class DigitizerApd(_SampledApd):
    """Filters capture after capture. The range follows the whole input, not the levels asked."""

    name = "digitizer-apd"
    needs = ("digitizer",)

    def __init__(self, settings: InstrumentSettings, digitizer: Digitizer) -> None:
        super().__init__(settings)
        self._digitizer, self._clipped = digitizer_of(digitizer), False

    def tune(self, centre: float, bandwidth: float) -> None:
        if centre < 0.499 * bandwidth:
            raise self.refusal(f"{bandwidth:g} Hz around {centre:g} Hz would reach below 0 Hz")
        super().tune(centre, bandwidth)

    def measure_apd(self, samples: int, low_dbm: float, high_dbm: float) -> APD:
        from dsp.noise.apd import APD

        centre, bandwidth, levels = self._checked(samples, low_dbm, high_dbm)
        rate = _OVERSAMPLING * (centre + bandwidth / 2)
        needed = math.ceil((samples + 4 * SETTLING) * rate / bandwidth)
        points = min(self._digitizer.max_points, _BLOCK, max(needed, 4096))
        vpp = self._fitting_range(points, rate)
        while True:  # dropping only the clipped capture would drop the largest impulses
            self._clipped = False
            last = vpp >= _RANGES_VPP[1] or self._digitizer.set_range(2 * vpp) <= vpp
            self._digitizer.set_range(vpp)
            pieces = self._captures(points, rate, centre, bandwidth, stop_if_clipped=not last)
            probability, crossed, counted, peak = count_levels(
                pieces, samples, levels, _MILLIWATT, self.refusal
            )
            if last or not self._clipped:
                break
            vpp = self._digitizer.set_range(min(4 * vpp, _RANGES_VPP[1]))
        facts: dict[str, Any] = {"bandwidth": bandwidth, "overloaded": self._clipped}
        facts["crossing_rates"] = crossed * bandwidth
        return APD(levels, probability, unit="dBm", samples=counted, largest_db=peak, **facts)

    def _fitting_range(self, points: int, rate: float) -> float:
        """Twice what one capture spans."""
        vpp = self._digitizer.set_range(_RANGES_VPP[1])
        while True:
            peak = float(np.abs(self._digitizer.capture(points, rate).volts).max())
            wanted = max(4 * peak, vpp / 16, _RANGES_VPP[0])  # a peak near one code says little
            before, vpp = vpp, self._digitizer.set_range(min(wanted, vpp))
            if vpp > before / 8:
                return vpp

    def _captures(
        self, points: int, rate: float, centre: float, bandwidth: float, stop_if_clipped: bool
    ) -> Iterator[Samples]:
        while not (self._clipped and stop_if_clipped):
            capture = self._digitizer.capture(points, rate)
            self._clipped |= capture.clipped
            yield envelopes(capture.volts, capture.sample_rate, centre, bandwidth)


class _RecordingOptions(Spec):
    file: Path
    full_scale_dbm: Decibels = 0.0  # the power of samples of size 1
    centre: Hertz | None = None
    sample_rate: Hertz | None = None
    sample_format: str | None = None
    channel: str | int | None = None


class RecordingApd(_SampledApd):
    """Counts a file of samples from its start, as far as it goes. `options.file` names it."""

    name = "recording-apd"

    def __init__(self, settings: InstrumentSettings) -> None:
        from instruments.files.readers.recordings import open_recording

        super().__init__(settings)
        try:
            options = _RecordingOptions(**(settings.options or {}))
        except SpecError as error:
            raise SpecError(f"instruments.apd_meter.options.{error.key}", error.reason) from None
        flags = options.model_dump(include={"sample_rate", "sample_format", "channel"})
        self._recording = open_recording(options.file, **flags)
        if not self._recording.sample_rate:
            raise self.refusal(f"{options.file} gives no sample rate; set options.sample_rate")
        self._rate: float = self._recording.sample_rate
        stated = self._recording.centre_frequency if options.centre is None else options.centre
        self._centre = (stated or 0.0) if self._recording.is_complex else 0.0
        self._milliwatt = 10 ** (-options.full_scale_dbm / 10)

    def tune(self, centre: float, bandwidth: float) -> None:
        high = self._centre + self._rate / 2
        low = self._centre - self._rate / 2 if self._recording.is_complex else 0.0
        slack = 1e-6 * self._rate
        if not low - slack <= centre - bandwidth / 2 < centre + bandwidth / 2 <= high + slack:
            middle, width = (
                format_quantity((low + high) / 2, "Hz"),
                format_quantity(high - low, "Hz"),
            )
            raise self.refusal(f"the recording holds only {width} around {middle}; tune inside it")
        super().tune(centre, bandwidth)

    def measure_apd(self, samples: int, low_dbm: float, high_dbm: float) -> APD:
        from dsp.noise.apd import APD

        centre, bandwidth, levels = self._checked(samples, low_dbm, high_dbm)
        clipped = 0

        def pieces() -> Iterator[Samples]:
            nonlocal clipped
            for block in self._recording.chunks(_BLOCK):
                clipped += self._recording.count_clipped(block)
                yield envelopes(block, self._rate, centre - self._centre, bandwidth)

        probability, crossed, counted, peak = count_levels(
            pieces(), samples, levels, self._milliwatt, self.refusal
        )
        facts: dict[str, Any] = {"bandwidth": bandwidth, "overloaded": clipped > 1}
        facts["crossing_rates"] = crossed * bandwidth
        return APD(levels, probability, unit="dBm", samples=counted, largest_db=peak, **facts)
