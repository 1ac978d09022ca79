"""The interface of benches that set the level at the DUT's input, for the receiver tests."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from dsp.errors import InputError
from dsp.link import Interferer, Link, RfRecord, interferer_record
from dsp.noise import NoiseSamples, highest_impulse
from dsp.units import THERMAL_NOISE_DBM
from instruments.errors import LinkLostError
from instruments.roles import RfGenerator
from procedures.benches.interface import SnrBench
from procedures.notebook import Notebook
from procedures.points.point import Point

PEAKS_DB = 12.0  # allowed for above a modulated signal's mean power
_AT_THE_TOP_DB = 0.1  # a search rounds its highest level
_FLAT_ENVELOPE = 1e-3  # of full scale: a tone's magnitude varies only by rounding
_ABOVE_THERMAL_DB, _USUAL_MOST_DBM = 70.0, -30.0
# A gate may cost an upload, but a single one would end inside a burst of errors, and hide it.
_GATES, _FEW_GATES, _FEW_ERRORS = 6, 2, 12
_SWAMPING_DB = 30.0  # added noise over thermal, at which a noise figure of 10 dB costs 0.04 dB


class Feed:
    """An RF generator and the cable behind it. Its levels are those at the DUT's input."""

    def __init__(self, notebook: Notebook, generator: RfGenerator, role: str) -> None:
        self.generator, self._notebook, self._role = generator, notebook, role
        self._excess_db = 0.0
        self._peaks_db = PEAKS_DB

    def loss_db(self, offset: float = 0.0) -> float:
        return self._notebook.cabling.loss_db_at((self._notebook.link.carrier or 0.0) + offset)

    def span(self, offset: float = 0.0, peaks_db: float = PEAKS_DB) -> tuple[float, float]:
        """The lowest and the highest mean power that it can deliver."""
        limits, loss_db = self.generator.limits, self.loss_db(offset)
        return limits.min_dbm - loss_db + 0.01, limits.max_dbm - loss_db - peaks_db

    def load(self, record: RfRecord, carrier: float | None) -> None:
        self.generator.tune((carrier or 0.0) + record.offset)
        self.generator.load(record.samples, record.sample_rate)
        self._excess_db = record.excess_db
        is_tone = self._role == "interferer" and np.ptp(np.abs(record.samples)) < _FLAT_ENVELOPE
        self._peaks_db = 0.0 if is_tone else PEAKS_DB

    def set_level(self, dbm: float, offset: float = 0.0) -> float:
        """Set the level of the signal that the record was made for, and give what was taken."""
        above_db = self._excess_db + self.loss_db(offset)
        if abs(dbm - self.span(offset, self._peaks_db)[1]) < _AT_THE_TOP_DB:
            self._notebook.warn(
                f"the {self._role} has reached its ceiling of {self.generator.limits.max_dbm:g} "
                f"dBm, peaks included; if the DUT is connected and safe with more, and the model "
                f"has more, raise instruments.{self._role}.max_dbm"
            )
        return self.generator.set_power(dbm + above_db) - above_db

    def confirm(self) -> None:
        if not self.generator.is_on():
            raise LinkLostError(f"the {self._role}'s output went off during a point")


class LevelBench(SnrBench):
    """Also sends its signal with no noise added, so that the DUT errs by its own noise.

    After `set_up`, a procedure calls `set_level` and `measure_level` for each point.
    """

    sets_levels = True
    feed: Feed
    _second: Feed | None = None
    _second_plays: Interferer | None = None

    @property
    def level_span(self) -> tuple[float, float]:
        return self.feed.span()

    @property
    def has_calibrated_levels(self) -> bool:
        return self.feed.generator.limits.calibrated

    def set_up_for_levels(self) -> None:
        self.end_second()
        if self.lowest_snr_db != math.inf:
            self.set_up(self.link, math.inf)

    @abstractmethod
    def set_level(self, dbm: float, beside: Interferer | None = None, db: float = 0.0) -> Point:
        """Set the signal's level, with an interferer `db` above it in the same record."""

    def record_range_db(self, beside: Interferer) -> float:
        """How far this interferer may lie above the signal in one record; -inf if it cannot."""
        return -math.inf

    def measure_level(self, point: Point, most_trials: int, errors: int) -> Point:
        gates = _GATES if errors > _FEW_ERRORS else _FEW_GATES
        gating = replace(self._gating(point, most_trials, errors), gates=gates)
        point = self.conclude(point, self._count_point(gating))
        if self._second and self._second_plays:
            self._second.confirm()
        return point

    def set_second(self, second: Feed, interferer: Interferer, dbm: float) -> float:
        """Play the interferer on a second generator, and give the level that was taken."""
        is_new = (second, interferer) != (self._second, self._second_plays)
        if is_new:
            least_rate, rng = second.generator.limits.min_sample_rate, self.notebook.rng("other")
            self._second, self._second_plays = second, None
            second.load(
                interferer_record(self.link, interferer, least_rate, rng), self.link.carrier
            )
        taken = second.set_level(dbm, interferer.offset)
        if is_new:
            second.generator.output(True)
            self._second_plays = interferer
        return taken

    def end_second(self) -> None:
        if self._second:
            self._second.generator.output(False)
        self._second_plays = None

    def _working_level(self, link: Link, noise: NoiseSamples, noise_db: float) -> float:
        """The signal's level while noise is added, whose power may be `noise_db` above its own."""
        rules = self.notebook.measure
        if rules.level is not None:
            raise InputError("measure.level is in volts; at RF, give measure.level_dbm")
        if rules.level_dbm is not None:
            return rules.level_dbm
        usual = min(self._thermal_dbm(link) + _ABOVE_THERMAL_DB, _USUAL_MOST_DBM)
        rail = math.sqrt(10 ** (noise_db / 10) / 2)
        peak = 10 ** (PEAKS_DB / 20) + min(noise.peak * rail, highest_impulse(rail))
        highest = self.feed.span(peaks_db=20 * math.log10(peak))[1]
        return float(math.floor(min(usual, highest)))

    def _state_working_level(self, dbm: float, snr_db: float) -> None:
        """The SNR counts the added noise alone, which must therefore swamp the DUT's."""
        note = "at the DUT's input" + ("" if self.has_calibrated_levels else ", nominal")
        self.notebook.result("signal_level_dbm", dbm, "dBm", note=note)
        noise_dbm = dbm - self.scale.to_link(snr_db)
        if noise_dbm < self._thermal_dbm(self.link) + _SWAMPING_DB:
            self.notebook.warn(
                f"the added noise is less than {_SWAMPING_DB:g} dB above thermal noise, so the "
                "DUT's own noise may count as a loss; raise measure.level_dbm, or "
                "instruments.generator.max_dbm if that holds the level down"
            )

    def _thermal_dbm(self, link: Link) -> float:
        return THERMAL_NOISE_DBM + 10 * math.log10(link.nyquist_bandwidth)


def level_bench(bench: SnrBench, procedure: str) -> LevelBench:
    if not isinstance(bench, LevelBench):
        raise InputError(
            f"{procedure} sets a level in dBm, which takes an RF generator; set link.connection = "
            '"rf" and link.carrier'
        )
    return bench
