"""Any further SCPI instrument, such as a supply or a chamber, as the bench file describes it."""

from __future__ import annotations

import re
import time
from collections.abc import Mapping
from typing import Any, TypeVar

from dsp.errors import InputError, nearest_hint
from dsp.units import parse_quantity
from instruments.drivers.base.driver import ScpiDriver
from instruments.drivers.base.source import STATES
from instruments.errors import InstrumentError, LinkLostError
from instruments.rack.arguments import switch
from instruments.rack.controls import Control
from instruments.rack.rack import WrongModelError
from instruments.rack.settings import InstrumentSettings
from instruments.roles import FURTHER
from instruments.transport.scpi import PlainScpi

T = TypeVar("T")

_POLL_SECONDS = 1.0


class SupplyScpi(PlainScpi):
    def to_number(self, text: str, command: str) -> float:
        """Some supplies repeat the header or add the unit, as in `V1 3.30` and `0.040A`."""
        header = re.escape(re.split(r"[ ?]", command)[0])
        return super().to_number(re.sub(rf"^{header} |(?<=\d) ?[VAW]$", "", text.strip()), command)


class DescribedInstrument(ScpiDriver):
    """Sets the table's `controls` within their limits, and asks for its `readings`."""

    name = "scpi"
    roles = (FURTHER,)
    models = ""  # the table's `identity` says which
    dialect = SupplyScpi

    def __init__(self, connection: Any, settings: InstrumentSettings, role: str) -> None:
        super().__init__(connection, settings, role)
        self._controls, self._readings = settings.controls or {}, settings.readings or {}
        self.awaited: dict[str, tuple[float, float]] = {}  # each reading's value and margin
        self._sent: set[str] = set()
        if (settings.identity or "").lower() not in connection.identity.lower():
            raise WrongModelError(
                f"{role}: {settings.address} is {connection.identity!r}, not a "
                f"{settings.identity}; nothing was set. Fix the address or the identity",
                connection.identity,
            )
        if not settings.error_queue:
            self.scpi.has_error_queue = False

    def set(self, control: str, value: float | bool | str) -> float | bool:
        """Set a control, and return what the instrument took."""
        described = self._named(self._controls, "control", control)
        try:
            wanted = switch(value) if described.switch else parse_quantity(value, described.unit)
        except InputError as error:
            raise self.refusal(f"{control}: {error}") from None
        if not described.switch:
            self._check(control, wanted, "cannot be")
        self._select()
        if described.switch and wanted:  # the front panel may have been left at anything
            for name, other in self._controls.items():
                if not other.switch:
                    found = self._ask(other)
                    self._check(name, found, f"must be set before {control} goes on: it is")
        return self._send(control, wanted)

    def read(self, reading: str) -> float:
        query = self._named(self._readings, "reading", reading).query
        self._select()
        return self.scpi.number(query)

    def wait_for(
        self, reading: str, value: float | str, within: float | str, timeout: float | str = "1 h"
    ) -> float:
        """Read once a second until the reading is that near the value, and return it."""
        unit = self._named(self._readings, "reading", reading).unit
        wanted, margin = parse_quantity(value, unit), parse_quantity(within, unit)
        deadline = time.monotonic() + parse_quantity(timeout, "s")
        self.awaited[reading] = (wanted, margin)
        while abs((found := self.read(reading)) - wanted) > margin:
            if not self.scpi.wire.wait(_POLL_SECONDS, time.monotonic() > deadline):
                raise self.scpi.fault(
                    f"{reading} is still {found:g}, not {wanted:g} {unit}".strip()
                )
        return found

    @property
    def controls_set(self) -> list[str]:
        """The controls that have been set since the instrument was opened."""
        return [name for name in self._controls if name in self._sent]

    def controls_now(self) -> dict[str, float]:
        """Ask for every control. A switch is 1 or 0."""
        self._select()
        return {name: self._ask(control) for name, control in self._controls.items()}

    def live_outputs(self) -> list[str]:
        """Each switch that is on; with no switch, each control that is not at its safe value."""
        switches = {name: each for name, each in self._controls.items() if each.switch}
        self._select()
        if switches:
            return [f"{name} is on" for name, control in switches.items() if self._ask(control)]
        return [
            f"{name} is {control.describe(value)}, not its safe {control.describe(control.safe)}"
            for name, control in self._controls.items()
            if control.safe is not None
            and not control.agrees(value := self._ask(control), control.safe)
        ]

    def make_safe(self) -> None:
        """The switches go off first. A control that is refused does not keep the others on."""
        self._select()
        refusals = []
        for name, control in sorted(self._controls.items(), key=lambda each: not each[1].switch):
            try:
                if control.switch or control.safe is not None:
                    self._send(name, control.safe or 0.0)
            except LinkLostError:
                raise
            except InstrumentError as error:
                refusals.append(error)
        if refusals:
            raise refusals[0]

    def _ask(self, control: Control) -> float:
        query = control.read_back
        if not control.switch:
            return self.scpi.number(query)
        state = self.scpi.ask(query).strip().lstrip("+").upper()
        if control.bit is not None and re.fullmatch(r"0X[0-9A-F]{1,8}|[0-9]{1,10}", state):
            return float(int(state, 16 if "X" in state else 10) >> control.bit & 1)
        if state not in STATES:
            raise self.scpi.garbled(query, f"is neither on nor off: {state!r:.20}")
        return float(STATES[state])

    def _send(self, name: str, value: float) -> float | bool:
        control = self._controls[name]
        self._sent.add(name)
        if not control.switch:
            return self.scpi.set(str(control.command), value, control.tolerance, control.read_back)
        self.scpi.write(command := control.switching(bool(value)))
        if (taken := self._ask(control)) != bool(value):
            raise self.scpi.fault(f"{command!r} was not taken: it is {control.describe(taken)}")
        return bool(value)

    def _select(self) -> None:
        if self.settings.select:
            self.scpi.write(self.settings.select)

    def _check(self, name: str, value: float, verb: str) -> None:
        if not (control := self._controls[name]).allows(value):
            span = f"{control.min:g} to {control.max:g} {control.unit}".strip()
            key = f"instruments.{self.role}.controls.{name}"
            raise self.refusal(f"{name} {verb} {value:g}, outside {span} ({key})")

    def _named(self, table: Mapping[str, T], kind: str, name: str) -> T:
        if name not in table:
            hint = nearest_hint(name, table) if table else f"add instruments.{self.role}.{kind}s"
            raise self.refusal(f"it has no {kind} {name!r:.40}; {hint}")
        return table[name]
