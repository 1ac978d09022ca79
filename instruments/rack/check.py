"""Tests each of a bench's connections, and says what is wrong and what to try."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from dsp.errors import InputError
from instruments.errors import InstrumentError
from instruments.rack.catalogue import all_drivers, find_driver, is_derived, needs_of
from instruments.rack.members import describe_missing, missing_members
from instruments.rack.outputs import live_outputs
from instruments.rack.rack import Rack, WrongModelError, with_needs
from instruments.rack.settings import InstrumentSettings, serial_line
from instruments.roles import ROLES, Capability, in_order
from instruments.transport.access import Access, port_hint
from instruments.transport.address import Address
from instruments.transport.lock import InUseError
from instruments.transport.scpi import Scpi, TerminalError
from instruments.transport.wire import LiveWire, NoReplyError


@dataclass(frozen=True)
class Finding:
    """How one role's connection stands. `problem` and `advice` are empty if all is well."""

    role: str
    driver: str
    address: str
    identity: str = ""
    problem: str = ""
    advice: str = ""
    live: str = ""  # each output that was found on

    @property
    def ok(self) -> bool:
        """Whether the connection works, whatever is switched on."""
        return not self.problem


def check_connections(
    settings: Mapping[str, InstrumentSettings],
    roles: Iterable[str] | None = None,
    *,
    is_iq: bool = False,
) -> list[Finding]:
    """A finding for every role, or for these and what they are made from. Nothing is set."""
    rack = Rack(settings, is_iq=is_iq)
    wanted = in_order(rack.settings) if roles is None else roles
    findings: dict[str, Finding] = {}
    try:
        for role in with_needs(rack.settings, wanted):
            findings[role] = _check(rack, role, findings)
    finally:
        rack.close()
    return [findings[role] for role in in_order(findings)]


def _check(rack: Rack, role: str, earlier: Mapping[str, Finding]) -> Finding:
    settings = rack.settings[role]
    kind = find_driver(settings.driver, role)
    finding = partial(Finding, role, settings.driver, settings.address or "")
    for other in (each for each in earlier.values() if not each.ok):
        if other.role in needs_of(kind):
            return finding("", f"it is made from the {other.role}", f"fix the {other.role} first")
        same = (other.driver, other.address) == (settings.driver, settings.address)
        if same and other.address and not other.identity:  # why wait for one silence twice
            return finding("", other.problem, other.advice)
    try:
        driver = rack.open(role)
        if missing := missing_members(driver, role):
            raise InputError(describe_missing(driver, role, missing))
        if not is_derived(kind):
            driver.connection.exchange(lambda: None)
    except InputError as error:
        reason = str(error).removeprefix(f"{role} ({settings.driver}): ")
        problem, _, advice = reason.partition("; ")
        return finding(rack.identities.get(role, ""), problem, advice or "fix the bench file")
    except WrongModelError as error:
        return finding(error.identity, *_wrong_model(error.identity, role))
    except InUseError as error:
        problem, _, advice = str(error).partition("): ")[2].partition("; ")
        return finding("", problem, advice or "remove that file, or give yourself access to it")
    except InstrumentError as error:
        if Capability.FINDS_DEVICES in kind.capabilities:  # it gives its own advice
            problem, _, advice = str(error).partition("): ")[2].partition("; ")
            return finding("", problem, advice)
        problem, address = str(error).partition("): ")[2], rack.address(role)
        if isinstance(error, TerminalError):
            return finding("", problem, _no_terminal(address, kind.port))
        if not isinstance(error, NoReplyError):
            access = Access() if is_derived(kind) else kind.dialect.access
            return finding("", problem, access.advice(error.__cause__, address, kind.port))
        if not issubclass(kind.dialect, Scpi) and role not in rack.identities:
            identity = _scpi_identity(address, settings)
            if identity and not re.search(kind.models, identity, re.IGNORECASE):
                return finding(identity, *_wrong_model(identity, role))
        if error.heard and role not in rack.identities:
            return finding("", *_no_identity(error.heard, address, kind))
        return finding("", problem, _silent(address, settings, kind.port))
    try:
        return finding(rack.identities[role], live=" and ".join(live_outputs(driver, role)))
    except Exception as error:  # a user's driver may raise anything
        problem = f"it does not say whether its output is on ({error})"
        return finding(rack.identities[role], problem, "check it by hand, and the driver's query")


def _wrong_model(identity: str, role: str) -> tuple[str, str]:
    problem = f"the instrument there is {identity!r}, which this driver does not know"
    if role not in ROLES:
        return problem, f"fix the address, or instruments.{role}.identity"
    for name, driver in all_drivers().items():
        if is_derived(driver) or not driver.models:
            continue
        if re.search(driver.models, identity, re.IGNORECASE):
            if role in driver.roles:
                return problem, f'set instruments.{role}.driver = "{name}"'
            return problem, f"that is the bench's {driver.roles[0]} ({name}): fix the address"
    return problem, "fix the address, or write a driver for it (docs/guides/writing-a-driver.md)"


def _no_identity(heard: str, address: Address, kind: Any) -> tuple[str, str]:
    problem = f"it answered {heard!r:.80}, which is no identity that this driver knows"
    if address.kind == "serial" and not (heard.isascii() and heard.isprintable()):
        return problem, "check the baud rate, and that the instrument is set to 8N1"
    usual = "fix the address, or the driver's `models` if it is the right instrument"
    return problem, kind.when_unknown or usual


def _no_terminal(address: Address, usual_port: int | None) -> str:
    if address.kind == "serial" and not address.host:
        return "switch off the echo and the prompt in the instrument's serial settings"
    port = f", usually {usual_port}" if usual_port and usual_port != address.port else ""
    return f"this is a Telnet port, which garbles binary data: use the raw socket{port}"


def _scpi_identity(address: Address, settings: InstrumentSettings) -> str:
    seconds = min(settings.timeout, 1.0)
    if not (access := Access()).locate(address):
        return ""
    port = partial(access.open_port, address, seconds, serial_line(settings), settings.visa)
    scpi = Scpi(LiveWire(address.text, port), seconds)
    try:
        scpi.open()
    except InstrumentError:
        return ""
    finally:
        scpi.wire.close()
    return scpi.identity


def _silent(address: Address, settings: InstrumentSettings, usual_port: int | None) -> str:
    if address.kind == "serial" and not address.host:
        return (
            f"check that it is switched on and set to {settings.baud_rate} baud, 8N1; "
            "the cable may have to be a null-modem one, and a hardware handshake needs rts = true"
        )
    busy = "it may be busy, or held by another program: clear it, or raise the timeout"
    return busy + port_hint(address, usual_port)
