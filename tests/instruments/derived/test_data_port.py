import socket
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from dsp.bits.patterns import prbs
from dsp.errors import InputError
from instruments.errors import LinkLostError
from instruments.rack.check import check_connections
from instruments.rack.rack import Rack
from instruments.rack.settings import InstrumentSettings

PATTERN = prbs("prbs11", 8 * 2047)
PERIOD = len(PATTERN)


class Modem(threading.Thread):
    """Sends `output` again and again to whoever connects. None hangs up."""

    def __init__(self, output):
        super().__init__(daemon=True)
        self.output, self.ended = output, False
        self.server = socket.create_server(("127.0.0.1", 0))
        self.server.settimeout(0.02)
        self.address = f"socket://127.0.0.1:{self.server.getsockname()[1]}"

    def run(self):
        with self.server:
            while not self.ended:
                with suppress(OSError), self.server.accept()[0] as connection:
                    while not self.ended and (output := self.output) is not None:
                        connection.sendall(output)
                        time.sleep(0.002)


@contextmanager
def counting(output, sync_time=20, **options):
    modem = Modem(output)
    modem.start()
    settings = InstrumentSettings(
        driver="data-port",
        address=modem.address,
        sync_time=sync_time,
        options={"latency": 0.05, **options},
    )
    try:
        with Rack({"error_counter": settings}) as rack:
            counter = rack.open("error_counter")
            counter.expect("prbs11", 1e5)
            yield counter, modem, rack
    finally:
        modem.ended = True
        modem.join()


def with_errors(every):
    return PATTERN ^ (np.arange(PERIOD) % every == 0)


@pytest.mark.parametrize(
    ("data", "pack"),
    [
        ("bits", np.ndarray.tobytes),
        ("bits", lambda bits: (bits + ord("0")).tobytes()),
        ("bytes", lambda bits: np.packbits(1 - bits).tobytes()),
        ("bytes-lsb", lambda bits: np.packbits(bits, bitorder="little").tobytes()),
    ],
)
def test_a_gate_ends_exactly_at_either_limit(data, pack):
    with counting(pack(with_errors(89)), data=data) as (counter, *_):
        assert counter.synchronise()
        gate = counter.count(89_000)
        assert (gate.bits, gate.errors, gate.fault) == (89_000, 1000, None)
        assert (gate.slips, gate.lost_bits, len(gate.blocks)) == (0, 0, 89)
        assert np.sum(gate.blocks, axis=0).tolist() == [89_000, 1000]
        gate = counter.count(10**9, 50)
        assert gate.errors == 50
        assert 49 * 89 < gate.bits <= 50 * 89


def test_bits_from_before_a_change_are_not_counted():
    with counting(PATTERN.tobytes()) as (counter, modem, _):
        assert counter.count(20_000).errors == 0
        time.sleep(0.1)  # good bits pile up
        modem.output = with_errors(23).tobytes()
        assert counter.synchronise()
        assert counter.count(23_000).errors == 1000


def test_a_dut_that_drops_its_bad_packets_shows_lost_bits():
    with counting(PATTERN[:-1600].tobytes()) as (counter, *_):
        gate = counter.count(10 * (PERIOD - 1600))
        assert gate.errors == 0
        assert gate.slips in (10, 11)
        assert gate.lost_bits / gate.slips == pytest.approx(1600, abs=60)


@pytest.mark.parametrize(
    "output", [b"", bytes(5000), b"\xff" * 5000, np.random.default_rng(1).bytes(5000)], ids=len
)
def test_a_silent_stuck_or_random_port_has_no_sync(output):
    with counting(output, sync_time=0.05) as (counter, *_):
        assert not counter.synchronise()
        gate = counter.count(1000)
        assert (gate.bits, gate.fault) == (0, "no-sync")


def test_a_dut_that_falls_silent_in_a_gate_is_a_fault():
    with counting(PATTERN.tobytes(), sync_time=0.3) as (counter, modem, _):
        threading.Timer(0.1, setattr, [modem, "output", b""]).start()
        assert counter.count(10**12).fault == "no-sync"


def test_a_lost_connection_is_an_error_and_can_be_opened_again():
    with counting(PATTERN.tobytes()) as (counter, modem, rack):
        modem.output = None
        with pytest.raises(LinkLostError, match="data port"):
            counter.count(10**12)
        modem.output = PATTERN.tobytes()
        rack.reopen()
        assert counter.count(5000).bits == 5000


def test_what_it_cannot_do_is_refused(tmp_path):
    with counting(b"") as (counter, *_), pytest.raises(InputError, match=r"set link\.pattern"):
        counter.expect("prbs31", 1e5)
    with pytest.raises(InputError, match=r"options\.data"), counting(b"", data="kiss"):
        pass
    absent = InstrumentSettings(driver="data-port", address=f"/{tmp_path.name}/ttyUSB0")
    finding = check_connections({"error_counter": absent})[0]
    assert "cannot be opened" in finding.problem
    assert "check the cable" in finding.advice
