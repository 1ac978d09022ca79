"""What a driver declares, and what its dialect says of an address."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from dsp.errors import InputError
from instruments.drivers.base.driver import Driver
from instruments.rack.catalogue import all_drivers, find_driver
from instruments.rack.check import check_connections
from instruments.rack.rack import Rack
from instruments.rack.settings import InstrumentSettings
from instruments.roles import Capability
from tests.instruments.drivers import test_driver_check as acme


class NoDialect(Driver):
    name, roles, models = "mine", ("generator",), "X"


def sdr(address):
    return {"digitizer": InstrumentSettings(driver=f"{acme.__name__}:Sdr", address=address)}


def having(capability):
    return {name for name, kind in all_drivers().items() if capability in kind.capabilities}


def test_the_drivers_that_ship_have_their_capabilities():
    assert having(Capability.RF) == having(Capability.KEEPS_MAX_DBM) >= {"pluto", "rs-smbv"}
    assert having(Capability.IQ) == {"keysight-x-series", "pluto", "rs-fsw"}
    assert having(Capability.OWN_PORT) == {"data-port", "sound-card"}


def test_a_stated_capability_hides_none_of_a_parents_or_a_methods():
    class Mine(find_driver("rs-smbv")):
        capabilities = Capability.IQ

        def live_outputs(self):
            return []

    wanted = Capability.IQ | Capability.KEEPS_MAX_DBM | Capability.SWITCH | Capability.LISTS_OUTPUTS
    assert wanted in Mine.capabilities
    assert Capability.LISTS_OUTPUTS not in find_driver("rs-smbv").capabilities


def test_a_driver_with_no_dialect_is_refused():
    with pytest.raises(InputError, match="has no `dialect`"):
        find_driver(f"{__name__}:NoDialect")


@pytest.mark.parametrize(
    ("address", "problem", "advice"),
    [
        ("acme:absent", "cannot connect", "compare with acme-list"),
        ("acme:mute", "cannot be identified", "compare with acme-list"),
        ("COM97", "no address for it", "write acme:NAME"),
        ("other:1", "no address for it", "write acme:NAME"),
    ],
)
def test_a_librarys_dialect_gives_its_own_advice(monkeypatch, address, problem, advice):
    monkeypatch.setitem(acme.RADIOS, "mute", SimpleNamespace(close=list))
    (finding,) = check_connections(sdr(address), ["digitizer"])
    assert problem in finding.problem and finding.advice == advice


def test_a_run_through_a_library_is_not_replayed(monkeypatch, tmp_path):
    monkeypatch.setitem(acme.RADIOS, "replayed", acme.Radio())
    with Rack(sdr("acme:replayed"), transcript=tmp_path / "t.jsonl") as rack:
        rack.open("digitizer")
    replay = Rack(sdr("acme:replayed"), replay=tmp_path / "t.jsonl")
    with closing(replay), pytest.raises(InputError, match="cannot be replayed"):
        replay.open("digitizer")


@pytest.mark.parametrize("address", ["usb:1", "local:x", "xml:pluto.xml", "ip:,"])
def test_no_address_but_the_plutos_own_forms_reaches_libiio(address):
    table = InstrumentSettings(driver="pluto", address=address)
    assert "write ip:HOST" in check_connections({"generator": table}, ["generator"])[0].advice


@pytest.mark.parametrize("address", ["localhost:5025", "TCPIP:192.0.2.1", "socket://host"])
def test_a_misspelt_usual_address_is_not_taken_for_an_sdrs(address):
    with pytest.raises(InputError, match="no instrument address"):
        InstrumentSettings(driver="rs-fsw", address=address)
