"""The servers and their wire faults, as a plain socket sees them."""

import socket
import sys
import threading
from contextlib import ExitStack

import numpy as np
import pytest

from dsp.errors import InputError
from dsp.link import Link
from instruments.drivers.base.driver import ScpiDriver
from instruments.drivers.keysight_33500 import Keysight33500
from instruments.rack.catalogue import all_drivers, is_derived
from instruments.rack.rack import Rack
from instruments.rack.settings import InstrumentSettings
from instruments.simulated.bench import SimulatedBench
from instruments.simulated.settings import Simulation
from instruments.transport.address import parse_address

FREQUENCY = b"+1.000000000000000E+03\n"
TRACE = b"SWE:POIN 4;:FORM REAL,32;:INIT:CONT OFF;:INIT;:TRAC? TRACE1\n"


class OwnGenerator(Keysight33500):
    name = "own-generator"


class Stranger(ScpiDriver):
    name, roles = "stranger", ("analyzer",)


@pytest.fixture
def served():
    with SimulatedBench(seed=1) as bench:
        yield bench


@pytest.fixture
def open_socket():
    with ExitStack() as stack:

        def connect(bench, role="generator"):
            address = parse_address(bench.settings[role].address)
            assert address.host == "127.0.0.1"
            return stack.enter_context(socket.create_connection((address.host, address.port), 10))

        yield connect


def until_done(line, request):
    """All that comes before the answer to a second request."""
    line.sendall(request + b"*TST?;*TST?\n")
    heard = b""
    while not heard.endswith(b"0;0\n"):
        heard += line.recv(1 << 16) or pytest.fail("the simulator hung up")
    return heard.removesuffix(b"0;0\n")


@pytest.mark.parametrize(
    "name", [n for n, kind in all_drivers().items() if not is_derived(kind) and kind.models]
)
def test_every_driver_has_a_simulator_that_it_accepts(name):
    role = all_drivers()[name].roles[0]
    instruments = {role: InstrumentSettings(driver=name)}
    with SimulatedBench(None, instruments, seed=1) as bench, Rack(bench.settings) as rack:
        assert rack.open(role).model in bench.simulator(role).identity.upper()


def test_a_user_s_driver_gets_its_parent_s_simulator_or_a_refusal(monkeypatch):
    monkeypatch.setitem(sys.modules, "own_drivers", sys.modules[__name__])
    own = {"generator": InstrumentSettings(driver="own_drivers:OwnGenerator")}
    assert SimulatedBench(None, own, seed=1).simulator("generator").driver == "keysight-33500"
    with pytest.raises(InputError, match=r"instruments\.analyzer: stranger has no simulator"):
        SimulatedBench(
            None, {"analyzer": InstrumentSettings(driver="own_drivers:Stranger")}, seed=1
        )


@pytest.mark.parametrize(("connection", "shared"), [("if", True), ("iq", False)])
def test_noise_shares_the_generator_unless_q_needs_the_channel(connection, shared):
    bench = SimulatedBench(seed=1, link=Link(scheme="qpsk", connection=connection))
    assert (bench.simulator("generator") is bench.simulator("noise_source")) == shared


def test_closing_leaves_no_thread_and_no_port(open_socket):
    before = set(threading.enumerate())
    with SimulatedBench(seed=1) as bench:
        bench.inject("generator", "late", delay=60)
        open_socket(bench).sendall(b"*IDN?\n")
        line = open_socket(bench, "analyzer")
        assert until_done(line, b"*OPC?\n") == b"1\n"
    assert set(threading.enumerate()) <= before
    assert line.recv(1) == b""


@pytest.mark.parametrize(
    ("kind", "heard"),
    [
        ("late", FREQUENCY),
        ("overtaken", FREQUENCY),
        ("pieces", FREQUENCY),
        ("silent", b""),
        ("stale", b""),
        ("stall", b"+1.000000000000000"),
        ("invalid", b"9.91E+37\n"),
        ("garble", FREQUENCY[:11] + b"\xff" + FREQUENCY[12:]),
    ],
)
def test_a_fault_strikes_the_request_that_it_is_aimed_at(served, open_socket, kind, heard):
    served.inject("generator", kind, at=r"FREQ\?", skip=1, delay=0.01)
    line = open_socket(served)
    assert [until_done(line, b"FREQ?\n") for _ in range(3)] == [FREQUENCY, heard, FREQUENCY]
    assert until_done(open_socket(served), b"") == (FREQUENCY if kind == "stale" else b"")
    assert served.faults_applied == 1


def test_an_overtaken_reply_waits_for_the_next_and_a_trickle_never_ends(served, open_socket):
    served.inject("generator", "overtaken")
    served.inject("generator", "trickle", at="VOLT")
    line = open_socket(served)
    line.sendall(b"FREQ?\n")
    line.settimeout(0.05)
    with pytest.raises(TimeoutError):
        line.recv(1)
    line.settimeout(10)
    line.sendall(b"VOLT?\n")
    heard = b""
    while len(heard) < len(FREQUENCY) + 3:
        heard += line.recv(1)
    assert heard == FREQUENCY + b"111"


def test_faults_of_blocks(served, open_socket):
    line = open_socket(served, "analyzer")
    whole = until_done(line, TRACE)
    spoiled = {}
    for kind in ("no-closing-lf", "short-block", "huge-block", "invalid"):
        served.inject("analyzer", kind, at="TRAC")
        spoiled[kind] = until_done(line, b":TRAC? TRACE1\n")
    assert spoiled == {
        "no-closing-lf": whole[:-1],
        "short-block": whole[:12] + b"\n",
        "huge-block": b"#9999999999" + whole[4:],
        "invalid": whole[:-5] + np.array([9.91e37], ">f4").tobytes() + b"\n",
    }


def test_a_dropped_command_was_still_obeyed_and_power_forgets_it(served, open_socket):
    served.inject("generator", "drop", at="OUTP")
    line = open_socket(served)
    line.sendall(b"OUTP ON\n")
    assert line.recv(1) == b""
    served.unplug("generator")
    assert open_socket(served).recv(1) == b""
    served.plug("generator")
    assert until_done(open_socket(served), b"OUTP?\n") == b"1\n"
    assert served.outputs_on == ["generator"]
    served.power_cycle("generator")
    assert served.outputs_on == []


def test_random_faults_come_at_their_rate_and_follow_the_seed(open_socket):
    def heard(seed):
        simulation = Simulation(wire_fault_rate=0.3, wire_faults=["invalid"])
        with SimulatedBench(simulation, seed=seed) as bench:
            replies = until_done(open_socket(bench, "analyzer"), b"READ:CHP?\n" * 200).splitlines()
        return [reply.startswith(b"9.91E+37") for reply in replies]

    assert heard(1) == heard(1) != heard(2)
    assert sum(heard(1)) == pytest.approx(60, abs=4 * np.sqrt(200 * 0.3 * 0.7))


def test_a_misspelt_fault_is_refused(served):
    with pytest.raises(InputError, match="trickle"):
        served.inject("generator", "trikle")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
def test_the_meter_serves_one_client_after_another_on_a_pseudo_terminal(served):
    meter = served.settings["apd_meter"].replace(address=served.pseudo_terminal("apd_meter"))
    for _ in range(2):
        with Rack({"apd_meter": meter}) as rack:
            rack.open("apd_meter").tune(1e6, 1e4)
            apd = rack.open("apd_meter").measure_apd(20_000, -150, -105)
        assert apd.rms_db == pytest.approx(-120, abs=0.15)  # its floor, in 10 kHz
