"""Frame error rates, also in impulsive noise and slow fading. Any wrong symbol loses a frame.

Errors that come together cost fewer frames than as many errors spread evenly. The fades, or the
stretches' powers, are drawn for many frames, and the Gaussian noise is averaged by formula.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.link import Link
from dsp.link.input_noise import at_decisions, beyond_prediction, filter_energy
from dsp.noise.filtering import averaged, input_mixture
from dsp.noise.models import Gaussian
from dsp.rates.clusters import cause_of_clusters
from dsp.rates.coded.curve import CodedCurve, beyond_decoding, coded_curve
from dsp.rates.faded_frames import MOST_FADES, faded_frames, fades_in_frame, without_slow_fade
from dsp.rates.model.response import Data, Reception
from dsp.rates.noncoherent.dpsk import first_error_share
from dsp.rates.prediction import check_target, checked_snrs, predict

_PARTS, _REACH = 8, 6  # of a symbol; and the filter's, in symbols each way
_SYMBOLS, _FEWEST_FRAMES, _MOST_FRAMES, _CHUNK = 1 << 22, 1000, 20_000, 1 << 16
_STEP_DB = 0.2
_TABLE_DB = np.arange(-30.0, 70.0, 0.25)
LONGEST_FRAME = 1 << 16  # symbols, in bursts or fades
MOST_FRAME_BITS = 10**9


def frame_error_rate(
    link: Link, snr_db: ArrayLike, bits: int, *, bursts: bool = True, data: Data = "random"
) -> Reals:
    """The share of frames of so many bits that are lost. Without `bursts`, errors fall evenly.

    With `bursts`, a link is refused if its errors come together in a way that no method predicts.

    >>> print(f"{frame_error_rate(Link(scheme='bpsk'), 8.4, 100)[0]:.3f}")
    0.010
    """
    snrs, symbols = checked_snrs(snr_db), _symbols_in(link, bits)
    if link.code:
        return _coded_frames(link, bits, bursts).rates(snrs)[0]
    if bursts and (reason := beyond_frames(link, bits)):
        raise InputError(f"no method predicts this link's frames: {reason}")
    if bursts and link.differential:
        # The code doubles each error, but a frame is whole if the decisions under it are right.
        link, symbols = link.model_copy(update={"differential": False}), symbols + 1
    if not (bursts and are_frames_drawn(link)):
        ser = _first_errors(link, snrs, data) if bursts else predict(link, snrs, data=data).ser
        return -np.expm1(symbols * np.log1p(-np.minimum(ser, 1 - 1e-12)))
    if steady := without_slow_fade(link):
        worse_db, counts, odds = faded_frames(link, symbols)
    else:
        steady = link.model_copy(update={"noise": Gaussian()})
        worse_db, counts, odds = _frames(link, symbols)
    met_db = np.clip(snrs, -1e3, 1e3) - worse_db[:, None]
    logs = np.interp(met_db, _TABLE_DB, _log_ser(steady, data))
    return odds @ -np.expm1(counts @ np.log1p(-np.exp(logs)))


def are_frames_drawn(link: Link) -> bool:
    """Whether its frame error rate rests on bursts or fades that are drawn at random."""
    return bool(link.noise.at_input or without_slow_fade(link))


def snr_for_frames(
    link: Link, target: float, bits: int, *, bursts: bool = True, data: Data = "random"
) -> float:
    """The SNR in dB at which that share of frames is lost; infinite if none is enough."""
    from scipy.optimize import brentq

    check_target(target)
    if link.code:
        return _coded_frames(link, bits, bursts).required_snr(target)

    def excess(snr_db: float) -> float:
        rate = frame_error_rate(link, snr_db, bits, bursts=bursts, data=data)[0]
        return math.log(max(rate, 1e-300) / target)

    if excess(-60) <= 0:
        raise InputError(f"a frame error rate of {target:g} needs no signal; choose a lower target")
    return math.inf if excess(200) > 0 else float(brentq(excess, -60, 200, xtol=1e-3))


def beyond_frames(link: Link, bits: int) -> str:
    """Why `frame_error_rate` does not hold for the link, or nothing."""
    symbols = _symbols_in(link, bits)
    if link.code:
        return beyond_decoding(link, bits)
    if link.noise.at_input and any(element.random for element in link.channel):
        return "fades also bring errors together"
    if symbols > LONGEST_FRAME and are_frames_drawn(link):
        return f"a frame has over {LONGEST_FRAME:,} symbols"
    steady = without_slow_fade(link)
    if steady and fades_in_frame(link, symbols) > MOST_FADES:
        return f"a frame lasts over {MOST_FADES} fades"
    if _errs_in_known_pairs(steady or link):
        return ""
    return beyond_prediction(link) or cause_of_clusters(steady or link, symbols)


def _errs_in_known_pairs(link: Link) -> bool:
    """Whether it is DPSK, with nothing but Gaussian noise to tie its errors together."""
    scheme, is_gaussian = link.modulation, link.noise.kind == "gaussian"
    is_plain = is_gaussian and not (link.channel or link.receiver.phase_error)
    return is_plain and scheme.differential and not scheme.coherent and Reception(link).undistorted


def _first_errors(link: Link, snrs: Reals, data: Data) -> Reals:
    """The rate at which a symbol is wrong when the one before it was right."""
    ser = predict(link, snrs, data=data).ser
    return ser * first_error_share(link, snrs) if _errs_in_known_pairs(link) else ser


def _coded_frames(link: Link, bits: int, bursts: bool) -> CodedCurve:
    """Without `bursts` the noise has none, though the decoder's errors still do."""
    _symbols_in(link, bits)
    if not bursts:
        link = link.model_copy(update={"noise": at_decisions(link.uncoded).noise})
    return coded_curve(link, bits, "auto")


