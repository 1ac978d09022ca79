"""The state of the further instruments, such as a supply or a chamber, under which a run counts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from bench.execution.session import Session
from dsp.errors import InputError
from instruments.drivers.described import DescribedInstrument
from instruments.roles import ROLES

_KEPT, _FOUND, _AWAITED = "kept: ", "found: ", "awaited: "
_OWN = "set by the procedure"
_HOW_TO_RESUME = "in a script, set that again and call lab.resume(folder), or start a new run"


class KeptConditions:
    """Those of the instruments that a script keeps open beside the run."""

    def __init__(self, beside: Sequence[Session]) -> None:
        self._drivers = {role: driver for each in beside for role, driver in each.roles.items()}
        self._models = {
            role: text for each in beside for role, text in each.rack.identities.items()
        }
        self._in_use = {role: each for role, each in self._drivers.items() if _is_in_use(each)}
        self.entries = self._read()

    def note_waits(self) -> None:
        """Add each reading that the script has waited for, if it still holds."""
        for role, driver in self._in_use.items():
            waits = driver.awaited if isinstance(driver, DescribedInstrument) else {}
            for reading, (value, within) in waits.items():
                if abs(driver.read(reading) - value) <= within:
                    self.entries[f"{_AWAITED}{role}.{reading}"] = f"{value:.12g} {within:.12g}"

    def require(self, earlier: Mapping[str, str]) -> None:
        """Refuse a resume under other settings, and wait for what the first attempt waited for."""
        before = _under(_KEPT, earlier)
        roles = {_role_of(name) for name in before}
        self._in_use |= {role: each for role, each in self._drivers.items() if role in roles}
        self.entries = self._read()
        now = _under(_KEPT, self.entries)
        if absent := [name for name in before if _role_of(name) not in self._drivers]:
            settings = [f"{name} = {before[name]}" for name in absent if "." in name]
            kept = ", ".join(settings) or f"the {absent[0]} open"
            raise InputError(
                f"the run began while a script kept {kept}, which may no longer hold; "
                f"{_HOW_TO_RESUME}"
            )
        settings = [name for name in now if "." in name]  # also those that only this script made
        for name in _differing(before, now, self._drivers, {*before, *settings}):
            raise InputError(
                f"{name} was {before.get(name, 'not set')} when the run began, and is now "
                f"{now.get(name, 'not set')}; set it as it was, or start a new run"
            )
        for name, text in _under(_AWAITED, earlier).items():
            role, _, reading = name.partition(".")
            self._drivers[role].wait_for(reading, *text.split())

    def confirm(self) -> None:
        """Refuse to go on if a setting has changed, as when a supply has tripped."""
        before, now = _under(_KEPT, self.entries), _under(_KEPT, self._read())
        for name in _differing(before, now, self._drivers, before):
            raise InputError(
                f"{name} was {before[name]} when the run began, and is now {now.get(name)}; a run "
                "has one set of conditions, unless the instrument is a parameter of its procedure"
            )

    def _read(self) -> dict[str, str]:
        return {
            f"{_KEPT}{name}": text
            for role, driver in self._in_use.items()
            for name, text in ({role: self._models[role]} | _state_of(role, driver)).items()
        }


class FoundConditions:
    """The controls of a procedure's own further instruments that it leaves as it finds them.

    The end of an attempt puts them to their safe values, and the procedure does not set them again.
    """

    def __init__(self, session: Session, earlier: Mapping[str, str]) -> None:
        self._drivers = {
            role: driver
            for role, driver in session.roles.items()
            if role not in ROLES and isinstance(driver, DescribedInstrument)
        }
        self._found: dict[str, str] = {}
        if self._drivers:
            with session.rack.aside():
                for role, driver in self._drivers.items():
                    self._found |= _state_of(role, driver)
        recorded = _under(_FOUND, earlier)
        self._own = {name for name, text in recorded.items() if text == _OWN}
        for name in _differing(recorded, self._found, self._drivers, recorded.keys() - self._own):
            raise InputError(
                f"{name} was {recorded[name]} when the run began, and is now "
                f"{self._found.get(name)}; the procedure has not set it, so set it as it was, or "
                "start a new run"
            )

    @property
    def entries(self) -> dict[str, str]:
        own = self._own | {
            f"{role}.{control}"
            for role, driver in self._drivers.items()
            for control in driver.controls_set
        }
        return {
            f"{_FOUND}{name}": _OWN if name in own else text for name, text in self._found.items()
        }


def _is_in_use(driver: Any) -> bool:
    """One that rests at its safe values, and that the script has not set, is no condition."""
    if isinstance(driver, DescribedInstrument):
        return bool(driver.controls_set or driver.awaited or driver.live_outputs())
    return True


def _state_of(role: str, driver: Any) -> dict[str, str]:
    """A described instrument is asked. For any other, its driver's record is all that is known."""
    if isinstance(driver, DescribedInstrument):
        controls = driver.settings.controls or {}
        settings = {
            name: controls[name].describe(value) for name, value in driver.controls_now().items()
        }
    else:
        settings = getattr(driver, "recorded", {})
    return {f"{role}.{name}": str(value) for name, value in settings.items()}


def _differing(
    before: Mapping[str, str],
    now: Mapping[str, str],
    drivers: Mapping[str, Any],
    names: Iterable[str],
) -> Iterator[str]:
    """A number may differ by its control's `tolerance`."""
    for name in sorted(names):
        if before.get(name) == now.get(name):
            continue
        role, _, key = name.partition(".")
        driver = drivers.get(role)
        controls = driver.settings.controls if isinstance(driver, DescribedInstrument) else None
        control = (controls or {}).get(key)
        if control and not control.switch and name in before and name in now:
            found, wanted = (float(each[name].split()[0]) for each in (now, before))
            if control.agrees(found, wanted):
                continue
        yield name


def _role_of(name: str) -> str:
    return name.partition(".")[0]


def _under(prefix: str, entries: Mapping[str, str]) -> dict[str, str]:
    return {
        name.removeprefix(prefix): text for name, text in entries.items() if name.startswith(prefix)
    }
