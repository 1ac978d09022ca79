"""A system's error rates in measured noise, as rows and as a chart."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsp.errors import InputError
from dsp.noise import Gaussian, Noise
from dsp.rates import CodedSystem, NoisePrediction, System, predict_in_noise, snr_for
from procedures.apd.figures import Figure
from procedures.apd.margin import Case
from procedures.notebook import Chart, Series

_HIGHEST, _LOWEST = 0.1, 1e-7
_WIDEST_DB, _MOST_ROWS = 80.0, 16


def telling_snrs(system: System, noise: Noise, offset_db: float = 0.0) -> list[float]:
    """Round values of SNR - `offset_db`, from an error rate of 0.1 down to 1e-7."""
    if isinstance(system, CodedSystem):
        snrs = system.curve(noise).waterfall_snrs(_LOWEST, _MOST_ROWS, offset_db)
        return [snr_db - offset_db for snr_db in snrs]
    first = min(snr_for(system, each, _HIGHEST) for each in (noise, Gaussian())) - offset_db
    if math.isinf(first):
        raise InputError(f"the error rate never falls to {_HIGHEST}; choose the points with --snr")
    last = min(snr_for(system, noise, _LOWEST) - offset_db, first + _WIDEST_DB)
    step = next((step for step in (1, 2, 2.5) if (last - first) / step < _MOST_ROWS), 5)
    return [1.0 * step * n for n in range(math.floor(first / step), math.ceil(last / step) + 1)]


def _around(snrs: Sequence[float], system: System, count: int) -> np.ndarray:
    """The SNRs of a line, which passes its last point unless the prediction may end there."""
    beyond_db = 0 if isinstance(system, CodedSystem) else 1
    return np.linspace(min(snrs) - 1, max(snrs) + beyond_db, count)


def prediction_rows(
    prediction: NoisePrediction, axis: str, offset_db: float
) -> list[dict[str, Any]]:
    columns = {
        f"{axis}_db": np.round(prediction.snr_db - offset_db, 9),
        "ber": prediction.ber,
        "ber_low": prediction.ber_low,
        "ber_high": prediction.ber_high,
        "ber_gaussian": prediction.ber_gaussian,
        "extrapolated": prediction.extrapolated,
    }
    known = {name: column.tolist() for name, column in columns.items() if column is not None}
    return [dict(zip(known, row, strict=True)) for row in zip(*known.values(), strict=True)]


def prediction_figure(
    system: System, noise: Noise, snr_db: list[float], title: str, x_label: str, offset_db: float
) -> Figure:
    """The curve beside that in Gaussian noise; dashed where it rests on extrapolation."""
    dense = _around(snr_db, system, 160)
    prediction = predict_in_noise(noise, system, dense)
    beyond = prediction.extrapolated
    joined = beyond | np.r_[beyond[1:], False] | np.r_[False, beyond[:-1]]
    curves = {"ber": prediction.ber, "low": prediction.ber_low, "high": prediction.ber_high}

    def part(chosen: np.ndarray) -> dict[str, np.ndarray]:
        known = {name: curve for name, curve in curves.items() if curve is not None}
        shown = {name: np.where(chosen, curve, np.nan) for name, curve in known.items()}
        return {"level_db": dense - offset_db, **shown}

    arrays = {"outlook": part(~beyond) | {"gaussian": prediction.ber_gaussian}}
    series = [
        Series("level_db", "ber", "in this noise", "outlook", low="low", high="high"),
        Series("level_db", "gaussian", "in Gaussian noise", "outlook"),
    ]
    if beyond.any():
        arrays["beyond"] = part(joined & (prediction.ber > 0))
        series.append(Series("level_db", "ber", "extrapolated", "beyond", "dashed", "low", "high"))
    bottom = 10.0 ** math.floor(math.log10(np.clip(prediction.ber.min(), 1e-10, 0.01)))
    chart = Chart(title, x_label, "error rate", series, "log-y", y_range=(bottom, 1.0))
    return Figure(chart, arrays)


def comparison_figure(
    cases: Sequence[tuple[Case, list[float]]], title: str, signal_db: float | None
) -> Figure:
    """Each system's curve over these SNRs, against the signal's level in the APD's unit."""
    first, arrays, series = cases[0][0], {}, []
    for number, (case, snrs) in enumerate(cases):
        dense = _around(snrs, case.system, 120)
        rates = case.frame_rates(dense.tolist()) or {
            "ber": case.system.error_rate(case.heard, dense)
        }
        if isinstance(case.system, CodedSystem) and "fer_bursts" in rates:
            del rates["fer"]  # which is the same
        arrays[f"system_{number}"] = {"level_db": dense + case.noise.zero_db} | rates
        for name in rates:
            label = case.name + {"fer": ", even errors", "fer_bursts": ", in bursts"}.get(name, "")
            series.append(Series("level_db", name, label, f"system_{number}"))
    bottom = 1e-4 if first.frame_bits else _LOWEST
    if signal_db is not None:
        arrays["signal"] = {"level_db": np.full(2, signal_db), "rate": np.array([bottom, 1.0])}
        series.append(Series("level_db", "rate", "the signal", "signal", "dashed"))
    x_label, y_label = (
        f"signal level ({first.apd.unit})",
        f"{'frame ' * bool(first.frame_bits)}error rate",
    )
    return Figure(Chart(title, x_label, y_label, series, "log-y", (bottom, 1.0)), arrays)
