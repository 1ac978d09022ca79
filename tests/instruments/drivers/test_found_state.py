"""An instrument as its last user left it: the state spoils a reading, and the driver sees to it."""

import math

import numpy as np
import pytest

from dsp.errors import InputError
from dsp.link import Link
from dsp.link.waveform import build_waveform
from instruments.errors import InstrumentError
from instruments.transport.scpi import Scpi

GENERATORS = ["keysight-33500", "rigol-dg1000z"]
ANALYZERS = ["keysight-x-series", "rs-fsw"]
RATE, TONE_DBM = 6.4e6, 10 * math.log10(0.5**2 / 2 / 50 * 1e3)  # 100 kHz at 1 Vpp
LINK = Link(scheme="pam2", pattern="prbs11", symbol_rate="1 MHz", rolloff=0.5)


@pytest.fixture
def found(simulators, rack_on):
    def make(*left_on, link=None, simulation=None, **roles):
        roles = {"generator": "keysight-33500"} | roles
        return rack_on(
            simulators(link, {"left_on": left_on, **(simulation or {})}, **roles).settings
        )

    return make


@pytest.fixture
def omit(monkeypatch):
    """Makes the drivers leave out the commands that hold any of these texts."""
    originals = {name: getattr(Scpi, name) for name in ("write", "write_together")}

    def patch(*texts):
        for name, write in originals.items():

            def kept(self, *commands, write=write, **keywords):
                write(self, *(c for c in commands if not any(t in c for t in texts)), **keywords)

            monkeypatch.setattr(Scpi, name, kept)

    return patch


def play_tone(source, offset=0.0):
    source.load(offset + (1 - offset) * np.sin(2 * np.pi * np.arange(6400) / 64), RATE)
    source.set_level(1.0)
    source.output(True)


@pytest.mark.parametrize("name", GENERATORS)
@pytest.mark.parametrize(
    ("mode", "commands"),
    [
        ("burst", ["BURS"]),
        ("sweep", ["SWE:STAT"]),
        ("modulation", ["AM:STAT", "MOD:STAT"]),
        ("sum", ["SUM"]),
        ("tracking", [":TRAC OFF", "TRACK"]),
        ("amplitude-coupling", ["COUP OFF"]),
    ],
)
def test_a_generators_modes_are_cleared(found, omit, name, mode, commands):
    def error_db():
        rack = found(mode, generator=name, noise_source=name, analyzer="keysight-x-series")
        play_tone(rack.open("generator"))
        rack.open("noise_source").set_level(0.1)
        return abs(rack.open("analyzer").channel_power(0, 1.1e5) - TONE_DBM)

    assert error_db() < 0.02
    omit(*commands)
    assert error_db() > 0.2


@pytest.mark.parametrize(
    ("mode", "command", "roles"),
    [
        *(("polarity", ":POL", {"generator": name}) for name in GENERATORS),
        ("channel-inversion", ":INV", {"digitizer": "keysight-infiniivision"}),
        ("channel-inversion", ":INV", {"digitizer": "rigol-ds1000z"}),
        ("ac-coupling", ":COUP DC", {}),
    ],
)
def test_a_voltage_keeps_its_sign(found, omit, mode, command, roles):
    def mean_volts():
        rack = found(mode, **{"digitizer": "keysight-infiniivision"} | roles)
        play_tone(rack.open("generator"), offset=0.4)
        rack.open("digitizer").set_range(1.2)
        return rack.open("digitizer").capture(2000, 1e6).volts.mean()

    assert mean_volts() == pytest.approx(0.2, abs=0.01)
    omit(command)
    assert mean_volts() < 0.01


