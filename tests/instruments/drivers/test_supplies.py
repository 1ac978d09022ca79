"""Common supplies that do not keep to SCPI, with replies as their owners report them."""

import pytest

from dsp.errors import InputError
from instruments.errors import InstrumentError
from instruments.rack.controls import Control
from tests.instruments.drivers.dialogue import dialogue

VOLTS = {"unit": "V", "min": 0, "max": 5, "safe": 0}


def siglent_output(n):
    commands = {"on": f"OUTP CH{n},ON", "off": f"OUTP CH{n},OFF", "query": "SYST:STAT?"}
    return {"switch": True, "bit": 3 + n, **commands}


SIGLENT = {
    "controls": {
        "voltage": {"command": "CH1:VOLT", **VOLTS},
        "output": siglent_output(1),
        "second": siglent_output(2),
    },
    "readings": {"current": {"query": "MEAS:CURR? CH1", "simulated": 0.04}},
}
AIM_TTI = {
    "error_queue": False,
    "controls": {
        "voltage": {"command": "V1", **VOLTS},
        "output": {"command": "OP1", "switch": True, "on": "OP1 1", "off": "OP1 0"},
    },
    "readings": {"current": {"query": "I1O?", "simulated": 0.04}},
}


def use(supply):
    return supply.set("voltage", 3.3), supply.set("output", True), supply.read("current")


def talking_to(identity, text, keys, queue):
    keys = {"role": "supply", "queue": queue, "identity": identity.split(",")[1], **keys}
    return dialogue("scpi", identity, text, **keys)


@pytest.mark.parametrize("queue", ["0  No Error", "+0, No error"])
def test_a_siglent_spd3303x(queue):
    text = """
        CH1:VOLT 3.3 | CH1:VOLT? -> 3.30 | CH1:VOLT? -> 3.30 | OUTP CH1,ON | SYST:STAT? -> 0x14
        MEAS:CURR? CH1 -> 0.04 | OUTP CH1,OFF | SYST:STAT? -> 0x24
    """
    identity = "Siglent Technologies,SPD3303X,SPD1,1.01.01.02.05,V3.0"
    with talking_to(identity, text, SIGLENT, queue) as (supply, _):
        assert use(supply) == (3.3, True, 0.04) and supply.set("output", False) is False
        assert supply.controls_set == ["voltage", "output"]


def test_an_aim_tti_has_no_error_queue_so_its_settings_are_read_back():
    text = """
        V1 3.3 | V1? -> V1 3.300 | V1? -> V1 3.300 | OP1 1 | OP1? -> 1 | I1O? -> 0.0400A
        OP1 0 | OP1? -> 1 | V1 2 | V1? -> V1 3.300 | I1O? -> 40mA
    """
    with talking_to("THURLBY THANDAR,PL303-P,1,3.02", text, AIM_TTI, None) as (supply, _):
        assert use(supply) == (3.3, True, 0.04)
        with pytest.raises(InstrumentError, match="'OP1 0' was not taken: it is on"):
            supply.set("output", False)
        with pytest.raises(InstrumentError, match=r"'V1 2' was taken as 3\.3"):
            supply.set("voltage", 2)
        with pytest.raises(InstrumentError, match="no number: '40mA'"):
            supply.read("current")


@pytest.mark.parametrize("keys", [SIGLENT, AIM_TTI])
def test_such_a_supply_is_simulated_and_left_safe(simulators, rack_on, keys):
    simulated = simulators(supply={"driver": "scpi", "identity": "PS-1", **keys})
    rack = rack_on(simulated.settings)
    assert use(rack.open("supply")) == (3.3, True, 0.04)
    assert rack.open("supply").live_outputs() == ["output is on"]
    assert rack.make_safe() == [] and not any(simulated.simulator("supply").values.values())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"switch": True, "on": "A 1", "off": "A 0"}, "command: is missing"),
        ({"command": "V", "on": "V 30", **VOLTS}, "on: is for a switch"),
        ({"command": "V", "query": "V 30", **VOLTS}, "should be a query"),
    ],
)
def test_a_control_that_cannot_work_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Control(**keys)
