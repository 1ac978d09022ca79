"""Which bench a run gets: one for each way to play the signal and way to count its errors."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from dsp.errors import InputError
from dsp.link import Link
from dsp.units import format_quantity
from instruments.bursts import BurstDigitizer, BurstGenerator
from instruments.dut.hardware import DigitizerConnection, PlayedConnection, PortConnection
from instruments.dut.settings import Dut
from instruments.dut.software import Connection, Functions, SoftwareReceiver, SoftwareTransmitter
from instruments.roles import Capability
from procedures.benches.batches.deviating import DeviatingBench
from procedures.benches.batches.leftover_link import SAME_RATE
from procedures.benches.batches.played import PlayedBench
from procedures.benches.batches.signals import LinkSignal, RecordedSignal, Signal, TransmittedSignal
from procedures.benches.batches.size import check_batch_size
from procedures.benches.batches.traffic import BitTraffic, FrameTraffic, Traffic
from procedures.benches.batches.truth import UnknownRecording
from procedures.benches.interface import SnrBench
from procedures.benches.rack.bench import RackBench
from procedures.benches.rf.bursts import RfBurstBench, RfBursts
from procedures.benches.rf.levels import Feed
from procedures.benches.rf.pattern import RfBench
from procedures.notebook import Notebook

Roles = Mapping[str, Any]


class Source(Enum):
    """What the bench file gives to play the signal."""

    NO_GENERATOR = auto()
    REPEATING = auto()  # a baseband generator that repeats its waveform without end
    BURSTS = auto()  # one that plays samples exactly once, such as a sound card
    RF = auto()  # an RF generator, which can do both


class Counting(Enum):
    """Where the DUT's errors are counted."""

    PATTERN = auto()  # by an error counter, in the link's repeating pattern
    PORT = auto()  # batch by batch, in what comes out of `dut.port`
    PROGRAM = auto()  # batch by batch, in what `dut.receive` gives


@dataclass(frozen=True)
class BenchKind:
    """One row of the table: the roles that such a bench takes, and how it is built from them."""

    source: Source
    counting: Counting
    roles: tuple[str, ...]
    build: Callable[[Notebook, Roles, Functions], SnrBench]

    def open(self, notebook: Notebook, roles: Roles, functions: Functions) -> SnrBench:
        """The bench for the run's DUT. Close it afterwards."""
        if notebook.dut and not notebook.dut.has_own_signal:
            _check_waveform_rate(notebook.link, notebook.dut)
        if self.source is Source.RF and "interferer" in roles:
            roles["interferer"].output(False)
        return self.build(notebook, {role: roles[role] for role in self.roles}, functions)


def _rack(notebook: Notebook, roles: Roles, functions: Functions) -> SnrBench:
    return RackBench(notebook, **roles)


def _rf_pattern(notebook: Notebook, roles: Roles, functions: Functions) -> SnrBench:
    return RfBench(notebook, **roles)


def _software(notebook: Notebook, roles: Roles, functions: Functions) -> SnrBench:
    assert notebook.dut
    connection = SoftwareReceiver(notebook.dut, functions)
    traffic, signal = _traffic_and_signal(notebook, notebook.dut, functions, connection)
    return DeviatingBench(notebook, traffic, signal, connection)


def _played(notebook: Notebook, roles: Roles, functions: Functions) -> SnrBench:
    return PlayedBench(notebook, *_played_parts(notebook, roles["generator"], roles, functions))


def _rf_bursts(notebook: Notebook, roles: Roles, functions: Functions) -> SnrBench:
    if notebook.dut and notebook.dut.has_unknown_content:
        raise InputError(
            "dut.recording_data is missing: at RF, the frames that the DUT decodes depend on the "
            "level, so they cannot be the truth; give the data, or use a program or a sound card"
        )
    bursts = RfBursts(Feed(notebook, roles["generator"], "generator"), notebook.link.carrier)
    return RfBurstBench(bursts, notebook, *_played_parts(notebook, bursts, roles, functions))


_RACK_ROLES = ("generator", "noise_source", "analyzer", "error_counter", "receiver")

# A run gets the first row that has its source, and a way to count that its DUT allows.
_BENCHES = (
    BenchKind(Source.NO_GENERATOR, Counting.PROGRAM, (), _software),
    BenchKind(Source.NO_GENERATOR, Counting.PATTERN, _RACK_ROLES, _rack),  # a simulated one
    BenchKind(Source.REPEATING, Counting.PATTERN, _RACK_ROLES, _rack),
    BenchKind(Source.BURSTS, Counting.PORT, ("generator", "error_counter"), _played),
    BenchKind(Source.BURSTS, Counting.PROGRAM, ("generator", "digitizer"), _played),
    BenchKind(Source.RF, Counting.PATTERN, ("generator", "error_counter", "receiver"), _rf_pattern),
    BenchKind(Source.RF, Counting.PORT, ("generator", "error_counter"), _rf_bursts),
    BenchKind(Source.RF, Counting.PROGRAM, ("generator", "digitizer"), _rf_bursts),
)