@pytest.mark.parametrize(
    ("name", "mode", "command"),
    [
        ("rs-fsw", "max-hold", "MODE WRIT"),
        ("rs-fsw", "weighting", "FILT"),
        *((name, "frequency-offset", "FREQ:OFFS") for name in ANALYZERS),
        *((name, "other-application", "INST:SEL") for name in ANALYZERS),
    ],
)
def test_an_analyzers_modes_are_cleared(found, omit, name, mode, command):
    def error_db():
        rack = found(mode, analyzer=name)
        play_tone(rack.open("generator"))
        rack.open("analyzer").channel_power(0, 1.05e5)
        rack.open("generator").set_level(0.1)
        try:
            return abs(rack.open("analyzer").channel_power(0, 1.05e5) - TONE_DBM + 20)
        except InstrumentError:
            return math.inf

    assert error_db() < 0.02
    omit(command)
    if mode == "other-application":
        with pytest.raises((InstrumentError, InputError)):
            error_db()
    else:
        assert error_db() > 1


@pytest.mark.parametrize("name", ANALYZERS)
def test_ac_coupling_is_refused_in_a_low_band_and_changed_only_when_allowed(found, name):
    def tone(**keys):
        rack = found("ac-coupling", analyzer={"driver": name, **keys})
        play_tone(rack.open("generator"))
        return rack, rack.open("analyzer")

    _, analyzer = tone()
    for read in (analyzer.channel_power, analyzer.trace):
        with pytest.raises(InputError, match=r"ac-coupled.*analyzer\.allow_dc_coupling = true"):
            read(9e4, 11e4)
    assert analyzer.channel_power(70e6, 71e6) < -60 and analyzer.scpi.ask(":INP:COUP?") == "AC"

    _, analyzer = tone(ac_coupled_from="9 kHz")  # untrue of this one
    assert analyzer.channel_power(9e4, 11e4) < TONE_DBM - 10

    rack, analyzer = tone(allow_dc_coupling=True)
    assert analyzer.channel_power(9e4, 11e4) == pytest.approx(TONE_DBM, abs=0.02)
    assert rack.make_safe() == [] and analyzer.scpi.ask(":INP:COUP?") == "AC"


@pytest.mark.parametrize(
    ("name", "header"), [("keysight-x-series", ":POW:ATT"), ("rs-fsw", ":INP:ATT")]
)
def test_an_overload_is_no_reading_and_the_users_attenuation_is_kept(found, name, header):
    rack = found(simulation={"analyzer_overload_dbm": 0}, analyzer=name)
    analyzer = rack.open("analyzer")
    play_tone(rack.open("generator"))
    for read in (analyzer.channel_power, analyzer.trace):
        with pytest.raises(InstrumentError, match="overloaded"):
            read(5e5, 6e5)  # even by a signal outside the band
    analyzer.scpi.set(header, 40)
    assert analyzer.channel_power(9e4, 11e4) == pytest.approx(TONE_DBM, abs=0.02)
    assert rack.recorded_settings()["analyzer"][header[1:]] == "40"


@pytest.mark.parametrize("name", ANALYZERS)
def test_a_status_event_is_noted_and_a_refusal_behind_one_is_still_raised(found, name):
    rack = found(simulation={"status_events": 0.5}, analyzer=name)
    analyzer = rack.open("analyzer")
    play_tone(rack.open("generator"))
    assert analyzer.trace(5e4, 15e4).level_dbm.max() == pytest.approx(TONE_DBM, abs=0.3)
    for _ in range(10):
        with pytest.raises(InstrumentError, match=r"':NOPE 1' was refused: -113[^;]*;:NOPE\"$"):
            analyzer.scpi.write(":NOPE 1")
    assert ("Align Now" if name == "keysight-x-series" else "User request") in rack.events[0]


