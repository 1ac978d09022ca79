"""From a bench's `[instruments]` to its twins, and the cables between them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from dsp.errors import InputError
from dsp.modulation.waveform import close_loop
from instruments.drivers.catalogue import find_driver, is_derived
from instruments.drivers.settings import InstrumentSettings
from instruments.simulated.path.outputs import FixedNoise
from instruments.simulated.path.signal_path import SignalPath
from instruments.simulated.twins.source import SourceChannel, SourceTwin
from instruments.simulated.wire.twin import Twin

DEFAULT_DRIVERS = {
    "generator": "keysight-33500",
    "noise_source": "keysight-33500",
    "analyzer": "keysight-x-series",
    "error_counter": "rs-bert",
    "receiver": "simulated-receiver",
}
_FIXED_NOISE_BANDWIDTH = 10e6


def make_twins(path: SignalPath, instruments: Mapping[str, InstrumentSettings]) -> dict[str, Twin]:
    """A twin for each role with an address. Roles share one where they would share the real one."""
    twins: dict[str, Twin] = {}
    shared: dict[object, Twin] = {}
    for role, settings in instruments.items():
        try:
            driver = find_driver(settings.driver, role)
            if not is_derived(driver):
                apart = role == "noise_source" and _takes_channel(path, instruments)
                key = settings.driver, settings.address, apart
                shared[key] = twins[role] = shared.get(key) or _twin_of(driver)(path, settings)
        except InputError as error:
            raise InputError(f"instruments.{role}: {error}") from None
    return twins


def plug_in(
    path: SignalPath, twins: Mapping[str, Twin], instruments: Mapping[str, InstrumentSettings]
) -> dict[str, list[SourceChannel]]:
    """Cable the sources to the path, and return each role's channels."""
    channels: dict[str, list[SourceChannel]] = {}
    for role in ("noise_source", "generator"):
        if isinstance(twin := twins.get(role), SourceTwin):
            first = instruments[role].channel_for(role) - 1
            pair = twin.channels[first : first + (2 if role == "generator" else 1)]
            channels[role] = [each for each in pair if each not in channels.get("noise_source", ())]
    path.generator, path.quadrature = [*channels.get("generator", ()), None, None][:2]
    path.noise_source = next(iter(channels.get("noise_source", ())), None)
    if "noise_source" in instruments and "noise_source" not in twins:
        top = close_loop(path.link).band[1] if path.link else 0.0
        bandwidth = max(_FIXED_NOISE_BANDWIDTH, 2 * top)
        path.noise_source = FixedNoise(instruments["noise_source"].source_vpp, bandwidth)
    return channels


def _takes_channel(path: SignalPath, instruments: Mapping[str, InstrumentSettings]) -> bool:
    """Whether the generator needs the noise source's channel for itself."""
    if "generator" not in instruments:
        return False
    signal, noise = (instruments[role].channel_for(role) for role in ("generator", "noise_source"))
    return noise == signal or (
        noise == signal + 1 and bool(path.link and path.link.connection == "iq")
    )


def _twin_of(driver: type) -> type[Twin]:
    """The driver's twin, or that of the nearest driver that it is derived from."""
    twins = {twin.driver: twin for twin in _subclasses(Twin) if "driver" in vars(twin)}
    for ancestor in driver.__mro__:
        if (name := vars(ancestor).get("name")) in twins:
            return twins[name]
    raise InputError(
        f"{vars(driver).get('name')} has no simulated twin; "
        'choose a driver that has one, or set bench.mode = "hardware"'
    )


def _subclasses(kind: type[Twin]) -> Iterator[type[Twin]]:
    for each in kind.__subclasses__():
        yield each
        yield from _subclasses(each)
