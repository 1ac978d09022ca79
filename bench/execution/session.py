"""One attempt at a bench: hardware, its simulation or a replay, opened by role and left safe."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.config import Config
from bench.execution.dut_port import generator_driver, rack_settings
from bench.execution.interrupts import shielded
from bench.results.record import is_simulated
from dsp.errors import InputError
from instruments.errors import InstrumentError
from instruments.rack.catalogue import find_driver, is_derived
from instruments.rack.ceiling import DEFAULT_MAX_DBM
from instruments.rack.rack import Rack, WrongModelError, complete
from instruments.rack.settings import InstrumentSettings
from instruments.roles import in_order
from instruments.simulated.settings import DEFAULT_DRIVERS, DEFAULT_RF_DRIVERS
from instruments.transport.lock import InUseError
from instruments.transport.replay import Replay
from procedures.benches.choice import plays_bursts

if TYPE_CHECKING:
    from instruments.simulated.bench import SimulatedBench

_CORE_ROLES = {"generator", "noise_source", "analyzer", "error_counter"}

Wanted = Mapping[str, bool]  # each role, and whether one cannot do without it


class UnsafeError(InstrumentError):
    """An output could not be switched off."""


@dataclass
class Session:
    """Open instruments. `unsafe` names, once it has ended, each output that may still be on."""

    warn: Callable[[str], None]
    rack: Rack = field(default_factory=lambda: Rack({}))
    roles: dict[str, Any] = field(default_factory=dict)
    simulated: bool = False
    unsafe: list[str] = field(default_factory=list)
    default_max_dbm: float | None = DEFAULT_MAX_DBM

    @property
    def served(self) -> bool:
        """Whether what was opened as hardware is simulated by another process."""
        return not self.simulated and any(map(is_simulated, self.rack.identities.values()))

    @contextmanager
    def opened(
        self,
        config: Config,
        wanted: Wanted | None = None,
        *,
        transcript: Path | None = None,
        replay: Path | None = None,
    ) -> Iterator[None]:
        """Open the wanted roles (by default, all), and switch the outputs off however it ends."""
        with ExitStack() as stack:
            try:
                if replay:
                    self._open_replay(replay, wanted)
                elif wanted != {} and not self._open_hardware(config, wanted, transcript):
                    simulator = stack.enter_context(simulated_bench(config))
                    self.simulated = True
                    self._open(self._rack(config, simulator.settings, transcript), wanted)
                yield
            except AttributeError as error:
                if refusal := self.rack.explain(error):
                    raise refusal from None
                raise
            finally:
                try:
                    self._leave_safe()
                except (KeyboardInterrupt, SystemExit):
                    self._leave_safe()  # a signal may have come just before the shield was up
                    raise
        if self.unsafe:
            raise UnsafeError("\n".join(self.unsafe))

    def _open_hardware(self, config: Config, wanted: Wanted | None, log: Path | None) -> bool:
        """Whether the hardware is to be used, and is now open."""
        if config.bench.mode == "simulated":
            return False
        if config.bench.mode == "hardware":
            require_hardware(config)
            self._open(self._rack(config, rack_settings(config), log), wanted)
            return True
        if absence := why_not_hardware(config):
            self.warn(f"the whole bench is simulated, because {absence}")
            return False
        self._open(self._rack(config, rack_settings(config), log), wanted)
        return True

    def _rack(
        self, config: Config, tables: Mapping[str, InstrumentSettings], log: Path | None
    ) -> Rack:
        is_iq = config.link.connection == "iq"
        return Rack(tables, transcript=log, default_max_dbm=self.default_max_dbm, is_iq=is_iq)

    def _open_replay(self, transcript: Path, wanted: Wanted | None) -> None:
        replay = Replay(transcript)
        settings = {role: InstrumentSettings(**table) for role, table in replay.settings.items()}
        self._open(Rack(settings, replay=replay), wanted)

    def _open(self, rack: Rack, wanted: Wanted | None) -> None:
        self.rack = rack
        wanted = dict.fromkeys(rack.settings, False) if wanted is None else wanted
        # The sources come first, so that they are switched off even if a later one is silent.
        roles = [role for role in in_order(wanted) if wanted[role] or role in rack.settings]
        try:
            self.roles = rack.open_all(roles)
        except (WrongModelError, InputError):
            rack.close()  # this is not the bench that the file describes: set nothing on it
            raise

    def _leave_safe(self) -> None:
        with shielded():
            try:
                for sentence in self.rack.make_safe():
                    self.unsafe.append(sentence)
                    self.warn(f"NOT SAFE: {sentence}")
            finally:
                self.rack.close()
                for role, driver in self.roles.items():
                    _retire(driver, role)


def _retire(driver: Any, role: str) -> None:
    """A script may still hold the driver, and nothing would switch its output off again."""

    def refuse(*arguments: Any, **keywords: Any) -> None:
        raise InputError(f"this {role} is closed; ask an open bench for its {role}")

    for name, _ in inspect.getmembers(type(driver), inspect.isfunction):
        if not name.startswith("_"):
            vars(driver)[name] = refuse


def simulated_bench(config: Config) -> SimulatedBench:
    """The file's instruments, simulated. A bench too small to count errors gets the others."""
    from instruments.simulated.bench import SimulatedBench

    instruments = rack_settings(config)
    implied = complete(instruments)
    filled = {role for role in implied if role in instruments or implied[role].driver != "fixed"}
    if config.link.connection == "rf":
        wanted = DEFAULT_RF_DRIVERS.keys() - filled - ({"interferer"} if instruments else set())
        for role in sorted(wanted):
            instruments[role] = InstrumentSettings(driver=DEFAULT_RF_DRIVERS[role])
    elif not (filled >= _CORE_ROLES or plays_bursts(generator_driver(config))):
        for role in [role for role in DEFAULT_DRIVERS if role not in filled]:
            instruments[role] = InstrumentSettings(driver=DEFAULT_DRIVERS[role])
    return SimulatedBench(config.simulation, instruments, seed=config.bench.seed, link=config.link)


def require_hardware(config: Config) -> None:
    if not config.instruments:
        raise config.error(
            "bench.mode",
            "hardware mode needs an [instruments.ROLE] table for each instrument; "
            "`bench init` writes a file that shows them",
        )


def why_not_hardware(config: Config) -> str | None:
    """Ask every instrument for its identity, setting nothing, and say which does not answer.

    One that is in use, or is another model, is no reason to simulate: it is refused.
    """
    if not config.instruments:
        return "the bench file names no instrument"
    for role, settings in config.instruments.items():
        if not settings.address and not is_derived(find_driver(settings.driver, role)):
            return f"the {role} has no address"
    rack = Rack(rack_settings(config))
    try:
        rack.open_all(rack.settings)
    except (InUseError, WrongModelError):
        raise
    except InstrumentError as error:
        return f"one instrument does not answer: {error}"
    finally:
        rack.close()
    return None
