import io
import math
from contextlib import ExitStack

import pytest

from dsp.link import Link
from dsp.link.waveform import build_waveform
from instruments.rack.rack import Rack
from instruments.rack.settings import InstrumentSettings
from instruments.simulated.bench import SimulatedBench
from instruments.simulated.settings import DEFAULT_DRIVERS, Simulation
from instruments.simulated.wire.reader import Reader


class Rig:
    """A served bench with its drivers, on which levels are set directly."""

    def __init__(self, bench, rack, link):
        self.bench, self.rack, self.link = bench, rack, link

    def __getattr__(self, role):
        return self.rack.open(role)

    def play(self, vpp=1.0):
        self.waveform = build_waveform(self.link)
        self.generator.load(self.waveform.samples, self.waveform.sample_rate)
        self.power = (self.generator.set_level(vpp) / 2 * self.waveform.signal_rms) ** 2
        self.band = self.waveform.loop.band
        self.generator.output(True)
        self.error_counter.expect(self.link.pattern, self.link.bit_rate)
        return self

    def add_noise(self, snr_db):
        width = min(3 * self.band[1], 120e6)  # clear of its corner
        self.density = self.power / 10 ** (snr_db / 10) / self.link.nyquist_bandwidth
        self.noise_source.gaussian(width)
        self.noise_source.set_level(9.2 * math.sqrt(self.density * width))
        self.noise_source.output(True)
        return self


@pytest.fixture
def rig():
    """Makes rigs: `rig(link_keys, drivers=..., **faults)`."""
    with ExitStack() as stack:

        def make(keys=None, *, seed=1, drivers=None, **faults):
            link = Link(**{"pattern": "prbs11", **(keys or {})})
            names = DEFAULT_DRIVERS | (drivers or {})
            instruments = {role: InstrumentSettings(driver=name) for role, name in names.items()}
            bench = SimulatedBench(Simulation(**faults), instruments, seed=seed, link=link)
            stack.enter_context(bench)
            return Rig(bench, stack.enter_context(Rack(bench.settings)), link)

        yield make


class Panel:
    """Simulators that are spoken to directly, with no server and no driver."""

    def __init__(self, **drivers):
        tables = {r: d if isinstance(d, dict) else {"driver": d} for r, d in drivers.items()}
        tables = {role: {"driver": name} for role, name in DEFAULT_DRIVERS.items()} | tables
        instruments = {role: InstrumentSettings(**table) for role, table in tables.items()}
        self.bench = SimulatedBench(None, instruments, seed=1, link=Link(pattern="prbs9"))

    def send(self, role, data):
        """The replies to all the whole requests in `data`."""
        data = data.encode() + b"\n" if isinstance(data, str) else data
        simulator, reader, replies = self.bench.simulator(role), Reader(io.BytesIO(data).read), []
        try:
            while True:
                replies += simulator.answer(simulator.read(reader))
        except EOFError:
            return replies

    def ask(self, role, text):
        """The replies as text. The error queue must stay empty."""
        replies = self.send(role, text)
        assert self.errors(role) == []
        return b";".join(replies).decode("latin-1")

    def numbers(self, role, text):
        return [float(field) for field in self.ask(role, text).replace(";", ",").split(",")]

    def errors(self, role):
        simulator = self.bench.simulator(role)
        errors, simulator.errors = [error.code for error in simulator.errors], []
        return errors


@pytest.fixture(scope="session")
def panel():
    """Makes panels: `panel(role=driver, ...)`."""
    return Panel
