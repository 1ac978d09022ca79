"""Which bench a run gets, and which roles that takes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from dsp.errors import InputError
from dsp.link import Link
from dsp.units import format_quantity
from instruments.bursts import BurstDigitizer
from instruments.dut.hardware import DigitizerConnection, PlayedConnection, PortConnection
from instruments.dut.settings import Dut
from instruments.dut.software import Functions, SoftwareReceiver, SoftwareTransmitter
from procedures.benches.batches.arithmetic import ArithmeticBench
from procedures.benches.batches.leftover_link import SAME_RATE
from procedures.benches.batches.played import PlayedBench
from procedures.benches.batches.signals import LinkSignal, RecordedSignal, Signal, TransmittedSignal
from procedures.benches.batches.size import check_batch_size
from procedures.benches.batches.traffic import BitTraffic, FrameTraffic, Traffic
from procedures.benches.interface import SnrBench
from procedures.benches.rack.bench import RackBench
from procedures.benches.rf.bursts import RfBurstBench, RfBursts
from procedures.benches.rf.levels import Feed
from procedures.benches.rf.pattern import RfBench
from procedures.notebook import Notebook

RACK_ROLES = ("generator", "noise_source", "analyzer", "error_counter", "receiver")
_RF_ROLES = ("generator", "error_counter", "receiver")


def bench_roles(
    dut: Dut | None, generator: type | None = None, *, is_rf: bool = False
) -> tuple[str, ...]:
    """The instruments that counting this DUT's errors takes, given the generator's driver."""
    if is_rf and not _needs_bursts(dut):
        return _RF_ROLES
    if plays_bursts(generator) or (is_rf and (generator or not (dut and dut.receive))):
        if not dut or not (dut.receive or dut.port):
            raise InputError(
                "dut.port is missing: this generator plays each batch once, which no error "
                "analyzer can follow; name the DUT's data port, or its program as dut.receive"
            )
        return ("generator", "digitizer" if dut.receive else "error_counter")
    if dut is None or not _needs_bursts(dut):
        return RACK_ROLES
    if generator:
        raise InputError(
            f"instruments.generator: {getattr(generator, 'name', 'this driver')} can only repeat "
            "the link's pattern, since no command to play it once is confirmed; dut.receive, "
            "frames and the DUT's own signal need a sound card, an RF generator or no generator"
        )
    if not dut.receive:
        raise InputError(
            "dut.receive is missing: frames and the DUT's own signal go to a program, or through "
            "an [instruments.generator] that plays bursts, such as a sound card"
        )
    return ()


def _needs_bursts(dut: Dut | None) -> bool:
    """Whether the DUT takes anything but the link's repeating pattern."""
    return bool(dut and (dut.receive or dut.has_own_signal or dut.counts_frames))


def plays_bursts(generator: object) -> bool:
    """Whether a generator, or its driver's class, can play samples exactly once."""
    return hasattr(generator, "play_burst")


def open_bench(notebook: Notebook, roles: Mapping[str, Any], functions: Functions) -> SnrBench:
    """The bench for the run's DUT. Close it afterwards."""
    dut = notebook.dut
    if dut and not dut.has_own_signal:
        _check_waveform_rate(notebook.link, dut)
    if notebook.link.connection == "rf" and "generator" in roles:
        if "interferer" in roles:
            roles["interferer"].output(False)
        if not _needs_bursts(dut):
            return RfBench(notebook, *(roles[role] for role in _RF_ROLES))
        bursts = RfBursts(Feed(notebook, roles["generator"], "generator"), notebook.link.carrier)
        roles = {**roles, "generator": bursts}
        return played_bench(notebook, roles, functions, partial(RfBurstBench, bursts))
    if plays_bursts(roles.get("generator")):
        return played_bench(notebook, roles, functions)
    if dut is None or not dut.receive:
        return RackBench(notebook, *(roles[role] for role in RACK_ROLES))
    connection = SoftwareReceiver(dut, functions)
    parts = _traffic_and_signal(notebook, dut, functions, connection.is_complex)
    return ArithmeticBench(notebook, *parts, connection)


def played_bench(
    notebook: Notebook,
    roles: Mapping[str, Any],
    functions: Functions,
    make: Callable[..., PlayedBench] = PlayedBench,
) -> PlayedBench:
    """A bench on a `BurstGenerator`, with the DUT's port or with a digitizer and its program."""
    dut, generator = notebook.dut, roles["generator"]
    assert dut
    connection: PlayedConnection
    if dut.receive:
        receiver, digitizer = SoftwareReceiver(dut, functions), roles["digitizer"]
        if not isinstance(digitizer, BurstDigitizer):
            raise InputError(
                "instruments.digitizer: this one cannot record a whole burst for dut.receive; "
                "use a sound card's own input"
            )
        connection = DigitizerConnection(receiver, generator, digitizer)
        if receiver.is_complex not in (None, connection.is_complex):
            given = "complex baseband" if connection.is_complex else "real samples"
            raise InputError(f"dut.sample_format: the digitizer gives {given}")
    else:
        connection = PortConnection(dut, generator, roles["error_counter"].data_port)
    if not (dut.has_own_signal or dut.sample_rate):
        dut = dut.model_copy(update={"sample_rate": connection.limits.usual_sample_rate})
    parts = _traffic_and_signal(notebook, dut, functions, connection.is_complex)
    return make(notebook, *parts, connection)


def _traffic_and_signal(
    notebook: Notebook, dut: Dut, functions: Functions, is_complex: bool | None
) -> tuple[Traffic, Signal]:
    check_batch_size(notebook, dut)
    traffic = FrameTraffic(dut) if dut.counts_frames else BitTraffic(dut)
    signal: Signal
    if dut.transmit:
        signal = TransmittedSignal(notebook, dut, traffic, SoftwareTransmitter(dut, functions))
    elif dut.recording:
        signal = RecordedSignal(notebook, dut, traffic)
    else:
        signal = LinkSignal(notebook, dut, traffic, is_complex)
    return traffic, signal


def _check_waveform_rate(link: Link, dut: Dut) -> None:
    if dut.bit_rate and abs(dut.bit_rate / link.bit_rate - 1) > SAME_RATE:
        theirs, ours = (format_quantity(rate, "b/s") for rate in (dut.bit_rate, link.bit_rate))
        raise InputError(
            f"dut.bit_rate: the DUT's bit rate is {theirs}, but the link's ({link.scheme}) is "
            f"{ours}, and the link's waveform is what is sent"
        )
