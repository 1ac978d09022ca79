import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import EntryPoint

import numpy as np
import pytest

from dsp.errors import InputError
from instruments.drivers.keysight_33500 import Keysight33500
from instruments.errors import InstrumentError
from instruments.rack import catalogue
from instruments.rack.rack import Rack, WrongModelError
from instruments.rack.settings import InstrumentSettings
from instruments.transport.lock import InUseError

TWO_SOURCES = {"generator": "keysight-33500", "noise_source": "rigol-dg1000z"}
ONE_SOURCE = {"generator": "keysight-33500", "noise_source": "keysight-33500"}
HOLDER = """
import sys
from instruments.transport.address import parse_address
from instruments.transport.lock import AddressLock
lock = AddressLock(parse_address(sys.argv[1]), "holder")
print(flush=True)
sys.stdin.read()
"""


class Renamed(Keysight33500):
    name = "renamed"


def switched_on(rack):
    for source in rack.open_all(TWO_SOURCES).values():
        source.set_level(0.1)
        source.output(True)
    return rack


def test_a_second_run_is_refused_before_it_sends_and_the_lock_dies_with_its_process(
    simulators, rack_on
):
    simulated = simulators(**TWO_SOURCES)
    alias = simulated.settings["noise_source"].address.replace("::127.0.0.1", "0::localhost")
    command = [sys.executable, "-c", HOLDER, alias]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with (
            pytest.raises(InUseError, match=r"noise_source .* in use"),
            Rack(simulated.settings) as r,
        ):
            r.open_all(TWO_SOURCES)
        assert not any(simulated.simulator(role).received for role in TWO_SOURCES)
        holder.kill()
    assert len(rack_on(simulated.settings).open_all(TWO_SOURCES)) == 2


def test_two_racks_of_one_process_exclude_each_other(simulators, rack_on):
    settings = simulators(**ONE_SOURCE).settings
    with Rack(settings) as first:
        first.open("generator")
        with pytest.raises(InUseError):
            rack_on(settings).open("noise_source")
    rack_on(settings).open("noise_source")


def test_two_threads_on_one_analyzer_each_get_their_own_band(simulators, rack_on):
    analyzer = rack_on(simulators(analyzer="keysight-x-series").settings).open("analyzer")
    with ThreadPoolExecutor(2) as pool:
        traces = pool.map(lambda low: analyzer.trace(low, low + 1e4, 11, 1), [1e5, 5e5] * 4)
    assert [trace.frequency[0] for trace in traces] == [1e5, 5e5] * 4


def test_outputs_end_off_after_an_exception_and_a_dropped_link(simulators):
    simulated = simulators(**TWO_SOURCES)
    with pytest.raises(ZeroDivisionError), Rack(simulated.settings) as rack:
        switched_on(rack)
        simulated.unplug("generator")
        simulated.plug("generator")
        assert simulated.outputs_on == sorted(TWO_SOURCES)
        raise ZeroDivisionError
    assert not simulated.outputs_on


def test_an_unreachable_output_is_said_loudly_and_the_others_end_off(simulators):
    simulated = simulators(**TWO_SOURCES)
    loud = pytest.raises(InstrumentError, match="the generator may still be ON")
    with loud, Rack(simulated.settings) as rack:
        switched_on(rack)
        simulated.unplug("generator")
    assert simulated.outputs_on == ["generator"]


def test_ctrl_c_during_clean_up_waits_until_all_is_off(simulators, rack_on, monkeypatch):
    simulated = simulators(**TWO_SOURCES)
    rack = switched_on(rack_on(simulated.settings))

    def interrupted():
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(rack.open("generator"), "make_safe", interrupted)
    with pytest.raises(KeyboardInterrupt):
        rack.make_safe()
    assert not simulated.outputs_on


