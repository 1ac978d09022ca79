"""Whole runs with `[dut] port`. The simulated DUT runs freely, so the counts are not seeded."""

import subprocess
import sys
import time
import tomllib

import pytest

import bench
from bench.config import load_config
from bench.execution.dut_port import rack_settings
from bench.execution.replay import replay_run
from dsp.errors import InputError
from instruments.simulated.data_port import SimulatedDataPort

CURVE = {"measure.snr": [17, 18, 19], "measure.errors": 5000, "limits.max_loss_db": 0.3}
SERIAL = {"dut.port": "/dev/ttyUSB0", "dut.data": "bytes"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        SERIAL,
        {"dut.port": "socket://127.0.0.1:1", "dut.data": "bits", "link.scheme": "qam64"},
        {"dut.port": "COM3", "dut.data": "bytes-lsb", "link.scheme": "psk16"},
    ],
    ids=lambda keys: keys["dut.data"],
)
def test_a_good_dut_has_no_loss(measure, keys):
    run = measure("ber-curve", CURVE | keys | {"measure.snr": [19, 20, 21]})
    assert run.verdict == "pass"
    assert run.loss_db == pytest.approx(0, abs=0.1)
    assert run.record.instruments["error_counter"] == "data-port"
    with pytest.raises(InputError, match="cannot be replayed"):
        replay_run(run.folder)


@pytest.mark.slow
def test_a_bad_dut_fails_by_what_an_error_analyzer_reads(measure):
    keys = CURVE | {"simulation.threshold_offset": 0.2}
    run = measure("ber-curve", keys | SERIAL)
    assert run.verdict == "fail"
    assert run.loss_db == pytest.approx(measure("ber-curve", keys).loss_db, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("kept", "status"), [(0, "no-sync"), (0.9, "lost-bits")])
def test_a_dut_that_withholds_bits_never_passes(measure, monkeypatch, kept, status):
    decide = SimulatedDataPort._decide

    def withholding(port):
        bits = decide(port)
        return bits[: int(kept * len(bits))]

    monkeypatch.setattr(SimulatedDataPort, "_decide", withholding)
    patience = {"dut.timeout": 10 if kept else 0.1, "measure.snr": [19]}
    run = measure("ber-curve", CURVE | SERIAL | patience)
    assert [row["status"] for row in run.rows] == [status]
    assert run.verdict != "pass"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")
def test_hardware_mode_counts_from_a_served_pseudo_terminal(tmp_path, no_figures):
    file = tmp_path / "served.toml"
    keys = [f"--set={key}={value}" for key, value in SERIAL.items()]
    command = [sys.executable, "-m", "bench", "sim", "serve", f"--write={file}", *keys]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            while not file.exists() and server.poll() is None:
                time.sleep(0.05)
            tables = tomllib.loads(file.read_text())
            assert "error_counter" not in tables["instruments"]
            assert tables["dut"]["port"] != SERIAL["dut.port"]
            run = bench.run("ber-curve", file, out=tmp_path / "run", overrides=CURVE)
        finally:
            server.terminate()
    assert tables["bench"]["mode"] == "hardware"
    assert run.loss_db == pytest.approx(0, abs=0.1)


def test_the_dut_table_becomes_the_error_counter():
    keys = SERIAL | {"dut.baud_rate": 9600, "dut.skip": 50, "link.scheme": "qam16"}
    keys |= {"dut.rts": True, "dut.dtr": False}
    counter = rack_settings(load_config(overrides=keys))["error_counter"]
    assert (counter.driver, counter.baud_rate, counter.options["skip"]) == ("data-port", 9600, 50)
    assert (counter.rts, counter.dtr) == (True, False)
    assert len(counter.options["symmetries"]) == 8 + 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"instruments.error_counter.driver": "rs-bert"}, "keep one of the two"),
        ({"dut.port": "ttyUSB0"}, "is no data port"),
    ],
)
def test_an_unclear_port_is_refused(keys, message):
    with pytest.raises(InputError, match=rf"dut\.port.*{message}"):
        rack_settings(load_config(overrides=SERIAL | keys))
