"""Switches off every output of a bench that no run holds, whatever state it was left in."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass

from instruments.rack.catalogue import find_driver, is_derived
from instruments.rack.outputs import SOURCES, has_output, live_outputs
from instruments.rack.rack import Rack, may_be_on
from instruments.rack.settings import InstrumentSettings
from instruments.roles import ROLES, in_order


@dataclass(frozen=True)
class Shutdown:
    """What became of one role. `safe` is true only if its instrument answered and obeyed."""

    role: str
    driver: str
    address: str
    safe: bool
    outcome: str


def shut_down(
    settings: Mapping[str, InstrumentSettings], *, is_iq: bool = False
) -> Iterator[Shutdown]:
    """One role at a time, with the signal before the supplies. No failure stops the others."""
    with closing(Rack(settings, is_iq=is_iq)) as rack:
        for role in in_order(settings):
            table = settings[role]
            is_arithmetic = is_derived(find_driver(table.driver, role)) and role in ROLES
            if role in SOURCES or not is_arithmetic:
                safe, outcome = _shut_down(rack, role)
                yield Shutdown(role, table.driver, table.address or "", safe, outcome)


def _shut_down(rack: Rack, role: str) -> tuple[bool, str]:
    try:
        driver = rack.open(role)
    except Exception as error:  # a user's driver may raise anything
        if role in ROLES and role not in (*SOURCES, "attenuator"):
            return False, f"the {role} was not reached ({error})"
        return False, may_be_on(role, error)
    found: list[str] = []
    with suppress(Exception):  # how it was found matters less than that it goes off
        found = live_outputs(driver, role)
    if unsafe := rack.make_safe([role]):
        return False, unsafe[0]
    if found:
        return True, f"switched off and read back (as found, {' and '.join(found)})"
    if has_output(driver, role):
        return True, "switched off and read back"
    if role == "attenuator":
        return True, "set to its greatest attenuation"
    return True, "left safe by its driver, with no output to read back"
