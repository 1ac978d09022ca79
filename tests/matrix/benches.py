"""The benches that a DUT is put on, and how each procedure is run there."""

import json
import socket
import sys
from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from unittest.mock import patch

import numpy as np

import bench
from instruments.rack.settings import InstrumentSettings
from instruments.simulated.bench import SimulatedBench
from instruments.simulated.data_port import SimulatedDataPort
from instruments.simulated.path.gate import Gate
from instruments.simulated.path.receiver import Receiver
from instruments.simulated.settings import Simulation
from tests.matrix import duts
from tests.matrix.duts import BIT_RATE, FRAME_BYTES, SAMPLE_RATE

SHORT_COUNTS = {"measure.errors": 100, "measure.bits": 250_000, "measure.axis": "ebn0"}
_CARRIER, _CABLE_DB = 868.3e6, 30
_AT_RF = {"link.connection": "rf", "link.carrier": _CARRIER, "cabling.loss_db": _CABLE_DB}


def limits_of(dut, is_rf):
    """A sound DUT has about 1 dB to spare on each, and a bad one misses by about as much."""
    limits = {"target": 0.1 if dut.frames else 1e-3}
    limits |= {"max_loss_db": 1.0} if dut.uncoded_theory else {"max_required_db": 6.0}
    if is_rf and not dut.coded:  # else a soak would judge the level, and leave the theory aside
        limits["max_sensitivity_dbm"] = -117.0
    return limits


def _own_signal(dut, folder):
    """The keys that describe the modem, all but its receiver."""
    keys = {
        "link": {"scheme": "bpsk", "bit_rate": dut.stated_bit_rate, "pulse": "rectangular"},
        "dut.bit_rate": dut.stated_bit_rate,
        "dut.sample_rate": SAMPLE_RATE,
        "dut.sample_format": "cf32",
        "dut.theory": "link" if dut.uncoded_theory else "none",
    }
    if dut.frames:
        keys |= {"dut.data": "frames", "dut.frames.bytes": FRAME_BYTES}
    if not dut.from_recording:
        return keys | {"dut.transmit": dut.transmit}
    signal, data = folder / "signal.cf32", folder / "data.bin"
    dut.transmit(dut.recorded_data()).tofile(signal)
    data.write_bytes(dut.recorded_data())
    return keys | {"dut.recording": str(signal), "dut.recording_data": str(data)}


@contextmanager
def _as_functions(dut, folder):
    yield _own_signal(dut, folder) | {"dut.receive": dut.receive}


@contextmanager
def _as_processes(dut, folder):
    keys = _own_signal(dut, folder) | {"dut.workers": 1}
    for part in ["receive"] if dut.from_recording else ["transmit", "receive"]:
        keys[f"dut.{part}"] = [sys.executable, duts.__file__, part, json.dumps(asdict(dut))]
    yield keys


@contextmanager
def _as_a_table(dut, folder):
    """The points of a curve that was measured with no limit, to be judged elsewhere."""
    (file := folder / "earlier.toml").touch()
    with _as_functions(dut, folder) as keys:
        counting = keys | SHORT_COUNTS | {"dut.theory": "none", "measure.snr": "3:9:1"}
        earlier = bench.run("ber-curve", file, out=folder / "earlier", overrides=counting)
    described = "link", "dut.data", "dut.frames.bytes", "dut.theory"
    keys = {key: keys[key] for key in described if key in keys}
    yield keys | {"procedure.compare.file": earlier.folder / "points.csv"}


class _Remembering:
    """The cable as a stale DUT has it: the last signal goes on when the generator stops."""

    def __init__(self, path, memory):
        vars(self).update(_path=path, _memory=memory)

    def __getattr__(self, name):
        return getattr(self._path, name)

    def __setattr__(self, name, value):
        setattr(self._path, name, value)

    def mix(self, seconds=None):
        now = self._path.mix(seconds)
        if now.signal:
            self._memory["mix"] = now
        return self._memory.get("mix", now)


