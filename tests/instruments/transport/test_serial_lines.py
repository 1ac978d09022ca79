"""RTS and DTR, as they are at the moment when pyserial opens a port."""

import pytest
import serial

from instruments.dut.port import DataPort
from instruments.errors import InstrumentError
from instruments.rack.check import check_connections
from instruments.rack.settings import InstrumentSettings


@pytest.fixture
def opened(monkeypatch):
    """No port is really opened."""
    states = []

    def refuse(port):
        states.append((port.rts, port.dtr))
        raise serial.SerialException("not there")

    monkeypatch.setattr(serial.Serial, "open", refuse)
    return states


@pytest.mark.parametrize(
    ("keys", "lines"), [({}, (False, True)), ({"rts": True, "dtr": False}, (True, False))]
)
@pytest.mark.parametrize(
    ("role", "table"),
    [
        ("apd_meter", {"driver": "dm4", "address": "COM97"}),
        ("analyzer", {"driver": "rs-fsw", "address": "ASRL97::INSTR", "visa": "@py"}),
        ("error_counter", {"driver": "data-port", "address": "COM97"}),
    ],
)
def test_rts_is_low_unless_it_is_asked_for(opened, role, table, keys, lines):
    (finding,) = check_connections({role: InstrumentSettings(**table, **keys)}, [role])
    assert "not there" in finding.problem and opened == [lines]


def test_a_programs_port_opens_with_rts_low(opened):
    with pytest.raises(InstrumentError, match="not there"):
        DataPort("COM97")
    assert opened == [(False, True)]
