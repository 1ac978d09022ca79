"""Counting errors at one SNR after another."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dsp.link import Link
from dsp.rates.prediction import predict
from instruments.roles import Analyzer, ErrorCounter, Gate, Generator, NoiseSource, Receiver
from procedures.notebook import Notebook
from procedures.steps.calibration import Stimulus
from procedures.steps.curve import count_columns, snr_columns

SYNC_LIMIT = 0.1  # error analyzers take a higher ratio for a wrong pattern
_GATE_SECONDS, _MOST_GATES = 5.0, 20  # a point is split into gates only to show its progress
_SETTING_SECONDS = 5.0  # a guess at the commands and the search for the pattern, on hardware
_READING_CYCLES = 6e5  # a point's share of the power readings, as bandwidth times seconds


@dataclass
class CountingBench:
    """The roles that a count at a calibrated SNR takes."""

    notebook: Notebook
    generator: Generator
    noise_source: NoiseSource
    analyzer: Analyzer
    error_counter: ErrorCounter
    receiver: Receiver

    def set_up(self, link: Link, lowest_snr_db: float) -> Stimulus:
        """Tell receiver and counter what to expect, play the link, and calibrate it."""
        self.receiver.configure(link)
        self.error_counter.expect(link.pattern, link.bit_rate)
        self.stimulus = self._stimulus(link, lowest_snr_db)
        return self.stimulus

    def _stimulus(self, link: Link, lowest_snr_db: float) -> Stimulus:
        return Stimulus(
            self.notebook, link, self.generator, self.noise_source, self.analyzer, lowest_snr_db
        )

    def measure(self, snr_db: float) -> dict[str, Any]:
        """Set an SNR, wait for sync and count. Gives the point's columns, `status` among them."""
        columns = self.settle(snr_db)
        if columns["status"] != "ok":
            return columns
        return self.with_count(columns, self._count())

    def settle(self, snr_db: float) -> dict[str, Any]:
        """Set an SNR and wait for sync. Gives the columns that are known by then."""
        link = self.stimulus.link
        if obstacle := self._out_of_range(snr_db):
            self.notebook.warn(obstacle)
            return {"status": "out-of-range"}
        snr = self.stimulus.set_snr(snr_db)
        predicted = float(predict(link, snr.db, data="pattern").ber[0])
        columns = snr_columns(link, self.notebook.measure.axis, snr.db, "_measured") | {
            "snr_deviation_db": snr.deviation_db,
            "signal_deviation_db": self.stimulus.common_db,
            "ber_predicted": predicted,
            **({"note": snr.note} if snr.note else {}),
        }
        if self.error_counter.synchronise():
            return columns | {"status": "ok"}
        self.stimulus.confirm()
        if predicted > 0.8 * SYNC_LIMIT:
            self.notebook.warn(
                f"an error counter loses the pattern above a BER of about {SYNC_LIMIT:g}; "
                "start at a higher SNR"
            )
        return columns | {"status": "no-sync"}

    def _out_of_range(self, snr_db: float) -> str:
        """Why the noise source cannot give this SNR. No noise will do where none would show."""
        if not self.stimulus.can_reach(snr_db):
            return (
                "the noise source is too weak for the lowest SNRs; lower measure.level, or allow "
                "it more with instruments.noise_source.max_vpp"
            )
        if self.stimulus.is_noiseless_at(snr_db):
            noisy, quiet = predict(self.stimulus.link, [snr_db, math.inf], data="pattern").ber
            if noisy - quiet > 0.01 * max(quiet, 1 / self.notebook.measure.bits):
                return (
                    "the noise source cannot be turned down far enough for the highest SNRs; "
                    "raise measure.level, or put a pad behind the source"
                )
        return ""

    def with_count(self, columns: Mapping[str, Any], gate: Gate) -> dict[str, Any]:
        """A point's columns with a count; or with its fault, which leaves no error rate."""
        self.stimulus.confirm()
        if gate.fault:
            return {**columns, "status": gate.fault}
        counted = count_columns(gate.bits, gate.errors, self.notebook.measure.confidence)
        first = {name: value for name, value in columns.items() if name.endswith("measured_db")}
        return first | counted | {"ber_predicted": columns["ber_predicted"]} | dict(columns)

    def _count(self, most_bits: int | None = None) -> Gate:
        rules = self.notebook.measure
        rules = rules.replace(bits=min(rules.bits, most_bits or rules.bits))
        longest = int(max(_GATE_SECONDS * self.stimulus.link.bit_rate, rules.bits / _MOST_GATES, 1))
        bits = errors = 0
        while bits < rules.bits and errors < rules.errors:
            gate = self.error_counter.count(min(longest, rules.bits - bits), rules.errors - errors)
            if gate.fault:
                return gate
            bits, errors = bits + gate.bits, errors + gate.errors
            self.notebook.progress(max(bits / rules.bits, errors / rules.errors))
        return Gate(bits, errors)


def point_seconds(notebook: Notebook, link: Link, ber: float) -> float:
    """About how long a point at this error rate takes on hardware; none if it would be skipped."""
    rules = notebook.measure
    if ber * rules.bits < 1:
        return 0.0
    reading = _READING_CYCLES / link.nyquist_bandwidth
    return _SETTING_SECONDS + reading + min(rules.errors / ber, rules.bits) / link.bit_rate