@contextmanager
def _simulated(dut, keys):
    """The simulated bench's own receiver, with the DUT's faults at its output."""
    decide, memory = Receiver.bits, {}

    def bits(receiver):
        first = receiver._next
        decided = decide(receiver)
        right = receiver._slicer.right_bits(first, len(decided))
        if dut.is_stale:  # as if it had been left sending its own test pattern
            return right
        return dut.spoil_bits(decided, decided != right, first, receiver._rng)

    def remembering(begin):
        return lambda self, path, *rest, **more: begin(
            self, _Remembering(path, memory), *rest, **more
        )

    link = {"scheme": "bpsk", "bit_rate": BIT_RATE, "rolloff": 0.35, "pattern": "prbs11"}
    keys = {"link": link} | keys
    if dut.stated_bit_rate != BIT_RATE:
        keys["dut.bit_rate"] = dut.stated_bit_rate
    if dut.loses_3_db:
        keys["simulation.excess_noise_db"] = -9.8
    with ExitStack() as stack:
        stack.enter_context(patch.object(Receiver, "bits", bits))
        for output in (Gate, SimulatedDataPort) if dut.is_stale else ():
            stack.enter_context(patch.object(output, "__init__", remembering(output.__init__)))
        yield keys


def _on_the_rack(dut, folder):
    return _simulated(dut, {})


def _at_a_data_port(dut, folder):
    counter = {"driver": "data-port", "options": {"latency": 0.05}}
    port = {
        "dut.timeout": 2,
        "dut.port": "socket://127.0.0.1:1",
        "dut.data": "bytes",
    }  # simulated, never opened
    return _simulated(dut, port | {"instruments.error_counter": counter})


def _at_rf(dut, folder):
    cable = {"path_loss_db": _CABLE_DB, "noise_figure_db": dut.noise_figure_db}
    return _simulated(dut, _AT_RF | {"simulation": cable})


@contextmanager
def _in_rf_bursts(dut, folder):
    """Simulated generators that the run takes for hardware, and the modem on their cable."""
    drivers = {"generator": "rs-smbv", "interferer": "keysight-mxg"}
    tables = {role: InstrumentSettings(driver=name) for role, name in drivers.items()}
    with ExitStack() as stack:
        simulation = Simulation(path_loss_db=_CABLE_DB)
        simulated = stack.enter_context(SimulatedBench(simulation, tables, seed=1))
        server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        stack.enter_context(patch("instruments.dut.hardware._AFTER_FRAMES", (0.03, 3.0)))
        cable, rng, lines = simulated.simulator("generator").path.rf, np.random.default_rng(4), []

        def hear(burst, times):
            count = round(len(burst.record.samples) * SAMPLE_RATE / burst.record.sample_rate)
            heard = cable.envelope(
                _CARRIER, SAMPLE_RATE, count, rng, noise_figure_db=dut.noise_figure_db, burst=burst
            )
            if not lines:
                lines.append(stack.enter_context(server.accept()[0]))
            lines[0].sendall(dut.receive(heard))

        cable.listeners.append(hear)
        keys = {
            "bench.mode": "hardware",
            "dut.port": f"socket://127.0.0.1:{server.getsockname()[1]}",
        }
        for role, settings in simulated.settings.items():
            keys[f"instruments.{role}"] = settings.model_dump(exclude_unset=True)
        yield _own_signal(dut, folder) | _AT_RF | keys | {"measure.frames": 300}


@dataclass(frozen=True)
class Bench:
    name: str
    connect: Callable  # a context of the DUT and a folder, which gives the run's keys
    cannot_have: dict[str, str]  # why, by the fault's name
    frames: bool = False
    is_rf: bool = False
    plays_pattern: bool = False  # in place of the DUT's own signal
    only_for: str = ""  # the one procedure that it serves


_BITS = dict.fromkeys(
    ["lost frames", "false frames", "frames in noise"], "a stream of bits has no frames"
)
_FRAMES = dict.fromkeys(["lost bits", "slips"], "a frame that lacks a bit is a lost frame")
_NO_LEVEL = {"insensitive": "only an RF generator sets a level in dBm"}
_PATTERN = _BITS | dict.fromkeys(["leakage", "hum"], "the link's repeating pattern has no gaps")
_PATTERN["undescribed code"] = "the link's repeating pattern is sent with no code"
_NO_RANGE = dict.fromkeys(["narrow range", "hole"], "these faults lie at a function's levels")
_PATTERN |= _NO_RANGE
_RATES = "bit rate too high", "bit rate too low"

