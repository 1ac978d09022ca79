"""The rack: a bench's instruments, opened by role and left safe."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, Self

from dsp.errors import InputError
from instruments.errors import InstrumentError
from instruments.rack.arguments import check_arguments
from instruments.rack.catalogue import all_drivers, find_driver, is_derived, needs_of
from instruments.rack.ceiling import DEFAULT_MAX_DBM, keep_ceiling, with_ceilings
from instruments.rack.members import (
    describe_missing,
    missing_members,
    misspelling_of,
)
from instruments.rack.outputs import switch_off
from instruments.rack.settings import InstrumentSettings, serial_line
from instruments.roles import Capability, in_order
from instruments.transport.address import Address, parse_address
from instruments.transport.language import Dialect
from instruments.transport.lock import AddressLock
from instruments.transport.replay import Replay
from instruments.transport.transcript import Transcript
from instruments.transport.wire import LiveWire, Wire
from instruments.version import product_version


class WrongModelError(InstrumentError):
    """The instrument at an address is not one that its driver knows."""

    def __init__(self, message: str, identity: str = "") -> None:
        super().__init__(message)
        self.identity = identity


class Rack:
    """Opens roles on demand, with one connection for all the roles at an address.

    Opening sets nothing on an instrument. A `transcript` records all that passes; a `replay`
    answers from such a record, with no instrument. An RF generator with no `max_dbm` gets
    `default_max_dbm`, and with `is_iq` the generator has the next channel too.
    """

    def __init__(
        self,
        settings: Mapping[str, InstrumentSettings],
        *,
        transcript: Transcript | Path | str | None = None,
        replay: Replay | Path | str | None = None,
        default_max_dbm: float | None = DEFAULT_MAX_DBM,
        is_iq: bool = False,
    ) -> None:
        # A transcript has the ceilings that held when it was recorded.
        self.settings = with_ceilings(complete(settings), None if replay else default_max_dbm)
        self._is_iq = is_iq
        self._replay = Replay(replay) if isinstance(replay, Path | str) else replay
        self._transcript = (
            Transcript(transcript) if isinstance(transcript, Path | str) else transcript
        )
        self._locks: dict[str, AddressLock] = {}
        self._connections: dict[str, Dialect] = {}
        self._drivers: dict[str, Any] = {}
        self.identities: dict[str, str] = {}
        if self._transcript:
            tables = {role: each.table() for role, each in self.settings.items()}
            self._transcript.note("rack", "settings", tables)
            self._transcript.note("rack", "version", product_version())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            unsafe = self.make_safe()
        finally:
            self.close()
        if unsafe:
            raise InstrumentError("\n".join(unsafe))

    def open(self, role: str) -> Any:
        """The driver that fills a role."""
        return self.open_all([role])[role]

    def open_all(self, roles: Iterable[str]) -> dict[str, Any]:
        """Several roles, with every lock taken before anything is sent."""
        wanted = list(roles)
        order = with_needs(self.settings, wanted)
        for role in order:
            if not is_derived(self._class(role)) and not self._replay:
                address = self.address(role)
                if address.key not in self._locks:
                    self._locks[address.key] = AddressLock(address, self._name(role))
        for role in order:
            if role not in self._drivers:
                self._drivers[role] = self._admit(self._make(role), role)
        return {role: self._drivers[role] for role in wanted}

    def address(self, role: str) -> Address:
        """A role's address, as its driver's dialect reads it."""
        if (text := self.settings[role].address) is None:
            raise InputError(f"instruments.{role}.address is missing; `bench discover` may help")
        address = parse_address(text)
        return _located(self._class(role), address) or address

    def reopen(self) -> None:
        """Connect anew to every open instrument. The locks are kept and the drivers stay valid."""
        for connection in self._connections.values():
            self._reconnect(connection)
        for driver in self._with_own_port():
            driver.reopen()

    def recorded_settings(self, ask: bool = False) -> dict[str, dict[str, str]]:
        """Each open role's settings, as its driver last set or found them.

        With `ask`, a driver's optional `snapshot()` adds to them, and may talk to the instrument.
        """
        found = {}
        for role, driver in self._drivers.items():
            found[role] = dict(driver.recorded) if isinstance(driver.recorded, dict) else {}
            if ask and not self._replay:
                found[role] |= self._snapshot(driver)
        return {role: settings for role, settings in found.items() if settings}

    @property
    def events(self) -> list[str]:
        """What the instruments reported of their own accord, as opposed to refusals."""
        return [
            f"the {each.wire.name.partition(' (')[0]} reported {'; '.join(each.events)}"
            for each in self._connections.values()
            if each.events
        ]

    def explain(self, error: AttributeError) -> InputError | None:
        """The refusal, if what was asked for is a member of its role that a driver lacks."""
        for role, driver in self._drivers.items():
            if error.obj is driver and error.name in missing_members(driver, role):
                return self._incomplete(driver, role)
        return None

    @contextmanager
    def aside(self) -> Iterator[None]:
        """For talk that is no part of the measurement, and that a replay passes over."""
        try:
            with self._transcript.aside() if self._transcript else nullcontext():
                yield
        finally:
            for connection in self._connections.values():
                connection.lose_step()  # so that a replay goes on alike

    def make_safe(self, roles: Iterable[str] | None = None) -> list[str]:
        """Switch off these open roles, or all, and return a sentence for each that may be on.

        The signal goes off before the supplies, and each output is read back. No failure keeps
        the others from being tried. Ctrl-C is held back until all have been.
        """
        unsafe: list[str] = []
        interrupt: BaseException | None = None
        with self.aside():
            for role in () if self._replay else in_order(roles or self._drivers):
                failure: BaseException
                for anew in (False, True):
                    try:
                        if anew:
                            for connection in self._connections_under(role):
                                self._reconnect(connection)
                        switch_off(self._drivers[role], role)
                        break
                    except BaseException as error:
                        failure = error
                        if not isinstance(error, Exception):
                            interrupt = error
                else:
                    unsafe.append(may_be_on(role, failure))
        if interrupt and not unsafe:  # else the warning matters more, and the caller is ending
            raise interrupt
        return unsafe

    def close(self) -> None:
        """Drop the connections and the locks. Roles can be opened again afterwards."""
        connections, locks = list(self._connections.values()), list(self._locks.values())
        with_own_port = self._with_own_port()
        self._connections, self._locks, self._drivers = {}, {}, {}
        try:
            for driver in with_own_port:
                driver.close()
            for connection in connections:
                connection.wire.close()
        finally:
            for lock in locks:
                lock.release()
            if self._transcript:
                self._transcript.close()

    def _class(self, role: str) -> Any:
        return find_driver(self.settings[role].driver, role)

    def _admit(self, driver: Any, role: str) -> Any:
        """A driver may leave out what its user never calls, but a misspelt name is a mistake."""
        if any(misspelling_of(driver, role, name) for name in missing_members(driver, role)):
            raise self._incomplete(driver, role)
        keep_ceiling(driver, self.settings[role], role)
        check_arguments(driver, self.settings[role], role)
        if role == "generator" and not is_derived(type(driver)) and self._has_quadrature():
            driver.claim_quadrature()
        return driver

    def _has_quadrature(self) -> bool:
        """Whether the generator's next channel carries Q, and is no other role's."""
        channels = {self.settings[role].channel_for(role) for role in self._sharers("generator")}
        return (
            self._is_iq and self.settings["generator"].channel_for("generator") + 1 not in channels
        )

    def _incomplete(self, driver: Any, role: str) -> InputError:
        reason = describe_missing(driver, role, missing_members(driver, role))
        return InputError(f"{role} ({self.settings[role].driver}): {reason}")

    def _snapshot(self, driver: Any) -> dict[str, str]:
        with self._transcript.aside() if self._transcript else nullcontext():
            try:
                return {str(key): str(value) for key, value in driver.snapshot().items()}
            except Exception as error:  # the measurement stands without it
                return {"snapshot": f"failed: {error}"}

    def _with_own_port(self) -> list[Any]:
        """The drivers that open a port themselves, since what comes from it is no dialogue."""
        return [each for each in self._drivers.values() if Capability.OWN_PORT in each.capabilities]

    def _sharers(self, role: str) -> list[str]:
        """The roles at this role's address."""
        key = self.address(role).key
        placed = (each for each in in_order(self.settings) if self.settings[each].address)
        return [each for each in placed if self.address(each).key == key]

    def _name(self, role: str) -> str:
        first = self.settings[self._sharers(role)[0]]
        return f"{'+'.join(self._sharers(role))} ({first.driver} at {first.address})"

    def _connections_under(self, role: str) -> list[Dialect]:
        drivers = (self._drivers[each] for each in with_needs(self.settings, [role]))
        return [driver.connection for driver in drivers if not is_derived(type(driver))]

    def _make(self, role: str) -> Any:
        kind, settings = self._class(role), self.settings[role]
        if self._replay and Capability.OWN_PORT in kind.capabilities:
            raise InputError("this run cannot be replayed: a transcript omits data ports and audio")
        if is_derived(kind):
            same = (driver for driver in self._drivers.values() if type(driver) is kind)
            driver = next(same, None) or self._derive(kind, settings)
            made_of = " on the ".join([kind.name, *kind.needs])
            is_device = Capability.FINDS_DEVICES in kind.capabilities
            self.identities[role] = driver.identity if is_device else made_of
            return driver
        key = self.address(role).key
        connection = self._connections.get(key) or self._connect(role)
        self._connections[key] = connection
        if not re.search(kind.models, connection.identity, re.IGNORECASE):
            raise WrongModelError(
                f"{role}: {settings.address} is {connection.identity!r}, which {kind.name} does "
                "not drive; nothing was set. Fix the address or the driver",
                connection.identity,
            )
        self.identities[role] = connection.identity
        return kind(connection, settings, role)

    def _derive(self, kind: Any, settings: InstrumentSettings) -> Any:
        if Capability.FINDS_DEVICES in kind.capabilities:
            own = [role for role in kind.roles if self.settings[role].driver == settings.driver]
            return kind.of_roles({role: self.settings[role] for role in own})
        return kind(settings, **{need: self._drivers[need] for need in kind.needs})

    def _connect(self, role: str) -> Dialect:
        sharers = [self.settings[each] for each in self._sharers(role)]
        timeout, settings = max(each.timeout for each in sharers), self.settings[role]
        kind, address = self._class(role), self.address(role)
        access = kind.dialect.access
        if not access.locate(address):
            raise InputError(
                f"{role} ({settings.driver}): {settings.address} is no address for it; "
                f"write {access.address_form}{_whose_form(address)}"
            )
        if self._replay and not access.replays:
            raise InputError("this run cannot be replayed: a transcript omits calls to a library")
        visa = next((each.visa for each in sharers if each.visa is not None), None)
        port = functools.partial(access.open_port, address, timeout, serial_line(settings), visa)
        name = self._name(role)
        wire: Wire = (
            self._replay.wire(name) if self._replay else LiveWire(name, port, self._transcript)
        )
        connection: Dialect = kind.dialect(wire, timeout)
        connection.models = kind.models
        try:
            connection.open()
        except BaseException:
            wire.close()
            raise
        return connection

    def _reconnect(self, connection: Dialect) -> None:
        before = connection.identity
        try:
            connection.open()
            if connection.identity != before:
                now = f"is now {connection.identity!r}, no longer {before!r}"
                raise WrongModelError(f"{connection.wire.name}: {now}; nothing was set")
        except BaseException:
            connection.identity = before
            connection.wire.close()
            raise


