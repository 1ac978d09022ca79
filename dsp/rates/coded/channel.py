"""What lies under a link's code: the margins that it gives, and how long its memory is."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np

from dsp.arrays import Reals
from dsp.channel.fading import Rayleigh
from dsp.errors import InputError
from dsp.link import Link
from dsp.link.input_noise import beyond_sampling
from dsp.montecarlo.slow_fades import fade_gains, split_slow_fade
from dsp.montecarlo.soft_stream import SoftStream
from dsp.montecarlo.task import find_soft_path
from dsp.rates.coded.alphabet import Alphabet, Constellation, has_independent_symbols
from dsp.rates.methods import Curve
from dsp.rates.model.fading import is_slow
from dsp.rates.model.interference import changes_slowly

_SAMPLED_SYMBOLS = 1 << 18  # that stand for a channel without memory
_BUDGETS = {"symbol": 1 << 24, "waveform": 1 << 23, "plain": 1 << 21}  # symbols at one SNR
_FADED_BUDGET = 1 << 22
_GUARD_SYMBOLS, _GUARD_STRETCHES = 4, 2  # without an error, after which the next is independent
_SHOWS_FADE = 0.02  # the raw BER at which a fade begins to cost a code its data
_PLAIN_FADES = 0.3  # the share of rows whose fade is drawn as it comes


class Channel:
    """An uncoded link, as its decoder sees it."""

    def __init__(self, link: Link) -> None:
        followed = tuple(each for each in link.channel if not each.tracked)
        self.link = link.model_copy(update={"channel": followed})
        if link.receiver.equalizer:  # as without a code, it has its best weights
            self.link = self.link.replace({"receiver.equalizer.algorithm": "mmse"})
        self.steady, self.doppler = split_slow_fade(self.link) or (self.link, 0.0)
        if any(is_slow(each, link) for each in self.steady.channel):
            raise InputError("its slow fade does more than scale the signal")
        if link.noise.at_input and (reason := beyond_sampling(link, link.sps * link.pulse_rate)):
            raise InputError(f"{reason}; raise link.samples_per_symbol")
        self.constellation = None if self.doppler else Constellation.of(self.link)
        self.has_memory = not (self.constellation or has_independent_symbols(self.link))
        is_modelled = link.noise.stretch is not None
        if is_modelled and self.fewest_symbols > self.most_symbols:
            raise InputError("its bursts of noise are too rare to simulate enough of them")

    @property
    def width(self) -> int:
        """The bits that meet the same noise."""
        constellation = self.constellation
        return constellation.width if constellation else self.link.modulation.bits_per_symbol

    def stream(self, *, is_soft: bool, is_framed: bool = False) -> SoftStream:
        """As without a code, a receiver of frames sets its thresholds by a slow fade's gain."""
        scheme = self.link.modulation
        has_agc = is_framed and scheme.decides_by_level and scheme.keying is None
        return _stream(self.steady, is_soft, has_agc)

    @property
    def most_symbols(self) -> int:
        """As many as a few seconds simulate, and no more than a recording of noise lasts."""
        path = find_soft_path(self.steady)
        budget = min(_BUDGETS[path.name], _FADED_BUDGET if self.doppler else math.inf)
        return int(min(budget, path.most_symbols))

    @property
    def fewest_symbols(self) -> int:
        """As many as show the link's fades and bursts."""
        return find_soft_path(self.steady).fewest_symbols if self.has_memory else 0

    @cached_property
    def formula(self) -> Curve | None:
        """The uncoded curve, if the link has no memory and nothing in that curve is drawn."""
        curve = None if self.has_memory else Curve(self.link)
        return curve if curve and curve.method != "semi-analytic" else None

    def alphabet(
        self, snr_db: float, rng: np.random.Generator, *, is_soft: bool
    ) -> Alphabet | None:
        if self.has_memory:
            return None
        if self.constellation:
            found = self.constellation.alphabet(snr_db)
        elif not is_soft and self.width == 1 and self.formula:
            wrong = max(self.formula(snr_db).ber, 1e-100)
            found = Alphabet(np.array([[1.0], [-1.0]]), np.array([1 - wrong, wrong]))
        else:
            margins = self.stream(is_soft=True).margins(_SAMPLED_SYMBOLS * self.width, snr_db, rng)
            odds = np.full(_SAMPLED_SYMBOLS, 1 / _SAMPLED_SYMBOLS)
            found = Alphabet(margins.reshape(-1, self.width), odds, _SAMPLED_SYMBOLS)
        return found if is_soft else found.hardened()

    def guard_symbols(self, word_symbols: int) -> int | None:
        """The right symbols after which errors are independent. None if no such gap is short."""
        link = self.link
        if not self.has_memory:
            return 0
        if self.doppler or link.noise.kind == "recording":
            return None
        for each in link.channel:
            if each.random and not (isinstance(each, Rayleigh) and not each.doppler):
                return None
            if each.additive and changes_slowly(each, link, word_symbols // 4):
                return None
        stretch = (link.noise.stretch or 0) * link.symbol_rate
        return _GUARD_SYMBOLS + math.ceil(_GUARD_STRETCHES * stretch)

    def fades(
        self, rows: int, symbols: int, snr_db: float, rng: np.random.Generator
    ) -> tuple[Reals, Reals]:
        """Gains in which the fades that matter at this SNR are common, and each row's weight."""
        deep = min(10 ** ((self._threshold_db - snr_db) / 10), 1.0)  # a quantile of the power
        span = deep**-0.5 - (1 + deep) ** -0.5
        plain = round(_PLAIN_FADES * rows)
        evenly = (np.arange(plain) + rng.random(plain)) / plain
        tilted = (np.arange(rows - plain) + rng.random(rows - plain)) / (rows - plain)
        shares = np.sort(np.r_[evenly, (deep**-0.5 - tilted * span) ** -2 - deep])
        gains = fade_gains(self.doppler, symbols, np.clip(shares, 0, 1 - 1e-12), rng)
        near = np.float32(deep) - np.expm1(-np.square(gains))
        oftener = np.mean(1 / (near * np.sqrt(near)), axis=1, dtype=float) / (2 * span)
        return gains.ravel(), rows / (plain + (rows - plain) * oftener)

    @cached_property
    def _threshold_db(self) -> float:
        rng, stream = np.random.default_rng(0), self.stream(is_soft=False)
        for snr_db in range(0, 40, 3):
            if np.mean(stream.margins(stream.path.block_symbols, snr_db, rng) < 0) < _SHOWS_FADE:
                break
        return snr_db - 3.0


@lru_cache(maxsize=4)
def channel_of(link: Link) -> Channel:
    return Channel(link)


@lru_cache(maxsize=4)
def _stream(link: Link, is_soft: bool, has_agc: bool) -> SoftStream:
    return SoftStream(find_soft_path(link), is_soft=is_soft, has_agc=has_agc)
