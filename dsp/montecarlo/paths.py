"""Three ways from symbols to decision variables, which give the same statistics.

The fast ones know no physics of their own: they measure the plain `Chain` with impulses, and
replay those responses in single precision.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from itertools import takewhile
from typing import ClassVar

import numpy as np
from numpy import float32
from scipy import fft

from dsp.arrays import Integers, Reals, Samples
from dsp.chain import PROBE_SYMBOLS, Chain, is_linear
from dsp.compiled import kernel
from dsp.errors import InputError, nearest_hint
from dsp.link import Link
from dsp.modulation.schemes import Amplitude
from dsp.montecarlo.bank import Bank
from dsp.montecarlo.tally import GROUP, joined, parted
from dsp.noise.normal import add_normal, normal
from dsp.receiver.acquisition import design_setting

_MOST_SAMPLES = 1 << 18  # in a loop
_ROUNDING = 1e-6


class Path(ABC):
    """A link, ready to pass blocks: float32 arrays of the shape (loop, rail, symbol)."""

    name: ClassVar[str]
    loops: ClassVar[int] = 1  # in a block
    most_blocks: ClassVar[int]  # in one task: some tens of milliseconds

    def __init__(self, link: Link) -> None:
        fitting = 1 << int(math.log2(_MOST_SAMPLES / (link.sps * link.diversity)))
        self.link, self.scheme = link, link.modulation
        self.chain = Chain(link, max(GROUP, min(PROBE_SYMBOLS, fitting)))
        self.setting = design_setting(link)
        self.shape = (self.loops, self.scheme.rails, self.chain.symbols)
        self.block_symbols = self.loops * self.chain.symbols
        self._deviation_at_0_db = self.chain.rail_deviation(self.setting, 0.0)
        self._correlate = Bank(self._measure(self.scheme.targets, self.scheme.rails))

    @abstractmethod
    def detect(self, symbols: Reals, snr_db: float, rng: np.random.Generator) -> Reals:
        """The decision variables for a block of symbols, before any equalizer."""

    def draw(self, rng: np.random.Generator) -> Reals:
        """A block of random data's symbols."""
        if not isinstance(self.scheme, Amplitude):
            drawn = self.scheme.random_symbols(self.block_symbols, rng).reshape(self.loops, -1)
            return np.stack([drawn.real, drawn.imag], axis=1, dtype=float32)
        symbols = np.empty(self.shape, float32)
        noise = rng.bit_generator.random_raw(symbols.size // 8).view(np.uint8)
        _odd_levels(noise, self.scheme.levels - 1, symbols.ravel())
        return symbols

    def targets(self, symbols: Reals) -> Reals:
        """A perfect link's decision variables."""
        return symbols if len(self.scheme.response) == 1 else self._correlate(symbols)

    def _measure(self, passing: Callable[[Samples], Samples], rails: int) -> Reals:
        """What a unit symbol on each rail adds to the output, as (rail out, rail in, time)."""
        silence = np.zeros(self.chain.symbols, complex if self.scheme.rails == 2 else float)
        rest, answers = passing(silence), []
        for unit in (1, 1j)[: self.scheme.rails]:
            impulse = silence.copy()
            impulse[0] = unit
            answers.append(passing(impulse) - rest)
        return np.array([np.real(answers), np.imag(answers)][:rails])

    def _impulses(self, count: int, snr_db: float, rng: np.random.Generator) -> Samples:
        """Noise that is not Gaussian, as it leaves the receiver's filter."""
        scale = math.sqrt(2) * self._deviation_at_0_db * 10 ** (-snr_db / 20)
        return scale * self.link.noise.sample(count, rng)


class PlainPath(Path):
    """The `Chain` itself, in double precision with NumPy's noise: the check on the others."""

    name = "plain"
    most_blocks = 4

    def detect(self, symbols: Reals, snr_db: float, rng: np.random.Generator) -> Reals:
        sent = joined(symbols[0]) * np.float64(1)
        arriving = self.chain.propagate(self.chain.transmit(sent), rng)
        variables = self.chain.detect_in_noise(arriving, self.setting, snr_db, rng)
        return parted(variables, self.scheme.rails)[None]


class SymbolPath(Path):
    """A linear link at one sample a symbol: its sampled response, and its noise's spectrum."""

    name = "symbol"
    loops = 4
    most_blocks = 64

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        chain, rails = self.chain, self.scheme.rails
        responses = self._measure(
            lambda symbols: chain.detect(chain.propagate(chain.transmit(symbols)), self.setting),
            rails,
        )
        perfect = abs(responses - self._measure(self.scheme.targets, rails)).max() < _ROUNDING
        self._respond = None if perfect else Bank(responses)
        self._colour = self._noise_colour()

    @staticmethod
    def suits(link: Link) -> bool:
        quiet = all(e.linear and not (e.additive or e.random) for e in link.channel)
        # A filter in a staggered receiver could tie the noise on I to that on Q, half a symbol on.
        tied = link.modulation.staggered and any(e.in_receiver for e in link.channel)
        return is_linear(link) and quiet and not tied

    def _noise_colour(self) -> Bank | None:
        """The filter that gives white noise the spectrum of the receiver's, if that is not flat."""
        power = abs(self.chain.sampler(self.setting)[0]) ** 2
        folded = power.reshape(self.link.sps, -1).sum(axis=0)
        if self.scheme.rails == 1:  # a real part has the mean of the two sidebands
            folded += np.roll(folded[::-1], 1)
        if np.ptp(folded) < _ROUNDING * folded.mean():
            return None
        taps = fft.ifft(np.sqrt(folded / folded.mean()))
        return Bank(_real_form(taps[None, None], self.scheme.rails))

    def detect(self, symbols: Reals, snr_db: float, rng: np.random.Generator) -> Reals:
        variables = self._respond(symbols) if self._respond else self.targets(symbols)
        if variables is symbols:
            variables = symbols.copy()
        if self.link.noise.kind != "gaussian":
            drawn = self._impulses(self.block_symbols, snr_db, rng).reshape(self.loops, -1)
            variables[:, 0] += drawn.real
            if self.scheme.staggered:  # Q is decided at another instant
                drawn = self._impulses(drawn.size, snr_db, rng).reshape(drawn.shape)
            if self.scheme.rails == 2:
                variables[:, 1] += drawn.imag
        elif self._colour:
            white = normal(variables.size, rng, self._deviation_at_0_db * 10 ** (-snr_db / 20))
            variables += self._colour(white.reshape(self.shape))
        else:
            add_normal(variables, self._deviation_at_0_db * 10 ** (-snr_db / 20), rng)
        if self.link.receiver.threshold_offset:
            variables -= self.link.receiver.threshold_offset
        return variables


class WaveformPath(Path):
    """Any link, sample by sample: polyphase filters, the channel, and noise on every sample."""

    name = "waveform"
    most_blocks = 32

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        chain, phases = self.chain, link.sps * link.diversity
        self._parts = parts = 2 if self.scheme.on_carrier else 1
        outside = [element for element in link.channel if not element.in_receiver]
        baked = len(list(takewhile(lambda e: e.linear and not (e.additive or e.random), outside)))
        self._rest = slice(baked, None) if baked < len(outside) else None

        def send(symbols: Samples) -> Samples:
            return chain.propagate(chain.transmit(symbols), part=slice(baked))

        shaped = self._measure(send, parts).reshape(parts, self.scheme.rails, -1, phases)
        self._shape = Bank(shaped.transpose(0, 3, 1, 2).reshape(parts * phases, *self.shape[1:]))
        pilot = self._rows(send(np.zeros(chain.symbols)))[..., :1]
        self._pilot = pilot if pilot.any() else None
        taps = fft.ifft(chain.sampler(self.setting))
        late = np.arange(chain.symbols) * phases - np.arange(phases)[:, None]
        pulses = np.arange(link.diversity)[:, None, None] * link.sps
        matched = taps[:, (late + pulses) % chain.size].reshape(-1, phases, chain.symbols)
        self._match = Bank(_real_form(matched, parts))

    def _rows(self, samples: Samples) -> Reals:
        """A loop of samples as a block with a row for each sampling phase of I, and then of Q."""
        rails = parted(samples.reshape(self.chain.symbols, -1).T, self._parts)
        return np.ascontiguousarray(rails.reshape(1, -1, self.chain.symbols))

    def detect(self, symbols: Reals, snr_db: float, rng: np.random.Generator) -> Reals:
        chain, parts, gaussian = self.chain, self._parts, self.link.noise.kind == "gaussian"
        rows = self._shape(symbols)
        if self._pilot is not None:
            rows += self._pilot
        if self._rest:
            samples = joined(rows.reshape(parts, -1, chain.symbols).transpose(0, 2, 1)).ravel()
            rows = self._rows(chain.propagate(samples, rng, self._rest))
        if gaussian:
            add_normal(rows, math.sqrt(chain.noise_power(snr_db) / parts), rng)
        outputs = self._match(rows).reshape(parts, -1, self.link.diversity, chain.symbols)
        outputs = joined(outputs.transpose(0, 1, 3, 2)).reshape(-1, chain.pulse_count)
        if not gaussian:
            outputs = outputs + self._impulses(outputs.size, snr_db, rng).reshape(outputs.shape)
        return parted(chain.combine(outputs), self.scheme.rails)[None]


PATHS = {path.name: path for path in (SymbolPath, WaveformPath, PlainPath)}


@lru_cache(maxsize=8)
def find_path(link: Link, method: str = "auto") -> Path:
    """The fastest path that is true to the link; one that sets its own sampling gets samples."""
    if method == "auto":
        sampled = link.samples_per_symbol or link.span or not SymbolPath.suits(link)
        return find_path(link, "waveform" if sampled else "symbol")
    if method not in PATHS:
        raise InputError(f"{method!r} is no method; {nearest_hint(method, ['auto', *PATHS])}")
    if method == "symbol" and not SymbolPath.suits(link):
        raise InputError('this link cannot be run at one sample a symbol; use the method "waveform"')
    return PATHS[method](link)


def _real_form(responses: Samples, parts: int) -> Reals:
    """Complex responses as real ones, between rows that hold every I and then every Q."""
    if parts == 1:
        return responses.real
    to_i = np.concatenate([responses.real, -responses.imag], axis=1)
    return np.concatenate([to_i, np.concatenate([responses.imag, responses.real], axis=1)])


@kernel
def _odd_levels(noise: Integers, top: int, symbols: Reals) -> None:
    for i in range(symbols.size):
        symbols[i] = np.int32(2 * (noise[i] & top) - top)