def _symbols_in(link: Link, bits: int) -> int:
    if not 1 <= bits <= MOST_FRAME_BITS:
        raise InputError(
            f"a frame should have from 1 to {MOST_FRAME_BITS:,} bits, not {bits!r:.40}"
        )
    return math.ceil(bits / link.modulation.bits_per_symbol)


@lru_cache(maxsize=8)
def _log_ser(link: Link, data: Data) -> Reals:
    return np.log(np.clip(_first_errors(link, _TABLE_DB, data), 1e-300, 1 - 1e-12))


@lru_cache(maxsize=4)
def _frames(link: Link, symbols: int) -> tuple[Reals, Reals, Reals]:
    """Noise powers in dB; for each frame, how many of its symbols meet each; and its weight.

    Half the frames get one stretch whose power is drawn evenly from all, so that rare ones show.
    """
    assert link.noise.stretch
    mixture = input_mixture(link.noise, link.noise.stretch)
    length = link.noise.stretch * link.symbol_rate * _PARTS
    if length < 1:
        count = math.ceil(1 / length)
        mixture, length = averaged(mixture, count), count * length
    edges = np.arange(-_REACH * _PARTS, _REACH * _PARTS + 1) / _PARTS
    shares = np.diff(filter_energy(link)(edges))
    heard = at_decisions(link).noise.envelope(0.5) ** 2
    beyond = (1 - shares.sum()) * float(heard)  # the filter's far tails
    taps = shares.reshape(-1, _PARTS).T

    parts, rng = (symbols + 2 * _REACH) * _PARTS, np.random.default_rng(0)
    stretches, kinds = math.ceil(parts / length) + 1, len(mixture.powers)
    lowest_db = 10 * math.log10(mixture.powers[0] * shares.sum()) - _STEP_DB
    levels = round((10 * math.log10(mixture.powers[-1] + beyond) - lowest_db) / _STEP_DB) + 2
    frames = min(max(_SYMBOLS // (symbols + 2 * _REACH), _FEWEST_FRAMES), _MOST_FRAMES)
    rows, counts, odds = 2 * max(_CHUNK // (symbols + 2 * _REACH), 1), [], []
    cumulative = np.cumsum(mixture.weights)
    for _ in range(math.ceil(frames / rows)):
        drawn = np.searchsorted(cumulative, rng.random((rows, stretches)) * cumulative[-1])
        forced = np.arange(0, rows, 2)
        drawn[forced, rng.integers(stretches, size=len(forced))] = rng.integers(
            kinds, size=len(forced)
        )
        odds.append(2 / (1 + np.mean(1 / (kinds * mixture.weights[drawn]), axis=1)))
        places = (np.arange(parts) / length + rng.random((rows, 1))).astype(int)
        powers = np.take_along_axis(mixture.powers[drawn], places, axis=1)
        passed = powers.reshape(rows, -1, _PARTS) @ taps
        total = beyond + sum(passed[:, tap : tap + symbols, tap] for tap in range(2 * _REACH))
        bins = np.rint((10 * np.log10(total) - lowest_db) / _STEP_DB).astype(int)
        bins += levels * np.arange(rows)[:, None]
        counts.append(np.bincount(bins.ravel(), minlength=rows * levels).astype(np.float32))
    weights = np.concatenate(odds)
    powers_db = lowest_db + _STEP_DB * np.arange(levels)
    return powers_db, np.concatenate(counts).reshape(-1, levels), weights / weights.sum()
