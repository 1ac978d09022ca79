"""Errors counted through drivers, sockets and simulators, against Monte Carlo."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator

import bench
from bench.config import packaged_file
from benchmarks.harness import Ratio, confirm, millions_a_second
from dsp import Link, predict, required_snr, simulate

BITS = 20_000_000


def on_the_bench(link: Link, snr_db: float, folder: str) -> float:
    speeds = []

    def timed_gates(notebook, bench, error_counter):
        bench.set_up(link, snr_db)
        expected = bench.set_snr(snr_db).predicted
        confirm("the bench", error_counter.count(BITS).errors / BITS, expected, within=0.1)
        speeds.append(millions_a_second(BITS, lambda: error_counter.count(BITS), 3))

    bench.run(timed_gates, packaged_file(), overrides={"link": link.table(), "bench.runs": folder})
    return speeds[0]


def monte_carlo(link: Link, snr_db: float) -> float:
    def count() -> float:
        return simulate(link, snr_db, errors=None, bits=BITS, seed=1, method="waveform").ber[0]

    confirm("Monte Carlo", count(), predict(link, snr_db).ber[0], within=0.1)
    return millions_a_second(BITS, count, 3)


def measure() -> Iterator[Ratio]:
    for link in (Link(scheme="prs7"), Link(scheme="qam256")):
        snr_db = required_snr(link, 1e-3)
        with tempfile.TemporaryDirectory() as folder:
            ours = on_the_bench(link, snr_db, folder)
        work, theirs = f"Simulated bench, {link.scheme}", monte_carlo(link, snr_db)
        yield Ratio(work, ours, "waveform Monte Carlo", theirs, "Mbit/s", at_least=0.25)
