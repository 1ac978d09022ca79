"""The rack's bench for a procedure that names its roles and takes its rows as dictionaries."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from dsp.link import Link
from instruments.roles import Analyzer, ErrorCounter, Gate, Generator, NoiseSource, Receiver
from procedures.benches.rack.bench import RackBench
from procedures.benches.rack.calibration import Stimulus
from procedures.notebook import Notebook
from procedures.points.count import Count
from procedures.points.point import Point


@dataclass
class CountingBench:
    """The roles that a count at a calibrated SNR takes. `SnrBench` serves any DUT."""

    notebook: Notebook
    generator: Generator
    noise_source: NoiseSource
    analyzer: Analyzer
    error_counter: ErrorCounter
    receiver: Receiver

    @cached_property
    def _rack(self) -> RackBench:
        roles = self.generator, self.noise_source, self.analyzer, self.error_counter, self.receiver
        return RackBench(self.notebook, *roles)

    def set_up(self, link: Link, lowest_snr_db: float) -> Stimulus:
        """Tell the DUT and the counter what to expect, play the link, and calibrate it."""
        self._rack.set_up(link, lowest_snr_db)
        self.stimulus = self._rack.stimulus
        return self.stimulus

    def measure(self, snr_db: float) -> dict[str, Any]:
        """Set an SNR, wait for sync and count. Gives the point's columns, `status` among them."""
        return self._rack.measure(snr_db).columns

    def settle(self, snr_db: float) -> dict[str, Any]:
        """Set an SNR and wait for sync. Gives the columns that are known by then."""
        return self._rack.set_snr(snr_db).columns

    def with_count(self, columns: Mapping[str, Any], gate: Gate) -> dict[str, Any]:
        """A point's columns with a count; or with its fault, which leaves no error rate."""
        point = Point.read({**columns, "status": "ok"}, self._rack.scale)
        counted = self._rack.conclude(point, Count.of_gate(gate)).columns

        return counted | dict(columns) | {"status": counted["status"]}