BENCHES = (
    Bench("function", _as_functions, _BITS | _NO_LEVEL),
    Bench("function, frames", _as_functions, _FRAMES | _NO_LEVEL, frames=True),
    # Processes are slow to start, and a procedure cannot tell them from functions.
    Bench("process", _as_processes, _BITS | _NO_LEVEL, only_for="pass-fail"),
    Bench("rack", _on_the_rack, _PATTERN | _NO_LEVEL, plays_pattern=True),
    Bench("rack, data port", _at_a_data_port, _PATTERN | _NO_LEVEL, plays_pattern=True),
    Bench("RF", _at_rf, _PATTERN, is_rf=True, plays_pattern=True),
    Bench("RF, frames", _in_rf_bursts, _FRAMES | _NO_RANGE, frames=True, is_rf=True),
    Bench("table", _as_a_table, _BITS | _NO_LEVEL, only_for="compare"),
    Bench("table, frames", _as_a_table, _FRAMES | _NO_LEVEL, frames=True, only_for="compare"),
)


@dataclass(frozen=True)
class Recipe:
    """How a procedure is run. One that has no recipe runs on every bench, with its defaults."""

    keys: dict = field(default_factory=dict)
    only_on: tuple[str, ...] = ()  # the benches; it cannot run on the others
    at_rf: dict = field(default_factory=dict)  # further keys, since each count there is dear
    cannot_show: dict[str, str] = field(default_factory=dict)  # why, by the fault's name
    limits: dict = field(default_factory=dict)  # further ones, of which some benches judge none


_RF = "RF", "RF, frames"
_TONE = {"kind": "tone", "ci_db": 30, "offset": BIT_RATE / 8}

RECIPES = {
    "ber-curve": Recipe(at_rf={"measure.snr": "6,8"}),
    "acquisition": Recipe(
        {
            # The modem has no carrier recovery.
            "procedure.acquisition": {"bursts": 12, "random_phase": False, "silence": 0},
            "procedure.acquisition.noise_time": 1,
            "limits.min_acquisition_probability": 0.5,
            "limits.max_required_db": 8.0,
            "measure.precision_db": 0.5,
        },
        ("function", "function, frames", "RF, frames"),
    ),
    "soak": Recipe({"procedure.soak": {"duration": 10, "max_ber": 1e-3}}),
    "degradation": Recipe(
        {
            "link.channel": [_TONE],
            "measure.sweep": {"parameter": "channel.0.ci_db", "values": [25]},
        },
        at_rf={"measure.errors": 30, "measure.frames": 120},
    ),
    "interference": Recipe({"procedure.interference.ci_db": [25], "measure.snr": "6,8"}),
    # The modem has no loops, so the level is all that it can follow.
    "tolerance": Recipe(
        {
            "procedure.tolerance": {"of": "level", "steps": 2},
            "measure.snr": 7.8,
            "measure.frames": 200,
        },
        at_rf={"procedure.tolerance.wanted_dbm": -115, "measure.snr": None},
        limits={"max_level_low_db": -6, "max_level_low_dbm": -117},
    ),
    "sensitivity": Recipe({"measure.precision_db": 0.3}, _RF),
    "selectivity": Recipe(
        {
            "procedure.selectivity": {"offsets": [BIT_RATE / 8], "spacing": 2 * BIT_RATE},
            "limits.min_co_channel_db": -20,
            "measure.precision_db": 0.5,
        },
        _RF,
    ),
    "compare": Recipe(
        only_on=("table", "table, frames"),
        cannot_show=dict.fromkeys(_RATES, "the run that would make the table is refused"),
    ),
    "level-tolerance": Recipe(
        only_on=("rack", "rack, data port"),
        cannot_show={"error bursts": "the procedure adds no noise, which the bursts follow"}
        | dict.fromkeys(_RATES, "the procedure sets no SNR, and reads no [dut]"),
    ),
}

USERS_PROCEDURES = (
    Path(__file__).with_name("margin.py"),
    Path(__file__).parents[2] / "examples" / "level_tolerance.py",  # it counts by its own means
)

LEFT_OUT = {
    "apd-survey": "it measures a site's noise",
    "played-noise": "it measures the bench's noise",
    "selftest": "it checks the bench, with no DUT",
    "spectrum": "it measures the signal at the DUT's input",
    "eye": "it measures the signal at the DUT's input",
    "quick-ber": "it estimates from the signal at the DUT's input",
    "pictures": "it draws the link",
    "predicted-degradation": "it is a prediction",
    "carrier-threshold": "it is a simulation",
    "cw-interference": "it is a simulation",
    "fm-threshold": "it is a simulation",
}
