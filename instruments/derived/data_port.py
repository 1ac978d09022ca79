"""The DUT's own serial port or socket, checked in software in place of an error analyzer."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from dsp.arrays import Bits, Integers
from dsp.bits.alignment import Phase
from dsp.bits.following import BLOCK, in_blocks
from dsp.bits.packing import pack_bits, unpack_bits
from dsp.bits.patterns import PATTERNS, prbs
from dsp.bits.repeating import Checked, PatternFollower
from dsp.errors import InputError
from dsp.spec import Spec, SpecError
from dsp.units import Seconds
from instruments.drivers.base.driver import Derived
from instruments.dut.port import DataPort
from instruments.roles import Capability, Gate

if TYPE_CHECKING:
    from instruments.rack.settings import InstrumentSettings

_LONGEST_ORDER = 20  # the search correlates with a whole period
_BITS_TO_LOCK = 4 * BLOCK  # enough to tell a slip from a burst, too
_MOST_PENDING = 1 << 21  # bits
_MOST_AT_ONCE = 1 << 18  # bytes
_PAUSE = 0.005  # seconds for data to gather, since checking a few bits costs as much as many


class PortOptions(Spec):
    """How the bits are packed, what is ignored after a change, and the phases that may occur."""

    data: Literal["bits", "bytes", "bytes-lsb"] = "bits"
    latency: Seconds = Field(default=0.25, ge=0, le=3600)
    skip: int = Field(default=0, ge=0)
    symmetries: tuple[tuple[int, ...], ...] | None = None

    @classmethod
    def of(cls, settings: InstrumentSettings) -> PortOptions:
        try:
            return cls(**settings.options or {})
        except SpecError as error:
            raise InputError(f"{PortCounter.name}: options.{error}") from None

    def unpack(self, data: bytes) -> Bits:
        return unpack_bits(data, self.data)

    def pack(self, bits: Bits) -> bytes:
        return pack_bits(bits, self.data)


class PortCounter(Derived):
    """Counts the errors in the bits at a data port. A gate uses only bits that come during it."""

    name = "data-port"
    roles = ("error_counter",)
    capabilities = Capability.OWN_PORT
    port = None  # it has no usual TCP port

    def __init__(self, settings: InstrumentSettings) -> None:
        super().__init__(settings)
        self._options = PortOptions.of(settings)
        self._follower: PatternFollower | None = None
        self._port = self._open()

    @property
    def data_port(self) -> DataPort:
        """The port itself, for a bench that checks the data of its own bursts."""
        return self._port

    def reopen(self) -> None:
        self._port.close()
        self._port = self._open()

    def close(self) -> None:
        self._port.close()

    def expect(self, pattern: str, bit_rate: float) -> None:
        known = [name for name, each in PATTERNS.items() if each.order <= _LONGEST_ORDER]
        if pattern.lower() not in known:
            raise InputError(
                f"{self._port.name}: it cannot check {pattern!r:.40}; "
                f"set link.pattern to one of {', '.join(known)}"
            )
        if not bit_rate > 0:
            raise InputError(f"{self._port.name}: the bit rate must be positive, not {bit_rate}")
        rows = self._options.symmetries
        self._follower = PatternFollower(prbs(pattern.lower()), np.array(rows) if rows else None)
        self._bit_rate = bit_rate

    def synchronise(self) -> bool:
        """Let the bits from before the last change leave the DUT, and then look for the pattern."""
        time.sleep(self._options.latency)
        return next(self._checked(self._options.skip), None) is not None

    def count(self, bits: int, errors: int | None = None) -> Gate:
        errors = bits if errors is None else errors
        if not (bits >= 1 and errors >= 1):
            raise InputError(f"a gate needs at least 1 bit and 1 error, not {bits} and {errors}")
        bits, errors = int(bits), int(errors)
        counted = found = slips = lost = 0
        places: list[Integers] = [np.zeros(0, np.int64)]
        phases = Counter[Phase]()
        fault: str | None = "no-sync"
        for piece in self._checked():
            wrong = np.flatnonzero(piece.wrong[: bits - counted])[: errors - found]
            places.append(counted + wrong)
            found, slips, lost = found + len(wrong), slips + piece.slipped, lost + piece.lost_bits
            used = int(wrong[-1]) + 1 if found == errors else len(piece.wrong[: bits - counted])
            counted += used
            phases[piece.phase] += used
            if counted == bits or found == errors:
                fault = None
                break
        blocks = tuple(map(tuple, in_blocks(counted, np.concatenate(places)).tolist()))
        inverted, rotated = phases[Phase.INVERTED], phases[Phase.ROTATED]
        return Gate(counted, found, fault, slips, lost, blocks, inverted, rotated)

    def _open(self) -> DataPort:
        if (table := self.settings).address is None:
            raise InputError("instruments.error_counter.address is missing; give the DUT's port")
        return DataPort(table.address, table.baud_rate, table.timeout, rts=table.rts, dtr=table.dtr)

    def _checked(self, skip: int = 0) -> Iterator[Checked]:
        """The bits that come from now on, until the port is silent or out of lock for too long."""
        if (follower := self._follower) is None:
            raise InputError(f"{self._port.name}: call expect(pattern, bit_rate) first")
        patience = self.settings.sync_time + _BITS_TO_LOCK / self._bit_rate
        most_pending = min(patience * self._bit_rate, _MOST_PENDING)
        follower.restart()
        self._port.discard()
        deadline = time.monotonic() + patience + skip / self._bit_rate
        while True:
            late = time.monotonic() > deadline  # judged first, as checking takes time of its own
            data = self._port.take(_PAUSE)
            for start in range(0, len(data), _MOST_AT_ONCE):
                bits = self._options.unpack(data[start : start + _MOST_AT_ONCE])
                pieces, skip = follower.feed(bits[skip:]), max(0, skip - len(bits))
                yield from pieces
                if pieces:
                    deadline, late = time.monotonic() + patience, False
                if follower.pending > most_pending:
                    return
            if late:
                return
            time.sleep(_PAUSE)
