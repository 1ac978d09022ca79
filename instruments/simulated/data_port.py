"""The simulated DUT's data port, out of which its decided bits come unasked."""

from __future__ import annotations

import queue
import socket
import sys
import threading
import time
from contextlib import suppress

import numpy as np

from dsp.arrays import Bits, Samples
from instruments.derived.data_port import PortOptions
from instruments.dut.port import parse_port
from instruments.rack.settings import InstrumentSettings
from instruments.simulated.path.burst_receiver import receive_burst
from instruments.simulated.path.front_end import tune_in
from instruments.simulated.path.receiver import Receiver
from instruments.simulated.path.signal_path import SignalPath
from instruments.simulated.wire.server import HOST
from instruments.simulated.wire.streams import SocketStream, Stream, TerminalStream

_BIT_RATE = 16e6  # whatever the link's, so that a run is quick and still leaves the CPU some time
_POLL, _PATIENCE = 0.02, 60.0  # seconds


class SimulatedDataPort(threading.Thread):
    """A pseudo-terminal in place of a serial port, or else a socket on 127.0.0.1.

    Like a real DUT it runs whether or not its bits are wanted, so no two counts are the same.
    """

    def __init__(self, path: SignalPath, settings: InstrumentSettings) -> None:
        super().__init__(name="simulated data port", daemon=True)
        self._path, self._options = path, PortOptions.of(settings)
        self._rng = path.stream("data port")
        self._receiver: Receiver | None = None
        self._settings: object = None
        self._ended = threading.Event()
        self._bursts: queue.SimpleQueue[tuple[Bits, threading.Event]] = queue.SimpleQueue()
        self._stream: Stream | None = None
        self._listener: socket.socket | None = None
        if settings.address and not parse_port(settings.address).host and sys.platform != "win32":
            self._stream = terminal = TerminalStream()
            self.address = terminal.device
        else:
            self._listener = socket.create_server((HOST, 0))
            self._listener.settimeout(_POLL)
            self.address = f"socket://{HOST}:{self._listener.getsockname()[1]}"

    def run(self) -> None:
        while not self._ended.is_set():
            with suppress(OSError):  # no client has come yet, or it has gone
                if self._listener:
                    self._stream = SocketStream(self._listener.accept()[0])
                assert self._stream
                try:
                    self._send(self._stream)
                finally:
                    if self._listener:
                        self._stream.close()

    def hear(self, samples: Samples, sample_rate: float) -> None:
        """Decide a burst of the link's waveform, and return when its bits have been sent."""
        assert self._path.link
        bits = receive_burst(
            self._path.link, samples, sample_rate, self._path.simulation, self._rng
        )
        self._bursts.put((bits, sent := threading.Event()))
        sent.wait(_PATIENCE)

    def close(self) -> None:
        self._ended.set()
        if self._stream:
            self._stream.hang_up()
        self.join()
        for end in (self._stream, self._listener):
            if end:
                end.close()

    def _send(self, stream: Stream) -> None:
        bits = np.zeros(0, np.uint8)
        while not self._ended.is_set():
            if stream.readable(0) and not stream.receive(4096):
                return
            if not self._bursts.empty():
                burst, sent = self._bursts.get()
                stream.send(self._options.pack(burst))
                sent.set()
            start = time.monotonic()
            bits = np.concatenate([bits, self._decide()])
            whole = len(bits) // 8 * 8
            stream.send(self._options.pack(bits[:whole]))
            bits = bits[whole:]
            due = start + (whole / _BIT_RATE or _POLL)
            self._ended.wait(max(due - time.monotonic(), 1e-4))  # the instruments need the lock too

    def _decide(self) -> Bits:
        """The next block of bits. With no signal there is no clock, and so there are none."""
        path = self._path
        with path.lock:
            settings = path.mix(1.0)  # at a fixed time, so that drift is no change
            front = tune_in(settings.signal) if settings.signal and path.link else None
            if front is None:
                return np.zeros(0, np.uint8)
            if (
                not self._receiver
                or self._receiver.front is not front
                or settings != self._settings
            ):
                self._receiver, self._settings = Receiver(path, front, self._rng), settings
            bits = self._receiver.bits()
            path.seconds += len(bits) / self._receiver.link.bit_rate
            return bits
