"""What drivers are made from."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, ClassVar

from dsp.errors import InputError
from instruments.rack.capabilities import Capable
from instruments.rack.settings import InstrumentSettings
from instruments.roles import Capability
from instruments.transport.language import Dialect
from instruments.transport.scpi import Scpi


class Driver(Capable):
    """Fills one role of one instrument. Making one sends nothing.

    Give it `name`, `roles`, `models` and `dialect`, an instance of which is its `connection`.
    Each method sets all that it relies on, so a connection opened anew needs no more than the
    same calls again. Public methods hold the instrument's lock from first command to last.
    """

    name: ClassVar[str]
    roles: ClassVar[tuple[str, ...]]
    models: ClassVar[str]  # a pattern to be found in the identity
    dialect: ClassVar[type[Dialect]]
    port: ClassVar[int | None] = None  # the usual TCP port, for advice
    when_unknown: ClassVar[str] = ""  # advice, if the instrument answers but not with its identity

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, member in list(vars(cls).items()):
            if inspect.isfunction(member) and not name.startswith("_"):
                setattr(cls, name, _alone(member))

    def __init__(self, connection: Any, settings: InstrumentSettings, role: str) -> None:
        self.connection, self.settings, self.role = connection, settings, role
        self.channel = settings.channel_for(role)

    @property
    def model(self) -> str:
        """The part of the identity that `models` matches."""
        match = re.search(self.models, self.connection.identity, re.IGNORECASE)
        return match[0].upper() if match else ""

    def refusal(self, reason: str) -> InputError:
        """The error for a request that this instrument cannot meet."""
        return InputError(f"{self.role} ({self.name}): {reason}")


class ScpiDriver(Driver):
    """A driver that speaks SCPI through `scpi`. Give it `name`, `roles` and `models`."""

    dialect: ClassVar[type[Dialect]] = Scpi
    port: ClassVar[int | None] = 5025

    @property
    def scpi(self) -> Scpi:
        connection: Scpi = self.connection
        return connection


class Derived(Capable):
    """Fills roles from other roles, with no address. One object serves all its `roles`.

    It is made as `cls(settings, **needed)`, with one keyword for each role in `needs`.
    """

    name: ClassVar[str]
    roles: ClassVar[tuple[str, ...]]
    needs: ClassVar[tuple[str, ...]] = ()
    capabilities = Capability.DERIVED

    def __init__(self, settings: InstrumentSettings) -> None:
        self.settings = settings


def _alone(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def locked(self: Driver, *arguments: Any, **keywords: Any) -> Any:
        with self.connection.lock:
            self.connection.recorded = self.recorded  # roles may share the connection
            return method(self, *arguments, **keywords)

    return locked
