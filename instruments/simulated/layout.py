"""From a bench's `[instruments]` to its simulators, and the cables between them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol, cast

from dsp.errors import InputError
from dsp.link.waveform import close_loop
from instruments.rack.catalogue import find_driver, is_derived
from instruments.rack.settings import InstrumentSettings
from instruments.roles import ROLES
from instruments.simulated.path.outputs import FixedNoise
from instruments.simulated.path.rf import RfSource
from instruments.simulated.path.signal_path import SignalPath
from instruments.simulated.path.tuner import Tuner
from instruments.simulated.simulators.attenuators import AttenuatorSimulator
from instruments.simulated.simulators.rs_smbv import RsSmbvSimulator
from instruments.simulated.simulators.source import SourceChannel, SourceSimulator
from instruments.simulated.wire.simulator import Simulator

_FIXED_NOISE_BANDWIDTH = 10e6


class Switch(Protocol):
    """Whatever switches a source on."""

    @property
    def on(self) -> bool: ...


def make_simulators(
    path: SignalPath, instruments: Mapping[str, InstrumentSettings]
) -> dict[str, Simulator]:
    """A simulator for each role with an address. Roles that share an instrument share it."""
    simulators: dict[str, Simulator] = {}
    shared: dict[object, Simulator] = {}
    # The generator comes first, since it may hold the error counter.
    for role, settings in sorted(instruments.items(), key=lambda each: each[0] != "generator"):
        try:
            driver = find_driver(settings.driver, role)
            if not is_derived(driver):
                key = _instrument_of(role, path, instruments)
                shared[key] = simulators[role] = shared.get(key) or _simulator_of(driver)(
                    path, settings
                )
        except InputError as error:
            raise InputError(f"instruments.{role}: {error}") from None
    return simulators


def plug_in(
    path: SignalPath,
    simulators: Mapping[str, Simulator],
    instruments: Mapping[str, InstrumentSettings],
) -> dict[str, Sequence[Switch]]:
    """Cable the sources to the path, and return what switches each of them on."""
    for role, each in simulators.items():
        each.match_calibration(role, instruments[role])
    for role in ("generator", "interferer"):
        source = simulators.get(role)
        if isinstance(source, RsSmbvSimulator):
            path.rf.sources[role] = source.rf_output(instruments[role].channel_for(role))
        elif hasattr(type(source), "emission"):
            path.rf.sources[role] = cast("RfSource", source)
    if "generator" in path.rf.sources:
        path.generator, path.noise_source = Tuner(path, "generator"), Tuner(path, "interferer")
        return {role: [source] for role, source in path.rf.sources.items()}

    def channels(role: str, count: int) -> list[SourceChannel]:
        if not isinstance(simulator := simulators.get(role), SourceSimulator):
            return []
        return simulator.channels[instruments[role].channel_for(role) - 1 :][:count]

    noise = channels("noise_source", 1)
    signal = [each for each in channels("generator", 2) if each not in noise]
    path.generator, path.quadrature = [*signal, None, None][:2]
    path.noise_source = noise[0] if noise else None
    attenuator = simulators.get("attenuator")
    if not noise and "noise_source" in instruments and isinstance(attenuator, AttenuatorSimulator):
        top = close_loop(path.link.uncoded).band[1] if path.link else 0.0
        bandwidth = max(_FIXED_NOISE_BANDWIDTH, 2 * top)
        path.noise_source = FixedNoise(instruments["noise_source"].source_vpp, bandwidth)
        path.attenuation_db = attenuator.max_db
        return {"generator": signal, "noise_source": [attenuator]}
    return {"generator": signal, "noise_source": noise}


def _instrument_of(
    role: str, path: SignalPath, instruments: Mapping[str, InstrumentSettings]
) -> object:
    """A key that is the same for the roles of one instrument."""
    if role not in ROLES:  # it knows only its own table's controls
        return role
    own, generator = instruments[role], instruments.get("generator")
    if generator and (generator.driver, own.driver) == ("rs-smbv", "rs-bert") and own.address:
        return generator.driver, own.address, own.address != generator.address
    if generator and role == "interferer":
        return own.driver, own.address, own.channel_for(role) == generator.channel_for("generator")
    return own.driver, own.address, role == "noise_source" and _takes_channel(path, instruments)


def _takes_channel(path: SignalPath, instruments: Mapping[str, InstrumentSettings]) -> bool:
    """Whether the generator needs the noise source's channel for itself."""
    if "generator" not in instruments:
        return False
    signal, noise = (instruments[role].channel_for(role) for role in ("generator", "noise_source"))
    return noise == signal or (
        noise == signal + 1 and bool(path.link and path.link.connection == "iq")
    )


def _simulator_of(driver: type) -> type[Simulator]:
    """The driver's simulator, or that of the nearest driver that it is derived from."""
    simulators = {
        simulator.driver: simulator
        for simulator in _subclasses(Simulator)
        if "driver" in vars(simulator)
    }
    for ancestor in driver.__mro__:
        if (name := vars(ancestor).get("name")) in simulators:
            return simulators[name]
    raise InputError(
        f"{vars(driver).get('name')} has no simulator; "
        'choose a driver that has one, or set bench.mode = "hardware"'
    )


def _subclasses(kind: Any) -> Iterator[type[Simulator]]:
    for each in kind.__subclasses__():
        yield each
        yield from _subclasses(each)
