"""What a measured curve is compared with: the link's prediction, a reference curve, or nothing."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.link import Link, beyond_prediction, beyond_sampling
from dsp.rates import (
    Data,
    are_frames_drawn,
    beyond_decoding,
    beyond_frames,
    coded_curve,
    frame_error_rate,
    predict,
    rough_snr,
    snr_for_frames,
)
from dsp.statistics import RateCurve
from procedures.notebook import Notebook
from procedures.points.coded_curve import is_best_decoded, sampled_curve
from procedures.points.family import swept
from procedures.points.reference_curve import curve_through
from procedures.points.scale import Scale

if TYPE_CHECKING:
    from instruments.dut.settings import ReferenceCurve

_COHERENT_GAIN_DB = 6.0  # more than tracking the phase can gain over ignoring it
_DRAWN_FRAMES_ERROR = 0.03
_SAME_DB = 1e-5  # a row's SNR is rounded
_ANY_SNR_DB = 10.0  # a link's method of prediction is the same at all SNRs
_TOP_RATE = 0.05  # a code's curve is drawn from here at least, however far off the points lie

_EXACT = "the link's exact curve"
_SIMULATION = "a simulation of the link"
_BOUND = "a bound on the link's curve"
_KIND_OF_METHOD = {
    **dict.fromkeys(("closed-form", "exact-isi", "gauss-quadrature", "series"), _EXACT),
    **dict.fromkeys(("semi-analytic", "importance-sampling", "simulated-decoder"), _SIMULATION),
    **dict.fromkeys(("chernoff", "moment-bounds", "union-bound"), _BOUND),
}
_APPROXIMATION = "an approximation of the link's curve"  # by any other method

_WITHOUT_THEORY = 'set dut.theory = "none" and judge by limits.target and limits.max_required_db'


class Theory:
    """What a run is compared with: error rates against its SNR. With no theory, it is false."""

    label = ""  # in a chart's legend
    is_bound = False  # whether no DUT can beat its curves, or their own `bound`

    def __bool__(self) -> bool:
        return bool(self.label)

    @property
    def description(self) -> str:
        """What the run is compared with, in a short phrase; empty with no theory."""
        return ""

    def curve(self, link: Link, snrs: Sequence[float]) -> RateCurve | None:
        """The error rate around these SNRs, and far enough to each side for any likely loss."""
        return None

    def rate(self, link: Link, snr_db: float) -> float | None:
        """The error rate at one SNR, if the theory has one there."""
        return None

    def snr_for(self, link: Link, rate: float) -> float:
        """The SNR that reaches an error rate; infinite if none does, and NaN with no theory."""
        return math.nan


class LinkTheory(Theory):
    """The link's prediction. A frame is lost if any symbol of its payload is wrong."""

    label = "predicted"

    def __init__(self, notebook: Notebook, data: Data) -> None:
        self._notebook, self.data, dut = notebook, data, notebook.dut
        self._frame_bits = _frame_bits(notebook)
        self._bits = self._frame_bits or 1
        self.is_bound = self._bits == 1 and not (dut and dut.has_own_signal)
        self.is_bound &= notebook.link.noise.kind == "gaussian"  # a limiter beats impulses
        members = swept(notebook.link, notebook.measure.sweep)
        self.is_bound &= all(is_best_decoded(member.link) for member in members)

    @property
    def description(self) -> str:
        members = swept(self._notebook.link, self._notebook.measure.sweep)
        return "; or ".join(dict.fromkeys(self._kind(member.link) for member in members))

    def _kind(self, link: Link) -> str:
        if link.code:
            methods = coded_curve(link, self._frame_bits, "auto").methods
            return ", and at low rates ".join(_KIND_OF_METHOD[method] for method in methods)
        if self._bits > 1 and are_frames_drawn(link):
            return _SIMULATION
        predicted = predict(link, _ANY_SNR_DB, data=self.data)
        if predicted.method == "semi-analytic" and not predicted.uncertainty.any():
            return _EXACT  # it passed the whole pattern, and drew nothing
        return _KIND_OF_METHOD.get(predicted.method, _APPROXIMATION)

    def curve(self, link: Link, snrs: Sequence[float]) -> RateCurve | None:
        if link.code:
            return self._coded_curve(link, snrs)
        grid = RateCurve.grid(min(snrs), max(snrs))
        curve = RateCurve(grid, *self._predict(link, grid))
        if (far_db := self._target_beyond(link, curve)) is not None:
            grid = RateCurve.grid(min(*snrs, far_db), max(*snrs, far_db))
            curve = RateCurve(grid, *self._predict(link, grid))
        gain_db = 0.0 if link.modulation.coherent else _COHERENT_GAIN_DB
        if self.is_bound and ((ideal := _unimpaired(link)) != link or gain_db):
            ideal_rates = self._predict(ideal, grid + gain_db)[0]
            curve.bound = RateCurve(grid, np.minimum(ideal_rates, curve(grid)))
        return curve

    def _coded_curve(self, link: Link, snrs: Sequence[float]) -> RateCurve | None:
        scale, target = Scale.of(self._notebook, link), self._notebook.limits.target
        if reason := beyond_decoding(link, self._frame_bits, target):
            _give_up(self._notebook, reason)
            return None
        ends = [*snrs, *[x for x in [self.snr_for(link, target or _TOP_RATE)] if math.isfinite(x)]]
        grid = RateCurve.grid(min(ends), max(ends))
        curve = sampled_curve(link, self._frame_bits, scale, grid)
        if self.is_bound and (ideal := _unimpaired(link)) != link:
            curve.bound = sampled_curve(ideal, self._frame_bits, scale, grid)
        return curve

    def _target_beyond(self, link: Link, curve: RateCurve) -> float | None:
        """Where the link reaches the target, if every point lies too far off for the curve."""
        target = self._notebook.limits.target
        if target and math.isinf(curve.snr_for(target)):
            with suppress(InputError):  # no signal at all is needed, or no method holds there
                if math.isfinite(snr_db := self.snr_for(link, target)):
                    return snr_db
        return None

    def rate(self, link: Link, snr_db: float) -> float | None:
        if not link.code:
            return float(self._predict(link, np.array([snr_db]))[0][0])
        if beyond_decoding(link, self._frame_bits):
            return None
        link_db = Scale.of(self._notebook, link).to_link(snr_db)
        node = coded_curve(link, self._frame_bits, "auto").at(link_db)
        return node.rate if node.is_resolved else None

    def snr_for(self, link: Link, rate: float) -> float:
        scale = Scale.of(self._notebook, link)
        if link.code:
            if beyond_decoding(link, self._frame_bits, rate):
                return math.inf  # as a table's is, beyond its end
            return scale.from_link(coded_curve(link, self._frame_bits, "auto").required_snr(rate))
        if self._bits > 1:
            return scale.from_link(snr_for_frames(link, rate, self._bits, data=self.data))
        return scale.from_link(rough_snr(link, rate, data=self.data))

    def _predict(self, link: Link, snrs: Reals) -> tuple[Reals, Reals]:
        """The rates, and their relative uncertainties."""
        snrs = Scale.of(self._notebook, link).to_link(snrs)
        if self._bits == 1:
            predicted = predict(link, snrs, data=self.data)
            return predicted.ber, predicted.uncertainty
        rates = frame_error_rate(link, snrs, self._bits, data=self.data)
        if are_frames_drawn(link):
            return rates, _DRAWN_FRAMES_ERROR * (1 - rates)
        return rates, predict(link, snrs, data=self.data).uncertainty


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
    """A table or an earlier run. It holds for the run's own link, and only where it has points."""

    label = "reference"

    def __init__(self, notebook: Notebook, reference: ReferenceCurve) -> None:
        self._notebook, self._source = notebook, reference.source
        self._curve = curve_through(reference, Scale.of(notebook, notebook.link).snr_over_ebn0_db)
        target = notebook.limits.target
        if target and math.isinf(self._curve.snr_for(target)) and not notebook.rows:
            highest, lowest = self._curve(self._curve.ends)
            raise InputError(
                f"dut.theory: {reference.source} runs from {highest:.2g} to {lowest:.2g}, so it "
                f"does not say what reaches limits.target = {target:g}"
            )

    @property
    def description(self) -> str:
        return self._source

    def curve(self, link: Link, snrs: Sequence[float]) -> RateCurve | None:
        if link == self._notebook.link:
            return self._curve
        _give_up(self._notebook, _changed_link(self._source, "changes the link"))
        return None

    def rate(self, link: Link, snr_db: float) -> float | None:
        first, last = self._curve.ends
        is_inside = first - _SAME_DB <= snr_db <= last + _SAME_DB
        return float(self._curve(snr_db)) if is_inside and link == self._notebook.link else None

    def snr_for(self, link: Link, rate: float) -> float:
        return self._curve.snr_for(rate)


