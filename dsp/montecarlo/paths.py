"""Ways from symbols to decision variables, which all give the same statistics.

The fast ones know no physics of their own: they measure the plain `Chain` with impulses, and
replay those responses in single precision.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import ClassVar, Self

import numpy as np
from numpy import float32
from scipy import fft

from dsp.arrays import Integers, Reals, Samples
from dsp.channel.element import is_fading
from dsp.compiled import kernel
from dsp.link import Link
from dsp.link.chain import PROBE_SYMBOLS, Chain, is_linear
from dsp.modulation.schemes import Amplitude, Phase
from dsp.montecarlo.filter_bank import FilterBank, real_form
from dsp.montecarlo.filtered import FilteredCounter
from dsp.montecarlo.ideal import CHUNK, count_ideal
from dsp.montecarlo.tally import GROUP, PairedTally, Tally, count_errors, joined, parted
from dsp.montecarlo.transform import transform_of
from dsp.noise.circular import add_circular
from dsp.noise.normal import add_normal, random_bytes
from dsp.receiver.acquisition import design_setting
from dsp.receiver.equalizer import Equalizer, decision_points
from dsp.receiver.viterbi import detect_rails

_MOST_SAMPLES = 1 << 18  # in a loop
_ROUNDING = 1e-6
_FEWEST_FADED_LOOPS = 32  # that show how much their counts scatter
_FEWEST_BURSTS, _FEWEST_GROUPS = 100, 1024  # that show how errors come together in bursts


class Path(ABC):
    """A link, ready to pass blocks: float32 arrays of the shape (loop, rail, symbol)."""

    name: ClassVar[str]
    loops = 1  # in a block
    task_blocks: int  # as many as take some milliseconds

    def __init__(self, link: Link) -> None:
        fitting = 1 << int(math.log2(_MOST_SAMPLES / (link.sps * link.diversity)))
        self.link, self.scheme = link, link.modulation
        self.symbol_bits = self.scheme.bits_per_symbol
        self.chain = Chain(link, max(GROUP, min(PROBE_SYMBOLS, fitting)))
        self.setting = design_setting(link)
        self._deviation_at_0_db = self.chain.rail_deviation(self.setting, 0.0)
        # A fade may last as long as a loop, so only whole loops are independent of each other.
        fades = any(map(is_fading, link.channel))
        self.group = self.chain.symbols if fades else GROUP
        self.fewest_symbols = _FEWEST_FADED_LOOPS * self.chain.symbols if fades else 0
        self.most_symbols, self._next_symbol = math.inf, 0
        if link.noise.at_input:
            source, burst = self.chain.noise_source, (link.noise.stretch or math.inf)
            while self.group < min(16 * burst * link.symbol_rate, self.chain.symbols):
                self.group *= 2
            symbols = math.ceil(_FEWEST_BURSTS * link.symbol_rate / source.bursts_per_second)
            groups = min(_FEWEST_GROUPS * self.group, _FEWEST_FADED_LOOPS * self.chain.symbols)
            self.fewest_symbols = max(self.fewest_symbols, groups, symbols)
            self.most_symbols = source.seconds * link.symbol_rate

    @property
    def block_symbols(self) -> int:
        return self.loops * self.chain.symbols

    def starting_at(self, symbol: int) -> Self:
        """A path of one task's own, which knows its place in a recording of noise."""
        path = copy.copy(self)
        path._next_symbol = symbol
        return path

    def input_noise(self, snr_db: float, rng: np.random.Generator) -> Samples:
        first, self._next_symbol = self._next_symbol, self._next_symbol + self.block_symbols
        return self.chain.input_noise(snr_db, rng, first)

    @classmethod
    def objection(cls, link: Link) -> str:
        """Why this path would not be true to a link, or nothing."""
        return ""

    @abstractmethod
    def detect(self, symbols: Reals, snr_db: float, rng: np.random.Generator) -> Reals:
        """The decision variables for a block of symbols, before any equalizer."""

    def count(self, symbols: int, snr_db: float, rng: np.random.Generator) -> Tally:
        """Send that many symbols of random data, and tally the receiver's errors."""
        receive, tally = self.receiver(snr_db, rng), Tally()
        while tally.symbols < symbols:
            sent = self.draw(rng)
            variables, counted = receive(sent), min(symbols - tally.symbols, self.block_symbols)
            tally += count_errors(self.scheme, self.targets(sent), variables, counted, self.group)
        return PairedTally(**vars(tally)) if self.link.receiver.detects_sequences else tally

    def receiver(self, snr_db: float, rng: np.random.Generator) -> Callable[[Reals], Reals]:
        """`detect`, followed by the link's trained equalizer and its sequence detector."""
        equalizer = Equalizer.of(self.link)
        equalize = equalizer and self._train(equalizer, snr_db, rng)

        def receive(sent: Reals) -> Reals:
            variables = self.detect(sent, snr_db, rng)
            if equalize:
                equalize(variables)
            if self.link.receiver.detects_sequences:
                return detect_rails(variables, self.scheme.levels, self.scheme.response)
            return variables

        return receive

    def draw(self, rng: np.random.Generator) -> Reals:
        """A block of random data's symbols."""
        symbols = np.empty((self.loops, self.scheme.rails, self.chain.symbols), float32)
        if isinstance(self.scheme, Phase):
            _points_at(random_bytes(self.block_symbols, rng), _rails_of(self.scheme), symbols)
        else:
            top = np.uint8(self.scheme.levels - 1)
            _odd_levels(random_bytes(symbols.size, rng), top, symbols.ravel())
        return symbols

    def targets(self, symbols: Reals) -> Reals:
        """A perfect link's decision variables."""
        lag = len(self.scheme.response) - 1
        if not lag:
            return symbols
        join = np.add if self.scheme.response[-1] > 0 else np.subtract  # it is 1 ± D^lag
        sums = np.empty(symbols.shape, float32)
        join(symbols.reshape(-1)[lag:], symbols.reshape(-1)[:-lag], out=sums.reshape(-1)[lag:])
        sums[..., :lag] = join(symbols[..., :lag], symbols[..., -lag:])
        return sums

    def _measure(self, passing: Callable[[Samples], Samples], rails: int) -> Reals:
        """What a unit symbol on each rail adds to the output, as (rail out, rail in, time)."""
        silence = np.zeros(self.chain.symbols, complex if self.scheme.rails == 2 else float)
        rest, answers = passing(silence), []
        for unit in (1, 1j)[: self.scheme.rails]:
            impulse = silence.copy()
            impulse[0] = unit
            answers.append(passing(impulse) - rest)
        return np.array([np.real(answers), np.imag(answers)][:rails])

    def _deviation(self, snr_db: float) -> float:
        """The rms noise on a rail of the decision variables."""
        return self._deviation_at_0_db * 10 ** (-snr_db / 20)

    def _output_colour(self) -> Reals:
        """A bank at the pulse rate that does to white noise what the receiver's filters do.

        It is the square root of the matrix of their outputs' cross spectra.
        """
        filters = self.chain.sampler(self.setting)
        aliases = filters.reshape(len(filters), self.link.sps, -1).transpose(2, 0, 1)
        spectra = aliases @ aliases.conj().swapaxes(1, 2) / self.link.sps
        flat = abs(spectra - spectra[0]).max() < _ROUNDING * abs(spectra).max()
        powers, vectors = np.linalg.eigh(spectra[:1] if flat else spectra)
        roots = vectors * np.sqrt(np.maximum(powers, 0))[:, None] @ vectors.conj().swapaxes(1, 2)
        taps = fft.ifft(np.broadcast_to(roots, spectra.shape).transpose(1, 2, 0))
        return real_form(taps, 1 + self.scheme.on_carrier)

    def _train(
        self, equalizer: Equalizer, snr_db: float, rng: np.random.Generator
    ) -> Callable[[Reals], None]:
        """Train on a loop that is not counted, and give what equalizes the next ones in place."""
        offset = self.link.receiver.threshold_offset  # the slicer's fault comes after it
        points, sent = decision_points(self.scheme), self.draw(rng)
        received = self.detect(sent, snr_db, rng)[0] + offset
        weights = equalizer.train(joined(received), joined(self.targets(sent)[0]))

        def equalize(variables: Reals) -> None:
            for loop in variables:
                equalized = equalizer.track(weights, joined(loop + offset), points)
                loop[:] = parted(equalized, len(loop)) - offset

        return equalize


