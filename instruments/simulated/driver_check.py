"""Tests a user's driver against a stand-in for its instrument."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from typing import Any, TypeVar
from unittest import mock

import numpy as np

from dsp.errors import InputError, nearest_hint
from instruments.errors import InstrumentError
from instruments.rack.catalogue import find_driver
from instruments.rack.members import describe_missing, missing_members
from instruments.rack.outputs import is_switched, live_outputs
from instruments.rack.rack import Rack
from instruments.rack.settings import InstrumentSettings
from instruments.simulated.stand_in import ScpiStandIn, served
from instruments.transport.library import Library

T = TypeVar("T")


def check_driver(
    driver: type | str,
    stand_in: Any,
    use: Callable[[Any], T],
    leftovers: Mapping[str, Any],
    *,
    role: str | None = None,
    **keys: Any,
) -> T:
    """Test a driver offline. It raises `AssertionError`, or returns what `use(driver)` gave.

    `driver` is a class, or its name as in a bench file; `keys` are further keys of its table.
    `stand_in` is a `ScpiStandIn`, or for a `Library` an imitation of the device that keeps its
    state in a dictionary `settings`. `use` must give the same after a power cut, and with each of
    `leftovers` changed by the last user: the driver must reset that setting, or refuse to go on.
    The driver must also have its role's methods, set nothing on opening, and switch off.
    """
    __tracebackhide__ = True
    name = driver if isinstance(driver, str) else f"{driver.__module__}:{driver.__qualname__}"
    kind = find_driver(name, role)
    _check_leftovers(leftovers, stand_in.settings)
    refused: list[str] = []
    with ExitStack() as stack:
        if isinstance(stand_in, ScpiStandIn):
            address = stack.enter_context(served(stand_in, refused))
        elif issubclass(kind.dialect, Library):
            stack.enter_context(mock.patch.object(kind.dialect, "connect", lambda name: stand_in))
            address = f"{kind.dialect.scheme}:stand-in-{id(stand_in)}"  # with a lock of its own
        else:
            raise InputError(f"{kind.name} has no Library as its dialect; give it a ScpiStandIn")
        table = InstrumentSettings(**keys | {"driver": name, "address": address})
        trials = _Trials(role or kind.roles[0], table, stand_in.settings, use)
        stack.callback(trials.switch_on)
        faults = list(trials.from_power_on())
        faults += trials.switching_off()
        for setting, value in leftovers.items():
            usual = set(refused)  # a driver may probe for a command, and go on without it
            faults += trials.with_leftover(setting, value)
            faults += [
                f"with {setting} left at {value!r}, it sends {header}, which the stand-in refuses"
                for header in refused
                if header not in usual
            ]
    if faults:
        raise AssertionError("\n".join(f"{kind.name}: {each}" for each in dict.fromkeys(faults)))
    result: T = trials.result
    return result


def _check_leftovers(leftovers: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
    for setting, value in leftovers.items():
        if setting not in settings:
            hint = nearest_hint(setting, settings)
            raise InputError(f"leftovers: the stand-in has no setting {setting!r}; {hint}")
        if _same(value, settings[setting]):
            raise InputError(f"leftovers: {setting} is {value!r} from power-on; give another value")


class _Trials:
    """Each trial opens the driver anew, and yields the faults that it finds."""

    def __init__(
        self, role: str, table: InstrumentSettings, state: dict[str, Any], use: Callable[[Any], Any]
    ) -> None:
        self._role, self._table, self._state, self._use = role, table, state, use
        self._at_power_on = copy.deepcopy(state)

    def switch_on(self) -> None:
        self._state.clear()
        self._state.update(copy.deepcopy(self._at_power_on))

    def from_power_on(self) -> Iterator[str]:
        with closing(Rack({self._role: self._table})) as rack:
            yield from self._open(rack)
            driver = rack.open(self._role)
            if missing := missing_members(driver, self._role):
                yield describe_missing(driver, self._role, missing)
            self.result = copy.deepcopy(self._use(driver))
            self._after_use = copy.deepcopy(self._state)
            self.switch_on()
            rack.reopen()
            is_same = _same((self._use(driver), self._state), (self.result, self._after_use))
            yield from rack.make_safe()
        if not is_same:
            self._refuse_noise()
            yield "after a power cut the same calls end otherwise; set everything in each call"

    def _refuse_noise(self) -> None:
        """A new driver from power-on repeats the first trial, so only the stand-in can differ."""
        self.switch_on()
        with closing(Rack({self._role: self._table})) as rack:
            outcome = self._use(rack.open(self._role)), self._state
            if not _same(outcome, (self.result, self._after_use)):
                raise InputError(
                    "the same calls from power-on give another result each time; let the stand-in "
                    "give readings that follow from its settings alone, with no noise or clock"
                )

    def switching_off(self) -> Iterator[str]:
        """The stand-in's settings show whether the output is off, whatever the driver says."""
        self.switch_on()
        with closing(Rack({self._role: self._table})) as rack:
            driver = rack.open(self._role)
            if not is_switched(driver, self._role) or missing_members(driver, self._role):
                return
            self._use(driver)
            try:
                driver.output(True)
            except (InputError, InstrumentError):
                return  # `use` gave it nothing to send
            while_on = copy.deepcopy(self._state)
            yield from rack.make_safe()
        while_off = copy.deepcopy(self._state)
        if _same(while_off, while_on):
            yield "switching its output off changes none of the stand-in's settings"
            return
        self._state.update(copy.deepcopy(while_on))
        with closing(Rack({self._role: self._table})) as rack:
            with suppress(InstrumentError):  # which `make_safe` reports
                if not live_outputs(rack.open(self._role), self._role):
                    yield "an output that was left on reads as off; let is_on ask the instrument"
            yield from rack.make_safe()
            if _same(self._state, while_on):
                yield "it does not switch off an output that was left on"

    def with_leftover(self, setting: str, value: Any) -> Iterator[str]:
        self.switch_on()
        self._state[setting] = value
        with closing(Rack({self._role: self._table})) as rack:
            yield from self._open(rack)
            driver = rack.open(self._role)
            try:
                result = self._use(driver)
            except (InputError, InstrumentError):
                # A refusal is no wrong reading. An attenuator is made safe by the call that it
                # has just refused, so its user clears the leftover first.
                if self._role == "attenuator":
                    self._state[setting] = copy.deepcopy(self._at_power_on[setting])
            else:
                left = f"with {setting} left at {value!r}"
                if not _same(self._state[setting], self._after_use[setting]):
                    yield f"{left}, it neither resets that nor refuses"
                elif not _same(result, self.result):
                    yield f"{left}, it gives {result!r:.60}, not {self.result!r:.60}"
            yield from rack.make_safe()

    def _open(self, rack: Rack) -> Iterator[str]:
        before = copy.deepcopy(self._state)
        rack.open(self._role)
        if not _same(self._state, before):
            yield "it sets something as it is opened; leave that to its methods"


def _same(first: Any, second: Any) -> bool:
    try:
        np.testing.assert_equal(_plain(first), _plain(second))
    except AssertionError:
        return False
    return True


def _plain(value: Any) -> Any:
    """A capture or a trace as a dictionary, whose arrays can be compared."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return [_plain(each) for each in value] if isinstance(value, list | tuple) else value
