"""The Costas loop, its linear theory (Mehta 1970), and its kin for larger constellations."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.modulation.schemes import Amplitude, find_scheme
from dsp.receiver.phase_loop import Detector, LoopState, Track, natural_frequency, track_phase
from dsp.spec import Spec
from dsp.units import Hertz, Ratio, format_quantity

THRESHOLD_VARIANCE = 1 / 8  # rad², where Didday and Lindsey (1968) put the threshold


class CostasLoop(Spec):
    """A second-order loop, for a signal of unit power.

    `noise_bandwidth` is two-sided: W_L = 2·B_L. `limiter` keeps only the sign of the in-phase arm.
    `arm_cutoff` puts two one-pole stages in each arm: |B(f)| = 1/(1 + (f/cutoff)²).

    >>> carrier = np.exp(0.5j) * np.tile([1, -1, -1, 1], 2500)
    >>> round(CostasLoop().track(carrier, sample_rate=50e3).state.phase, 3)
    0.5
    """

    noise_bandwidth: Hertz = Field(default=100.0, gt=0)
    damping: Ratio = Field(default=0.707, gt=0)
    limiter: bool = False
    arm_cutoff: Hertz | None = Field(default=None, gt=0)

    @property
    def natural_frequency(self) -> float:
        """ωn, in rad/s."""
        return natural_frequency(self.noise_bandwidth, self.damping)

    def track(
        self,
        samples: ArrayLike,
        sample_rate: float,
        state: LoopState | None = None,
        scheme: str = "bpsk",
    ) -> Track:
        """Lock to complex samples. Pass the last track's `state` to go on from where it ended.

        For PSK, QAM and QPRS, give one sample a symbol: the loop is then led by its decisions. It
        may lock at any angle that turns the constellation into itself.
        """
        samples = np.asarray(samples)
        if samples.ndim != 1 or samples.dtype.kind not in "iufc":
            raise InputError("the samples should be one row of numbers")
        detector, points, spacing = self._detector(scheme)
        if not self.noise_bandwidth <= sample_rate / 4:
            raise InputError(
                f"a loop of {format_quantity(self.noise_bandwidth, 'Hz')} needs four times that "
                f"sample rate, not {format_quantity(sample_rate, 'Hz')}; narrow the loop"
            )
        return track_phase(
            samples,
            self.natural_frequency / sample_rate,
            self.damping,
            detector,
            points=points,
            spacing=spacing,
            arm_pole=self._arm_pole(sample_rate),
            state=state,
        )

    def _detector(self, name: str) -> tuple[Detector, int, float]:
        """The phase detector, with the points and their spacing at unit power."""
        scheme = find_scheme(name)
        if not scheme.on_carrier or scheme.staggered or scheme.keying:
            raise InputError(f"a Costas loop locks to PSK, QAM and QPRS, not to {name}")
        if not isinstance(scheme, Amplitude):
            return Detector.CIRCLE, scheme.levels, 2.0
        if scheme.rails == 1:
            return Detector.LIMITER if self.limiter else Detector.PRODUCT, 2, 2.0
        power = scheme.symbol_power * sum(tap * tap for tap in scheme.response)
        return Detector.GRID, scheme.received_levels, 2 / math.sqrt(power)

    def arm_gain(self, frequency: float) -> float:
        """The arm filters' amplitude response (equation 2-33)."""
        return 1.0 if self.arm_cutoff is None else 1 / (1 + (frequency / self.arm_cutoff) ** 2)

    def _arm_pole(self, sample_rate: float) -> float:
        """The pole that puts each digital stage 3 dB down at the cut-off."""
        if self.arm_cutoff is None:
            return 0.0
        if self.arm_cutoff >= sample_rate / 2:
            raise InputError("arm_cutoff must lie below half the sample rate; sample faster")
        half_sum = 2 - math.cos(2 * math.pi * self.arm_cutoff / sample_rate)
        return half_sum - math.sqrt(half_sum**2 - 1)

    def step_error(self, time: ArrayLike, offset: float) -> Reals:
        """The linear loop's phase error after a frequency step of Ω rad/s (equation 3-4).

        φ = Ω·exp(-ζωn·t)·sin(ωd·t)/ωd, with ωd = ωn·√(1 - ζ²).
        """
        return offset * self._ringing(time)[0]

    def ramp_error(self, time: ArrayLike, rate: float) -> Reals:
        """The same while the frequency rises by D rad/s² (equation 3-7, which omits a square).

        φ = D/ωn²·[1 - exp(-ζωn·t)·(cos ωd·t + ζωn·sin(ωd·t)/ωd)].
        """
        sine, cosine = self._ringing(time)
        natural = self.natural_frequency
        return rate / natural**2 * (1 - cosine - self.damping * natural * sine)

    def _ringing(self, time: ArrayLike) -> tuple[Reals, Reals]:
        """exp(-ζωn·t) times sin(ωd·t)/ωd and times cos(ωd·t), for any damping."""
        t = np.asarray(time, float)
        split = self.natural_frequency * (np.emath.sqrt(self.damping**2 - 1) or 1e-6)
        slow, fast = (
            np.exp((sign * split - self.damping * self.natural_frequency) * t) for sign in (1, -1)
        )
        return ((slow - fast) / (2 * split)).real, ((slow + fast) / 2).real

    def phase_variance(self, snr_db: ArrayLike, bit_rate: float, arm_width: float = 1.0) -> Reals:
        """σ² = W_L/(2·Rb)·(1/S + w/(2S²)) in rad², without limiter, for S = Eb/N0.

        The arms pass noise in `arm_width` = w bit rates. Equation 3-9 has w = 1; unfiltered arms
        have the number of samples a bit.

        >>> round(float(CostasLoop().phase_variance(7, bit_rate=5000)), 5)
        0.00219
        """
        snr = 10 ** (np.asarray(snr_db, float) / 10)
        return self.noise_bandwidth / (2 * bit_rate) * (1 / snr + arm_width / (2 * snr**2))

    def threshold_db(self, bit_rate: float, arm_width: float = 1.0) -> float:
        """The Eb/N0 at which `phase_variance` reaches 1/8.

        >>> round(CostasLoop().threshold_db(bit_rate=5000), 1)
        -6.1
        """
        room = THRESHOLD_VARIANCE * 2 * bit_rate / self.noise_bandwidth
        return 10 * math.log10((1 + math.sqrt(1 + 2 * arm_width * room)) / (2 * room))
