"""What a procedure may ask of an instrument. A driver fills a role for one model family.

Levels are into 50 ohm. A setter returns the value that the instrument really took. A driver
is given checked numbers, where the caller may have written units (rack/arguments.py).
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Flag, auto
from typing import TYPE_CHECKING, Protocol, runtime_checkable

if TYPE_CHECKING:
    from dsp.arrays import Reals, Samples
    from dsp.link import Link
    from dsp.noise.apd import APD

SYNC_LIMIT = 0.1  # error analyzers take a higher ratio for a wrong pattern


class Capability(Flag):
    """What a driver can do beyond its role's name. Its class lists them as `capabilities`."""

    RF = auto()  # as a source it is an `RfGenerator`, which is set in dBm
    BURSTS = auto()  # it is a `BurstGenerator`
    IQ = auto()  # as a digitizer it is an `IqDigitizer`
    SWITCH = auto()  # `output(on)`
    READS_SWITCH = auto()  # `is_on()`
    LISTS_OUTPUTS = auto()  # `live_outputs()`
    READS_ATTENUATION = auto()  # `attenuation()`
    KEEPS_MAX_DBM = auto()  # so the rack need not
    DERIVED = auto()  # it has no dialect, and is made from the roles in `needs`
    OWN_PORT = auto()  # it opens a port that is no dialogue, and has `reopen()` and `close()`
    FINDS_DEVICES = auto()  # it is made by `of_roles(tables)`, and has an `identity`


@dataclass(frozen=True)
class SourceLimits:
    """What a source can do, narrowed by the limits in bench.toml."""

    max_points: int
    max_sample_rate: float
    min_vpp: float
    max_vpp: float
    has_ceiling: bool = False  # whether the bench file says what is safe for the DUT


@dataclass(frozen=True)
class RfLimits:
    """What an RF generator can do, narrowed by the limits in bench.toml."""

    min_points: int
    max_points: int
    min_sample_rate: float
    max_sample_rate: float  # a record's spectrum is flat to 0.4 of its rate on each side
    min_frequency: float
    max_frequency: float
    min_dbm: float  # of the mean power
    max_dbm: float  # of the peak envelope power
    dynamic_range_db: float  # how far one signal of a record may lie above another
    calibrated: bool  # whether a level in dBm is more than nominal


@dataclass(frozen=True)
class Trace:
    """Power in the resolution bandwidth against frequency. An invalid point is NaN."""

    frequency: Reals
    level_dbm: Reals
    noise_bandwidth: float


@dataclass(frozen=True)
class Gate:
    """One count. With a `fault` ("no-sync", "clipped", "slipped", ...) it is no error rate.

    A counter that follows slips also gives their number, the bits that it could not check, and
    the bits and errors of each block, which show whether the errors cluster. One that finds the
    data's phase says how many bits it had to invert, or to rotate.
    """

    bits: int
    errors: int
    fault: str | None = None
    slips: int = 0
    lost_bits: int = 0
    blocks: tuple[tuple[int, int], ...] = ()
    inverted_bits: int = 0
    rotated_bits: int = 0

    @property
    def ber(self) -> float:
        """Errors over bits; NaN after a fault, or if no bit was counted."""
        return self.errors / self.bits if self.bits and not self.fault else math.nan


@dataclass(frozen=True)
class Capture:
    """A digitizer's record, in volts."""

    volts: Reals
    sample_rate: float
    clipped: bool


@dataclass(frozen=True)
class IqCapture:
    """The complex envelope about a frequency. Its squared magnitude is a power in mW."""

    samples: Samples
    sample_rate: float
    clipped: bool
    calibrated: bool = True  # whether that power is more than nominal


@runtime_checkable
class Source(Protocol):
    """An output that repeats a waveform."""

    @property
    def limits(self) -> SourceLimits: ...

    def load(self, samples: Samples, sample_rate: float) -> None:
        """Repeat `samples` (within ±1), each held for a period, in step with the other channel."""

    def set_level(self, vpp: float) -> float:
        """Set the voltage that spans -1 to +1. A level outside `limits` is refused."""

    def output(self, on: bool) -> None: ...

    def is_on(self) -> bool:
        """Ask the instrument, which may have lost power or been switched off by hand."""


@runtime_checkable
class Generator(Source, Protocol):
    """Plays the signal. Complex samples go out as I and Q on two channels."""


