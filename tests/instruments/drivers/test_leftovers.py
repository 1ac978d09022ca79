"""After a careless last user, readings are the same. If a reset has no effect, they are not."""

import numpy as np
import pytest

from dsp.errors import InputError
from dsp.link.waveform import build_waveform
from instruments.errors import InstrumentError
from instruments.rack.rack import Rack
from instruments.rack.settings import InstrumentSettings
from instruments.simulated.bench import SimulatedBench
from tests.instruments.drivers.test_found_state import LINK, play_tone
from tests.instruments.drivers.test_rf_sources import CARRIER, seen, start


def read_source(rack, bench):
    play_tone(rack.open("generator"), offset=0.4)
    rack.open("noise_source").set_level(0.1)
    rack.open("digitizer").set_range(2)
    volts = rack.open("digitizer").capture(2000, 1e6).volts
    return 10 * volts.mean(), 10 * volts.std(), rack.open("analyzer").channel_power(5e4, 11e4)


def read_rf_source(rack, bench):
    start(generator := rack.open("generator"), dbm=-70)
    generator.output(True)
    generator.set_power(-40)
    return seen(bench.simulator("generator").path.rf, 20) / 10 ** (-40 / 20)


def read_analyzer(rack, bench):
    analyzer, generator = rack.open("analyzer"), rack.open("generator")
    play_tone(generator)
    analyzer.channel_power(0, 1.05e5)
    generator.set_level(0.1)
    power, trace = analyzer.channel_power(0, 1.05e5), analyzer.trace(5e4, 15e4, 101, 4)
    samples = analyzer.capture_iq(1.2e5, 1e5, 0.01).samples
    turn = np.angle(np.vdot(samples[:-1], samples[1:]))
    return power, *trace.level_dbm, 10 * np.log10(np.mean(np.abs(samples) ** 2)), turn


def read_scope(rack, bench):
    play_tone(rack.open("generator"), offset=0.4)
    volts = rack.open("digitizer").capture(5000, 1e6).volts  # on the range that it was left at
    return round(volts.mean(), 1), round(volts.std(), 1)


def read_counter(rack, bench):
    generator, waveform = rack.open("generator"), build_waveform(LINK)
    generator.load(waveform.samples, waveform.sample_rate)
    generator.output(True)
    rack.open("error_counter").expect("prbs11", 1e6)
    gate = rack.open("error_counter").count(10_000)
    return gate.bits >= 10_000, gate.errors


def source(name):
    others = {"analyzer": "keysight-x-series", "digitizer": "keysight-infiniivision"}
    return read_source, {"generator": name, "noise_source": name, **others}


def beside_generator(read, role, table):
    return read, {role: table, "generator": "keysight-33500"}


def rs(name, model):
    return read_rf_source, {"generator": {"driver": name, "options": {"model": model}}}


def analyzer(name, volts):
    table = {"driver": name, "options": {"iq_volts": volts}, "allow_dc_coupling": True}
    return beside_generator(read_analyzer, "analyzer", table)


# How to take a reading, and the bench. Its first role is the one under test.
CASES = {
    "33500": source("keysight-33500"),
    "DG1000Z": source("rigol-dg1000z"),
    "MXG": (read_rf_source, {"generator": "keysight-mxg"}),
    "SMBV100B": rs("rs-smbv", "SMBV100B"),
    "SMW200A": rs("rs-smbv", "SMW200A"),
    "SMCV100B": rs("rs-smcv", "SMCV100B"),
    "X-series": analyzer("keysight-x-series", "peak"),
    "FSW": analyzer("rs-fsw", "rms"),
    "InfiniiVision": beside_generator(read_scope, "digitizer", "keysight-infiniivision"),
    "DS1000Z": beside_generator(read_scope, "digitizer", "rigol-ds1000z"),
    "K80": beside_generator(read_counter, "error_counter", "rs-bert"),
    "N4903": beside_generator(read_counter, "error_counter", "agilent-bert"),
}


def reading(case, meddle):
    read, roles = CASES[case]
    tables = {
        role: InstrumentSettings(**({"driver": keys} if isinstance(keys, str) else keys))
        for role, keys in roles.items()
    }
    link = LINK if read is read_counter else None
    with SimulatedBench(None, tables, seed=1, link=link) as bench, Rack(bench.settings) as rack:
        meddle(bench.simulator(next(iter(roles))))
        return np.array(read(rack, bench), complex)


def careless(simulator):
    simulator.leave_carelessly()
    assert simulator.errors == []


def stuck(name):
    """The leftover comes back after every message, as if the driver had not cleared it."""

    def meddle(simulator):
        def answer(request):
            del simulator.answer
            replies, errors = simulator.answer(request), list(simulator.errors)
            simulator.leave_on([name])
            simulator.answer, simulator.errors = answer, errors
            return replies

        simulator.answer = answer

    return meddle


@pytest.mark.parametrize("case", CASES)
def test_a_reading_is_the_same_after_a_careless_user(case):
    assert reading(case, careless) == pytest.approx(reading(case, id), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_each_leftover_spoils_the_reading_unless_it_is_cleared(case):
    names = []

    def list_leftovers(simulator):
        simulator.leave_on = names.extend
        simulator.leave_carelessly()

    def spoils(name):
        try:
            return np.abs(reading(case, stuck(name)) - right).max() > 0.05
        except (InstrumentError, InputError):
            return True

    right = reading(case, list_leftovers)
    if CASES[case][0] is read_rf_source:  # its error counter has a case of its own
        names = [name for name in names if not name.startswith("bert-")]
    assert names and not spoils("nothing")
    assert [name for name in names if not spoils(name)] == []


RF = {
    "link": {"scheme": "qpsk", "pattern": "prbs9", "connection": "rf", "carrier": CARRIER},
    "instruments.error_counter.driver": "rs-bert",
    "simulation.noise_figure_db": 6,
}
RACKS = {
    "Keysight": {},
    "others": {
        "instruments.generator.driver": "rigol-dg1000z",
        "instruments.noise_source.driver": "attenuated-noise",
        "instruments.attenuator.driver": "keysight-j7211",
        "instruments.analyzer.driver": "rs-fsw",
        "instruments.error_counter.driver": "agilent-bert",
    },
    "SMCV100B": RF | {"instruments.generator.driver": "rs-smcv"},
    "MXG": RF | {"instruments.generator.driver": "keysight-mxg"},
}


@pytest.mark.slow
@pytest.mark.parametrize("rack", RACKS)
def test_a_run_gives_the_same_counts_and_results_with_leftovers(measure, rack):
    keys = RACKS[rack] | {"limits.target": 1e-2, "measure.precision_db": 0.3}
    procedure = "sensitivity" if "link" in keys else "ber-curve"
    clean, left = (
        measure(procedure, keys | {"simulation.leftovers": each}, seed=1) for each in (False, True)
    )
    assert list(left.points.errors) == list(clean.points.errors) and clean.points.errors.sum() > 100
    for name, result in clean.results.items():
        assert left.results[name].value == pytest.approx(result.value, abs=1e-6)