class PlainPath(Path):
    """The `Chain` itself, in double precision with NumPy's noise: the check on the others."""

    name = "plain"
    task_blocks = 1

    def detect(self, symbols: Reals, snr_db: float, rng: np.random.Generator) -> Reals:
        sent = joined(symbols[0]) * np.float64(1)
        arriving = self.chain.propagate(self.chain.transmit(sent), rng)
        if self.link.noise.at_input:
            variables = self.chain.detect(arriving + self.input_noise(snr_db, rng), self.setting)
        else:
            variables = self.chain.detect_in_noise(arriving, self.setting, snr_db, rng)
        return parted(variables, self.scheme.rails)[None]


class SymbolPath(Path):
    """A linear link at one sample a symbol: its sampled response, and its noise's spectrum."""

    name = "symbol"
    loops = 4

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        chain, rails = self.chain, self.scheme.rails
        self.responses = self._measure(
            lambda symbols: chain.detect(chain.propagate(chain.transmit(symbols)), self.setting),
            rails,
        )
        perfect = abs(self.responses - self._measure(self.scheme.targets, rails)).max() < _ROUNDING
        colour = self._noise_colour() if link.noise.kind == "gaussian" else None
        white = link.noise.kind == "gaussian" and colour is None
        self._is_coloured = colour is not None
        self._respond = (
            FilterBank(self.responses, colour) if self._is_coloured or not perfect else None
        )
        plain = not (link.receiver.equalizer or link.receiver.detects_sequences)
        self._ideal = perfect and white and self.scheme.gray and plain
        self.task_blocks = 128 if self._ideal and isinstance(self.scheme, Amplitude) else 8
        self._filtered = self._filtered_counter(colour) if plain else None

    def count(self, symbols: int, snr_db: float, rng: np.random.Generator) -> Tally:
        deviation, offset = self._deviation(snr_db), self.link.receiver.threshold_offset
        if self._filtered:
            pairs, rest = divmod(symbols, self._filtered.symbols)
            tally = self._filtered.count(pairs, deviation, offset, rng)
        elif self._ideal and isinstance(self.scheme, Amplitude):
            chunks, rest = divmod(symbols, CHUNK)
            tally = count_ideal(self.scheme, chunks, deviation, offset, rng)
        else:
            return super().count(symbols, snr_db, rng)
        return tally + super().count(rest, snr_db, rng)

    def _filtered_counter(self, colour: Reals | None) -> FilteredCounter | None:
        """One kernel for the whole count, if the response is long and treats I and Q alike."""
        scheme, length = self.scheme, self.chain.symbols
        if not (
            isinstance(scheme, Amplitude) and scheme.gray and self.link.noise.kind == "gaussian"
        ):
            return None
        if not self._respond or self._respond.by_taps or transform_of(length).twiddles is None:
            return None
        response = joined(self.responses[:, 0])
        if abs(real_form(response[None, None], scheme.rails) - self.responses).max() > _ROUNDING:
            return None
        shape = np.eye(1, length)[0] if colour is None else joined(colour[:, 0])
        return FilteredCounter(scheme, response, shape)

    @classmethod
    def objection(cls, link: Link) -> str:
        nonlinear = "" if is_linear(link) else f"{link.scheme} is not a linear modulation"
        return fixed_filters_objection(link) or nonlinear

    def _noise_colour(self) -> Reals | None:
        """The filter that gives white noise the spectrum of the receiver's, if that is not flat."""
        power = abs(self.chain.sampler(self.setting)[0]) ** 2
        folded = power.reshape(self.link.sps, -1).sum(axis=0)
        if self.scheme.rails == 1:  # a real part has the mean of the two sidebands
            folded += np.roll(folded[::-1], 1)
        if np.ptp(folded) < _ROUNDING * folded.mean():
            return None
        taps = fft.ifft(np.sqrt(folded / folded.mean()))
        return real_form(taps[None, None], self.scheme.rails)

    def detect(self, symbols: Reals, snr_db: float, rng: np.random.Generator) -> Reals:
        deviation, respond = self._deviation(snr_db), self._respond
        variables = respond(symbols, deviation, rng) if respond else self.targets(symbols)
        if variables is symbols:
            variables = symbols.copy()
        if self.link.noise.kind != "gaussian":
            together = self.scheme.rails == 2 and not self.scheme.staggered  # or at other instants
            unseen = np.zeros(0 if together else self.chain.symbols, float32)
            for loop in variables:
                for i, q in [loop] if together else [(rail, unseen) for rail in loop]:
                    add_circular(i, q, self.link.noise, math.sqrt(2) * deviation, rng)
        elif not self._is_coloured:
            add_normal(variables, deviation, rng)
        if self.link.receiver.threshold_offset:
            variables -= self.link.receiver.threshold_offset
        return variables


def fixed_filters_objection(link: Link) -> str:
    """Why the receiver's outputs are not those of fixed filters, plus noise; or nothing."""
    if link.noise.at_input:
        return "its noise joins before the receiver's filter"
    for element in link.channel:
        if not element.linear or element.additive or element.random:
            return f"its {element.kind} element is not a fixed filter"
        if element.in_receiver and link.modulation.staggered:
            return "a receiver's filter ties the noise on I to that on Q, half a symbol on"
    return ""


@cache
def _rails_of(scheme: Phase) -> Reals:
    return parted(scheme.points, 2)


@kernel
def _points_at(noise: Integers, points: Reals, symbols: Reals) -> None:
    top = np.uint8(points.shape[1] - 1)
    for loop in range(len(symbols)):
        drawn, i, q = noise[loop * symbols.shape[2] :], symbols[loop, 0], symbols[loop, 1]
        for n in range(i.size):
            phase = np.uint8(drawn[n] & top)
            i[n], q[n] = points[0, phase], points[1, phase]


@kernel
def _odd_levels(noise: Integers, top: np.uint8, symbols: Reals) -> None:
    for i in range(symbols.size):
        symbols[i] = float32(2) * float32(np.int32(noise[i] & top)) - float32(top)
