"""Setting a receiver's timing, gain and phase from known symbols."""

from __future__ import annotations

import cmath
from functools import lru_cache

import numpy as np
from scipy import fft

from dsp.arrays import Samples
from dsp.chain import Chain, Setting, probe
from dsp.link import Link

_REFINEMENTS = 4


def acquire(chain: Chain, samples: Samples, symbols: Samples) -> Setting:
    """The setting for one loop of samples that carries these symbols, at any delay and level.

    The best instant is the one of least mean-square error, and the gain the least-squares one.
    The link's rules (`[link.receiver]`) then move both as they move the designed receiver's.
    """
    best = _least_squares(chain, samples, symbols)
    rules = chain.link.receiver
    if (rules.gain, rules.phase, rules.timing) == ("main-tap", "main-tap", "best"):
        return best
    ruled, free = design_setting(chain.link), _best_setting(chain.link)
    return Setting(best.timing + ruled.timing - free.timing, best.gain * ruled.gain / free.gain)


@lru_cache(maxsize=64)
def design_setting(link: Link) -> Setting:
    """The setting for `Chain.propagate`'s output on random data."""
    setting = _best_setting(link)
    rules = link.receiver
    if rules.timing == "nominal":
        chain, symbols = probe(link)
        samples = chain.propagate(chain.transmit(symbols))
        setting = Setting(0.0, _Fit(chain, samples, symbols).at(0.0)[0])
    if "band-centre" not in (rules.gain, rules.phase):
        return setting
    centre = _centre_gain(link)
    size = abs(centre if rules.gain == "band-centre" else setting.gain)
    angle = cmath.phase(centre if rules.phase == "band-centre" else setting.gain)
    return Setting(setting.timing, cmath.rect(size, angle))


@lru_cache(maxsize=64)
def _best_setting(link: Link) -> Setting:
    chain, symbols = probe(link)
    return _least_squares(chain, chain.propagate(chain.transmit(symbols)), symbols)


def _centre_gain(link: Link) -> complex:
    """The gain of the undistorted link, times what the channel does to a tone at band centre."""
    plain = link.replace(channel=[])
    chain, plain_chain = Chain(link, 64), Chain(plain, 64)
    tone = np.ones(chain.size, complex if link.modulation.on_carrier else float)
    through = np.mean(chain.propagate(tone))
    at_receiver = chain.receive_filters[0, 0] / (plain_chain.receive_filters[0, 0] or 1) or 1
    undistorted = _best_setting(plain.replace(samples_per_symbol=link.sps)).gain
    return complex(undistorted * through * at_receiver)


class _Fit:
    """Gain and mean-square error against the ideal levels, as functions of the instant."""

    def __init__(self, chain: Chain, samples: Samples, symbols: Samples) -> None:
        scheme = chain.scheme
        self.chain = chain
        targets = np.repeat(scheme.targets(symbols), chain.link.diversity)
        targets = targets + (scheme.keying == "on-off")
        self.targets = np.array([targets.real, 1j * targets.imag] if scheme.staggered else [targets])
        self.spectra = chain.receive_filters[: len(self.targets)] * fft.fft(samples)

    def coarse_timing(self) -> float:
        chain = self.chain
        wanted = np.tile(fft.fft(self.targets), chain.link.sps)
        correlation = np.abs(fft.ifft(np.sum(self.spectra * wanted.conj(), axis=0)))
        # A loop that repeats within itself has equal peaks; the nearest to the start is meant.
        peaks = np.flatnonzero(correlation >= correlation.max() * (1 - 1e-9))
        delays = (peaks + chain.size // 2) % chain.size - chain.size // 2
        return float(delays[np.argmin(np.abs(delays))] / chain.link.sps)

    def at(self, timing: float) -> tuple[complex, float]:
        outputs = self.chain.sample(self.spectra * self.chain.advance(timing))
        gain = complex(np.vdot(self.targets, outputs) / np.vdot(self.targets, self.targets)) or 1.0
        error = outputs / gain - self.targets
        if self.chain.scheme.staggered:
            error = error[0].real + 1j * error[1].imag
        elif self.chain.scheme.rails == 1:
            error = error.real
        return gain, float(np.mean(np.abs(error) ** 2))


def _least_squares(chain: Chain, samples: Samples, symbols: Samples) -> Setting:
    fit = _Fit(chain, samples, symbols)
    timing, step = fit.coarse_timing(), 0.5 / chain.link.sps
    for _ in range(_REFINEMENTS):  # parabolas through ever closer points
        early, here, late = (fit.at(timing + shift)[1] for shift in (-step, 0, step))
        if here < 1e-24:
            break
        bend = early - 2 * here + late
        move = (early - late) / (2 * bend) if bend > 0 else np.sign(early - late)
        timing += step * float(np.clip(move, -2, 2))
        step /= 1 if abs(move) > 2 else 8
    return Setting(timing, fit.at(timing)[0])