@pytest.mark.parametrize(
    ("name", "mode", "command"),
    [
        ("rs-bert", "bert-restart", "REST"),
        ("rs-bert", "bert-trigger", "TRIG:SOUR"),
        ("rs-bert", "bert-polarity", ":POL NORM"),
        ("agilent-bert", "bert-polarity", ":POL NORM"),
        ("rs-bert", "bert-unrouted", "USER"),
    ],
)
def test_an_error_counters_modes_are_cleared(found, omit, name, mode, command):
    def counts_cleanly():
        inputs = {"clock_input": 1, "data_input": 2} if mode == "bert-unrouted" else {}
        rack = found(mode, link=LINK, error_counter={"driver": name, **inputs})
        generator, counter, waveform = (
            rack.open("generator"),
            rack.open("error_counter"),
            build_waveform(LINK),
        )
        generator.load(waveform.samples, waveform.sample_rate)
        generator.output(True)
        counter.expect("prbs11", 1e6)
        return counter.count(10_000).ber == 0

    assert counts_cleanly()
    omit(command)
    assert not counts_cleanly()


def test_each_channel_of_an_fsw_gets_its_dc_block_back(found):
    rack = found("ac-coupling", analyzer={"driver": "rs-fsw", "allow_dc_coupling": True})
    play_tone(rack.open("generator"))
    analyzer = rack.open("analyzer")
    samples = analyzer.capture_iq(1e5, 1e5, 0.01).samples
    assert 10 * np.log10(np.mean(np.abs(samples) ** 2)) == pytest.approx(TONE_DBM, abs=0.02)
    assert rack.make_safe() == []
    for channel in ("SAN", "IQ"):
        analyzer.scpi.write(f":INST:SEL {channel}")
        assert analyzer.scpi.ask(":INP:COUP?") == "AC"


def test_a_transcript_with_other_resets_names_the_first_that_differs(simulators, rack_on, tmp_path):
    settings, path = simulators(analyzer="keysight-x-series").settings, tmp_path / "t.jsonl"
    with rack_on(settings, transcript=path) as rack:
        rack.open("analyzer").channel_power(1e5, 2e5)
    path.write_text(path.read_text(encoding="utf-8").replace("CORR:IMP", "OLD"), encoding="utf-8")
    with pytest.raises(InstrumentError, match=r"OLD.*the driver now sends.*recorded it"):
        rack_on(settings, replay=path).open("analyzer").channel_power(1e5, 2e5)


@pytest.mark.parametrize(
    ("name", "named"), [("keysight-x-series", "GAIN 20"), ("rs-fsw", "Horn 2")]
)
def test_a_correction_that_is_cleared_is_named(found, name, named):
    for leftovers in (False, True):
        rack = found(simulation={"leftovers": leftovers}, analyzer=name)
        rack.open("analyzer").channel_power(1e5, 2e5)
        assert (named in str(rack.events)) == bool(rack.events) == leftovers


def test_the_rs_counters_own_prbs20_is_refused(found):
    with pytest.raises(InputError, match=r"taps 20 and 17.*prbs15 or prbs23"):
        found(error_counter="rs-bert").open("error_counter").expect("prbs20", 1e6)


def test_inputs_that_are_not_routed_are_never_guessed(found):
    counter = found("bert-unrouted", error_counter="rs-bert").open("error_counter")
    with pytest.raises(InputError, match=r"set instruments\.error_counter\.clock_input"):
        counter.expect("prbs11", 1e6)


def test_a_hidden_trigger_channel_and_logic_channels_take_no_memory(found):
    table = {"driver": "rigol-ds1000z", "channel": 3, "options": {"model": "MSO1104Z"}}
    digitizer = found(digitizer=table).open("digitizer")
    digitizer.scpi.write(":LA:STAT ON")
    assert digitizer.capture(4000, 1e6).volts.size >= 4000


@pytest.mark.parametrize(
    ("model", "points"),
    [("EDUX1002A", 50_000), ("DSOX1202G", 250_000), ("MSO6104A", 10**6), ("DSO1024A", None)],
)
def test_infiniivision_models(found, model, points):
    digitizer = found(digitizer="keysight-infiniivision").open("digitizer")
    digitizer.connection.identity = f"KEYSIGHT TECHNOLOGIES,{model},1,1"
    assert (digitizer.max_points if digitizer.model else None) == points
