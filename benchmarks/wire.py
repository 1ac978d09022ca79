"""What checking costs on the wire, against a raw socket to the same instrument.

The instrument is a process that answers at once and parses nothing, so that no slow simulator hides
our share.
"""

from __future__ import annotations

import multiprocessing
import os
import re
import select
import socket
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from threading import Thread
from typing import Any

import numpy as np
import pyvisa

from benchmarks.harness import Ratio, best_seconds
from instruments.rack.rack import Rack
from instruments.rack.settings import InstrumentSettings

POINTS = 1_000_000
HEADER = "SOUR1:DATA:ARB:DAC MODEMBENCH,"
REPLIES = {b"*IDN?": b"Agilent Technologies,33522B,0,0", b":SYST:ERR?": b'+0,"No error"'}


def answer(client: socket.socket) -> None:
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    stream = client.makefile("rb", 1 << 16)
    while line := stream.readline(256):
        if block := re.search(rb"#7(\d{7})", line):
            stream.read(block.end() + int(block[1]) + 1 - len(line))
        elif line.endswith(b"?\n"):
            replies = (REPLIES.get(query, b"1") for query in line[:-1].split(b";"))
            client.sendall(b";".join(replies) + b"\n")


def serve(*listeners: socket.socket) -> None:
    while True:
        for listener in select.select(listeners, [], [])[0]:
            Thread(target=answer, args=listener.accept()[:1], daemon=True).start()


@contextmanager
def on_one_core() -> Iterator[None]:
    """Waking another core takes several round trips' time, and would befall either side by luck."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@contextmanager
def instrument() -> Iterator[list[int]]:
    """Two ports, since a rack locks its address."""
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as two,
    ):
        process = multiprocessing.get_context("spawn").Process(target=serve, args=[one, two])
        process.start()
        try:
            yield [each.getsockname()[1] for each in (one, two)]
        finally:
            process.terminate()
            process.join()


def side_by_side(*calls: Callable[[], object], times: int = 1) -> list[float]:
    """The best milliseconds for each call, taken in turns so that all meet the same machine."""

    def best(call: Callable[[], object]) -> float:
        return 1e3 * best_seconds(lambda: [call() for _ in range(times)], 3) / times

    return list(np.min([[best(call) for call in calls] for _ in range(12)], axis=0))


def settings(raw: socket.socket, scpi: Any, recorded: Any, visa: Any) -> Iterator[Ratio]:
    def round_trip() -> None:
        raw.sendall(b"SOUR1:VOLT?\n")
        raw.recv(99)

    def write_then_query() -> None:
        visa.write("SOUR1:VOLT 1")
        visa.query("SOUR1:VOLT?;:SYST:ERR?")

    theirs, ours, transcribed = side_by_side(
        round_trip,
        lambda: scpi.set("SOUR1:VOLT", 1),
        lambda: recorded.set("SOUR1:VOLT", 1),
        times=20,
    )
    yield Ratio("Checked setting", ours, "raw round trip", theirs, "ms", at_most=3)
    yield Ratio("Checked setting, transcribed", transcribed, "raw round trip", theirs, "ms")
    yield Ratio("Checked setting", ours, "PyVISA-py", 1e3 * best_seconds(write_then_query), "ms")


def uploads(raw: socket.socket, generator: Any, recorded: Any) -> Iterator[Ratio]:
    samples = np.random.default_rng(1).uniform(-1, 1, POINTS)

    def convert() -> Any:
        return np.rint(samples * 32767).astype("<i2")

    def send(codes: Any) -> None:
        for part in (f"{HEADER}#7{codes.nbytes}".encode(), codes.data, b"\n*OPC?\n"):
            raw.sendall(part)
        raw.recv(99)

    codes = convert()
    theirs, ours, transcribed, script, load = side_by_side(
        lambda: send(codes),
        lambda: generator.scpi.upload(HEADER, codes),
        lambda: recorded.scpi.upload(HEADER, codes),
        lambda: send(convert()),
        lambda: generator.load(samples, 1),
    )
    work = "Million-point upload"
    yield Ratio(work, ours, "raw send", theirs, "ms", at_most=2)
    yield Ratio(f"{work}, transcribed", transcribed, "raw send", theirs, "ms")
    yield Ratio(f"{work}, whole load()", load, "convert and raw send", script, "ms", at_most=2)


@contextmanager
def generator_at(port: int, transcript: Path | None = None) -> Iterator[Any]:
    table = InstrumentSettings(driver="keysight-33500", address=f"TCPIP::127.0.0.1::{port}::SOCKET")
    with closing(Rack({"generator": table}, transcript=transcript)) as rack:
        yield rack.open("generator")


def measure() -> Iterator[Ratio]:
    with (
        on_one_core(),
        instrument() as (port, other_port),
        tempfile.TemporaryDirectory() as folder,
        generator_at(port) as generator,
        generator_at(other_port, Path(folder, "transcript.jsonl")) as recorded,
        socket.create_connection(("127.0.0.1", port)) as raw,
        pyvisa.ResourceManager("@py").open_resource(
            generator.settings.address, read_termination="\n", write_termination="\n"
        ) as visa,
    ):
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield from settings(raw, generator.scpi, recorded.scpi, visa)
        yield from uploads(raw, generator, recorded)
