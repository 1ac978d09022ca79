"""A modem that encodes its bits before another modem sends them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Bits, Reals, Samples
from dsp.bits import prbs
from dsp.codes import Code, coded_length, decode, encode, overall_rate
from dsp.link import Burst
from dsp.modems.modem import Modem


@dataclass(frozen=True)
class CodedModem(Modem):
    """A burst starts with the first word, in state 0, and a convolutional code ends in its tail.

    The decoders give decisions, so every value of `demodulate` is +1 for a 0, or -1 for a 1.
    """

    codes: tuple[Code, ...]
    inner: Modem

    def _modulate(self, bits: Bits, sample_rate: float, is_complex: bool) -> Burst:
        # A block's worth of zeros would leave a receiver without timing before the parity came.
        filler = prbs("prbs15", -len(bits) % self.block_bits)
        coded = encode(self.codes, np.concatenate([bits, filler]))
        burst = self.inner.modulate(coded, sample_rate, is_complex=is_complex)
        return replace(burst, bit_count=len(bits))

    def _demodulate(self, samples: Samples, burst: Burst, ebn0_db: float) -> Reals:
        count = coded_length(self.codes, burst.bit_count + -burst.bit_count % self.block_bits)
        coded_ebn0_db = ebn0_db + 10 * np.log10(float(overall_rate(self.codes)))
        ratios = self.inner.demodulate(samples, replace(burst, bit_count=count), coded_ebn0_db)
        return 1.0 - 2.0 * decode(self.codes, ratios.astype(np.float32))[: burst.bit_count]
