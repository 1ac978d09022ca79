"""What error analyzers share: the choice of pattern, and counts longer than one gate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from instruments.drivers.base.driver import ScpiDriver
from instruments.roles import Gate


class CounterDriver(ScpiDriver, ABC):
    roles = ("error_counter",)
    orders: ClassVar[tuple[int, ...]]  # of the link's patterns that it knows
    longest_gate: ClassVar[int]
    _bit_rate: float | None = None

    @abstractmethod
    def _select(self, order: int) -> None: ...

    @abstractmethod
    def _gate(self, bits: int, errors: int, seconds: float) -> Gate:
        """Run one gate, which lasts `seconds` unless the errors end it, and give its own counts."""

    def expect(self, pattern: str, bit_rate: float) -> None:
        known = {f"prbs{order}": order for order in self.orders}
        if pattern.lower() not in known:
            raise self.refusal(
                f"it cannot check {pattern!r:.40}; set link.pattern to one of {', '.join(known)}"
            )
        if not bit_rate > 0:
            raise self.refusal(f"the bit rate must be positive, not {bit_rate}")
        self._select(known[pattern.lower()])
        self._bit_rate = bit_rate

    def count(self, bits: int, errors: int | None = None) -> Gate:
        if self._bit_rate is None:
            raise self.refusal("call expect(pattern, bit_rate) first")
        errors = bits if errors is None else errors
        if not (bits >= 1 and errors >= 1):
            raise self.refusal(f"a gate needs at least 1 bit and 1 error, not {bits} and {errors}")
        total = Gate(0, 0)
        while total.bits < bits and total.errors < errors and not total.fault:
            length = min(int(bits) - total.bits, self.longest_gate)
            most = min(int(errors) - total.errors, self.longest_gate)
            gate = self._gate(length, most, length / self._bit_rate)
            short = gate.bits < length and gate.errors < most
            fault = gate.fault or ("cut-short" if short else None)
            total = Gate(total.bits + gate.bits, total.errors + gate.errors, fault)
        return total

    def _counts(self, bits: float, errors: float, query: str) -> tuple[int, int]:
        if not 0 <= errors <= bits:
            raise self.scpi.invalid(query, f"{errors:g} errors in {bits:g} bits")
        return round(bits), round(errors)
