"""A DUT that is software: programs, or Python functions."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np

from dsp.arrays import Samples
from dsp.errors import InputError
from instruments.dut.formats import COARSE_STEP, COMPLEX_FORMATS, STEPS, decode, encode
from instruments.dut.port import DataPort
from instruments.dut.program import Allowance, DutError, Process, Program, Written
from instruments.dut.settings import FUNCTION, Dut, words_of
from instruments.errors import LinkLostError

Functions: TypeAlias = Mapping[str, Callable[[Any], Any]]  # by "transmit" and "receive"
Output: TypeAlias = Written | bytes | list[bytes]  # a function may give frames split already

_PATIENCE_SECONDS = 30.0  # for a batch, beyond twice the time that its signal lasts
_QUIET_SECONDS, _RETRY_SECONDS = 1.0, 0.05
_LEAST_OUTPUT_BYTES = 16 << 20
_ONE_CALL = threading.Lock()  # of a transmitter that is a function, which may keep state
_LARGEST_SAMPLE = 1e12


class Connection(Protocol):
    """Carries one batch of samples to a DUT, and brings its data back."""

    @property
    def workers(self) -> int:
        """How many batches may be under way at once."""

    @property
    def is_complex(self) -> bool | None:
        """Whether it takes complex baseband; None if it takes what the signal is."""

    @property
    def step(self) -> float:
        """The step of its samples, which then lie within ±1; 0 if they are not limited."""

    @property
    def has_free_level(self) -> bool:
        """Whether a batch may be raised above the run's level, to clear a coarse step."""

    def exchange(self, samples: Samples, sample_rate: float, abandoned: threading.Event) -> Output:
        """What the DUT makes of these samples. It may give up once `abandoned` is set."""


class _Part:
    """The DUT's transmitter or its receiver."""

    def __init__(self, dut: Dut, part: str, functions: Functions) -> None:
        self._dut, self._format = dut, dut.sample_format or ""
        self._program: Program | None = None
        if (command := getattr(dut, part)) != FUNCTION:
            stream = dut.output if part == "receive" else "stdout"
            self._program = Program(
                f"dut.{part}", words_of(command), Path(dut.folder or "."), stream
            )
            self.name, self.identity = self._program.name, str(self._program.path)
        elif part in functions:
            self._function = functions[part]
            self.identity = getattr(self._function, "__name__", type(self._function).__name__)
            self.name = f"dut.{part} ({self.identity})"
        else:
            raise InputError(
                f"dut.{part} was a Python function; give it again, as "
                f'bench.resume(folder, overrides={{"dut.{part}": function}})'
            )

    @property
    def workers(self) -> int:
        """A function may keep state, so it is called from several threads only on request."""
        return self._dut.workers or (_cores() if self._program else 1)

    def _allowance(
        self, seconds: float, output_bytes: float, abandoned: threading.Event
    ) -> Allowance:
        patience = self._dut.timeout or _PATIENCE_SECONDS + 2 * seconds
        return Allowance(patience, round(_LEAST_OUTPUT_BYTES + output_bytes), abandoned)

    def _call(self, argument: Any) -> Any:
        try:
            return self._function(argument)
        except (Exception, SystemExit) as error:
            raise DutError(f"{self.name} raised {type(error).__name__}: {error}") from error


class SoftwareTransmitter(_Part):
    """Turns data into samples."""

    def __init__(self, dut: Dut, functions: Functions) -> None:
        super().__init__(dut, "transmit", functions)

    def transmit(
        self, data: bytes, seconds: float, abandoned: threading.Event
    ) -> tuple[Samples, float]:
        """The samples for data that last about `seconds`, and their rate."""
        dut, stated_rate = self._dut, None
        if self._program:
            most = 160 * seconds * (dut.sample_rate or 192e3)  # twenty times cf32's need
            allowance = self._allowance(seconds, most, abandoned)
            written = self._program.run(data, allowance, (".bin", f".{self._format}"))
            if written.failure:
                raise written.failure
            try:
                samples, stated_rate = (
                    decode(written.data, self._format) if written.data else (np.zeros(0), None)
                )
            except InputError as error:
                reason = str(error).rpartition("output.wav ")[2]
                raise DutError(f"{self.name}: its output {reason}") from None
        else:
            with _ONE_CALL:
                bits = (dut.transmit_data or dut.data) == "bits"
                samples = np.ravel(
                    self._call(np.frombuffer(data, np.uint8).copy() if bits else data)
                )
        if samples.dtype.kind not in "iufc" or not (samples != samples[:1]).any():
            raise DutError(f"{self.name} gave no signal for {len(data):,} bytes of data")
        if not np.abs(samples).max() < _LARGEST_SAMPLE:
            raise DutError(f"{self.name} gave samples that are not finite; see dut.sample_format")
        rate = dut.sample_rate or stated_rate or math.nan
        if abs(rate - (stated_rate or rate)) > 1:
            raise InputError(
                f"dut.sample_rate is {rate:g} Hz, but {self.name} writes {stated_rate:g} Hz"
            )
        return samples.astype(np.complex64 if samples.dtype.kind == "c" else np.float32), rate