def theory_of(
    notebook: Notebook, data: Data, sampling: Callable[[Link], tuple[float, float]] | None = None
) -> Theory:
    """The run's theory. `data` says whether the signal carries the link's pattern.

    `sampling` gives the rate at which noise is made for a link, and the carrier of real samples.
    """
    dut, sweep = notebook.dut, notebook.measure.sweep
    if dut is None or dut.theory == "link":
        impulsive = notebook.link.noise.kind != "gaussian"
        for member in swept(notebook.link, notebook.measure.sweep) if impulsive else []:
            if reason := _unpredicted(notebook, member.link, sampling):
                notebook.warn(f"there is no predicted curve, because {reason}")
                return Theory()
        if reason := _unpredicted_codes(notebook) or _unpredicted_frames(notebook):
            _give_up(notebook, reason)
            return Theory()
        return LinkTheory(notebook, data)
    if not dut.reference:
        return Theory()
    if sweep:
        _give_up(notebook, _changed_link(dut.reference.source, f"sweeps {sweep.parameter}"))
        return Theory()
    return ReferenceTheory(notebook, dut.reference)


def _give_up(notebook: Notebook, reason: str) -> None:
    """Refuse a run whose loss would be judged. Any other, or one that has begun, is told why."""
    if notebook.limits.max_loss_db is not None and not notebook.rows:
        raise InputError(f"dut.theory: {reason}; {_WITHOUT_THEORY}")
    notebook.warn(f"there is no theory to compare with, because {reason}")


