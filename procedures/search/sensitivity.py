"""A DUT's sensitivity: the search for it, and what is stated about it."""

from __future__ import annotations

import math

from dsp.errors import InputError
from dsp.statistics import Crossing
from dsp.units import THERMAL_NOISE_DBM, format_quantity
from procedures.benches.interface import SnrBench
from procedures.benches.rf.levels import LevelBench
from procedures.points.point import Point
from procedures.points.scale import bit_rate_of
from procedures.points.theory import LinkTheory
from procedures.results import NOISE_FIGURE, SENSITIVITY
from procedures.search.search import Search, Span, Step

_PRECISION_DB = {False: 0.05, True: 0.25}  # for bits, and for frames
_USUAL_TARGET = {False: 1e-3, True: 0.1}
UNCALIBRATED = "the generator's levels are nominal; give its calibration"
_USUAL_NOISE_FIGURE_DB, _USUAL_EBN0_DB = 10.0, 12.0


SENSITIVITY_RESULTS = SENSITIVITY, NOISE_FIGURE, "cable_loss_db"


def target_of(bench: LevelBench, procedure: str) -> float:
    notebook = bench.notebook
    if notebook.limits.target is None:
        rate = bench.scale.rate.upper()
        raise InputError(f"{procedure} needs limits.target, the {rate} at which the DUT is judged")
    if notebook.measure.snr or notebook.measure.sweep:
        raise InputError(f"{procedure} finds its own levels; leave out --snr and --sweep")
    return working_target(bench)


def working_target(bench: SnrBench) -> float:
    """The error rate that the DUT is held to: `limits.target`, or else the usual one."""
    target = bench.notebook.limits.target or _USUAL_TARGET[bench.scale.frames]
    if target * bench.most_trials < 4:
        unit = bench.scale.trials
        raise InputError(
            f"measure.{unit}: {bench.most_trials:,} {unit} cannot show a rate of {target:g}; "
            f"allow at least {math.ceil(20 / target):,}"
        )
    return target


def sensitivity_search(bench: LevelBench, most_dbm: float) -> Search:
    """It starts where a usual DUT would be, and never goes above `most_dbm`."""
    lowest, highest = bench.feed.span()
    if (highest := min(highest, most_dbm)) < lowest + 1:
        raise InputError(
            f"the generator can deliver no level between {lowest:.1f} and {highest:.1f} dBm; "
            "check cabling.loss_db, instruments.generator.max_dbm and the option most_dbm"
        )
    span = Span(float(round(usual_dbm(bench))), lowest, highest, "dBm")
    return level_search(bench, span, _PRECISION_DB[bench.scale.frames])


def level_search(bench: LevelBench, span: Span, usual_precision_db: float) -> Search:
    notebook = bench.notebook
    precision_db = notebook.measure.precision_db or usual_precision_db
    return Search.of(notebook, span, working_target(bench), precision_db)


def usual_dbm(bench: SnrBench) -> float:
    """The sensitivity that a usual receiver of this signal would have."""
    if math.isnan(ideal := ideal_dbm(bench)):
        bit_rate = bit_rate_of(bench.notebook.dut, bench.link)
        ideal = THERMAL_NOISE_DBM + 10 * math.log10(bit_rate) + _USUAL_EBN0_DB
    return ideal + _USUAL_NOISE_FIGURE_DB


def count_at(bench: LevelBench, step: Step) -> Point:
    return bench.measure_level(bench.set_level(step.x), step.trials, step.errors)


def thermal_dbm(bench: SnrBench) -> float:
    """Thermal noise in the bandwidth in which the run's SNR counts."""
    hertz_db = 10 * math.log10(bench.link.nyquist_bandwidth)
    return THERMAL_NOISE_DBM + hertz_db + bench.scale.to_link(0.0)


def ideal_dbm(bench: SnrBench) -> float:
    """The sensitivity of the link's own receiver with a noise figure of 0 dB, or NaN."""
    theory, target = bench.theory, bench.notebook.limits.target or 0.0
    if not isinstance(theory, LinkTheory) or math.isinf(db := theory.snr_for(bench.link, target)):
        return math.nan
    curve = theory.curve(bench.link, [db])
    return curve.snr_for(target) + thermal_dbm(bench) if curve else math.nan


def state_sensitivity(bench: LevelBench, search: Search, found: Crossing) -> None:
    notebook, limit = bench.notebook, bench.notebook.limits.max_sensitivity_dbm
    calibrated, interval = bench.feed.generator.limits.calibrated, (found.low, found.high)
    note = f"at the DUT's input, for a {bench.scale.rate.upper()} of {search.target:g}"
    if math.isnan(found.db):
        note = _why_not_found(search, found)
    elif not search.is_precise(found):
        notebook.warn(
            f"the sensitivity was not found to ±{search.precision:g} dB; raise "
            f"measure.{bench.scale.trials}, or look for an error floor"
        )
    note += "" if calibrated else "; UNCALIBRATED, since the generator's levels are nominal"
    unverified = "" if calibrated else UNCALIBRATED
    notebook.result(SENSITIVITY, found.db, interval=interval, note=note, unverified=unverified)
    if limit is not None and calibrated and math.isnan(found.db) and found.low > limit:
        level = SENSITIVITY.member("level_without_reception_dbm")
        notebook.result(level, found.low, note="the DUT misses the target at this level")
    _state_noise_figure(bench, found)
    carrier = format_quantity(bench.link.carrier or 0.0, "Hz")
    note = f"at {carrier}" if notebook.cabling.is_given else "there is no [cabling] table"
    notebook.result("cable_loss_db", bench.feed.loss_db(), "dB", note=note)


def _state_noise_figure(bench: LevelBench, found: Crossing) -> None:
    if math.isnan(figure_db := found.db - (ideal := ideal_dbm(bench))):
        return
    interval, least = (found.low - ideal, found.high - ideal), None
    note = "implied by the link's theory, so it includes the demodulator's loss"
    if not bench.feed.generator.limits.calibrated:
        note += "; UNCALIBRATED"
    elif interval[1] < bench.notebook.limits.min_loss_db:
        question = "is the cable's loss right, and does signal leak past the attenuator?"
        if bench.theory.is_bound:
            note, least = f"no receiver is so sensitive: {question}", 0.0
        else:
            bench.notebook.warn(
                f"the implied noise figure is below 0 dB; if the DUT is uncoded, {question}"
            )
    bench.notebook.result(NOISE_FIGURE, figure_db, low=least, interval=interval, note=note)


def _why_not_found(search: Search, found: Crossing) -> str:
    if found.high <= search.span.lowest + 1:
        return (
            f"the DUT still meets the target at {found.high:.1f} dBm, the generator's least; add "
            "an attenuator, and shield the DUT"
        )
    if found.low >= search.span.highest - 1:
        return (
            f"the DUT misses the target at every level up to {found.low:.1f} dBm; check "
            "link.carrier, the cable and the DUT's data"
        )
    return "the counts do not enclose the target"
