"""What a link's own receiver hands to its decoder.

A *margin* is a soft value with the sign of the bit that was sent taken out, so that a negative one
is a wrong decision. The codes are linear, so margins from random data serve for any codeword.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from dsp.arrays import Reals, Samples
from dsp.codes import Convolutional
from dsp.link import Link
from dsp.modems.soft_values import bit_ratios, symbol_ratios, tone_envelopes, tone_likelihoods
from dsp.modulation.schemes import Amplitude, Scheme
from dsp.montecarlo.paths import Path
from dsp.montecarlo.tally import joined

_DATA_SYMBOLS = 1 << 18  # the data repeat after these, with new noise
_TABLE_POINTS, _TABLE_DEVIATIONS = 1 << 15, 8
_LEAST_GAIN = 1e-6
_CLEANEST_DB = 100.0  # soft values need some noise to scale them


def takes_soft_values(link: Link) -> bool:
    inner = link.code[-1]
    return isinstance(inner, Convolutional) and inner.decisions == "soft"


def soft_values_objection(link: Link) -> str:
    """Why the link's receiver cannot feed its decoder, or nothing."""
    if link.receiver.detects_sequences and takes_soft_values(link):
        return 'its sequence detector gives no soft values, and its code has decisions = "soft"'
    return ""


class _RailTable:
    """The soft values of a rail's bits on a fine grid, which is many times quicker to read."""

    def __init__(self, scheme: Amplitude, deviation: float) -> None:
        self._reach = scheme.received_levels + _TABLE_DEVIATIONS * deviation
        values = ((np.arange(_TABLE_POINTS) + 0.5) * 2 / _TABLE_POINTS - 1) * self._reach
        ratios = symbol_ratios(replace(scheme, rails=1), values, deviation)
        self._ratios = ratios.astype(np.float32).reshape(_TABLE_POINTS, -1)

    def look_up(self, variables: Samples) -> Reals | None:
        """None if an impulse or a fade has taken a variable off the grid."""
        rails = np.ascontiguousarray(variables).view(variables.real.dtype)
        if not np.abs(rails).max() < self._reach * (1 - 1 / _TABLE_POINTS):
            return None
        places = (rails + self._reach) * (_TABLE_POINTS / 2 / self._reach)
        return self._ratios.take(places.astype(np.int32), axis=0).ravel()


@lru_cache(maxsize=4)
def _rail_table(scheme: Scheme, deviation: float) -> _RailTable | None:
    if not isinstance(scheme, Amplitude) or scheme.differential or scheme.bit_map:
        return None
    return _RailTable(scheme, deviation)


