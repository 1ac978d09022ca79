"""What a role's methods accept, from any driver; and what a driver must have."""

import inspect
import math

import numpy as np
import pytest

from dsp.errors import InputError
from instruments.rack.arguments import PARAMETERS
from instruments.rack.members import forms_of, members_of
from instruments.rack.rack import Rack
from instruments.rack.settings import InstrumentSettings
from instruments.roles import ROLES, Gate


class Echo:
    """A user's driver that trusts its caller, and has no base class."""

    __slots__ = ()
    name, roles, needs = "echo", tuple(ROLES), ()

    def __init__(self, settings):
        pass

    def _given(self, *arguments, **keywords):
        return (*arguments, *keywords.values())

    output = set_level = load = count = trace = measure_apd = set_attenuation = expect = tune = (
        _given
    )


def echo(role, **keys):
    return Rack({role: InstrumentSettings(driver=f"{__name__}:Echo", **keys)}).open(role)


def test_every_argument_of_every_role_is_checked():
    members = (getattr(f, name) for role in ROLES for f in forms_of(role) for name in members_of(f))
    methods = filter(inspect.isfunction, members)
    parameters = {name for method in methods for name in inspect.signature(method).parameters}
    assert parameters - PARAMETERS.keys() == {"self", "play", "abandoned"}


@pytest.mark.parametrize(
    ("role", "method", "given", "taken"),
    [
        *(("generator", "output", [off], [False]) for off in ("off", " OFF", 0, np.False_)),
        *(("generator", "output", [on], [True]) for on in ("on", 1, True)),
        ("generator", "set_level", ["100 mV"], [0.1]),
        ("generator", "set_level", [np.array(0.5), "its own"], [0.5, "its own"]),
        ("analyzer", "trace", ["10 kHz", "1.5 MHz", 1e3], [1e4, 1.5e6, 1000]),
        ("error_counter", "count", ["1e6", None], [10**6, None]),
        ("error_counter", "count", [2**60 + 1], [2**60 + 1]),
        ("error_counter", "expect", ["prbs9", "2 Mb/s"], ["prbs9", 2e6]),
        ("apd_meter", "measure_apd", [10, "-90 dBm", -30], [10, -90.0, -30.0]),
        ("generator", "tune", ["433.92 MHz"], [433.92e6]),
        ("attenuator", "set_attenuation", ["12.5 dB"], [12.5]),
    ],
)
def test_a_driver_is_given_plain_values(role, method, given, taken):
    got = getattr(echo(role), method)(*given)
    assert [(each, type(each)) for each in got] == [(each, type(each)) for each in taken]


@pytest.mark.parametrize(
    ("role", "method", "given"),
    [
        *(("generator", "output", [bad]) for bad in ("of", "2", "", None, 2, 0.5, [False])),
        *(
            ("generator", "set_level", [bad])
            for bad in ("1 Vrms", "0 dBm", True, -1, math.nan, 2.1)
        ),
        *(("generator", "load", [bad, 1e6]) for bad in ("wave.csv", [], [math.inf], [[0], [0, 1]])),
        *(("error_counter", "count", [bad]) for bad in (0, math.inf, "many")),
        ("error_counter", "expect", [15, 1e6]),
        ("attenuator", "set_attenuation", [-3]),
    ],
)
def test_what_is_unclear_never_reaches_a_driver(role, method, given):
    with pytest.raises(InputError, match=rf"^{role} \(.*\): {method}\(\w+\): "):
        getattr(echo(role, max_vpp=2), method)(*given)


@pytest.mark.parametrize("name", ["keysight-33500", "attenuated-noise"])
def test_off_in_words_switches_an_output_off(simulators, rack_on, name):
    simulated = simulators(noise_source=name, attenuator="keysight-j7211")
    source = rack_on(simulated.settings).open("noise_source")
    source.set_level(vpp="100 mV")
    for on, off in [("on", "off"), ("ON", "OFF"), (1, 0.0), ("True", "false"), ("1", "0")]:
        source.output(on)
        assert simulated.outputs_on == ["noise_source"]
        source.output(on=off)
        assert simulated.outputs_on == []


def test_a_gate_gives_its_error_rate_only_if_it_has_one():
    assert Gate(2000, 3).ber == 1.5e-3
    assert math.isnan(Gate(0, 0).ber) and math.isnan(Gate(2000, 3, "no-sync").ber)
