"""The simulated DUT's decoders, which work on soft values from its own noisy filter outputs."""

from __future__ import annotations

import math

import numpy as np

from dsp.arrays import Bits, Reals, Samples
from dsp.link import Chain, Link
from dsp.link.endless_code import (
    cycle_bits,
    decode_stretch,
    encode_loop,
    settling_cycles,
    symbols_for,
)
from dsp.modems.soft_values import bit_ratios, symbol_ratios, tone_envelopes, tone_likelihoods
from dsp.modulation.schemes import Scheme

_LEAST_DEVIATION = 1e-3  # of half the distance between levels, so that no soft value is infinite
_LEAST_BITS = 1 << 15  # that are decoded at once
_SEARCHED_SYMBOLS = 96  # on each side of the place where a burst's power rises
_TRIED_BITS = 8192  # that are decoded to try each place: several words, since some may fail


def level_soft_values(scheme: Scheme, variables: Samples, misses: Samples) -> Reals:
    """Soft values of decision variables, whose noise is judged by how some miss their levels."""
    deviation = math.sqrt(np.mean(np.abs(misses) ** 2) / scheme.rails)
    return symbol_ratios(scheme, variables, max(deviation, _LEAST_DEVIATION))


def tone_soft_values(chain: Chain, outputs: Samples) -> Reals:
    """Soft values of noncoherent FSK, whose noise is judged by the tones that were not chosen."""
    envelopes, diversity = tone_envelopes(chain, outputs), chain.link.diversity
    energies = np.sort((envelopes**2).reshape(len(envelopes), -1, diversity).mean(axis=2), axis=0)
    total = float(energies[-1].mean())
    noise = max(float(energies[:-1].mean()), _LEAST_DEVIATION**2 * total)
    esn0 = diversity * max(total / noise - 1, _LEAST_DEVIATION)
    likelihoods = tone_likelihoods(envelopes / math.sqrt(noise / 2), esn0, diversity)
    return bit_ratios(chain.scheme, likelihoods)


class StreamDecoder:
    """Decodes the repeating waveform from about `symbol` on. It is told where the words begin.

    It must be given the soft values from `first_symbol` on. `next_bit` is the place in the
    pattern of the next bit that it will give.
    """

    def __init__(self, link: Link, symbol: int) -> None:
        self._codes, self._cycle, self._margin = link.code, cycle_bits(link), settling_cycles(link)
        symbols = int(symbols_for(link, self._cycle))
        self._coded_cycle = symbols * link.modulation.bits_per_symbol
        first_cycle = math.ceil(symbol / symbols)
        self.first_symbol = (first_cycle - self._margin) * symbols
        self.next_bit = first_cycle * self._cycle
        self._waiting = np.zeros(0, np.float32)

    def decode(self, soft_values: Reals) -> Bits:
        """The next bits, or none while too few soft values have come."""
        self._waiting = np.concatenate([self._waiting, soft_values], dtype=np.float32)
        cycles = len(self._waiting) // self._coded_cycle
        settled = cycles - 2 * self._margin
        if settled * self._cycle < _LEAST_BITS:
            return np.zeros(0, np.uint8)
        bits = decode_stretch(self._codes, self._waiting[: cycles * self._coded_cycle])
        self._waiting = self._waiting[settled * self._coded_cycle :]
        self.next_bit += settled * self._cycle
        return bits[self._margin * self._cycle :][: settled * self._cycle]


def decode_burst(link: Link, candidates: list[Reals], start: int) -> Bits:
    """A burst's bits, from its soft values at each phase that the carrier may have.

    Nothing marks the first word. So the places near the symbol `start` are tried at each phase,
    and that one is taken whose bits, encoded again, best agree with what was heard.
    """
    cycle, width = cycle_bits(link), link.modulation.bits_per_symbol
    symbols = int(symbols_for(link, cycle))
    coded_cycle = symbols * width
    tried = math.ceil(_TRIED_BITS / cycle) * coded_cycle
    nearby = np.arange(-_SEARCHED_SYMBOLS, _SEARCHED_SYMBOLS)[-symbols:]
    places = np.maximum(start + nearby, 0) * width
    padded = np.pad(np.array(candidates, np.float32), ((0, 0), (coded_cycle, 2 * tried)))
    heard = padded[:, coded_cycle + places[:, None] + np.arange(tried)].reshape(-1, tried)
    again = encode_loop(link.code, decode_stretch(link.code, heard))
    phase, place = divmod(int(np.argmin(_disagreement(heard, again))), len(places))
    stream = padded[phase, places[place] % coded_cycle :]
    return decode_stretch(link.code, stream[: len(stream) // coded_cycle * coded_cycle])


def _disagreement(soft_values: Reals, coded: Bits) -> Reals:
    """The share of each row's weight that lies against its coded bits."""
    weights = np.abs(soft_values)
    return np.sum(weights * ((soft_values < 0) != coded), axis=1) / weights.sum(axis=1)
