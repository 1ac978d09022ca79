"""Does the noise on the cable have the APD that its record should give?"""

from __future__ import annotations

import math

import numpy as np

from dsp.noise import APD
from dsp.receiver import NoiseRecord
from dsp.statistics import binomial_interval
from instruments.roles import ApdMeter
from procedures.apd.figures import PROBABILITY_LABEL
from procedures.benches.rack.input_noise import InputRecord
from procedures.notebook import Chart, Notebook, Series
from procedures.results import NOISE_APD_ERROR, NOISE_CROSSING_ERROR

MOST_ERROR_DB = 1.0
MOST_CROSSING_ERROR = 0.2
_MOST_SAMPLES = 1_000_000
_FEWEST_COUNTS, _MOST_PROBABLE = 20, 0.9  # outside these, chance and the meter's floor show
_RANGE_DB = 35.0  # below the peak: as far as an eight-bit digitizer sees
_SURE = 0.9999  # for each of some thirty levels
_OFF_BEAT = 1.0137  # a meter that samples at its bandwidth must not keep step with the symbols


def check_with_meter(
    notebook: Notebook, meter: ApdMeter, record: NoiseRecord | InputRecord, noise_dbm: float
) -> None:
    """Count the playing record, whose 0 dB is at `noise_dbm`, and state how far off it is.

    The meter has its own filter and samples between the decisions too, so it is compared with what
    the record gives there, which is milder than the link's APD. Of several links the worst is kept.
    """
    loop = record.loop
    reach = _OFF_BEAT * loop.link.occupied_edge
    low, high = max(loop.carrier - reach, 0.0), loop.carrier + reach
    centre, bandwidth = round((low + high) / 2), 2 * math.floor((high - low) / 2)
    samples = min(round(record.symbols / loop.link.symbol_rate * bandwidth), _MOST_SAMPLES)
    expected = record.apd_in(centre, bandwidth)
    lowest_db = float(expected.curve.level_db(0.97))
    meter.tune(centre, bandwidth)
    measured = meter.measure_apd(samples, noise_dbm + lowest_db, noise_dbm + expected.peak_db + 1)
    if measured.bandwidth and not math.isclose(measured.bandwidth, bandwidth, rel_tol=1e-3):
        expected = record.apd_in(centre, measured.bandwidth)
    if measured.overloaded:
        notebook.warn("the noise overloads the APD meter; lower measure.level")

    error_db = level_error_db(measured, expected, noise_dbm)
    if isinstance(record, InputRecord):
        _check_crossings(notebook, measured, expected, noise_dbm)
    if (before := notebook.load("noise_apd")) and before["error_db"] >= error_db:
        return
    levels = np.linspace(lowest_db, expected.peak_db + 3, 300)
    lines = {"expected": np.where(levels < expected.peak_db, expected.exceedance(levels), 0)}
    if isinstance(record, NoiseRecord):
        lines["wanted"] = loop.link.noise.exceedance(10 ** (levels / 20))
    notebook.save("noise_apd_lines", level_dbm=levels + noise_dbm, **lines)
    note = "how far the meter's levels lie from the record's, beyond what chance explains"
    notebook.result(NOISE_APD_ERROR, error_db, high=MOST_ERROR_DB, note=note)
    series = [
        Series("wanted", "level_dbm", "at the decisions", "noise_apd_lines", "dashed"),
        Series("expected", "level_dbm", "expected at the meter", "noise_apd_lines"),
        Series("probability", "level_dbm", "measured", "noise_apd", "marks"),
    ]
    chart = Chart(
        "The replayed noise",
        PROBABILITY_LABEL,
        "level (dBm)",
        series["wanted" not in lines :],
        "rayleigh",
    )
    notebook.chart("noise_apd", chart)
    notebook.save(
        "noise_apd",
        level_dbm=measured.levels_db,
        probability=measured.probability,
        error_db=error_db,
    )


def _check_crossings(notebook: Notebook, measured: APD, expected: APD, noise_dbm: float) -> None:
    if measured.crossing_rates is None:
        notebook.warn("the noise's crossing rates are not checked, since this meter counts none")
        return
    error = crossing_error(measured, expected, noise_dbm)
    if (before := notebook.load("noise_crossings")) and before["error"] >= error:
        return
    note = "the relative error of the crossing rates, beyond what chance explains"
    notebook.result(NOISE_CROSSING_ERROR, error, high=MOST_CROSSING_ERROR, note=note)
    assert expected.crossing_rates is not None
    shown = (expected.levels_db + noise_dbm >= measured.levels_db[0]) & (
        expected.crossing_rates > 0
    )
    levels = expected.levels_db[shown] + noise_dbm
    notebook.save("noise_crossings_line", level_dbm=levels, rate=expected.crossing_rates[shown])
    rates = np.where(measured.crossing_rates > 0, measured.crossing_rates, np.nan)
    notebook.save("noise_crossings", level_dbm=measured.levels_db, rate=rates, error=error)
    series = [
        Series("level_dbm", "rate", "expected at the meter", "noise_crossings_line"),
        Series("level_dbm", "rate", "measured", "noise_crossings", "marks"),
    ]
    title = "The crossing rates of the played noise"
    notebook.chart(
        "noise_crossings", Chart(title, "level (dBm)", "crossings a second", series, "log-y")
    )


def crossing_error(measured: APD, expected: APD, offset_db: float = 0.0) -> float:
    """The largest relative error of a crossing rate; NaN if no level was crossed often enough.

    Each is compared at the same level and at the same probability, and the nearer counts. The
    first is uncertain where the APD is steep, and the second where it is flat.
    """
    assert measured.crossing_rates is not None and expected.crossing_rates is not None
    samples = min(measured.samples or _MOST_SAMPLES, expected.samples or _MOST_SAMPLES)
    levels = measured.levels_db - offset_db, expected.curve.level_db(measured.probability)
    wanted = np.interp(np.array(levels), expected.levels_db, expected.crossing_rates)
    counts = wanted.min(axis=0) / (expected.bandwidth or 1) * samples
    telling = (counts >= _FEWEST_COUNTS) & (measured.probability <= _MOST_PROBABLE)
    if not telling.any():
        return math.nan
    errors = np.abs(measured.crossing_rates[telling] / wanted[:, telling] - 1).min(axis=0)
    return float(max(np.max(errors - 4 / np.sqrt(counts[telling])), 0))


def level_error_db(measured: APD, expected: APD, offset_db: float) -> float:
    """The most that `expected`, raised by `offset_db`, must move to meet a count's interval.

    It is NaN if no level was counted well enough to tell.
    """
    samples = min(measured.samples or _MOST_SAMPLES, expected.samples or _MOST_SAMPLES)
    levels = measured.levels_db - offset_db
    both = np.array([measured.probability, expected.exceedance(levels)])
    telling = (samples * both.max(axis=0) >= _FEWEST_COUNTS) & (both.min(axis=0) <= _MOST_PROBABLE)
    telling &= levels >= min(expected.peak_db - _RANGE_DB, float(expected.curve.level_db(0.01)))
    if not telling.any():
        return math.nan
    rarest, commonest = binomial_interval(samples * both[0, telling], samples, _SURE)
    too_high = levels[telling] - expected.curve.level_db(rarest)
    too_low = expected.curve.level_db(commonest) - levels[telling]
    return float(max(too_high.max(), too_low.max(), 0))
