"""What analyzers that capture I/Q share: the scale of their volts, and an APD from the samples."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Literal

import numpy as np

from dsp.errors import InputError
from dsp.spec import Spec, SpecError
from instruments.drivers.base.analyzer import AnalyzerDriver
from instruments.roles import Capability, IqCapture

if TYPE_CHECKING:
    from dsp.arrays import Samples
    from dsp.noise.apd import APD

OVERSAMPLING = 1.25  # the sample rate over the usable bandwidth
_MOST_POINTS, _LEAST_POINTS = 1 << 21, 1 << 10
_MILLIWATT = {"rms": 0.05, "peak": 0.1}  # V² in 50 ohm, by what the volts of I + jQ mean
_CHECK_POINTS, _CHECK_SWEEPS, _CHECK_TRIES, _AGREEMENT_DB = 1 << 15, 20, 3, 0.75


class IqOptions(Spec):
    """The `options` of such an analyzer's table."""

    model: str | None = None  # of the simulated instrument
    iq_volts: Literal["rms", "peak"] | None = None
    apd: Literal["iq", "ccdf"] | None = None


class UnknownScaleError(InputError):
    """Channel power does not tell what the volts of I + jQ mean."""


class IqAnalyzerDriver(AnalyzerDriver, ABC):
    """No source confirms whether the volts are rms or peak, so channel power decides it."""

    roles = ("analyzer", "apd_meter", "digitizer")
    capabilities = Capability.IQ
    _band: tuple[float, float] | None = None
    _volts: str | None = None

    @abstractmethod
    def channel_power(self, low: float, high: float, averages: int = 100) -> float: ...

    @abstractmethod
    def _set_up_iq(self, centre: float, bandwidth: float, seconds: float) -> tuple[float, int]:
        """Make ready to capture, and give the sample rate and the number of points."""

    @abstractmethod
    def _acquire_iq(self, points: int, seconds: float) -> Samples:
        """Capture, and give I and Q in turn, in volts."""

    def longest_capture(self, bandwidth: float) -> float:
        return (self.settings.max_points or _MOST_POINTS) / (OVERSAMPLING * bandwidth)

    def capture_iq(self, centre: float, bandwidth: float, seconds: float) -> IqCapture:
        if centre < 0.499 * bandwidth or seconds > self.longest_capture(bandwidth):
            raise self.refusal(
                f"cannot capture {bandwidth:g} Hz around {centre:g} Hz for {seconds:g} s; the band "
                f"must lie above 0 Hz, and {self.longest_capture(bandwidth):g} s fill max_points"
            )
        self._volts = self._volts or self._options.iq_volts or self._find_volts(centre, bandwidth)
        volts, rate, overloaded = self._capture_volts(centre, bandwidth, seconds)
        return IqCapture(volts / np.float32(math.sqrt(_MILLIWATT[self._volts])), rate, overloaded)

    def tune(self, centre: float, bandwidth: float) -> None:
        self._band = centre, bandwidth

    def measure_apd(self, samples: int, low_dbm: float, high_dbm: float) -> APD:
        from instruments.drivers.base.sampled_apd import captured_apd

        if self._band is None:
            raise self.refusal("call tune(centre, bandwidth) first")
        if self._options.apd == "ccdf":
            raise self.refusal("options.apd: its APD is counted from I/Q; leave this key out")
        return captured_apd(self, self._band, samples, (low_dbm, high_dbm), self.refusal)

    @property
    def _options(self) -> IqOptions:
        try:
            return IqOptions(**self.settings.options or {})
        except SpecError as error:
            raise self.refusal(f"options.{error}") from None

    def _capture_volts(
        self, centre: float, bandwidth: float, seconds: float
    ) -> tuple[Samples, float, bool]:
        seconds = max(seconds, _LEAST_POINTS / (OVERSAMPLING * bandwidth))
        rate, points = self._set_up_iq(centre, bandwidth, seconds)
        if not (rate >= bandwidth and 0 < points <= 4 * (self.settings.max_points or _MOST_POINTS)):
            raise self.scpi.fault(f"it would take {bandwidth:g} Hz at {rate:g} Sa/s")
        self._forget_overload()
        rails = self._acquire_iq(points, 1 + 2 * seconds)
        if not np.isfinite(rails).all() or len(rails) % 2:
            raise self.scpi.invalid("the I/Q capture", "invalid samples")
        return rails.astype(np.float32).view(np.complex64), rate, self._was_overloaded()

    def _find_volts(self, centre: float, bandwidth: float) -> str:
        """The two rules lie 3 dB apart. An input that is not steady could pass for the other."""
        from dsp.resampling import envelopes

        low, high = max(centre - bandwidth / 2, 0.0), centre + bandwidth / 2
        seconds = min(_CHECK_POINTS / bandwidth, self.longest_capture(bandwidth), 2.0)
        for _ in range(_CHECK_TRIES):
            gaps = []
            for _ in range(2):
                dbm = self.channel_power(low, high, _CHECK_SWEEPS)
                volts, rate, overloaded = self._capture_volts(centre, bandwidth, seconds)
                if overloaded:
                    raise self._overload()
                square = np.mean(np.abs(envelopes(volts, rate, 0.0, bandwidth)) ** 2, dtype=float)
                gaps.append(10 * math.log10(max(square, 1e-40) / _MILLIWATT["rms"]) - dbm)
            for rule, milliwatt in _MILLIWATT.items():
                off_db = np.subtract(gaps, 10 * math.log10(milliwatt / _MILLIWATT["rms"]))
                if np.abs(off_db).max() <= _AGREEMENT_DB:
                    self.recorded["I/Q volts"] = (
                        f"{rule}, {off_db.mean():+.2f} dB from channel power"
                    )
                    return rule
        refusal = self.refusal(
            f"its I/Q samples read {gaps[0]:+.1f} and {gaps[1]:+.1f} dB from its channel power, "
            "where rms volts would give 0 dB and peak volts 3 dB; run once on a steady signal, and "
            f"give the rule that run.json records as instruments.{self.role}.options.iq_volts"
        )
        raise UnknownScaleError(*refusal.args)
