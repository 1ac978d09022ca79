"""Counting errors in impulsive noise, which the noise source plays as a record.

Each point gets a record of its own, and at most one pass of it is counted: a second pass would
bring the same impulses again, and narrow the interval with nothing learnt.
"""

from __future__ import annotations

import math

import numpy as np

from dsp.errors import InputError
from dsp.link import Link, Loop, close_loop
from dsp.rates import coded_curve, predict
from dsp.receiver import NoiseRecord, synthesise
from instruments.roles import Analyzer, Generator, NoiseSource
from procedures.benches.rack.calibration import Snr
from procedures.benches.rack.record_stimulus import RecordStimulus
from procedures.notebook import Notebook

MOST_POINTS = 1 << 22  # synthesis takes about 150 bytes for each
FEWEST_ERRORS = 10  # with fewer in a whole record, the impulses that it lacks would matter
_FEWEST_SYMBOLS = 1 << 15
_SPARE = 2.0  # a record is this much longer than its point should need
_PEAK_SCATTER_DB = 2.0  # from one record to the next


class Records:
    """The records of one link's noise that a source can play."""

    def __init__(self, notebook: Notebook, link: Link, source: NoiseSource) -> None:
        if link.connection == "iq":
            raise InputError(
                f'link.connection: {link.noise.kind} noise is played beside the signal; use "if"'
            )
        if not source.limits.max_points:
            raise InputError(
                f"link.noise: {link.noise.kind} noise is played as a record, which this noise "
                "source cannot do; use the generator's second channel"
            )
        self._notebook, self._link = notebook, link
        self.loop: Loop = close_loop(link)
        if self.loop.points > source.limits.max_points:
            raise InputError(
                f"link.pattern: the noise must be as long as the signal's {self.loop.points:,} "
                f"points, and has room for {source.limits.max_points:,}; choose a shorter pattern"
            )
        self._most_loops = max(min(source.limits.max_points, MOST_POINTS) // self.loop.points, 1)
        self.most_bits = self._most_loops * len(self.loop.bits)

    def ber(self, snr_db: float) -> float:
        if self._link.code:  # beyond its prediction, no record is long enough either
            found = coded_curve(self._link, None, "auto").at(snr_db)
            return found.rate if found.is_resolved else 0.0
        return float(predict(self._link, snr_db, data="pattern").ber[0])

    def at(self, snr_db: float) -> NoiseRecord:
        """A record that depends on the run's seed, the link and the SNR, and is long enough."""
        rules, ber = self._notebook.measure, max(self.ber(snr_db), 1e-30)
        bits = max(min(_SPARE * rules.errors / ber, rules.bits), FEWEST_ERRORS / ber)
        loops = math.ceil(max(bits / len(self.loop.bits), _FEWEST_SYMBOLS / len(self.loop.symbols)))
        rng = self._notebook.rng("noise", str(self._link.table()), f"{snr_db:.6f}")
        return synthesise(self.loop, min(loops, self._most_loops), snr_db, rng)


class ReplayedStimulus(RecordStimulus):
    """Plays one record at each SNR."""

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
        self.records = Records(notebook, link, noise_source)
        self.record, self._record_db = self.records.at(lowest_snr_db), lowest_snr_db
        crest_db = self._make_white_noise(notebook, self.records.loop) + _PEAK_SCATTER_DB
        super().__init__(
            notebook, link, generator, noise_source, analyzer, lowest_snr_db - crest_db, receiver
        )

    def can_reach(self, snr_db: float) -> bool:
        self._choose_record(snr_db)
        return super().can_reach(snr_db)

    def set_snr(self, snr_db: float) -> Snr:
        self._choose_record(snr_db)
        self._start_noise()
        snr = super().set_snr(snr_db)
        self._load(self.record.samples)
        self._play_both()
        return snr

    def _choose_record(self, snr_db: float) -> None:
        if snr_db != self._record_db:
            self.record, self._record_db = self.records.at(snr_db), snr_db
        self._rescale()

    @property
    def _record_peak(self) -> float:
        return float(np.abs(self.record.samples).max())
