"""Connections that carry a batch to the DUT through a generator, which plays it once."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod

import numpy as np

from dsp.arrays import Samples
from instruments.bursts import BurstDigitizer, BurstGenerator
from instruments.dut.port import DataPort
from instruments.dut.settings import Dut
from instruments.dut.software import Output, SoftwareReceiver
from instruments.errors import ClippedError, DropoutError

# Seconds: the silence that ends a DUT's output, and how long one that never falls silent is read.
_AFTER_BITS, _AFTER_FRAMES = (0.25, 1.0), (1.0, 3.0)


class PlayedConnection(ABC):
    """A `Connection` whose `exchange` may raise `DropoutError` or `ClippedError`."""

    workers = 1
    has_free_level = False  # the level is a voltage or a power

    def __init__(self, generator: BurstGenerator) -> None:
        self._generator, self.limits = generator, generator.burst_limits
        self.is_complex, self.step = self.limits.is_complex, self.limits.step
        self.caution = self.limits.caution

    @abstractmethod
    def exchange(self, samples: Samples, sample_rate: float, abandoned: threading.Event) -> Output:
        """What the DUT makes of these samples."""

    def _play(self, samples: Samples, sample_rate: float, abandoned: threading.Event) -> None:
        if np.abs(samples).max() > 1:  # I and Q may each fit where their vector does not
            raise ClippedError("the burst exceeds the generator's full scale")
        self._generator.play_burst(samples, sample_rate, abandoned)


class PortConnection(PlayedConnection):
    """Out through the generator, and back as data at the DUT's port."""

    def __init__(self, dut: Dut, generator: BurstGenerator, port: DataPort) -> None:
        super().__init__(generator)
        self._port = port
        self._quiet_s, most_s = _AFTER_FRAMES if dut.counts_frames else _AFTER_BITS
        self._most_s = dut.timeout or most_s

    def exchange(self, samples: Samples, sample_rate: float, abandoned: threading.Event) -> Output:
        self._port.discard()
        try:
            self._play(samples, sample_rate, abandoned)
        except DropoutError:
            self._rest_of_output(abandoned)  # else a late frame would count for the repeat
            raise
        return self._rest_of_output(abandoned)

    def _rest_of_output(self, abandoned: threading.Event) -> bytes:
        if abandoned.is_set():
            return b""
        return self._port.read_until_quiet(self._quiet_s, self._most_s)


class DigitizerConnection(PlayedConnection):
    """Out through the generator, back through the digitizer, and then to the DUT's program."""

    def __init__(
        self, receiver: SoftwareReceiver, generator: BurstGenerator, digitizer: BurstDigitizer
    ) -> None:
        super().__init__(generator)
        self._receiver, self._digitizer = receiver, digitizer
        self.step, self.caution = max(self.step, receiver.step), ""

    def exchange(self, samples: Samples, sample_rate: float, abandoned: threading.Event) -> Output:
        heard = self._digitizer.record_burst(
            lambda: self._play(samples, sample_rate, abandoned), len(samples), sample_rate
        )
        if (step := self._receiver.step) and np.abs(heard.view(heard.real.dtype)).max() > 1 - step:
            raise ClippedError("the digitizer's samples exceed dut.sample_format's full scale")
        return self._receiver.exchange(heard, sample_rate, abandoned)
