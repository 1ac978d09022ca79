import socket
from contextlib import closing

import pytest

from instruments.rack.check import check_connections
from instruments.rack.settings import InstrumentSettings
from tests.instruments.transport.carriers import Server, carried


def finding(role, driver, **keys):
    (found,) = check_connections({role: InstrumentSettings(driver=driver, **keys)}, [role])
    assert not found.ok
    return f"{found.problem} / {found.advice}"


def test_a_sound_bench_is_only_asked_questions_and_left_free(simulators, rack_on):
    simulated = simulators(generator="rigol-dg1000z", noise_source="rigol-dg1000z")
    findings = check_connections(simulated.settings)
    assert [each.role for each in findings if each.ok] == ["generator", "noise_source", "receiver"]
    assert findings[0].identity == simulated.simulator("generator").identity
    assert all(request.endswith("?") for request in simulated.simulator("generator").received)
    rack_on(simulated.settings).open("generator")
    assert "in use by another run" in check_connections(simulated.settings)[0].problem


@pytest.mark.parametrize("carrier", ["socket", "visa-socket", "serial-url"])
def test_a_port_where_nothing_listens(carrier):
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        with carried(carrier, bound.getsockname()[1]) as keys:
            said = finding("generator", "rigol-dg1000z", **keys)
    assert "nothing listens" in said and "usual port is 5555" in said


@pytest.mark.parametrize(
    ("error", "advice"),
    [(socket.gaierror(-2, "unknown"), "check its spelling"), (TimeoutError(), "switched on")],
)
def test_a_host_that_is_not_there(monkeypatch, error, advice):
    monkeypatch.setattr(socket, "create_connection", lambda *_: (_ for _ in ()).throw(error))
    assert advice in finding("analyzer", "rs-fsw", address="TCPIP::localhost::5025::SOCKET")


@pytest.mark.parametrize(
    ("carrier", "advice"), [("socket", "raise the timeout"), ("pseudo-terminal", "9600 baud")]
)
def test_an_instrument_that_is_silent(carrier, advice):
    silent = Server(lambda client: client.makefile("rb").read())
    with closing(silent), carried(carrier, silent.port) as keys:
        said = finding("analyzer", "rs-fsw", timeout=0.05, baud_rate=9600, **keys)
    assert "no reply to '*IDN?'" in said and advice in said


def test_an_instrument_that_hangs_up_spoils_what_is_made_from_it(simulators):
    simulated = simulators(noise_source="attenuated-noise", attenuator="keysight-j7211")
    simulated.unplug("attenuator")
    noise, attenuator, _ = check_connections(simulated.settings)
    assert "one connection at a time" in attenuator.advice
    assert noise.advice == "fix the attenuator first"


def test_a_serial_port_that_is_not_there():
    assert "bench discover" in finding("apd_meter", "dm4", address="COM253")


def test_a_missing_address():
    assert "address is missing / `bench discover`" in finding("apd_meter", "dm4")


@pytest.mark.parametrize(
    ("role", "driver", "advice"),
    [
        ("generator", "rigol-dg1000z", 'set instruments.generator.driver = "keysight-33500"'),
        ("analyzer", "rs-fsw", "fix the address"),
        ("attenuator", "minicircuits-rcdat", "(keysight-33500)"),
    ],
)
def test_another_instrument_is_named_even_in_another_language(simulators, role, driver, advice):
    simulated = simulators(generator="keysight-33500")
    said = finding(role, driver, address=simulated.settings["generator"].address, timeout=0.5)
    assert simulated.simulator("generator").identity in said and advice in said


def talker(identity, *, greeting=b"", prompt=b"", echo=False, after=b""):
    """A server that answers two queries, as dressed up by a terminal or by odd firmware."""
    replies = {b"*IDN?": identity, b":MN?": identity, b":SYST:ERR?": b'+0,"No error"'}
    replies |= {b":SETATT=12": b"1", b":ATT?": b"12.00"}

    def serve(client):
        client.sendall(greeting + prompt)
        for line in client.makefile("rb"):
            client.sendall(line * echo + replies[line.strip()] + after + b"\r\n" + prompt)

    return closing(Server(serve))


def check_at(server, role="analyzer", driver="rs-fsw", timeout=10):
    with carried("socket", server.port) as keys:
        table = InstrumentSettings(driver=driver, timeout=timeout, **keys)
        return check_connections({role: table}, [role])[0]


@pytest.mark.parametrize(
    ("sent", "after", "identity"),
    [
        (b"B&K Precision,FSV-7,1,1.0", b"", "B&K Precision,FSV-7,1,1.0"),
        (b"R & S,FSV-7,1,1.0", b"", "R & S,FSV-7,1,1.0"),
        (b"Acme,FSV-7", b"", "Acme,FSV-7"),
        (b"FSV-7 v1.02", b"", "FSV-7 v1.02"),
        (b"\xff\x00Acme,FSV-7,1,1.0", b"", "Acme,FSV-7,1,1.0"),
        (b"Acme,FSV-7,1,1.0\xae", b"", "Acme,FSV-7,1,1.0"),
        (b"Acme,FSV-7,1,1.0", b"\x00", "Acme,FSV-7,1,1.0"),
    ],
)
def test_an_identity_may_be_short_or_have_stray_bytes(sent, after, identity):
    with talker(sent, after=after) as server:
        found = check_at(server)
    assert (found.identity, found.problem) == (identity, "")


@pytest.mark.parametrize(
    ("driver", "role", "sent", "advice"),
    [
        ("rs-fsw", "analyzer", b"AT-90", "`models`"),
        ("minicircuits-rcdat", "attenuator", b"0", "password"),
    ],
)
def test_an_answer_that_is_no_identity_is_not_called_silence(driver, role, sent, advice):
    with talker(sent) as server:
        found = check_at(server, role, driver, timeout=0.3)
    assert f"it answered {sent.decode()!r}" in found.problem and advice in found.advice


@pytest.mark.parametrize(
    "terminal",
    [
        {"prompt": b"SCPI> "},
        {"prompt": b"SCPI> ", "echo": True},
        {"echo": True},
        {"prompt": b"33500> ", "greeting": b"\xff\xfb\x01\xff\xfb\x03Welcome\r\n"},
    ],
)
def test_a_telnet_port_is_named(terminal):
    with talker(b"Rohde&Schwarz,FSV-7,1,1.0", **terminal) as server:
        found = check_at(server)
    assert not found.ok and "Telnet" in found.advice and "5025" in found.advice


def test_an_attenuator_on_telnet_is_read_through_its_prompts_and_echoes(rack_on):
    terminal = talker(b"MN=RCDAT-6000-90", prompt=b">", echo=True)
    with terminal as server, carried("socket", server.port) as keys:
        rack = rack_on({"attenuator": InstrumentSettings(driver="minicircuits-rcdat", **keys)})
        assert rack.open("attenuator").set_attenuation(12) == 12
