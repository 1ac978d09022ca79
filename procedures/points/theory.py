"""What a measured curve is compared with: the link's prediction, a reference curve, or nothing."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.link import Link, beyond_prediction, beyond_sampling
from dsp.rates import Data, beyond_frames, frame_error_rate, predict, rough_snr, snr_for_frames
from dsp.statistics import RateCurve
from procedures.notebook import Notebook
from procedures.points.family import swept
from procedures.points.scale import Scale

if TYPE_CHECKING:
    from instruments.dut.settings import ReferenceCurve

_COHERENT_GAIN_DB = 6.0  # more than tracking the phase can gain over ignoring it
_EXTENDED_DB = (1.0, 3.0, 10.0, 40.0)  # beyond each end of a reference curve
_EXTENSION_ERROR = 0.2  # of the change in log rate that an extension assumes
_DRAWN_FRAMES_ERROR = 0.03


class Theory:
    """No theory. The kinds below give error rates against the run's SNR."""

    label = ""  # in a chart's legend
    description = ""
    is_bound = False  # whether no DUT can beat its curves, or their own `bound`

    def __bool__(self) -> bool:
        return bool(self.label)

    def curve(self, link: Link, snrs: Sequence[float]) -> RateCurve | None:
        """The error rate around these SNRs, and far enough to each side for any likely loss."""
        return None

    def rate(self, link: Link, snr_db: float) -> float | None:
        curve = self.curve(link, [snr_db])
        return None if curve is None else float(curve(snr_db))

    def snr_for(self, link: Link, rate: float) -> float:
        """The SNR that reaches an error rate; infinite if none does, and NaN with no theory."""
        return math.nan


class LinkTheory(Theory):
    """The link's prediction. A frame is lost if any bit of its payload is wrong."""

    label = "predicted"

    def __init__(self, notebook: Notebook, data: Data) -> None:
        self._notebook, self.data, dut = notebook, data, notebook.dut
        self._bits = 8 * dut.framing.bytes if dut and dut.counts_frames else 1
        self.is_bound = self._bits == 1 and not (dut and dut.has_own_signal)
        self.is_bound &= notebook.link.noise.kind == "gaussian"  # a limiter beats impulses

    def curve(self, link: Link, snrs: Sequence[float]) -> RateCurve:
        grid = RateCurve.grid(min(snrs), max(snrs))
        curve = RateCurve(grid, *self._predict(link, grid))
        gain_db = 0.0 if link.modulation.coherent else _COHERENT_GAIN_DB
        if self.is_bound and ((ideal := _unimpaired(link)) != link or gain_db):
            ideal_rates = self._predict(ideal, grid + gain_db)[0]
            curve.bound = RateCurve(grid, np.minimum(ideal_rates, curve(grid)))
        return curve

    def rate(self, link: Link, snr_db: float) -> float:
        return float(self._predict(link, np.array([snr_db]))[0][0])

    def snr_for(self, link: Link, rate: float) -> float:
        ber = rate if self._bits == 1 else -math.expm1(math.log1p(-rate) / self._bits)
        offset_db = Scale.of(self._notebook, link).link_offset_db
        if self._bits > 1 and link.noise.at_input:
            return snr_for_frames(link, rate, self._bits) - offset_db
        return rough_snr(link, ber, data=self.data) - offset_db

    def _predict(self, link: Link, snrs: Reals) -> tuple[Reals, Reals]:
        offset_db = Scale.of(self._notebook, link).link_offset_db
        if self._bits > 1 and link.noise.at_input:
            rates = frame_error_rate(link, snrs + offset_db, self._bits)
            return rates, _DRAWN_FRAMES_ERROR * (1 - rates)
        predicted = predict(link, snrs + offset_db, data=self.data)
        ber = predicted.ber
        rates = ber if self._bits == 1 else -np.expm1(self._bits * np.log1p(-ber))
        return rates, predicted.uncertainty


