"""The message rules of IEEE 488.2, seen by PyVISA-py alone, and then through the drivers."""

import socket
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import pyvisa

import bench
from instruments.errors import InstrumentError, LinkLostError
from instruments.rack.rack import Rack
from instruments.rack.settings import InstrumentSettings
from instruments.simulated.bench import SimulatedBench
from instruments.simulated.settings import Simulation

BUSES = pytest.mark.parametrize("bus", ["vxi11", "hislip"])
EXAMPLE = Path(__file__).parents[3] / "examples" / "generator_and_scope.toml"


def served(bus, **drivers):
    tables = {role: InstrumentSettings(driver=name) for role, name in drivers.items()}
    return SimulatedBench(Simulation(bus=bus), tables, seed=1)


@contextmanager
def client(bus):
    with served(bus, digitizer="keysight-infiniivision") as simulated:
        address = simulated.settings["digitizer"].address
        with pyvisa.ResourceManager("@py").open_resource(address, timeout=20_000) as scope:
            yield scope


@BUSES
def test_a_message_over_an_unread_reply_is_an_error(bus):
    with client(bus) as scope:
        assert "DSO-X" in scope.query("*IDN?")
        assert scope.query_binary_values(":WAV:DATA?", "B", container=np.array).size == 1000
        assert scope.query(":SYST:ERR?").startswith("+0")
        scope.write("*IDN?")
        assert scope.query(":SYST:ERR?").startswith("-410")


@BUSES
def test_a_device_clear_drops_a_reply_with_no_error(bus):
    with client(bus) as scope:
        scope.write("*IDN?")
        if bus == "hislip":  # PyVISA-py cannot clear with a reply on its way
            scope.read()
        scope.clear()
        assert scope.query(":SYST:ERR?").startswith("+0")


def test_one_unread_byte_is_enough_and_so_is_a_read_with_no_query():
    with client("vxi11") as scope:
        scope.write_raw(b"*OPC?")  # END alone ends it
        assert scope.read_bytes(1) == b"1"
        assert scope.query(":SYST:ERR?").startswith("-410")
        scope.timeout = 200
        with pytest.raises(pyvisa.VisaIOError):
            scope.read()
        scope.timeout = 20_000
        assert scope.query(":SYST:ERR?").startswith("-420")


@BUSES
def test_blocks_of_every_awkward_length_are_read_to_their_end(bus):
    with (
        served(bus, digitizer="keysight-infiniivision") as simulated,
        Rack(simulated.settings) as rack,
    ):
        scpi = rack.open("digitizer").scpi
        scpi.write(":DIG CHAN1", ":WAV:POIN:MODE RAW")
        edges = [chunk * 65536 + off for chunk in (1, 2) for off in (-11, -10, -9, -1, 0, 1, 22)]
        for size in (100, *edges, 1_200_000):
            scpi.write(f":WAV:POIN {size}")
            assert scpi.download(":WAV:DATA?", "u1", size).size == size


@BUSES
def test_an_upload_longer_than_one_of_the_buss_messages(bus):
    table = InstrumentSettings(driver="keysight-33500")
    with (
        SimulatedBench(Simulation(bus=bus), {"generator": table}, seed=1) as simulated,
        Rack(simulated.settings) as rack,
    ):
        generator = rack.open("generator")
        generator.load(np.full(600_000, 10 / 32767), 1e6)  # every code holds a line feed
        assert generator.scpi.number("SOUR1:FUNC:ARB:POIN?") == 600_000


@BUSES
@pytest.mark.parametrize("kind", ["late", "silent", "stall", "drop", "short-block", "huge-block"])
@pytest.mark.slow
def test_a_fault_on_a_bus_is_an_error_and_the_next_reading_is_right(bus, kind):
    with served(bus, analyzer="rs-fsw") as simulated, Rack(simulated.settings) as rack:
        analyzer = rack.open("analyzer")
        analyzer.trace(1e5, 2e5)
        simulated.inject("analyzer", kind, "TRAC:DATA", delay=0.4)
        analyzer.scpi.timeout, start = 0.2, time.monotonic()
        with pytest.raises(LinkLostError):
            analyzer.scpi.download(":TRAC:DATA? TRACE1", "<f4", 1001)
        assert time.monotonic() - start < 20
        analyzer.scpi.timeout = 60
        rack.reopen()
        assert analyzer.scpi.number(":FREQ:STOP?") == 2e5
        with pytest.raises(InstrumentError, match="-113"):
            analyzer.scpi.write(":NOPE 1")


@BUSES
def test_a_client_that_speaks_another_protocol_is_dropped(bus):
    with served(bus, analyzer="rs-fsw") as simulated, Rack(simulated.settings) as rack:
        port = int(simulated.settings["analyzer"].address.split(",")[1].split("::")[0])
        with socket.create_connection(("127.0.0.1", port), 20) as stranger:
            stranger.sendall(b"*IDN?\n" * 4)
            assert stranger.recv(100) == b""
        assert "FSW" in rack.open("analyzer").scpi.identity


@pytest.mark.parametrize(
    ("address", "form"),
    [
        ("TCPIP::localhost::INSTR", "127.0.0.1,"),
        ("GPIB::10::INSTR", "127.0.0.1,"),
        ("TCPIP::localhost::hislip0::INSTR", "::hislip0,"),
        ("TCPIP::localhost::5025::SOCKET", "::SOCKET"),
    ],
)
def test_an_instrument_is_simulated_on_the_kind_of_bus_that_its_address_names(address, form):
    table = InstrumentSettings(driver="rs-fsw", address=address)
    with SimulatedBench(None, {"analyzer": table}, seed=1) as simulated:
        assert form in simulated.settings["analyzer"].address


SOURCES = ("generator", "noise_source")
RACKS = {
    "keysight": (None, {}),
    "rigol and r&s": (None, {**dict.fromkeys(SOURCES, "rigol-dg1000z"), "analyzer": "rs-fsw"}),
    "keysight scope": (EXAMPLE, {}),
    "rigol scope": (
        EXAMPLE,
        {**dict.fromkeys(SOURCES, "rigol-dg1000z"), "digitizer": "rigol-ds1000z"},
    ),
}


@pytest.mark.parametrize(
    ("bus", "rack"), list(zip(["vxi11", "hislip", "hislip", "vxi11"], RACKS, strict=True))
)
@pytest.mark.slow
def test_a_curve_is_measured_over_each_bus(bus, rack, tmp_path, no_figures):
    path, drivers = RACKS[rack]
    keys = {f"instruments.{role}.driver": name for role, name in drivers.items()}
    keys |= {"simulation.bus": bus, "measure.errors": 2000}
    run = bench.run("ber-curve", path, out=tmp_path / "run", overrides=keys, snr=16 if path else 20)
    assert run.verdict == "pass" and abs(run.loss_db) < 0.2
    assert "::INSTR" in (run.folder / "transcript.jsonl").read_text(encoding="utf-8")