def choose_bench(dut: Dut | None, generator: type | None, *, is_rf: bool) -> BenchKind:
    """The bench that counts this DUT's errors, given the driver of the file's generator."""
    source, countings = _source_of(dut, generator, is_rf), _countings_of(dut)
    for kind in _BENCHES:
        if kind.source is source and kind.counting in countings:
            return kind
    raise InputError(_why_no_bench(source, generator))


def plays_bursts(generator: Any) -> bool:
    """Whether a generator, or its driver's class, can play samples exactly once."""
    return generator is not None and Capability.BURSTS in generator.capabilities


def _source_of(dut: Dut | None, generator: type | None, is_rf: bool) -> Source:
    if generator is None:  # a program needs none, and other DUTs get the simulated bench's
        return Source.RF if is_rf and not (dut and dut.receive) else Source.NO_GENERATOR
    if is_rf:
        return Source.RF
    return Source.BURSTS if plays_bursts(generator) else Source.REPEATING


def _countings_of(dut: Dut | None) -> set[Counting]:
    if dut is None:
        return {Counting.PATTERN}
    if dut.receive:
        return {Counting.PROGRAM}
    countings = {Counting.PORT} if dut.port else set()
    if not (dut.has_own_signal or dut.counts_frames):
        countings.add(Counting.PATTERN)
    return countings


def _why_no_bench(source: Source, generator: type | None) -> str:
    if source is Source.NO_GENERATOR:
        return (
            "dut.receive is missing: frames and the DUT's own signal go to a program, or through "
            "an [instruments.generator] that plays bursts, such as a sound card"
        )
    if source is Source.REPEATING:
        return (
            f"instruments.generator: {getattr(generator, 'name', 'this driver')} can only repeat "
            "the link's pattern, since no command to play it once is confirmed; dut.receive, "
            "frames and the DUT's own signal need a sound card, an RF generator or no generator"
        )
    return (
        "dut.port is missing: this generator plays each batch once, which no error "
        "analyzer can follow; name the DUT's data port, or its program as dut.receive"
    )


def _played_parts(
    notebook: Notebook, generator: BurstGenerator, roles: Roles, functions: Functions
) -> tuple[Traffic, Signal, PlayedConnection]:
    """The batches that a generator plays, and their way to the DUT's port or to its program."""
    dut = notebook.dut
    assert dut
    connection: PlayedConnection
    if dut.receive:
        receiver = SoftwareReceiver(dut, functions)
        connection = _through_digitizer(receiver, generator, roles["digitizer"])
    else:
        connection = PortConnection(dut, generator, roles["error_counter"].data_port)
    if not (dut.has_own_signal or dut.sample_rate):
        dut = dut.model_copy(update={"sample_rate": connection.limits.usual_sample_rate})
    traffic, signal = _traffic_and_signal(notebook, dut, functions, connection)
    return traffic, signal, connection


def _through_digitizer(
    receiver: SoftwareReceiver, generator: BurstGenerator, digitizer: object
) -> DigitizerConnection:
    if not isinstance(digitizer, BurstDigitizer):
        raise InputError(
            "instruments.digitizer: this one cannot record a whole burst for dut.receive; "
            "use a sound card's own input"
        )
    connection = DigitizerConnection(receiver, generator, digitizer)
    if receiver.is_complex not in (None, connection.is_complex):
        given = "complex baseband" if connection.is_complex else "real samples"
        raise InputError(f"dut.sample_format: the digitizer gives {given}")
    return connection


def _traffic_and_signal(
    notebook: Notebook, dut: Dut, functions: Functions, connection: Connection
) -> tuple[Traffic, Signal]:
    check_batch_size(notebook, dut)
    if dut.has_unknown_content:
        recording = UnknownRecording(notebook, dut, connection)
        return recording.traffic, recording
    traffic = FrameTraffic(dut) if dut.counts_frames else BitTraffic(dut)
    signal: Signal
    if dut.transmit:
        signal = TransmittedSignal(notebook, dut, traffic, SoftwareTransmitter(dut, functions))
    elif dut.recording:
        signal = RecordedSignal(notebook, dut, traffic)
    else:
        signal = LinkSignal(notebook, dut, traffic, connection.is_complex)
    return traffic, signal


def _check_waveform_rate(link: Link, dut: Dut) -> None:
    if dut.bit_rate and abs(dut.bit_rate / link.bit_rate - 1) > SAME_RATE:
        theirs, ours = (format_quantity(rate, "b/s") for rate in (dut.bit_rate, link.bit_rate))
        signal = f"{link.scheme}, before its code" if link.code else link.scheme
        raise InputError(
            f"dut.bit_rate: the DUT's bit rate is {theirs}, but the link's ({signal}) is "
            f"{ours}, and the link's waveform is what is sent"
        )