def test_a_full_disk_keeps_no_output_on(simulators, rack_on, tmp_path):
    simulated = simulators(**TWO_SOURCES)
    rack = switched_on(rack_on(simulated.settings, transcript=tmp_path / "transcript.jsonl"))
    rack._transcript.close()
    rack._transcript.path = tmp_path / "gone" / "transcript.jsonl"
    assert rack.make_safe() == [] and not simulated.outputs_on


def test_another_instrument_that_takes_the_address_is_left_alone(simulators, rack_on):
    simulated = simulators(generator="keysight-33500")
    rack, simulator = rack_on(simulated.settings), simulated.simulator("generator")
    rack.open("generator")
    simulator.identity = "Agilent Technologies,33522B,ANOTHER,1"
    with pytest.raises(WrongModelError):
        rack.reopen()
    assert "may still be ON" in rack.make_safe()[0]
    assert all("*IDN?" in request for request in simulator.received)


def test_two_roles_cannot_have_one_channel(simulators, rack_on):
    settings = simulators(**ONE_SOURCE).settings
    rack = rack_on(settings)
    generator = rack.open_all(ONE_SOURCE)["generator"]
    with pytest.raises(InputError, match="I and Q need two channels"):
        generator.load(np.zeros(64, complex), 1e6)
    rack.close()
    settings["noise_source"] = settings["noise_source"].replace(channel=1)
    with pytest.raises(InputError, match="channel 1 is the generator's"):
        rack_on(settings).open_all(ONE_SOURCE)


def test_the_q_channel_ends_off_too(simulators):
    simulated = simulators(generator="keysight-33500")
    with Rack(simulated.settings) as rack:
        generator = rack.open("generator")
        generator.load(np.exp(2j * np.pi * np.arange(64) / 64), 1e6)
        generator.output(True)
        assert generator.scpi.ask("OUTP2?") == "1"
    assert not simulated.outputs_on


def test_attenuated_noise_keeps_its_limit_and_stays_off_until_switched_on(simulators, rack_on):
    noise = {"driver": "attenuated-noise", "source_vpp": 10, "max_vpp": 3}
    rack = rack_on(simulators(noise_source=noise, attenuator="keysight-j7211").settings)
    source, line = rack.open("noise_source"), rack.open("attenuator").connection
    assert source.set_level(source.limits.max_vpp) == pytest.approx(10 * 10 ** (-11 / 20))
    assert line.number("ATT?") == 120
    source.output(True)
    assert line.number("ATT?") == 11
    with pytest.raises(InputError):
        source.set_level(3.01)
    with pytest.raises(InputError, match="cannot play a record"):
        source.load(np.zeros(64), 1e6)


@pytest.mark.parametrize("name", [f"{__name__}:Renamed", "from-a-package"])
def test_a_driver_comes_by_import_path_or_entry_point(simulators, rack_on, monkeypatch, name):
    values = {"from-a-package": f"{__name__}:Renamed", "broken": "no_such_module:Driver"}
    points = [EntryPoint(key, value, catalogue.ENTRY_POINTS) for key, value in values.items()]
    monkeypatch.setattr(
        catalogue,
        "entry_points",
        lambda group, name=None: [p for p in points if p.group == group and name in (None, p.name)],
    )
    assert type(rack_on(simulators(generator=name).settings).open("generator")) is Renamed
    assert set(values) & set(catalogue.all_drivers()) == {"from-a-package"}
    with pytest.raises(InputError, match="No module named 'no_such_module'"):
        catalogue.find_driver("broken")


@pytest.mark.parametrize(
    ("role", "driver", "message"),
    [
        ("generator", "keysight-3350", "did you mean 'keysight-33500'"),
        ("generator", "dm4", "choose from keysight-33500, "),
        ("generator", "json:loads", "is no driver"),
        ("generator", "keysight-33500", r"instruments\.generator\.address is missing"),
        ("noise_source", "attenuated-noise", r"add \[instruments\.attenuator\]"),
    ],
)
def test_a_mistake_in_a_table_is_named(role, driver, message):
    with pytest.raises(InputError, match=message):
        Rack({role: InstrumentSettings(driver=driver)}).open(role)
