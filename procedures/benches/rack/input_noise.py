"""Noise for the DUT's input, which a rack's noise source plays as one record after another."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.link import Link, Loop, close_loop, equalise_hold
from dsp.noise import APD, HIGHEST_IMPULSE, Band, highest_impulse, noise_samples
from dsp.receiver import metered_apd
from dsp.snr import noise_deviation
from instruments.roles import Analyzer, Generator, NoiseSource
from procedures.benches.rack.calibration import Snr
from procedures.benches.rack.record_stimulus import RecordStimulus
from procedures.notebook import Notebook

MOST_POINTS = 1 << 22
LIMITED = (
    f"impulses more than {20 * math.log10(HIGHEST_IMPULSE):.0f} dB above the signal's rms are "
    "clipped, so that the rest of the record keeps its resolution"
)
_FEWEST_POINTS = 1 << 14
_HOLD_GAIN = 1.25  # x/sin x raises the peaks


@dataclass(frozen=True)
class InputRecord:
    """Samples on the scale on which the noise has unit power in the Nyquist bandwidth."""

    loop: Loop
    samples: Reals
    is_limited: bool

    @property
    def symbols(self) -> int:
        return int(len(self.samples) / self.loop.sample_rate * self.loop.link.symbol_rate)

    @property
    def bits(self) -> int:
        return self.loop.bits_in(self.symbols)

    def apd_in(self, centre: float, bandwidth: float) -> APD:
        return metered_apd(self.samples, self.loop.sample_rate, centre, bandwidth)


class InputRecords:
    """The records of one link's noise that a source can play."""

    def __init__(self, link: Link, source: NoiseSource) -> None:
        if link.connection != "if" or link.noise.aligned:
            key = "noise.aligned" if link.noise.aligned else "connection"
            raise InputError(f'link.{key}: a noise source runs freely beside an "if" signal')
        if source.limits.max_points < _FEWEST_POINTS:
            raise InputError(
                f"link.noise: {link.noise.kind} noise is played as a record, which this noise "
                "source cannot do; use the generator's second channel"
            )
        self.loop = loop = close_loop(link)
        self.source = noise_samples(
            link.noise, Band(loop.sample_rate, False, loop.carrier, link.symbol_rate)
        )
        self._most_points = min(source.limits.max_points, MOST_POINTS)
        self._deviation = noise_deviation(0.0, link.nyquist_bandwidth, loop.sample_rate)

    def peak(self, snr_db: float) -> float:
        """The largest sample of any record for this SNR."""
        signal = 10 ** (min(snr_db, 200) / 20)
        ceiling = _HOLD_GAIN * signal * highest_impulse(self._deviation / signal)
        return min(_HOLD_GAIN * self.source.peak * self._deviation, ceiling)

    def make(
        self, bits: float, snr_db: float, rng: np.random.Generator, start: float = 0.0
    ) -> InputRecord:
        """A record that lasts so many bits, if the source has room."""
        points = max(bits / self.loop.link.bit_rate * self.loop.sample_rate + 64, _FEWEST_POINTS)
        points = fft.next_fast_len(math.ceil(min(points, self._most_points)), real=True)
        if points > self._most_points:
            points = fft.prev_fast_len(self._most_points, real=True)
        samples = equalise_hold(self._deviation * self.source.draw(points, rng, start))
        peak = self.peak(snr_db)
        return InputRecord(self.loop, samples.clip(-peak, peak), bool(abs(samples).max() > peak))


class PlayedStimulus(RecordStimulus):
    """Plays one new record after another at each SNR."""

    def __init__(
        self,
        notebook: Notebook,
        link: Link,
        generator: Generator,
        noise_source: NoiseSource,
        analyzer: Analyzer,
        lowest_snr_db: float,
        receiver: object = None,
    ) -> None:
        self.records = InputRecords(link, noise_source)
        self._snr_db = lowest_snr_db
        crest_db = self._make_white_noise(notebook, self.records.loop)
        super().__init__(
            notebook, link, generator, noise_source, analyzer, lowest_snr_db - crest_db, receiver
        )

    def can_reach(self, snr_db: float) -> bool:
        self._scale_for(snr_db)
        return super().can_reach(snr_db)

    def set_snr(self, snr_db: float) -> Snr:
        """White noise plays until the first `play_record`."""
        self._scale_for(snr_db)
        self._start_noise()
        return super().set_snr(snr_db)

    def read_snr(self) -> Snr:
        self._start_noise()
        return super().read_snr()

    def play_record(self, bits: float, rng: np.random.Generator, start: float) -> InputRecord:
        record = self.records.make(bits, self._snr_db, rng, start)
        if record.is_limited:
            self._notebook.warn(LIMITED)
        self._load(record.samples)
        self._play_both()
        return record

    def _scale_for(self, snr_db: float) -> None:
        self._snr_db = snr_db
        self._rescale()

    @property
    def _record_peak(self) -> float:
        return self.records.peak(self._snr_db)
