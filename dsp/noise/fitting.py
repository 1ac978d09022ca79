"""Fit Gaussian noise and Middleton's models to a measured APD."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dsp.arrays import Reals
from dsp.errors import InputError, nearest_hint
from dsp.noise import stable
from dsp.noise.apd import APD
from dsp.noise.models import ClassA, ClassB, Gaussian, Noise

GOOD, FAIR = 0.1, 0.5  # the misfits up to which a fit is called so
_MOST_LEVELS = 48
_MOST_PROBABLE = 0.99  # above this, a table's rounding and a meter's own floor show
_FEWEST_COUNTS = 10
_MODEL_ERROR = 0.05  # in log odds: what even a well-counted level is allowed
_STARTS = 3
_NEPER_DB = 10 / math.log(10)


@dataclass(frozen=True)
class Fit:
    """A model, the measured level at which its 0 dB lies, and how well it meets the APD.

    A misfit of 0.1 says that the odds of exceeding a level are off by 10 %: `misfit` is the rms
    over the levels used, and `worst_misfit` the largest, which is at `worst_level_db`.
    """

    noise: Noise
    reference_db: float
    misfit: float
    worst_misfit: float
    worst_level_db: float
    levels: int

    @property
    def quality(self) -> str:
        return "good" if self.misfit <= GOOD else "fair" if self.misfit <= FAIR else "poor"

    def exceedance(self, level_db: ArrayLike) -> Reals:
        """The model's APD, at levels in the measurement's unit."""
        return self.noise.exceedance(10 ** ((np.asarray(level_db) - self.reference_db) / 20))


@dataclass(frozen=True)
class _Model:
    """The first parameter is always the logarithm of a power, relative to the APD's rms."""

    exceedance: Callable[..., Reals]  # of the envelope over that power's root, and the others
    noise: Callable[..., tuple[Noise, float]]  # and its 0 dB, as such a logarithm
    grid: Sequence[Sequence[float]]  # where to look first
    bounds: Sequence[tuple[float, float]]


def _class_a(log_index: float, log_ratio: float) -> ClassA:
    return ClassA(index=math.exp(log_index), gaussian_ratio=math.exp(log_ratio))


_MODELS = {
    "gaussian": _Model(
        Gaussian().exceedance, lambda power: (Gaussian(), power), [[0.0]], [(-50.0, 10.0)]
    ),
    "class-a": _Model(
        lambda r, *shape: _class_a(*shape).exceedance(r),
        lambda power, *shape: (_class_a(*shape), power),
        [[0.0], np.linspace(-13, 2, 11).tolist(), np.linspace(-15, 6, 11).tolist()],
        [(-20.0, 10.0), (-18.0, 3.5), (-22.0, 15.0)],
    ),
    "class-b": _Model(
        lambda r, alpha, log_index: stable.exceedance(r, alpha, math.exp(log_index)),
        lambda power, alpha, log_index: (
            ClassB(alpha=alpha, index=math.exp(log_index), omega=math.exp(power)),
            0.0,
        ),
        [[-16.0, -12.0, -8.0, -4.0, -2.0, -0.5], [0.7, 1.3, 1.8], [-5.0, -2.0, 1.0]],
        [(-23.0, 9.0), (0.2, 1.99), (-18.0, 9.0)],
    ),
}


def fit_apd(apd: APD, model: str = "auto") -> Fit:
    """The model nearest to an APD, by least squares on the log odds of each level.

    "auto" takes Gaussian noise unless one of Middleton's classes is clearly nearer.

    >>> fit = fit_apd(ClassA(index=0.2, gaussian_ratio=0.01).apd(range(-40, 20, 3)))
    >>> fit.noise.kind, round(fit.noise.index, 3), round(fit.noise.gaussian_ratio, 4), fit.quality
    ('class-a', 0.2, 0.01, 'good')
    """
    if model != "auto":
        if model not in _MODELS:
            raise InputError(
                f"{model!r:.80} is no model; {nearest_hint(model, ['auto', *_MODELS])}"
            )
        return _fit(apd, _MODELS[model])
    plain, *impulsive = (_fit(apd, each) for each in _MODELS.values())
    best = min(impulsive, key=lambda fit: fit.misfit)
    return best if best.misfit < plain.misfit / 2 and plain.misfit > GOOD / 2 else plain


def _fit(apd: APD, model: _Model) -> Fit:
    from scipy.optimize import least_squares

    levels, probability, weights = _telling_levels(apd)
    rms_db = apd.rms_db
    measured = special.logit(probability)

    def misses(parameters: Sequence[float]) -> Reals:
        power, *shape = parameters
        modelled = model.exceedance(10 ** ((levels - rms_db - power * _NEPER_DB) / 20), *shape)
        return special.logit(np.clip(modelled, 1e-100, 1 - 1e-12)) - measured

    def weighted(parameters: Sequence[float]) -> Reals:
        return weights * misses(parameters)

    # A robust loss, so that a tail which the model lacks does not drag the rest of it away.
    starts = sorted(itertools.product(*model.grid), key=lambda at: np.abs(weighted(at)).sum())
    bounds = np.transpose(model.bounds)
    best = min(
        (
            least_squares(weighted, start, bounds=bounds, loss="soft_l1", f_scale=5, max_nfev=40)
            for start in starts[:_STARTS]
        ),
        key=lambda solution: solution.cost,
    )
    noise, zero = model.noise(*best.x.tolist())
    off = np.abs(misses(best.x))
    return Fit(
        noise,
        reference_db=rms_db + zero * _NEPER_DB,
        misfit=math.expm1(math.sqrt(np.average(off**2, weights=weights**2))),
        worst_misfit=math.expm1(off.max()),
        worst_level_db=float(levels[np.argmax(off)]),
        levels=len(levels),
    )


def _telling_levels(apd: APD) -> tuple[Reals, Reals, Reals]:
    """The levels that were counted often enough, with one over the error of their log odds."""
    least = _FEWEST_COUNTS / apd.samples if apd.samples else 0.0
    used = np.flatnonzero((apd.probability > least) & (apd.probability <= _MOST_PROBABLE))
    if len(used) < 5:
        raise InputError(
            f"a fit needs 5 levels that were exceeded at least {_FEWEST_COUNTS} times and with a "
            f"probability under {_MOST_PROBABLE}, and this APD has {len(used)}; "
            "measure with closer levels or more samples"
        )
    used = used[np.linspace(0, len(used) - 1, min(len(used), _MOST_LEVELS)).round().astype(int)]
    probability = apd.probability[used]
    samples = apd.samples or max(1 / probability[-1], 1e5)  # it cannot have been fewer
    variance = _MODEL_ERROR**2 + 1 / (samples * probability * (1 - probability))
    return apd.levels_db[used], probability, variance**-0.5
