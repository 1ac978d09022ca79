"""A SCPI instrument that a user describes, to test a driver that has no simulator."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from instruments.rack.settings import InstrumentSettings
from instruments.simulated.path.signal_path import SignalPath
from instruments.simulated.scpi.commands import header_regex
from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.scpi.instrument import ScpiSimulator
from instruments.simulated.scpi.message import Argument, Unit
from instruments.simulated.scpi.values import Number, Switch
from instruments.simulated.settings import Simulation
from instruments.simulated.wire.faults import Faults
from instruments.simulated.wire.server import Doorman, Station
from instruments.simulated.wire.simulator import Block


@dataclass
class ScpiStandIn:
    """A SCPI instrument for `check_driver`. Headers are written as in its manual.

    `settings` has each setting's value after power-on: a number, True or False, or text.
    `commands` has a function for each other command or query, which is given `settings` and the
    arguments. A query's function returns text, a number, a list, or an array for a binary block.
    The common commands and the error queue are built in, and any other header is refused.
    """

    identity: str
    settings: dict[str, Any]
    commands: Mapping[str, Callable[..., Any]] = field(default_factory=dict)


@contextmanager
def served(stand_in: ScpiStandIn, refused: list[str]) -> Iterator[str]:
    """Serve it on 127.0.0.1, and give its address. Each header that it refuses joins `refused`."""
    simulator = _StandInSimulator(stand_in, refused)
    station = Station(simulator, Faults(simulator, simulator.path.simulation, simulator.rng))
    doorman = Doorman([station])
    doorman.start()
    with closing(doorman):
        yield station.address


class _StandInSimulator(ScpiSimulator):
    driver = "stand-in"
    models = ("stand-in",)
    nameplate = "{}"

    def __init__(self, stand_in: ScpiStandIn, refused: list[str]) -> None:
        super().__init__(SignalPath(Simulation(), 0), InstrumentSettings(driver=self.driver))
        self.identity, self._stand_in = stand_in.identity, stand_in
        self._at_power_on, self._refused = dict(stand_in.settings), refused

    def reset(self) -> None:
        self._stand_in.settings.update(self._at_power_on)

    def _run(self, unit: Unit) -> Any:
        try:
            return self._obey(unit)
        except ScpiError:
            self._refused.append(unit.header)
            raise

    def _obey(self, unit: Unit) -> Any:
        if unit.error:
            raise unit.error
        settings = self._stand_in.settings
        for header, function in self._stand_in.commands.items():
            if _names(unit, header):
                return _reply(function(settings, *unit.arguments))
        for header in self._at_power_on:
            if _names(unit, f"{header}?"):
                return _reply(settings[header])
            if _names(unit, header):
                if len(unit.arguments) != 1:
                    raise ScpiError(-108 if unit.arguments else -109)
                settings[header] = self._value(header, unit.arguments[0])
                return None
        return super()._run(unit)

    def _value(self, header: str, argument: Argument) -> Any:
        """The argument, as the kind of value that the setting has after power-on."""
        match self._at_power_on[header]:
            case bool():
                return Switch().read(argument, self._queue)
            case int() | float():
                return Number().read(argument, self._queue)
        return argument


def _names(unit: Unit, header: str) -> bool:
    rooted = header if header.startswith((":", "*", "[:")) else f":{header}"
    return bool(re.fullmatch(header_regex(rooted), unit.header))


def _reply(value: Any) -> Any:
    match value:
        case np.ndarray():
            return Block.of(value.tobytes())
        case list() | tuple():
            return ",".join(map(_reply, value))
        case int() | float():
            return f"{value:.12g}"
    return value