def _changed_link(source: str, change: str) -> str:
    return f"{source} is one curve under one set of conditions, and this run {change}"


def _frame_bits(notebook: Notebook) -> int | None:
    dut = notebook.dut
    return 8 * dut.framing.bytes if dut and dut.counts_frames else None


def _unpredicted_codes(notebook: Notebook) -> str:
    bits, target = _frame_bits(notebook), notebook.limits.target
    links = [member.link for member in swept(notebook.link, notebook.measure.sweep)]
    reasons = (beyond_decoding(link, bits, target) for link in links if link.code)
    return next(filter(None, reasons), "")


def _unpredicted_frames(notebook: Notebook) -> str:
    if not (bits := _frame_bits(notebook)):
        return ""
    for member in swept(notebook.link, notebook.measure.sweep):
        if reason := beyond_frames(member.link, bits):
            return f"the link does not predict its frame error ratio, since {reason}"
    return ""


def _unpredicted(
    notebook: Notebook, link: Link, sampling: Callable[[Link], tuple[float, float]] | None
) -> str:
    if not link.noise.at_input:
        return ""
    if (bits := _frame_bits(notebook)) and (reason := beyond_frames(link, bits)):
        return reason
    reason = beyond_decoding(link, bits) if link.code else beyond_prediction(link)
    return reason or (beyond_sampling(link, *sampling(link)) if sampling else "")
