"""The simulated receiver: from the mix on its input to the bits on its output."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from dsp.arrays import Bits, Reals, Samples
from dsp.link.chain import Chain
from dsp.link.waveform import close_loop
from dsp.modulation.schemes import Phase
from dsp.receiver.equalizer import Equalizer, decision_points
from dsp.receiver.viterbi import decision_depth, detect_sequence
from instruments.simulated.path.bit_faults import add_bit_faults, has_bit_faults
from instruments.simulated.path.cabling import around
from instruments.simulated.path.decoder import StreamDecoder, level_soft_values, tone_soft_values
from instruments.simulated.path.front_end import FrontEnd
from instruments.simulated.path.outputs import Wave
from instruments.simulated.path.signal_path import SignalPath
from instruments.simulated.path.synchroniser import MOST_LAG, Synchroniser

# The blind DUT listens for so many symbols, of which the first serve its grid.
_HEARD_SYMBOLS, _COARSE_SYMBOLS, _EDGE = 8192, 1024, 128
_TIMINGS, _PHASES = 24, 32
_UNIQUE_WORD = 96  # symbols
_HIGHEST_SNR_DB = 80.0  # the fit needs some noise


class Slicer:
    """`Scheme.decide`, spared the many variables that lie too near their level to be wrong."""

    def __init__(self, front: FrontEnd) -> None:
        self._scheme = scheme = front.chain.scheme
        targets = scheme.targets(front.symbols)
        turns = math.ceil(front.chain.symbols / len(targets))
        self._bits = np.tile(scheme.decide(targets), turns)
        self.targets: Samples = np.tile(targets, turns).astype(_precision(scheme.rails))

    def right_bits(self, first: int, count: int) -> Bits:
        width = self._scheme.bits_per_symbol
        return around(self._bits, first * width, count * width)

    def decide(self, variables: Samples, first: int) -> Bits:
        """The bits for variables from the waveform's symbol `first` on."""
        scheme, width = self._scheme, self._scheme.bits_per_symbol
        if scheme.differential:
            return scheme.decide(variables)
        miss = around(self.targets, first, len(variables))
        miss -= variables
        if isinstance(scheme, Phase):
            marginal = np.flatnonzero(np.abs(miss) > 0.99 * math.sin(math.pi / scheme.levels))
        else:
            rails = miss.view(np.float32)
            marginal = np.flatnonzero(np.abs(rails, out=rails) > 0.99) // scheme.rails
        bits = self.right_bits(first, len(variables))
        if marginal.size:
            decided = scheme.decide(variables[marginal])
            bits.reshape(-1, width)[marginal] = decided.reshape(-1, width)
        return bits