def may_be_on(role: str, cause: BaseException) -> str:
    reason = str(cause) or type(cause).__name__
    return f"the {role} may still be ON; switch it off by hand ({reason})"


def _located(driver: Any, address: Address) -> Address | None:
    return None if is_derived(driver) else driver.dialect.access.locate(address)


def _whose_form(address: Address) -> str:
    owners = [kind for kind in all_drivers().values() if _located(kind, address)]
    return f" (the given form is a {owners[0].__name__}'s)" if len(owners) == 1 else ""


def complete(settings: Mapping[str, InstrumentSettings]) -> dict[str, InstrumentSettings]:
    """Add the roles that go without saying: a derived driver's other ones, and a fixed receiver."""
    whole = dict(settings)
    for role, each in settings.items():
        try:
            driver = find_driver(each.driver, role)
        except InputError as error:
            raise InputError(f"instruments.{role}: {error}") from None
        if is_derived(driver):
            whole = dict.fromkeys(driver.roles, each) | whole
    return (
        whole if "receiver" in whole else whole | {"receiver": InstrumentSettings(driver="fixed")}
    )


def with_needs(
    settings: Mapping[str, InstrumentSettings], roles: Iterable[str], _path: tuple[str, ...] = ()
) -> list[str]:
    """These roles, each behind those that it is made from."""
    order: list[str] = []
    for role in roles:
        if role not in settings:
            user = f", which the {_path[-1]} needs" if _path else ""
            raise InputError(f"the bench has no {role}{user}; add [instruments.{role}]")
        if role in _path:
            raise InputError(f"instruments.{role} is made from itself: {' from '.join(_path)}")
        needs = needs_of(find_driver(settings[role].driver, role))
        order += [*with_needs(settings, needs, (*_path, role)), role]
    return list(dict.fromkeys(order))
