"""A digitizer and software in place of the receiver and the error counter."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from dsp.bits.following import in_blocks
from dsp.errors import InputError
from dsp.receiver.software import LockError, Recovery, SoftwareReceiver
from dsp.spec import SpecError
from instruments.derived.ranging import RangedDigitizer
from instruments.drivers.base.driver import Derived
from instruments.roles import Digitizer, Gate, IqDigitizer

if TYPE_CHECKING:
    from dsp.link import Link
    from instruments.rack.settings import InstrumentSettings

_FIRST_SYMBOLS = 1 << 13
_MOST_RF_SYMBOLS = 1 << 16
_GROWTH = 8  # a capture is at most this many times what has been counted
_SYNC_TRIES = 2


class _Options(Recovery):
    samples_per_symbol: float | None = Field(default=None, ge=2, le=1000)


class SoftwareReceiverDriver(Derived):
    """Decides the digitizer's captures, and counts their errors against the pattern."""

    name = "software-receiver"
    roles = ("receiver", "error_counter")
    needs = ("digitizer",)
    adjustable = True

    def __init__(self, settings: InstrumentSettings, digitizer: Digitizer | IqDigitizer) -> None:
        super().__init__(settings)
        try:
            self._options = _Options(**settings.options or {})
        except SpecError as error:
            raise InputError(f"{self.name}: options.{error}") from None
        self._instrument, self.sample_rate = digitizer, 0.0
        if not isinstance(digitizer, IqDigitizer):
            self.digitizer = RangedDigitizer(digitizer)
        self._configured: SoftwareReceiver | None = None

    @property
    def loop_bandwidth(self) -> float:
        return self._options.loop_bandwidth

    def configure(self, link: Link) -> None:
        if link.code:
            raise InputError(
                f"link.code: {self.name} has no decoder; count a DUT's decoded bits with an error "
                "analyzer or at dut.port, or leave out the code"
            )
        receiver = SoftwareReceiver(link, self._options)
        if isinstance(self._instrument, IqDigitizer):  # which is tuned to the link
            self.digitizer = RangedDigitizer(self._instrument, link)
        self.sample_rate = self.digitizer.rate_for(receiver, self._options.samples_per_symbol)
        self._configured, self._ranged = receiver, False

    def expect(self, pattern: str, bit_rate: float) -> None:
        link = self._receiver.link
        if pattern.lower() != link.pattern or not math.isclose(bit_rate, link.bit_rate):
            raise InputError(
                f"{self.name} checks its link's {link.pattern} at {link.bit_rate:g} b/s; "
                "configure the receiver with the link that is played"
            )

    def synchronise(self) -> bool:
        """Fit the range and look for the pattern. An input that clips is left to `count` to say."""
        self._fit_range()
        for _ in range(_SYNC_TRIES):
            self._receiver.restart()
            equalizer = self._receiver.link.receiver.equalizer
            if self._gate(equalizer.training if equalizer else 0).fault != "no-sync":
                return True
        return False

    def count(self, bits: int, errors: int | None = None) -> Gate:
        errors = bits if errors is None else errors
        if not (bits >= 1 and errors >= 1):
            raise InputError(f"a gate needs at least 1 bit and 1 error, not {bits} and {errors}")
        if not self._ranged:
            self._fit_range()
        width = self._receiver.link.modulation.bits_per_symbol
        if self._receiver.link.connection == "rf":  # a second capture could meet the same noise
            most = min(int(bits), _MOST_RF_SYMBOLS * width)
            return self._gate(math.ceil(most / width), most)
        total = Gate(0, 0)
        while total.bits < bits and total.errors < errors and not total.fault:
            expected = 1.2 * (errors - total.errors) * total.bits / max(total.errors, 1)
            wanted = max(min(expected, _GROWTH * total.bits), _FIRST_SYMBOLS * width)
            left = int(bits) - total.bits
            gate = self._gate(math.ceil(min(wanted, left) / width), left)
            counts = total.bits + gate.bits, total.errors + gate.errors
            total = Gate(*counts, gate.fault, blocks=total.blocks + gate.blocks)
        return total

    @property
    def _receiver(self) -> SoftwareReceiver:
        if self._configured is None:
            raise InputError(f"{self.name} has no link yet; call receiver.configure(link) first")
        return self._configured

    def _fit_range(self) -> None:
        self._receiver.restart()
        self.digitizer.fit_range(self.sample_rate)
        self._ranged = True

    def _gate(self, symbols: int, most_bits: int | None = None) -> Gate:
        """One capture's count."""
        points = self.digitizer.points_for(self._receiver, symbols, self.sample_rate)
        capture = self.digitizer.capture(points, self.sample_rate)
        if capture.clipped:
            return Gate(0, 0, "clipped")
        try:
            found = self._receiver.receive(capture.volts, capture.sample_rate)
        except LockError as error:
            return Gate(0, 0, error.fault)
        wrong = (found.bits != found.sent_bits)[:most_bits]
        blocks = tuple(map(tuple, in_blocks(len(wrong), np.flatnonzero(wrong)).tolist()))
        return Gate(len(wrong), int(np.count_nonzero(wrong)), blocks=blocks)
