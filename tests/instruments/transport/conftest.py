from contextlib import ExitStack, closing

import pytest

from instruments.rack.rack import Rack
from instruments.rack.settings import InstrumentSettings
from tests.instruments.transport.carriers import CARRIERS, carried
from tests.instruments.transport.scripted import Scripted


@pytest.fixture
def box():
    with closing(Scripted()) as instrument:
        yield instrument


@pytest.fixture
def rack_for(box):
    with ExitStack() as stack:

        def make(carrier="socket", **keywords):
            keys = stack.enter_context(carried(carrier, box.port))
            driver = "tests.instruments.transport.scripted:Box"
            settings = InstrumentSettings(driver=driver, timeout=10, **keys)
            return stack.enter_context(closing(Rack({"analyzer": settings}, **keywords)))

        yield make


@pytest.fixture(params=CARRIERS)
def scpi(request, rack_for):
    """A conversation with the box, in step, by each carrier in turn."""
    scpi = rack_for(request.param).open("analyzer").scpi
    scpi.ask("A?")
    return scpi


@pytest.fixture(autouse=True)
def short_grace(monkeypatch):
    monkeypatch.setattr("instruments.transport.scpi._GRACE", 0.03)
