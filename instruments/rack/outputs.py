"""Switches one role's outputs off and reads them back, whatever its driver adds or leaves out."""

from __future__ import annotations

from typing import Any

from instruments.errors import InstrumentError, LinkLostError
from instruments.rack.members import has_member
from instruments.roles import ROLES, Capability

SOURCES = ("generator", "noise_source", "interferer")


def has_output(driver: Any, role: str) -> bool:
    """Whether the role drives something that the bench can read back."""
    return is_switched(driver, role) or Capability.LISTS_OUTPUTS in driver.capabilities


def live_outputs(driver: Any, role: str) -> list[str]:
    """What the instrument says is on, each as "output 2 is on". Nothing is set."""
    if Capability.LISTS_OUTPUTS in driver.capabilities:
        return list(driver.live_outputs())
    if not is_switched(driver, role):
        return []
    if Capability.READS_SWITCH not in driver.capabilities:
        raise InstrumentError("its driver has no is_on, so the output cannot be read back")
    state = driver.is_on()
    if state is None:  # a method that forgot its `return` must not read as off
        raise InstrumentError("its driver's is_on gives neither True nor False")
    return ["the output is on"] if state else []


def switch_off(driver: Any, role: str) -> None:
    """Raise if anything reads as on afterwards, or if the driver's own `make_safe` fails."""
    if is_switched(driver, role):  # the bench's own step comes first, since the driver's may hang
        try:
            driver.output(False)
        except LinkLostError:
            raise  # the rack reconnects, and takes every step again
        except Exception:  # `make_safe` may yet succeed, and the read-back decides
            pass
    try:
        if role == "attenuator" and has_member(driver, "set_attenuation"):
            _attenuate_fully(driver)
    finally:
        driver.make_safe()
    if live := live_outputs(driver, role):
        raise InstrumentError(f"after it was switched off, {' and '.join(live)}")


def _attenuate_fully(attenuator: Any) -> None:
    taken = attenuator.set_attenuation(attenuator.max_db)
    if taken is not None and taken < attenuator.max_db - attenuator.step_db:
        raise InstrumentError(f"it took {taken:g} dB for {attenuator.max_db:g} dB")


def is_switched(driver: Any, role: str) -> bool:
    """A generator that only plays bursts is silent between them, and needs no switch."""
    has_switch = Capability.SWITCH in driver.capabilities
    if role in SOURCES:
        return has_switch or Capability.BURSTS not in driver.capabilities
    return has_switch and role not in ROLES
