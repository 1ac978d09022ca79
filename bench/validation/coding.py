"""Coded links with BPSK in Gaussian noise, against separate scripts, libfec and AFF3CT.

Every level is Eb/N0 for each information bit.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bench.validation.values import Redrawn, Value
from dsp.codes import Convolutional
from dsp.link import Link
from dsp.rates import (
    best_frame_ebn0_db,
    capacity_ebn0_db,
    coded_curve,
    frame_error_rate,
    predict,
    required_snr,
    snr_for_frames,
)
from procedures.notebook import Chart, Series

_TOLERANCE_DB = 0.05
_DEVIATIONS = 3.0  # of a count and of the prediction together
_AFF3CT_FRAMES = 100  # lost frames, at which it ends a point by default
_VITERBI = {"kind": "convolutional"}


def _link(*code: dict[str, Any]) -> Link:
    return Link(scheme="bpsk", code=code)


def _level(name: str, snr_db: float, link: Link, exact: float) -> Value:
    return Value(name, snr_db - link.snr_over_ebn0_db, exact, _TOLERANCE_DB, unit="dB")


def convolutional_codes() -> Iterator[Value | Redrawn]:
    """Coding: the K = 7 convolutional code, by a separate decoder and by the union bound"""
    soft, hard = _link(_VITERBI), _link(_VITERBI | {"decisions": "hard"})
    punctured = _link(_VITERBI | {"rate": "3/4"})
    for name, link, target, by_source in [
        ("soft", soft, 1e-3, {"decoder": 2.64, "libfec": 2.64, "bound": 2.93}),
        ("soft", soft, 1e-4, {"decoder": 3.43, "libfec": 3.41, "bound": 3.54}),
        ("soft", soft, 1e-5, {"bound": 4.18}),
        ("soft", soft, 1e-7, {"bound": 5.36}),
        ("hard", hard, 1e-4, {"decoder": 5.65, "libfec": 5.64}),
        ("rate 3/4", punctured, 1e-3, {"decoder": 3.67, "bound": 3.85}),
        ("rate 3/4", punctured, 1e-7, {"bound": 6.38}),
    ]:
        for source, exact in by_source.items():
            snr_db = required_snr(
                link, target, method="union-bound" if source == "bound" else "auto"
            )
            yield _level(f"{name}, BER {target:g}, {source}", snr_db, link, exact)
    spectrum = Convolutional().spectrum(5)
    terms = dict(zip(spectrum.distances.tolist(), spectrum.wrong_bits.tolist(), strict=True))
    for distance, wrong in {10: 36, 12: 211, 14: 1404, 16: 11633, 18: 77433}.items():
        yield Value(f"wrong bits at distance {distance}", terms.get(distance, 0), wrong, 0)

    levels = np.arange(2.0, 6.01, 0.1)
    snrs = levels + soft.snr_over_ebn0_db
    curves = {
        "predicted": predict(soft, snrs).ber,
        "union bound": predict(soft, snrs, method="union-bound").ber,
    }
    series = [Series("ebn0_db", name, name, "viterbi") for name in curves]
    title = "The K = 7 convolutional code with soft decisions"
    chart = Chart(title, "Eb/N0 (dB)", "bit error ratio", series, "log-y")
    yield Redrawn(chart, {"viterbi": {"ebn0_db": levels, **curves}})


def block_codes() -> Iterator[Value]:
    """Coding: words of block codes with hard decisions, by a separate sum and by AFF3CT's counts"""
    for kind, n, k, needs, point in [
        ("reed-solomon", 255, 223, (5.91, 6.39), (6, 4.92e-3, 4.95e-3)),
        ("reed-solomon", 255, 239, (6.58, 7.17), None),
        ("bch", 127, 64, (4.93, 6.09), (6, 1.57e-4, 1.59e-4)),
        ("bch", 255, 239, (6.60, 7.90), (7, 2.87e-3, 2.72e-3)),
    ]:
        link = _link({"kind": kind, "n": n, "k": k})
        name, bits = f"{'BCH' if kind == 'bch' else 'RS'}({n}, {k})", link.code[0].block_bits
        for target, exact in zip((1e-2, 1e-4), needs, strict=True):
            yield _level(f"{name}, FER {target:g}", snr_for_frames(link, target, bits), link, exact)
        if point:
            level, exact, counted = point
            rate = float(frame_error_rate(link, level + link.snr_over_ebn0_db, bits)[0])
            yield Value(f"{name} at {level} dB", rate, exact, 0.005, relative=True)
            error = 1 / math.sqrt(_AFF3CT_FRAMES)
            yield Value(f"{name} at {level} dB, AFF3CT", rate, counted, error, relative=True)


def ccsds() -> Iterator[Value]:
    """Coding: RS(255, 223) around the K = 7 code, against the frames that libfec loses"""
    for depth, counts in {
        1: [(2.0, 295, 1500), (2.4, 59, 4000), (2.6, 14, 8000)],
        5: [(1.8, 220, 300), (2.0, 128, 600), (2.2, 24, 2000)],
    }.items():
        link = Link(scheme="bpsk", code="ccsds").replace({"code.0.depth": depth})
        curve = coded_curve(link, link.code[0].block_bits, "auto")
        for level, lost, sent in counts:
            found = curve.at(level + link.snr_over_ebn0_db)
            error = math.hypot(math.sqrt(1 / lost - 1 / sent), found.uncertainty)
            name = f"FER at depth {depth}, {level:g} dB"
            yield Value(name, found.rate, lost / sent, _DEVIATIONS * error, relative=True)


def faded_frames() -> Iterator[Value]:
    """Coding: 512 uncoded bits at an FER of 0.1, in a Rayleigh fade that outlasts them"""
    for scheme in ("bpsk", "qpsk"):
        link = Link(scheme=scheme, channel=[{"kind": "rayleigh", "doppler": 0.01}])
        yield _level(scheme, snr_for_frames(link, 0.1, 512), link, 16.48)
    link = link.replace(scheme="bpsk")
    yield _level(
        "with independent errors", snr_for_frames(link, 0.1, 512, bursts=False), link, 30.8
    )


def best_possible() -> Iterator[Value]:
    """Coding: the normal approximation of Polyanskiy, Poor and Verdú, and capacity"""
    for bits, dimensions, rate, exact in [
        (64, 128, 1e-4, 2.98),
        (512, 600, 0.1, 1.60),
        (512, 1024, 0.1, 0.37),
        (1008, 3800, 0.1, -0.50),
    ]:
        name = f"{bits} bits in {dimensions} dimensions, FER {rate:g}"
        yield Value(
            name, best_frame_ebn0_db(bits, dimensions, rate), exact, _TOLERANCE_DB, unit="dB"
        )
    for name, share, exact in [("half a bit", 0.5, 0.0), ("the limit", 1e-6, -1.59)]:
        yield Value(f"a stream, {name}", capacity_ebn0_db(share), exact, _TOLERANCE_DB, unit="dB")


TABLES = (convolutional_codes, block_codes, ccsds, faded_frames, best_possible)
