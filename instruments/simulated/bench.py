"""The simulated bench: start the simulators, say where they are, and let a test meddle."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Self

import numpy as np

from dsp.errors import InputError
from dsp.link import Link
from dsp.noise.normal import normal
from instruments.derived.data_port import PortCounter
from instruments.rack.settings import InstrumentSettings
from instruments.simulated.data_port import SimulatedDataPort
from instruments.simulated.layout import make_simulators, plug_in
from instruments.simulated.path.signal_path import SignalPath
from instruments.simulated.settings import DEFAULT_DRIVERS, Bus, Simulation
from instruments.simulated.sound_card import is_sound_card, sound_card_of
from instruments.simulated.wire.faults import Fault, FaultKind, Faults
from instruments.simulated.wire.server import Doorman, Station
from instruments.simulated.wire.simulator import Simulator
from instruments.simulated.wire.streams import TerminalStream
from instruments.transport.address import parse_address

_PATIENCE = (
    60.0  # seconds: a simulator answers when its arithmetic is done, however busy the machine
)
_SYNC_TIME = 0.01  # a simulator knows at once whether it has found the pattern


class SimulatedBench:
    """Simulators of a bench's instruments, served on 127.0.0.1 for the length of a `with` block.

    `settings` then holds `instruments` with their addresses. With no `instruments`, the bench
    has the default set.

    >>> from instruments.rack.rack import Rack
    >>> with SimulatedBench(seed=1) as bench, Rack(bench.settings) as rack:
    ...     rack.open("generator").output(True)
    ...     bench.outputs_on
    ['generator']
    """

    def __init__(
        self,
        simulation: Simulation | None = None,
        instruments: Mapping[str, InstrumentSettings] | None = None,
        *,
        seed: int,
        link: Link | None = None,
    ) -> None:
        self._path = SignalPath(simulation or Simulation(), seed)
        if link is not None:
            self._path.set_link(link)
        self._instruments = dict(instruments or {}) or {
            role: InstrumentSettings(driver=driver) for role, driver in DEFAULT_DRIVERS.items()
        }
        self._simulators = make_simulators(self._path, self._instruments)
        self._switches = plug_in(self._path, self._simulators, self._instruments)
        if self._path.simulation.leftovers:
            for simulator in dict.fromkeys(self._simulators.values()):
                simulator.leave_carelessly()
        self.sound_card = sound_card_of(self._path, self._instruments)
        if self.sound_card:
            self._switches["generator"] = [self.sound_card]
        self._stations: dict[Simulator, Station] = {}
        self._data_port: SimulatedDataPort | None = None
        self.settings: dict[str, InstrumentSettings] = {}

    def __enter__(self) -> Self:
        counter = self._instruments.get("error_counter")
        if counter and counter.driver == PortCounter.name:
            self._data_port = SimulatedDataPort(self._path, counter)
        if self.sound_card:
            self.sound_card.attach(self._data_port)
        if self._data_port or "error_counter" in self._simulators:
            normal(2, np.random.default_rng(0))  # else the first gate waits for the compiler
        for role, simulator in self._simulators.items():
            if simulator not in self._stations:
                faults = Faults(simulator, self._path.simulation, self._path.stream(f"wire {role}"))
                self._stations[simulator] = Station(simulator, faults, self._bus(role))
        self.settings = {role: self._served(role) for role in self._instruments}
        self._doorman = Doorman(list(self._stations.values()))
        self._doorman.start()
        if self._data_port:
            self._data_port.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._doorman.close()
        if self.sound_card:
            self.sound_card.detach()
        if self._data_port:
            self._data_port.close()
        self._stations = {}

    @property
    def outputs_on(self) -> list[str]:
        """The roles with an output switched on. A fixed source is off at full attenuation."""
        return sorted(role for role, own in self._switches.items() if any(each.on for each in own))

    @property
    def seconds(self) -> float:
        """How long the measurements so far would have taken on real instruments."""
        return self._path.seconds

    @property
    def faults_applied(self) -> int:
        """How many wire faults were applied, whether injected or at random."""
        return sum(station.faults.applied for station in self._stations.values())

    def simulator(self, role: str) -> Simulator:
        if role not in self._simulators:
            raise InputError(
                f"no simulator fills {role!r}; there are {', '.join(self._simulators)}"
            )
        return self._simulators[role]

    def set_link(self, link: Link) -> None:
        """Set up cabling and receiver by hand, as `Receiver.configure` does over the wire."""
        with self._path.lock:
            self._path.set_link(link)

    def inject(
        self,
        role: str,
        kind: FaultKind,
        at: str = "",
        *,
        skip: int = 0,
        times: float = 1,
        delay: float = 1.0,
        reply: bytes | None = None,
    ) -> None:
        """Corrupt the replies to `times` requests in which the pattern `at` is found.

        The first `skip` such requests pass. The simulator still acts on each request.
        """
        with self._path.lock:
            self._station(role).faults.waiting.append(Fault(kind, at, skip, times, delay, reply))

    def unplug(self, role: str) -> None:
        """Drop the simulator's connections, and each new one. Its outputs stay as they are."""
        self._station(role).plugged = False
        self._station(role).hang_up()

    def plug(self, role: str) -> None:
        self._station(role).plugged = True

    def power_cycle(self, role: str) -> None:
        """Drop the simulator's connections and all its settings."""
        self._station(role).hang_up()
        with self._path.lock:
            self.simulator(role).reset()

    def pseudo_terminal(self, role: str) -> str:
        """Serve the simulator on a new pseudo-terminal too, and return the path of its device."""
        station, stream = self._station(role), TerminalStream()
        station.serve(stream)
        return stream.device

    def _station(self, role: str) -> Station:
        if self.simulator(role) not in self._stations:
            raise InputError("the simulated bench is not being served; use it in a with block")
        return self._stations[self.simulator(role)]

    def _bus(self, role: str) -> Bus:
        """VXI-11 stands in for USB and GPIB, which have the same message rules."""
        if bus := self._path.simulation.bus:
            return bus
        address = self._instruments[role].address
        if not address or parse_address(address).kind != "visa":
            return "socket"
        return "hislip" if "::hislip" in address.lower() else "vxi11"

    def _served(self, role: str) -> InstrumentSettings:
        given = self._instruments[role]
        if role == "error_counter" and self._data_port:
            patient = {} if "sync_time" in given.model_fields_set else {"sync_time": _PATIENCE / 4}
            return given.model_copy(update={**patient, "address": self._data_port.address})
        if self.sound_card and is_sound_card(given, role):
            return given.model_copy(update={"address": self.sound_card.address})
        if role not in self._simulators:
            return given
        suited = {"sync_time": _SYNC_TIME} if role == "error_counter" else {}
        if not self._path.simulation.wire_fault_rate:
            suited["timeout"] = _PATIENCE
        changes = {key: value for key, value in suited.items() if key not in given.model_fields_set}
        station = self._station(role)
        library = {"visa": "@py"} if station.bus else {}  # only it takes a VXI-11 port by number
        return given.model_copy(update={**changes, **library, "address": station.address})
