"""Spaulding (1991): digital systems in Middleton's noise, from the models and from 31 levels."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bench.validation.values import Redrawn, Table, Value
from dsp.noise import APD, ClassA, ClassB, Gaussian, Measured, Noise, fit_apd
from dsp.rates import Detection, predict_in_noise
from instruments.files.readers.apd import read_apd
from procedures.apd.figures import PROBABILITY_LABEL
from procedures.notebook import Chart, Series

CLASS_A = ClassA(index=0.35, gaussian_ratio=0.0005)
CLASS_B = ClassB(alpha=1.2, index=1.0, omega=0.00079433)
ZERO_A_DB, ZERO_B_DB = 60.0, 41.0  # where each model's 0 dB lies among the levels of its file

# SNR: the exact rate, the paper's from the model, and the paper's from the 31 levels. None stands
# where the printed figure cannot be read.
_CPSK_A = {
    -30: (1.6071e-1, 1.60710e-1, 1.39511e-1),
    -20: (1.3831e-1, 1.38309e-1, None),
    -10: (1.1839e-1, 1.18388e-1, 1.13917e-1),
    0: (6.3363e-2, None, 5.82915e-2),
    5: (2.4270e-2, 2.42702e-2, 2.21766e-2),
    10: (2.6906e-3, 2.69063e-3, 2.58102e-3),
    15: (4.0509e-5, 4.05121e-5, 4.63872e-5),
    17.5: (1.3919e-6, 1.39231e-6, 2.07974e-6),
    20: (1.3242e-8, 1.32516e-8, 5.27832e-9),
}
_CPSK_B = {
    -30: (1.7006e-1, 1.69495e-1, 1.73082e-1),
    -20: (2.9192e-2, 2.90375e-2, 3.07851e-2),
    -10: (6.7500e-3, None, 7.02565e-3),
    0: (1.6752e-3, None, 1.73837e-3),
    10: (4.1980e-4, 4.19022e-4, 4.33207e-4),
    20: (1.0539e-4, 1.04949e-4, 1.06017e-4),
    30: (2.6470e-5, 2.63586e-5, 2.44030e-5),
    40: (6.6489e-6, 6.62078e-6, 3.52328e-6),
}
_DIFFERENTIAL_BITS = 2_000_000


def noise_examples() -> Iterator[Value | Redrawn]:
    """Spaulding, Table 1 and Figures 1 and 2: the two APDs, and the models fitted to them"""
    examples = (("A", CLASS_A, ZERO_A_DB, 1), ("B", CLASS_B, ZERO_B_DB, 2))
    for letter, model, zero_db, figure in examples:
        apd = read_apd(f"example:class-{letter.lower()}")
        levels, printed = apd.levels_db - zero_db, apd.probability
        for level, probability in list(zip(levels, printed, strict=True))[2:27:6]:
            modelled = float(model.exceedance(10 ** (level / 20)))
            name = f"Class {letter}, P(envelope > {level:g} dB)"
            yield Value(name, modelled, probability, 1e-3, relative=True, published=probability)
        dense = np.linspace(levels[printed < 0.99][0], levels[printed > 0][-1], 300)
        series = [
            Series("probability", "level_db", "Table 1", "table", "marks"),
            Series("probability", "level_db", "the model", "model"),
        ]
        title = f"Spaulding, Figure {figure}: Class {letter} noise"
        label = "level above the model's 0 dB (dB)"
        yield Redrawn(
            Chart(
                title, PROBABILITY_LABEL, label, series, "rayleigh", (dense[0] - 3, dense[-1] + 3)
            ),
            {
                "table": {"level_db": levels, "probability": printed},
                "model": {"level_db": dense, "probability": model.exceedance(10 ** (dense / 20))},
            },
        )
        fit = fit_apd(apd)
        fitted = fit.noise.table()
        if "omega" in fitted:
            fitted["omega"] *= 10 ** ((fit.reference_db - zero_db) / 10)
        for key, true in model.table().items():
            if key != "kind":
                name = f"Class {letter}, fitted {key}"
                yield Value(name, fitted.get(key, math.nan), true, 0.05, relative=True)
    yield Value("Class A, rms", read_apd("example:class-a").rms_db, ZERO_A_DB, 0.01, unit="dB")


def cpsk_in_class_a() -> Iterator[Value | Redrawn]:
    """Spaulding, Table 3 and Figure 5: CPSK in Class A noise"""
    apd = read_apd("example:class-a")
    yield from _rates("from the model", CLASS_A, _CPSK_A, 1, 1e-3)
    reason = "the paper differences the APD, and integrates that density at 15 points"
    yield from _rates("from 31 levels", apd, _CPSK_A, 2, 0.02, reason)
    exact = {10: 4.9265e-2, 20: 2.0180e-3, 25: 3.0382e-5}
    rates = predict_in_noise(CLASS_A, "qam16", list(exact)).ber
    for (snr_db, ber), rate in zip(exact.items(), rates, strict=True):
        yield Value(f"16-QAM from the model, {snr_db} dB", rate, ber, 1e-3, relative=True)
    yield _curves("Figure 5: CPSK in Class A noise", 22, _cpsk_curves(CLASS_A, apd))


def cpsk_in_class_b() -> Iterator[Value | Redrawn]:
    """Spaulding, Table 4 and Figure 6: CPSK in Class B noise"""
    apd = read_apd("example:class-b")
    reason = "the paper's integration comes out 0.2 to 0.7 % low"
    yield from _rates("from the model", CLASS_B, _CPSK_B, 1, 1e-3, reason)
    within = {snr_db: rates for snr_db, rates in _CPSK_B.items() if snr_db <= 30}
    reason = "the top levels set the rms, which is uncertain by 0.6 dB"
    yield from _rates("from 31 levels", apd, within, 2, 0.08, reason)
    placed = Measured.from_apd(apd, ZERO_B_DB)
    yield from _rates("from 31 levels, on the model's 0 dB", placed, within, None, 0.01)
    yield _curves("Figure 6: CPSK in Class B noise", 40, _cpsk_curves(CLASS_B, apd))


def envelope_rules() -> Iterator[Value | Redrawn]:
    """Spaulding, Figures 3 and 4: NCFSK and DCPSK, and a differential detector beside the rule"""
    noise = CLASS_A.sample(_DIFFERENTIAL_BITS + 1, np.random.default_rng(0))
    reason = "the paper's rule is exact only in Gaussian noise"
    for snr_db, by_rule, counted in ((-10, 0.143, 0.209), (0, 0.107, 0.121), (10, 0.0084, 0.0062)):
        rule = predict_in_noise(CLASS_A, "dcpsk", snr_db).ber[0]
        yield Value(f"DCPSK rule in Class A, {snr_db} dB", rule, by_rule, 0.01, relative=True)
        received = 10 ** (snr_db / 20) + noise
        ber = float(np.mean((received[1:] * received[:-1].conj()).real < 0))
        name = f"differential detector in Class A, counted, {snr_db} dB"
        yield Value(name, ber, counted, 0.05, relative=True, published=by_rule, reason=reason)
    for figure, letter, model, last_db in ((3, "A", CLASS_A, 24), (4, "B", CLASS_B, 40)):
        curves = {
            f"{system.upper()}{where}": (each, system)
            for where, each in (("", model), (", Gaussian", Gaussian()))
            for system in ("ncfsk", "dcpsk")
        }
        yield _curves(f"Figure {figure}: NCFSK and DCPSK in Class {letter} noise", last_db, curves)


def detection() -> Iterator[Value]:
    """Spaulding, Table 2: the Neyman-Pearson threshold"""
    for rate, printed in {1e-2: 1.645, 1e-3: 2.185, 1e-4: 2.630, 1e-5: 3.015}.items():
        threshold = Detection(rate).threshold(Gaussian())
        yield Value(
            f"threshold for {rate:g} false alarms", threshold, printed, 1e-3, published=printed
        )
    yield Value(
        "false alarms in Gaussian noise, for 0.001",
        Detection(1e-3).false_alarms(Gaussian()),
        1e-3,
        1e-6,
        relative=True,
        published=math.erfc(math.sqrt(2) * 2.185) / 2,
        reason="the rate of equation 20's threshold, whose √2 is from another normalisation",
    )


def _rates(
    source: str,
    noise: APD | Noise,
    table: Mapping[Any, tuple[Any, ...]],
    printed: int | None,
    tolerance: float,
    reason: str = "",
) -> Iterator[Value]:
    rates = predict_in_noise(noise, "cpsk", list(table)).ber
    for (snr_db, row), rate in zip(table.items(), rates, strict=True):
        published = row[printed] if printed else None
        name, why = f"CPSK {source}, {snr_db:g} dB", reason if published else ""
        yield Value(name, rate, row[0], tolerance, relative=True, published=published, reason=why)


def _cpsk_curves(model: Noise, apd: APD) -> dict[str, tuple[APD | Noise, str]]:
    noises: dict[str, APD | Noise] = {"the model": model, "31 levels": apd, "Gaussian": Gaussian()}
    return {label: (noise, "cpsk") for label, noise in noises.items()}


def _curves(title: str, last_db: float, curves: Mapping[str, tuple[APD | Noise, str]]) -> Redrawn:
    series, arrays = [], {}
    for number, (label, (noise, system)) in enumerate(curves.items()):
        measured = isinstance(noise, APD)
        snrs = np.arange(-30, last_db + 0.1, 2.5 if measured else 0.25)
        arrays[f"curve{number}"] = {
            "snr_db": snrs,
            "ber": predict_in_noise(noise, system, snrs).ber,
        }
        style: Any = "marks" if measured else "dashed" if isinstance(noise, Gaussian) else "line"
        series.append(Series("snr_db", "ber", label, f"curve{number}", style))
    chart = Chart(f"Spaulding, {title}", "SNR (dB)", "bit error ratio", series, "log-y", (1e-8, 1))
    return Redrawn(chart, arrays)


TABLES: tuple[Table, ...] = (
    noise_examples,
    cpsk_in_class_a,
    cpsk_in_class_b,
    envelope_rules,
    detection,
)
