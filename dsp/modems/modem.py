"""What every modem is to a bench, whatever its waveform, code or framing."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Bits, Reals, Samples
from dsp.errors import InputError
from dsp.link import Burst
from dsp.snr import noise_deviation
from dsp.units import parse_quantity


@dataclass(frozen=True)
class Modem(ABC):
    """A transmitter and its ideal receiver. `modem_of(link)` gives a link's own.

    Eb is the energy of one information bit, at `information_rate`. The SNR counts the noise in
    `bandwidth`. Bits are sent in whole multiples of `block_bits`.
    """

    information_rate: float
    bandwidth: float
    block_bits: int

    def noise_deviation(self, ebn0_db: float, sample_rate: float) -> float:
        """The rms of the white noise that gives this Eb/N0: in a real sample, or in I and in Q."""
        return noise_deviation(ebn0_db, self.information_rate, sample_rate)

    def modulate(self, bits: ArrayLike, sample_rate: float, *, is_complex: bool = True) -> Burst:
        """The samples of these bits, with a mean power of 1. Filler completes the last block."""
        given = np.asarray(bits)
        if given.ndim != 1 or given.dtype.kind not in "biuf" or np.any((given != 0) & (given != 1)):
            raise InputError("the bits should be a row of 0s and 1s")
        if not len(given):
            raise InputError("a burst needs at least one bit")
        rate = parse_quantity(sample_rate, "Hz")
        return self._modulate(given.astype(np.uint8, copy=False), rate, is_complex)

    def demodulate(self, samples: Samples, burst: Burst, ebn0_db: float) -> Reals:
        """ln(P(0) / P(1)) of each bit, from the burst's samples with white noise added.

        The receiver knows the burst's timing, phase and level.
        """
        if len(samples) < len(burst.samples):
            raise InputError(f"the burst has {len(burst.samples):,} samples, not {len(samples):,}")
        if not math.isfinite(ebn0_db):
            raise InputError("soft values need a finite Eb/N0; for a clean signal, give 100 dB")
        return self._demodulate(samples, burst, ebn0_db)

    @abstractmethod
    def _modulate(self, bits: Bits, sample_rate: float, is_complex: bool) -> Burst: ...

    @abstractmethod
    def _demodulate(self, samples: Samples, burst: Burst, ebn0_db: float) -> Reals: ...


class UnknownModem(Modem):
    """A DUT's own signal, of which only the information rate is known."""

    def _modulate(self, bits: Bits, sample_rate: float, is_complex: bool) -> Burst:
        raise InputError("only the DUT can make its signal; describe it in [link]")

    def _demodulate(self, samples: Samples, burst: Burst, ebn0_db: float) -> Reals:
        raise InputError("only the DUT can receive its signal; describe it in [link]")
