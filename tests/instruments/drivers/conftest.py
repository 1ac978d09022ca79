from contextlib import ExitStack

import pytest

from instruments.rack.rack import Rack
from instruments.rack.settings import InstrumentSettings
from instruments.simulated.bench import SimulatedBench
from instruments.simulated.settings import Simulation


@pytest.fixture
def simulators(request):
    """Serves a bench whose roles are given by a driver's name, or by a whole table."""
    with ExitStack() as stack:

        def serve(link=None, simulation=None, **roles):
            tables = {
                role: InstrumentSettings(**({"driver": keys} if isinstance(keys, str) else keys))
                for role, keys in roles.items()
            }
            if any(table.driver == "pluto" for table in tables.values()):
                request.getfixturevalue("libiio")
            return stack.enter_context(
                SimulatedBench(Simulation(**simulation or {}), tables, seed=1, link=link)
            )

        yield serve


@pytest.fixture
def rack_on(simulators):
    with ExitStack() as stack:

        def make(settings, **keywords):
            rack = Rack(settings, **keywords)
            stack.callback(rack.close)
            return rack

        yield make
