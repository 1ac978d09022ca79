"""Using a digitizer well: a range that the signal fills, and a rate and length fit for a link."""

from __future__ import annotations

import math

from dsp.errors import InputError
from dsp.modulation.schemes import Amplitude
from dsp.receiver.software import FEWEST_PULSES, OVERHEAD, SoftwareReceiver
from instruments.roles import Capture, Digitizer

MOST_POINTS = 1 << 21
_FIRST_VPP, _LEAST_VPP, _MOST_VPP = 1.0, 1e-3, 40.0
_PROBE_POINTS, _MOST_PROBES = 1 << 15, 10
_OVERSAMPLING, _MOST_SAMPLES_A_PULSE = 3.0, 32


class RangedDigitizer:
    """A digitizer with a range of its own, which is set anew for each capture: others share it."""

    def __init__(self, digitizer: Digitizer) -> None:
        self._digitizer, self._vpp = digitizer, _FIRST_VPP

    @property
    def max_points(self) -> int:
        return min(self._digitizer.max_points, MOST_POINTS)

    def fit_range(self, sample_rate: float) -> None:
        """Take the narrowest range that the signal should not reach even in a long count."""
        points = min(_PROBE_POINTS, self.max_points)
        for _ in range(_MOST_PROBES):
            asked = self._vpp
            taken = self._digitizer.set_range(asked)
            probe = self._digitizer.capture(points, sample_rate)
            if probe.clipped:
                if taken < asked or asked >= _MOST_VPP:
                    return
                self._vpp = min(4 * taken, _MOST_VPP)
                continue
            # Noise peaks at 4 σ in the probe and 6 σ in 1e9 samples; a signal's peak hardly grows.
            peak, rms = float(abs(probe.volts).max()), float(probe.volts.std())
            spread = min(max(peak / max(rms, 1e-30) / 4, 0.5), 1.0)
            self._vpp = min(max(2 * peak * (1.1 + 0.7 * spread**4), _LEAST_VPP), _MOST_VPP)
            if self._vpp > asked / 4:  # else the probe was too coarse to judge by
                return

    def capture(self, points: int, sample_rate: float) -> Capture:
        """Record. If that clips, the range widens for the next time."""
        taken = self._digitizer.set_range(self._vpp)
        capture = self._digitizer.capture(min(points, self.max_points), sample_rate)
        if capture.clipped:
            self._vpp = min(1.3 * taken, _MOST_VPP)
        return capture

    def unclipped(self, points: int, sample_rate: float) -> Capture:
        """Record, and again over a wider range while that clips and the range can widen."""
        for _ in range(_MOST_PROBES):
            asked = self._vpp
            capture = self.capture(points, sample_rate)
            if not capture.clipped or self._vpp <= asked:
                break
        return capture

    def rate_for(
        self, receiver: SoftwareReceiver, samples_per_symbol: float | None = None
    ) -> float:
        """Fast enough for the band; for many levels faster, to thin the converter's own noise."""
        link, scheme = receiver.link, receiver.link.modulation
        least = _OVERSAMPLING * receiver.highest_frequency
        levels = scheme.received_levels if isinstance(scheme, Amplitude) else scheme.levels / 2
        wanted = min(levels**2 * scheme.rails / 6, _MOST_SAMPLES_A_PULSE) * link.pulse_rate
        room = self.max_points / (4 * FEWEST_PULSES) * link.pulse_rate
        rate = max(least, min(wanted, room))
        if samples_per_symbol:
            rate = samples_per_symbol * link.symbol_rate
        if (points := self.points_for(receiver, 0, rate)) > self.max_points:
            raise InputError(
                f"the software receiver needs captures of {points:,} points for this link, and the "
                f"digitizer gives {self.max_points:,}; "
                + ("lower samples_per_symbol" if samples_per_symbol else "lower link.carrier")
                + ", or raise instruments.digitizer.max_points if it has the memory"
            )
        return rate

    @staticmethod
    def points_for(receiver: SoftwareReceiver, symbols: int, sample_rate: float) -> int:
        """How long a capture must be to give that many decisions."""
        link = receiver.link
        pulses = max((symbols + 2) * link.diversity + OVERHEAD, FEWEST_PULSES)
        if link.receiver.equalizer:
            pulses += 2 * link.receiver.equalizer.taps
        return math.ceil(1.01 * pulses * sample_rate / link.pulse_rate)