@runtime_checkable
class NoiseSource(Source, Protocol):
    """Adds noise to the signal: its own Gaussian noise, or a loaded record."""

    def gaussian(self, bandwidth: float) -> None:
        """Make Gaussian noise that never repeats, from dc to a corner at `bandwidth` or above."""


@runtime_checkable
class RfGenerator(Protocol):
    """Converts a complex record up to a carrier. It is the generator, or the interferer.

    The order is `tune`, `load`, `set_power`, and then `output` or `play`.
    """

    @property
    def limits(self) -> RfLimits: ...

    def tune(self, frequency: float) -> float: ...

    def load(self, samples: Samples, sample_rate: float) -> None:
        """Switch RF off, and take I + jQ of magnitude 1 at most. A new record needs a new power."""

    def set_power(self, dbm: float) -> float:
        """Set the whole record's mean power. A peak above `limits.max_dbm` is refused."""

    def output(self, on: bool) -> None:
        """Repeat the record without end, or switch RF off."""

    def is_on(self) -> bool: ...

    def play(self, times: int = 1) -> None:
        """Play the record exactly so many times. It returns when they are over, with RF off."""


@runtime_checkable
class Analyzer(Protocol):
    """Reads the spectrum at the receiver's input."""

    def channel_power(self, low: float, high: float, averages: int = 100) -> float:
        """The power between two frequencies, in dBm."""

    def trace(self, low: float, high: float, points: int = 1001, averages: int = 100) -> Trace:
        """A power-averaged sweep."""


@runtime_checkable
class ErrorCounter(Protocol):
    """Checks the receiver's bits against its own copy of the pattern."""

    def expect(self, pattern: str, bit_rate: float) -> None: ...

    def synchronise(self) -> bool:
        """Wait, for a bounded time, until the counter has found the pattern."""

    def count(self, bits: int, errors: int | None = None) -> Gate:
        """Count until either limit is reached. The gate says how far it really went."""


@runtime_checkable
class ApdMeter(Protocol):
    """Counts how often the envelope at the receiver's input exceeds each of a set of levels."""

    def tune(self, centre: float, bandwidth: float) -> None: ...

    def measure_apd(self, samples: int, low_dbm: float, high_dbm: float) -> APD:
        """Measure over about that range of levels; the APD holds those really used, in dBm."""


@runtime_checkable
class Digitizer(Protocol):
    """Records the voltage at the receiver's input."""

    @property
    def max_points(self) -> int: ...

    def set_range(self, vpp: float) -> float:
        """Set the full scale to at least `vpp`."""

    def capture(self, points: int, sample_rate: float) -> Capture:
        """Record at least as long as asked, at the nearest rate that is no lower."""


@runtime_checkable
class IqDigitizer(Protocol):
    """A digitizer that converts a band down, and records it as I + jQ."""

    def longest_capture(self, bandwidth: float) -> float:
        """In seconds."""

    def capture_iq(self, centre: float, bandwidth: float, seconds: float) -> IqCapture:
        """Record without a gap, at a rate of its own. Only that band of the record is true."""


@runtime_checkable
class Attenuator(Protocol):
    """A step attenuator."""

    @property
    def max_db(self) -> float: ...

    @property
    def step_db(self) -> float: ...

    def set_attenuation(self, db: float) -> float:
        """Set the nearest step."""


@runtime_checkable
class Receiver(Protocol):
    """The device under test."""

    @property
    def adjustable(self) -> bool:
        """Whether `configure` changes it. Fixed hardware is set up by hand."""

    def configure(self, link: Link) -> None: ...


ROLES: dict[str, type] = {
    "generator": Generator,  # or an RfGenerator
    "noise_source": NoiseSource,
    "interferer": RfGenerator,
    "analyzer": Analyzer,
    "error_counter": ErrorCounter,
    "apd_meter": ApdMeter,
    "digitizer": Digitizer,  # or an IqDigitizer
    "attenuator": Attenuator,
    "receiver": Receiver,
}
FURTHER = "further"  # among a driver's roles: it serves under any name that is none of those


def in_order(roles: Iterable[str]) -> list[str]:
    """The usual roles with the sources first, and then any further instruments."""
    names = list(roles)
    return list(dict.fromkeys([*(role for role in ROLES if role in names), *names]))