class Receiver:
    """Gives the bits of one block after another, from the path's present time on."""

    def __init__(self, path: SignalPath, front: FrontEnd, rng: np.random.Generator) -> None:
        self._path, self.front, self._rng = path, front, rng
        self._locked = front
        if path.simulation.blind:
            seed = int(path.stream("blind DUT").integers(1 << 63))
            self._locked = _synchronised(front, round(path.snr_db(), 1), seed)
        self.link, self._slicer = front.signal.link, _slicer(front)
        self._equalizer = Equalizer.of(self.link)
        self._weights: Reals | None = None
        # Filters treat a block as periodic, so its ends are worked out but not used.
        seam = front.chain.symbols // 64 if front.signal.wanders else 0
        self._margin = seam + (self._equalizer.taps // 2 + 1 if self._equalizer else 0)
        self._margin += self.link.modulation.differential  # a step needs the symbol before
        if self.link.receiver.detects_sequences:
            self._margin += decision_depth(self.link.modulation)
        self._next = math.ceil(path.seconds * self.link.symbol_rate - 1e-6)
        self._count = front.chain.symbols - 2 * self._margin  # the symbols that a block gives
        self._decoder = StreamDecoder(self.link, self._next) if self.link.code else None
        if self._decoder:
            self._next = self._decoder.first_symbol

    def bits(self) -> Bits:
        first = self._decoder.next_bit if self._decoder else self._next
        bits = self._decoded(self._decoder) if self._decoder else self._decided()
        if not has_bit_faults(self._path.simulation):
            return bits
        if self._decoder:
            right = around(close_loop(self.link).bits, first, len(bits))
        else:
            right = self._slicer.right_bits(first, self._count)
        return add_bit_faults(bits, right, self._path.snr_db(), self._path.simulation, self._rng)

    def _decided(self) -> Bits:
        first, scheme = self._next, self.link.modulation
        self._next += self._count
        before = int(scheme.differential)
        used = self._corrected(first - self._margin)[self._margin - before :][
            : before + self._count
        ]
        return self._slicer.decide(used, first)[before * scheme.bits_per_symbol :]

    def _decoded(self, decoder: StreamDecoder) -> Bits:
        bits, width = np.zeros(0, np.uint8), self.link.modulation.bits_per_symbol
        while not len(bits):
            soft_values = self._soft_values(self._next - self._margin)
            self._next += self._count
            bits = decoder.decode(soft_values[self._margin * width :][: self._count * width])
        return bits

    def _soft_values(self, first: int) -> Reals:
        chain = self.front.chain
        if chain.scheme.compares_tones:
            return tone_soft_values(chain, self._outputs(first))
        variables = self._corrected(first)
        misses = variables - around(self._slicer.targets, first, chain.symbols)
        return level_soft_values(chain.scheme, variables, misses)

    def _corrected(self, first: int) -> Samples:
        """One block's decision variables as the slicer gets them."""
        variables = self._equalized(first) if self._equalizer else self.variables(first)
        offset = self.link.receiver.threshold_offset + self._path.simulation.threshold_offset
        if offset:
            variables -= offset * self.front.chain.diagonal
        if self.link.receiver.detects_sequences:
            return np.asarray(detect_sequence(self.link.modulation, variables), variables.dtype)
        return variables

    def variables(self, first: int) -> Samples:
        """One block's decision variables, before the equalizer and any threshold offset."""
        chain = self.front.chain
        variables = chain.combine(self._outputs(first))
        if offset := self.link.receiver.threshold_offset:
            variables += offset * chain.diagonal
        return np.asarray(variables, _precision(chain.scheme.rails))

    def _outputs(self, first: int) -> Samples:
        front = self._locked
        mix = self._path.mix(max(first, 0) / self.link.symbol_rate)
        outputs = front.outputs(first, self._rng)
        for wave in mix.waves:
            front.add_wave(outputs, Wave(wave.shape, wave.volts / mix.volts), first)
        for hiss in (*mix.hisses, *self._path.excess_noise(mix)):
            front.add_hiss(outputs, hiss.times(mix.volts**-2), self._rng)
        return outputs

    def _equalized(self, first: int) -> Samples:
        assert self._equalizer
        count = self.front.chain.symbols
        if self._weights is None:  # it has trained on the block before
            known = around(self._slicer.targets, first - count, count)
            self._weights = self._equalizer.train(self.variables(first - count), known)
        points = decision_points(self.link.modulation)
        equalized = self._equalizer.track(self._weights, self.variables(first), points)
        return np.asarray(equalized, self._slicer.targets.dtype)


_slicer = lru_cache(maxsize=3)(Slicer)


@lru_cache(maxsize=2)
def _synchronised(front: FrontEnd, snr_db: float, seed: int) -> FrontEnd:
    """The blind DUT's front end, once it has listened to its signal in Gaussian noise."""
    signal, rng = front.signal, np.random.default_rng(seed)
    chain, first = Chain(signal.link.uncoded, _HEARD_SYMBOLS), int(rng.integers(signal.symbols))
    noise = math.sqrt(signal.power) * chain.white_noise(min(snr_db, _HIGHEST_SNR_DB), rng)
    heard = fft.fft(signal.stretch(chain, first, rng)[1] + noise) * signal.response_on(chain)
    usual = chain.scheme.random_symbols(_HEARD_SYMBOLS, rng)
    synchroniser = Synchroniser(chain, heard, usual, _EDGE)
    fitted = synchroniser.fit_to_likelihood(synchroniser.search(_TIMINGS, _PHASES, _COARSE_SYMBOLS))
    word = around(chain.scheme.targets(front.symbols), first + _EDGE + MOST_LAG, _UNIQUE_WORD)
    return FrontEnd(signal, synchroniser.settle(fitted, word))


def _precision(rails: int) -> type:
    return np.complex64 if rails == 2 else np.float32
