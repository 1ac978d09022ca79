"""What every modem is to a bench, whatever its waveform, code or framing."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

from dsp.arrays import Bits, Reals, Samples
from dsp.errors import InputError
from dsp.link import Burst
from dsp.snr import noise_deviation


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

    @abstractmethod
    def modulate(self, bits: Bits, sample_rate: float, *, is_complex: bool = True) -> Burst:
        """The samples of these bits, with a mean power of 1. Zeros fill the last block."""

    @abstractmethod
    def demodulate(self, samples: Samples, burst: Burst, ebn0_db: float) -> Reals:
        """ln(P(0) / P(1)) of each bit, from the burst's samples with white noise added.

        The receiver knows the burst's timing, phase and level.
        """


class UnknownModem(Modem):
    """A DUT's own signal, of which only the information rate is known."""

    def modulate(self, bits: Bits, sample_rate: float, *, is_complex: bool = True) -> Burst:
        raise InputError("only the DUT can make its signal; describe it in [link]")

    def demodulate(self, samples: Samples, burst: Burst, ebn0_db: float) -> Reals:
        raise InputError("only the DUT can receive its signal; describe it in [link]")