def _unimpaired(link: Link) -> Link:
    """The link without what a better receiver might undo. Flat fading is no such thing."""
    flat = [each for each in link.channel if each.random and each.flat_gains(link)]
    faults = {f"receiver.{key}": 0 for key in ("timing_error", "phase_error", "threshold_offset")}
    ideal = {"receiver.equalizer": None, "above_nyquist": 0, "service_channel": 0, "span": None}
    unimpaired = link.replace(faults | ideal, channel=flat)
    if link.receiver.detects_sequences and link.split == "optimum":
        # That split colours the noise, and a DUT that whitens it nears a link with no memory.
        scheme = link.modulation
        square = "qpsk" if scheme.levels == 2 else f"qam{scheme.levels**2}"
        plain = square if scheme.rails == 2 else f"pam{scheme.levels}"
        return unimpaired.replace({"receiver.detector": "slicer"}, scheme=plain)
    return unimpaired


class ReferenceTheory(Theory):
    """A table or an earlier run. Beyond its ends it is extended, with a growing uncertainty."""

    label = "reference"

    def __init__(self, notebook: Notebook, reference: ReferenceCurve) -> None:
        from scipy.optimize import isotonic_regression

        scale = Scale.of(notebook, notebook.link)
        snrs = np.array(reference.level_db) + scale.snr_over_ebn0_db * (reference.axis == "ebn0")
        rates, errors = np.array(reference.rate), np.array(reference.uncertainty)
        # Counted rates scatter, so neighbours that rise with the SNR are pooled.
        weights = 1 / (errors**2 + 1e-4)
        pooled = isotonic_regression(np.log(-np.log(rates)), weights=weights)
        starts = pooled.blocks[:-1]
        snrs = np.add.reduceat(snrs * weights, starts) / pooled.weights
        heights, errors = pooled.x[starts], np.minimum.reduceat(errors, starts)
        if len(starts) < 2:
            raise InputError(f"dut.theory: the error rate of {reference.source} does not fall")
        lowest, highest = rates.min(), rates.max()
        if (target := notebook.limits.target) and not lowest <= target <= highest:
            raise InputError(
                f"dut.theory: {reference.source} runs from {highest:.2g} to {lowest:.2g}, so it "
                f"does not say what reaches limits.target = {target:g}"
            )
        steps = np.array(_EXTENDED_DB)
        slopes = np.diff(heights) / np.diff(snrs)
        snrs = np.r_[snrs[0] - steps[::-1], snrs, snrs[-1] + steps]
        heights = np.r_[
            heights[0] - slopes[0] * steps[::-1], heights, heights[-1] + slopes[-1] * steps
        ]
        logs = -np.exp(np.minimum(heights, 6.5))
        known = np.clip(logs, logs[-len(steps) - 1], logs[len(steps)])
        errors = np.hypot(np.pad(errors, len(steps), "edge"), _EXTENSION_ERROR * (logs - known))
        self._curve = RateCurve(snrs, np.exp(logs), errors)

    def curve(self, link: Link, snrs: Sequence[float]) -> RateCurve:
        return self._curve

    def snr_for(self, link: Link, rate: float) -> float:
        return self._curve.snr_for(rate)


def theory_of(
    notebook: Notebook, data: Data, sampling: Callable[[Link], tuple[float, float]] | None = None
) -> Theory:
    """The run's theory. `data` says whether the signal carries the link's pattern.

    `sampling` gives the rate at which noise is made for a link, and the carrier of real samples.
    """
    dut = notebook.dut
    if dut is None or dut.theory == "link":
        impulsive = notebook.link.noise.kind != "gaussian"
        for member in swept(notebook.link, notebook.measure.sweep) if impulsive else []:
            if reason := _unpredicted(notebook, member.link, sampling):
                notebook.warn(f"there is no predicted curve, because {reason}")
                return Theory()
        return LinkTheory(notebook, data)
    return ReferenceTheory(notebook, dut.reference) if dut.reference else Theory()


def _unpredicted(
    notebook: Notebook, link: Link, sampling: Callable[[Link], tuple[float, float]] | None
) -> str:
    dut = notebook.dut
    if not link.noise.at_input:
        return ""
    if dut and dut.counts_frames and (reason := beyond_frames(link, 8 * dut.framing.bytes)):
        return reason
    return beyond_prediction(link) or (beyond_sampling(link, *sampling(link)) if sampling else "")
