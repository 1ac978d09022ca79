"""The eye, the constellation and the EVM of the signal on the cable."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from dsp.errors import InputError
from dsp.estimation import independent_samples, snr_interval
from dsp.link import close_loop, pattern_record, points_per_symbol
from dsp.units import Ratio
from instruments.roles import Analyzer, Digitizer, Generator, IqDigitizer, NoiseSource, RfGenerator
from procedures.benches.rack.aliasing import Sampling
from procedures.benches.rack.calibration import Stimulus
from procedures.benches.rack.diagnosis import find_causes
from procedures.benches.rack.observing import ADVICE, Observation, Observer, beyond_the_model
from procedures.benches.rack.sources import confirm_on, play
from procedures.benches.rf.levels import Feed
from procedures.benches.rf.pattern import check_link
from procedures.charts.eyes import draw_captured_eye
from procedures.notebook import Notebook
from procedures.points.scale import Scale
from procedures.results import OF_THE_SIGNAL, measures

_RF_DBM = -30.0  # unless measure.level_dbm says otherwise


@measures(
    "evm_percent", "peak_evm_percent", "MER", "clock_error", "carrier_offset_hz", *OF_THE_SIGNAL
)
def eye(
    notebook: Notebook,
    generator: Generator | RfGenerator,
    digitizer: Digitizer | IqDigitizer,
    noise_source: NoiseSource | None = None,
    analyzer: Analyzer | None = None,
    interferer: RfGenerator | None = None,
    *,
    symbols: Annotated[int, Field(ge=1000)] = 16384,
    max_evm: Annotated[Ratio, Field(gt=0, le=1)] | None = None,
) -> None:
    """Capture the signal, and show its eye, its constellation and its EVM."""
    observer = Observer(notebook.link, digitizer)
    notebook.plan([{"capture": 1}])
    for point in notebook.todo():
        if isinstance(generator, RfGenerator):
            if interferer:
                interferer.output(False)
            columns, confirm = _switch_on_rf(notebook, generator, symbols)
        else:
            columns, confirm = _switch_on(notebook, generator, noise_source, analyzer, observer)
        seen = observer.observe(symbols)
        confirm()
        if isinstance(seen, str):
            notebook.warn(ADVICE[seen])
            notebook.record(point, seen)
            continue
        if (count := len(seen.recovered.targets)) < 0.9 * symbols:
            notebook.warn(f"one capture holds only {count:,} of the {symbols:,} symbols asked for")
        _draw(notebook, seen, columns.get("snr_measured_db", columns.get("snr_db")))
        notebook.record(point, **columns, **_state(notebook, seen, max_evm))


def _switch_on(
    notebook: Notebook,
    generator: Generator,
    noise_source: NoiseSource | None,
    analyzer: Analyzer | None,
    observer: Observer,
) -> tuple[dict[str, Any], Callable[[], None]]:
    """The signal alone, or with noise if one SNR is asked for; and what confirms that it plays."""
    link = notebook.link
    if (snr_db := _asked_snr_db(notebook)) is None:
        if noise_source:
            noise_source.output(False)
        play(notebook, link, generator, Sampling(link, receiver=observer))
        return {}, lambda: confirm_on(generator=generator)
    if not (noise_source and analyzer):
        raise InputError("an eye at a set SNR takes a noise_source and an analyzer; add them")
    stimulus = Stimulus(notebook, link, generator, noise_source, analyzer, snr_db, observer)
    return {"snr_measured_db": stimulus.set_snr(snr_db).db}, stimulus.confirm


def _switch_on_rf(
    notebook: Notebook, generator: RfGenerator, symbols: int
) -> tuple[dict[str, Any], Callable[[], None]]:
    """Any noise is in the record, which is so long that the symbols do not meet it twice."""
    link, snr_db = notebook.link, _asked_snr_db(notebook)
    if notebook.measure.level is not None:
        raise InputError("measure.level is in volts; at RF, give measure.level_dbm")
    check_link(link, adds_noise=snr_db is not None)
    feed, limits = Feed(notebook, generator, "generator"), generator.limits
    per_symbol, period = (
        points_per_symbol(link, limits.min_sample_rate),
        len(close_loop(link).symbols),
    )
    passes = max(min(math.ceil(symbols / period), limits.max_points // (period * per_symbol)), 1)
    record = pattern_record(
        link,
        passes,
        per_symbol,
        notebook.rng("record"),
        snr_db=math.inf if snr_db is None else snr_db,
    )
    feed.load(record, link.carrier)
    if (dbm := notebook.measure.level_dbm) is None:
        dbm = math.floor(min(_RF_DBM, feed.span()[1] - record.excess_db))
    note = "at the DUT's input" + ("" if limits.calibrated else ", nominal")
    notebook.result("signal_level_dbm", feed.set_level(dbm), "dBm", note=note)
    generator.output(True)
    return {} if snr_db is None else {"snr_db": snr_db}, feed.confirm


def _asked_snr_db(notebook: Notebook) -> float | None:
    snrs = notebook.measure.snr or ()
    if len(snrs) > 1:
        notebook.warn("the eye is taken without noise; for a noisy one, give --snr one value")
    if len(snrs) != 1:
        return None
    return Scale.of_link(notebook.link, notebook.measure).to_snr(snrs[0])


def _draw(notebook: Notebook, seen: Observation, snr_db: float | None) -> None:
    origin = "captured" + ("" if snr_db is None else f" at an SNR of {snr_db:.1f} dB")
    before = ", before the equalizer" if notebook.link.receiver.equalizer else ""
    draw_captured_eye(notebook, seen.model, origin + before)


def _state(notebook: Notebook, seen: Observation, max_evm: float | None) -> dict[str, Any]:
    found, scheme = seen.recovered, notebook.link.modulation
    error = found.variables - found.targets
    power = float(np.mean(abs(found.targets) ** 2))
    ratio = power / max(float(np.mean(abs(error) ** 2)), 1e-12 * power)
    count = scheme.rails * independent_samples(found.targets, error, ratio)
    worst, best = snr_interval(ratio, count, notebook.measure.confidence)
    evm, mer_db = 100 / math.sqrt(ratio), 10 * math.log10(ratio)
    notebook.result(
        "evm_percent",
        evm,
        "%",
        high=max_evm and 100 * max_evm,
        interval=(100 / math.sqrt(best), 100 / math.sqrt(worst) if worst else math.inf),
        note="rms, over the rms of the ideal levels",
    )
    notebook.result("peak_evm_percent", 100 * float(abs(error).max()) / math.sqrt(power), "%")
    notebook.result("MER", mer_db, "dB")
    notebook.result(
        "clock_error", found.clock_error_ppm, "ppm", note="the digitizer's over the generator's"
    )
    if scheme.on_carrier:
        note = "beyond what the clock error explains"
        notebook.result("carrier_offset_hz", found.carrier_offset, "Hz", note=note)
    if not beyond_the_model(notebook.link.uncoded):
        *causes, _ = find_causes(seen.model, notebook.rng("phase noise"))
        for cause in causes:
            notebook.result("noise" if cause.name == "excess noise" else cause.name, cause.note)
    return {
        "symbols": len(error),
        "evm_percent": evm,
        "mer_db": mer_db,
        "bits": len(found.bits),
        "errors": found.errors,
    }
