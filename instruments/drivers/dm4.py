"""A DM-4 style APD meter, by the project-defined protocol of docs/reference/dm4-protocol.md."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dsp.errors import InputError
from instruments.drivers.base.driver import Driver
from instruments.transport.dm4 import Dm4Dialect
from instruments.transport.dm4_frames import LEVELS

if TYPE_CHECKING:
    from dsp.noise.apd import APD

LOWEST_DBM = (-170.0, 30.0)
STEP_DB = (0.1, 6.0)
WIDEST, MOST_SAMPLES = 20e6, 2**48 - 1


class Dm4(Driver):
    name = "dm4"
    roles = ("apd_meter",)
    models = r"\bDM-4"
    dialect = Dm4Dialect
    connection: Dm4Dialect
    _band: tuple[float, float] | None = None

    def tune(self, centre: float, bandwidth: float) -> None:
        if not (0 <= centre < 1e12 and 1 <= bandwidth <= WIDEST):
            raise self.refusal(
                f"cannot tune {bandwidth:g} Hz around {centre:g} Hz; it takes 1 Hz to 20 MHz"
            )
        self._tune(centre, bandwidth)
        self._band = centre, bandwidth

    def measure_apd(self, samples: int, low_dbm: float, high_dbm: float) -> APD:
        from dsp.noise.apd import APD

        meter = self.connection
        if self._band is None:
            raise self.refusal("call tune(centre, bandwidth) first")
        if not (1 <= samples <= MOST_SAMPLES and -1e3 < low_dbm < high_dbm < 1e3):
            raise self.refusal(f"cannot count {samples} samples from {low_dbm} to {high_dbm} dBm")
        bandwidth, sample_rate = self._tune(*self._band)
        step = np.clip((high_dbm - low_dbm) / (LEVELS - 1), *STEP_DB)
        lowest = np.clip(high_dbm - (LEVELS - 1) * step, *LOWEST_DBM)
        levels = meter.request("RANGE", lowest, step, fields=LEVELS)
        meter.request("START", int(samples))
        patience = meter.timeout + 2 / sample_rate
        if meter.poll(lambda: meter.request("STATUS", fields=2), lambda s: not s[0], patience)[0]:
            raise meter.fault("the count after 'START' stands still")
        counted, overloads, *counts = meter.request("READ", fields=2 + 2 * LEVELS)
        if counted != int(samples) or min(overloads, *counts) < 0:
            raise meter.fault(f"'READ' gave no whole count: {counted:.0f} of {samples} samples")
        above, crossings = np.reshape(counts, (2, LEVELS)) / counted
        try:
            return APD(
                np.array(levels),
                above,
                unit="dBm",
                samples=int(counted),
                crossing_rates=crossings * sample_rate,
                bandwidth=bandwidth,
                overloaded=overloads > 0,
            )
        except InputError as error:
            raise meter.fault(f"'READ' gave impossible counts: {error}") from None

    def _tune(self, centre: float, bandwidth: float) -> tuple[float, float]:
        self.connection.request("STOP")  # a killed run may have left it counting
        at, width, sample_rate = self.connection.request("TUNE", centre, bandwidth, fields=3)
        if abs(at - centre) > 0.01 * bandwidth + 1 or not (width > 0 and sample_rate > 0):
            raise self.connection.fault(f"'TUNE' was taken as {width:g} Hz around {at:.12g} Hz")
        self.recorded["TUNE"] = f"{at:.12g},{width:.12g}"
        return width, sample_rate
