"""A survey of the bench's own noise, to see what a meter makes of it."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from dsp.errors import InputError
from dsp.noise import APD
from dsp.units import Hertz
from instruments.roles import ApdMeter, NoiseSource
from procedures.apd_survey import SURVEY_RESULTS, apd_survey
from procedures.benches.rack.input_noise import LIMITED, InputRecords
from procedures.benches.rack.sources import within
from procedures.notebook import Notebook
from procedures.results import measures

_VPP = 1.0


@measures(*SURVEY_RESULTS)
def played_noise(
    notebook: Notebook,
    noise_source: NoiseSource,
    apd_meter: ApdMeter,
    *,
    bandwidth: Annotated[Hertz, Field(gt=0)] | None = None,
    samples: Annotated[int, Field(ge=1000)] = 2_000_000,
) -> None:
    """Play the link's noise alone, and survey it as apd-survey does a site's."""
    meter = _PlayingMeter(notebook, noise_source, apd_meter)
    apd_survey(notebook, meter, bandwidth=bandwidth, samples=samples)


class _PlayingMeter:
    """A meter that counts one pass of each of as many records as a measurement takes."""

    def __init__(self, notebook: Notebook, source: NoiseSource, meter: ApdMeter) -> None:
        self._notebook, self._source, self._meter = notebook, source, meter
        self._records, self._rng = InputRecords(notebook.link, source), notebook.rng("noise")
        for caution in self._records.source.cautions():
            notebook.warn(caution)

    def tune(self, centre: float, bandwidth: float) -> None:
        if centre + bandwidth / 2 > self._records.loop.sample_rate / 2:
            raise InputError("the bandwidth reaches past the played noise; raise link.symbol_rate")
        self._bandwidth = bandwidth
        self._meter.tune(centre, bandwidth)

    def measure_apd(self, samples: int, low_dbm: float, high_dbm: float) -> APD:
        records, bandwidth, parts, counted = self._records, self._bandwidth, [], 0
        samples = int(min(samples, records.source.seconds * bandwidth))
        while counted < samples:
            seconds = self._play((samples - counted) / bandwidth, counted / bandwidth)
            count = min(max(int(seconds * bandwidth), 1), samples - counted)
            parts.append(self._meter.measure_apd(count, low_dbm, high_dbm))
            counted += count
        counts = [part.samples or 1 for part in parts]
        rates = [part.crossing_rates for part in parts if part.crossing_rates is not None]
        return replace(
            parts[0],
            probability=np.average([part.probability for part in parts], 0, counts).clip(0, 1),
            crossing_rates=np.average(rates, 0, counts) if rates else None,
            samples=sum(counts),
            overloaded=any(part.overloaded for part in parts),
            power_db=None,
            largest_db=None,
        )

    def _play(self, seconds: float, start: float) -> float:
        """Play new noise, with the room that it has at an SNR of 0 dB. Gives its length."""
        records, source, rate = self._records, self._source, self._records.loop.sample_rate
        record = records.make(seconds * self._notebook.link.bit_rate, 0.0, self._rng, start)
        if record.is_limited:
            self._notebook.warn(LIMITED)
        source.output(False)
        source.load(record.samples / records.peak(0.0), rate)
        source.set_level(self._notebook.measure.level or within(source, _VPP))
        source.output(True)
        return len(record.samples) / rate