class SoftStream:
    """The margins of an uncoded link's bits, in the order sent.

    The receiver takes the noise to be Gaussian. Unless it `has_agc`, it does not know the gain of
    a slow fade. Unless it `is_soft`, only the margins' signs mean anything.
    """

    def __init__(self, path: Path, *, is_soft: bool, has_agc: bool = False) -> None:
        self._is_soft, self._has_agc = is_soft, has_agc
        self.path, self._chain, self._scheme = path, path.chain, path.scheme
        rng = np.random.default_rng(0)
        self._data = [path.draw(rng) for _ in range(math.ceil(_DATA_SYMBOLS / path.block_symbols))]
        self._signs = [self._signs_of(block) for block in self._data]

    def margins(
        self,
        bits: int,
        snr_db: float,
        rng: np.random.Generator,
        first: int = 0,
        gains: Reals | None = None,
    ) -> Reals:
        """The margins from symbol `first` on. `gains` are those of a slow fade, for each symbol."""
        path, snr_db = self.path.starting_at(first), min(snr_db, _CLEANEST_DB)
        blocks = math.ceil(bits / self._scheme.bits_per_symbol / path.block_symbols)
        if gains is not None:
            gains = np.pad(gains, (0, blocks * path.block_symbols - len(gains)), "edge")
            gains = gains.reshape(blocks, path.loops, -1)
        receive = self._receiver(path, snr_db, rng)
        margins = np.empty((blocks, path.loops, self._signs[0].shape[1]), np.float32)
        for block, data in enumerate(rng.integers(len(self._data), size=blocks)):
            margins[block] = receive(data, None if gains is None else gains[block])
            margins[block] *= self._signs[data]
        return margins.ravel()[:bits]

    def _signs_of(self, block: Reals) -> Reals:
        bits = [self._scheme.decide(joined(loop)) for loop in self.path.targets(block)]
        return 1 - 2 * np.array(bits, np.float32)

    def _receiver(
        self, path: Path, snr_db: float, rng: np.random.Generator
    ) -> Callable[[int, Reals | None], list[Reals]]:
        if self._scheme.compares_tones:
            return lambda data, gains: [self._tone_ratios(path, data, gains, snr_db, rng)]
        receive = path.receiver(snr_db, rng)
        deviation = self._chain.rail_deviation(path.setting, snr_db)

        table = _rail_table(self._scheme, deviation)

        def of_loop(variables: Samples) -> Reals:
            if table and (ratios := table.look_up(variables)) is not None:
                return ratios
            if self._is_soft:
                return symbol_ratios(self._scheme, variables, deviation)
            return 0.5 - self._scheme.decide(variables).astype(np.float32)

        def ratios(data: int, gains: Reals | None) -> list[Reals]:
            loops = [joined(loop) for loop in receive(self._data[data])]
            if gains is not None:
                loops = list(loops + (gains - 1) * self._wanted[data])
                if self._has_agc:
                    return [
                        of_loop(loop / gain) * np.repeat(gain**2, self._scheme.bits_per_symbol)
                        for loop, gain in zip(loops, np.maximum(gains, _LEAST_GAIN), strict=True)
                    ]
            return [of_loop(loop) for loop in loops]

        return ratios

    @cached_property
    def _wanted(self) -> list[Samples]:
        """The part of each block's decision variables that a fade scales."""
        chain = self._chain
        silence = chain.combine(np.zeros((2, 1)))

        def of_loop(loop: Reals) -> Samples:
            arriving = chain.propagate(chain.transmit(joined(loop)))
            variables = chain.detect(arriving, self.path.setting) - silence
            return variables.astype(joined(loop).dtype)

        return [np.array([of_loop(loop) for loop in block]) for block in self._data]

    @cached_property
    def _tones(self) -> list[Samples]:
        return [self._chain.transmit(block[0, 0].astype(float)) for block in self._data]

    @cached_property
    def _wanted_tones(self) -> list[Samples]:
        return [self._filter_outputs(self._chain.propagate(sent)) for sent in self._tones]

    def _filter_outputs(self, samples: Samples) -> Samples:
        return self._chain.sample(self._chain.sampler(self.path.setting) * fft.fft(samples))

    def _tone_ratios(
        self, path: Path, data: int, gains: Reals | None, snr_db: float, rng: np.random.Generator
    ) -> Reals:
        chain, link, setting = self._chain, path.link, path.setting
        is_filtered = any(each.in_receiver for each in link.channel)
        is_white = link.noise.kind == "gaussian" and is_filtered  # and so joins before the filters
        outputs = self._wanted_tones[data]
        if link.noise.at_input or is_white or any(e.additive or e.random for e in link.channel):
            samples = chain.propagate(self._tones[data], rng)
            if link.noise.at_input:
                samples = samples + path.input_noise(snr_db, rng)
            elif is_white:
                samples = samples + chain.white_noise(snr_db, rng)
            outputs = self._filter_outputs(samples)
        if gains is not None:
            outputs = outputs + np.repeat(gains - 1, link.diversity) * self._wanted_tones[data]
        if not (link.noise.at_input or is_white):
            rms = math.sqrt(2) * chain.rail_deviation(setting, snr_db)
            outputs = outputs + rms * chain.filtered_noise(rng)
        envelopes = tone_envelopes(chain, outputs * setting.gain) / chain.noise_deviation(snr_db)
        likelihoods = tone_likelihoods(envelopes, 10 ** (snr_db / 10), link.diversity)
        return bit_ratios(self._scheme, likelihoods)
