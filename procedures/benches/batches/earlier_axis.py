"""Keeping a resumed run on one axis, though modembench 0.1 took the signal's power otherwise."""

from __future__ import annotations

import math

import numpy as np

from dsp.errors import InputError
from procedures.benches.batches.signals import OwnSamples
from procedures.notebook import Notebook

_SAME_DB = 0.1
# That version left out only the stretches below a fixed share of the power.
_SILENT, _GAP_BITS, _GAP_SAMPLES = 0.01, 16, 32


def check_earlier_points(notebook: Notebook, own: OwnSamples, bit_rate: float) -> None:
    """Refuse to add points to those that were set against another power."""
    if notebook.rows:
        error_db = 10 * math.log10(_power_by_fixed_threshold(own, bit_rate) / own.on.power)
        if abs(error_db) > _SAME_DB:
            raise InputError(
                "an earlier version began this run, and took the signal's power "
                f"{abs(error_db):.1f} dB too {'high' if error_db > 0 else 'low'}; start a new run"
            )


def _power_by_fixed_threshold(own: OwnSamples, bit_rate: float) -> float:
    from scipy.ndimage import maximum_filter1d, uniform_filter1d

    squares = np.abs(own.samples) ** 2
    width = max(math.ceil(_GAP_BITS * own.sample_rate / bit_rate), _GAP_SAMPLES) | 1
    local = uniform_filter1d(squares, width, mode="constant")
    typical = np.square(local, dtype=float).sum() / local.sum(dtype=float)
    on = ~maximum_filter1d(local < _SILENT * typical, width)
    return float(squares[on].mean(dtype=float) if on.any() else squares.max())
