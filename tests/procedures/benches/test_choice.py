import pytest

from dsp.errors import InputError
from instruments.dut.settings import Dut
from instruments.rack.catalogue import find_driver
from procedures.benches.choice import choose_bench

RACK = {"generator", "noise_source", "analyzer", "error_counter", "receiver"}
AT_PORT, RECORDED = {"generator", "error_counter"}, {"generator", "digitizer"}
RF_PATTERN = {"generator", "error_counter", "receiver"}

FRAMES = {"data": "frames", "frames": {"bytes": 16}}
DUTS = {
    "none": None,
    "bits at a port": {"port": "COM3"},
    "frames at a port": {"port": "COM3"} | FRAMES,
    "frames and no port": FRAMES,
    "program": {"receive": "modem", "sample_format": "wav"},
}
# For each generator and connection, the roles or the refusal for each of the DUTs in turn.
BENCHES = {
    (None, "if"): [RACK, RACK, "dut.receive is", "dut.receive is", set()],
    ("keysight-33500", "if"): [RACK, RACK, "only repeat", "only repeat", "only repeat"],
    ("sound-card", "if"): ["dut.port is", AT_PORT, AT_PORT, "dut.port is", RECORDED],
    (None, "rf"): [RF_PATTERN, RF_PATTERN, AT_PORT, "dut.port is", set()],
    ("rs-smbv", "rf"): [RF_PATTERN, RF_PATTERN, AT_PORT, "dut.port is", RECORDED],
}


@pytest.mark.parametrize(("driver", "connection"), BENCHES)
def test_each_dut_gets_its_instruments_or_is_told_what_is_missing(driver, connection):
    generator = driver and find_driver(driver, "generator")
    for keys, expected in zip(DUTS.values(), BENCHES[driver, connection], strict=True):
        dut = keys and Dut(**keys)
        if isinstance(expected, str):
            with pytest.raises(InputError, match=expected):
                choose_bench(dut, generator, is_rf=connection == "rf")
        else:
            assert set(choose_bench(dut, generator, is_rf=connection == "rf").roles) == expected