class SoftwareReceiver(_Part):
    """Turns samples into data. It is a `Connection`."""

    def __init__(self, dut: Dut, functions: Functions) -> None:
        super().__init__(dut, "receive", functions)

    @property
    def workers(self) -> int:
        return 1 if self._dut.port else super().workers

    @property
    def is_complex(self) -> bool | None:
        return self._format in COMPLEX_FORMATS if self._format else None

    @property
    def step(self) -> float:
        return STEPS.get(self._format, 0.0) if self._program else 0.0

    @property
    def has_free_level(self) -> bool:
        return self.step == COARSE_STEP and not self._dut.rms

    def exchange(self, samples: Samples, sample_rate: float, abandoned: threading.Event) -> Output:
        if not self._program:
            return self._as_output(self._call(samples))
        data = encode(samples, self._format, sample_rate)
        allowance = self._allowance(len(samples) / sample_rate, 8 * len(data), abandoned)
        suffixes = f".{self._format}", ".bin"
        if self._dut.port:
            return self._exchange_live(self._program, data, allowance, suffixes)
        return self._program.run(data, allowance, suffixes)

    def _exchange_live(
        self,
        program: Program,
        data: bytes | memoryview,
        allowance: Allowance,
        suffixes: tuple[str, str],
    ) -> Written:
        """Read the data at the program's port. Its input stays open until the port is quiet."""
        address = str(self._dut.port)
        stale = _link_stamp(address)
        with (
            program.started(data, allowance, suffixes) as process,
            self._open_port(address, stale, process) as port,
        ):
            try:
                process.feed()
                output = port.read_until_quiet(_QUIET_SECONDS, allowance.seconds)
            except LinkLostError:
                if failure := process.finish().failure:  # which tells more
                    raise failure from None
                raise
            written = process.finish()
            with suppress(LinkLostError):
                output += port.take()
        return replace(written, data=output, stdout=written.data)

    def _open_port(self, address: str, stale: object, process: Process) -> DataPort:
        """A link that an earlier run left may lead to a stranger's terminal, so await a new one."""
        deadline, problem = (
            time.monotonic() + (self._dut.timeout or _PATIENCE_SECONDS),
            "is not there",
        )
        while time.monotonic() < deadline and process.running:
            if not stale or _link_stamp(address) != stale:
                try:
                    dut = self._dut
                    return DataPort(address, dut.baud_rate, rts=dut.rts, dtr=dut.dtr)
                except LinkLostError as error:
                    problem = str(error).rpartition("): ")[2]
            time.sleep(_RETRY_SECONDS)
            process.check()
        process.check()
        raise process.failure() or process.fault(f"made no data port: {address} {problem}")

    def _as_output(self, given: Any) -> bytes | list[bytes]:
        if isinstance(given, bytes | bytearray | str):
            return given.encode() if isinstance(given, str) else bytes(given)
        if isinstance(given, list | tuple) and all(isinstance(each, bytes) for each in given):
            return list(given) if self._dut.counts_frames else b"".join(given)
        values = np.ravel(given)
        if values.dtype.kind not in "biuf" or not np.array_equal(values, values.astype(np.uint8)):
            raise DutError(
                f"{self.name} should return bits (0 and 1), bytes, or a list of frames, "
                f"not {given!r:.60}"
            )
        return values.astype(np.uint8).tobytes()


def _link_stamp(address: str) -> tuple[int, int] | None:
    """What changes when a link to a pseudo-terminal is made anew; None for any other port."""
    with suppress(OSError):
        if "/pts/" in str(Path(address).readlink()):
            status = Path(address).lstat()
            return status.st_ino, status.st_ctime_ns
    return None


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
