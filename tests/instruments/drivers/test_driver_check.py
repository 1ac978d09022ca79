"""Users' drivers, written and tested from public names alone: a SCPI one and an SDR's."""

import ast
from pathlib import Path

import numpy as np
import pytest

import bench
import dsp
import instruments
from dsp import InputError
from instruments import (
    Capability,
    Driver,
    IqCapture,
    Library,
    RfLimits,
    ScpiDriver,
    ScpiStandIn,
    check_driver,
)


class Pad(ScpiDriver):
    name, roles, models = "pad", ("attenuator",), r"\bAT-90\b"
    max_db, step_db = 90.0, 0.5

    def set_attenuation(self, db):
        self.clear()
        return self.scpi.set(":ATT", db)

    def clear(self):
        self.scpi.write(":ATT:OFFS 0", ":BYP OFF")


class Careless(Pad):
    def clear(self):
        self.scpi.write(":BYP OFF")


class Refusing(Careless):
    def set_attenuation(self, db):
        if self.scpi.number(":ATT:OFFS?"):
            raise self.refusal("clear its offset")
        return super().set_attenuation(db)


class Late(Pad):
    def set_attenuation(self, db):
        taken = self.scpi.set(":ATT", db) + self.scpi.number(":ATT:OFFS?")
        self.clear()
        return taken


class Once(Pad):
    taken = None

    def set_attenuation(self, db):
        self.taken = db if self.taken == db else super().set_attenuation(db)
        return db


class Eager(Pad):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.clear()


class Misspelling(Pad):
    def clear(self):
        self.scpi.write(":ATT:OFSET 0")


class MisspellingItsReset(Pad):
    def clear(self):
        if self.scpi.number(":ATT:OFFS?"):
            self.scpi.write(":ATT:OFSET 0")


def check_pad(driver, leftovers=None):
    settings = {":ATTenuation": 90.0, ":ATTenuation:OFFSet": 0.0, ":BYPass[:STATe]": False}
    leftovers = leftovers or {":ATTenuation:OFFSet": 3.0, ":BYPass[:STATe]": True}
    stand_in = ScpiStandIn("Acme,AT-90,1,1.0", settings)
    return check_driver(driver, stand_in, lambda pad: pad.set_attenuation("12 dB"), leftovers)


@pytest.mark.parametrize(
    "driver", [Pad, Refusing, f"{__file__}:Pad"], ids=["resets", "refuses", "file"]
)
def test_a_driver_that_resets_or_refuses_passes(driver):
    assert check_pad(driver) == 12


@pytest.mark.parametrize(
    ("driver", "fault"),
    [
        (
            Careless,
            "^pad: with :ATTenuation:OFFSet left at 3.0, it neither resets that nor refuses$",
        ),
        (Late, "it gives 15.0, not 12.0"),
        (MisspellingItsReset, "it sends :?ATT:OFSET, which the stand-in refuses"),
        (Once, "after a power cut"),
        (Eager, "sets something as it is opened"),
    ],
)
def test_each_kind_of_fault_is_named(driver, fault):
    with pytest.raises(AssertionError, match=fault):
        check_pad(driver)


def test_a_header_that_the_stand_in_lacks_is_refused():
    with pytest.raises(instruments.InstrumentError, match=r"OFSET.*-113"):
        check_pad(Misspelling)


@pytest.mark.parametrize(
    ("leftovers", "reason"),
    [({":BYPass": True}, "has no setting"), ({":ATTenuation:OFFSet": 0}, "from power-on")],
)
def test_a_leftover_that_would_test_nothing_is_refused(leftovers, reason):
    with pytest.raises(InputError, match=reason):
        check_pad(Pad, leftovers)


class Meter(ScpiDriver):
    name, roles, models = "meter", ("analyzer",), "PM-1"

    def channel_power(self, low, high, averages=100):
        self.scpi.write("*RST")
        return self.scpi.numbers("READ?", 2), self.scpi.download("TRAC? 1", "<f4", 2).tolist()


def test_a_stand_in_answers_with_lists_and_blocks_and_a_missing_method_is_named():
    commands = {
        "READ?": lambda settings: [settings["GAIN"] - 30, 1],
        "TRACe?": lambda settings, trace: np.full(2, float(trace), "<f4"),
    }
    stand_in, readings = ScpiStandIn("Acme,PM-1,1,1.0", {"GAIN": 0}, commands), []
    with pytest.raises(AssertionError, match=r"^meter: the driver has no trace[^\n]*$"):
        check_driver(
            Meter, stand_in, lambda meter: readings.append(meter.channel_power(1, 2)), {"GAIN": 6}
        )
    assert readings == [([-30, 1], [1, 1])] * 3


class Radio:
    """Imitates a maker's library, with its output cabled to its input."""

    model = "Acme SDR-1, serial 7"

    def __init__(self):
        self.settings = {"agc": False, "on": False, "dbm": -90.0}
        self.record, self.closed = np.zeros(1), 0

    def read(self, count):
        level = 1.0 if self.settings["agc"] else 10 ** (self.settings["dbm"] / 20)
        return self.settings["on"] * level * np.resize(self.record, count)

    def close(self):
        self.closed += 1


RADIOS = {}


class AcmeLibrary(Library):
    scheme = "acme"
    advice = "compare with acme-list"

    @staticmethod
    def connect(name):
        return RADIOS[name]

    def identify(self):
        return self.device.model


class Sdr(Driver):
    name, roles, models = "acme-sdr", ("generator", "digitizer"), "SDR-1"
    dialect = AcmeLibrary
    capabilities = Capability.RF | Capability.IQ
    limits = RfLimits(32, 10**6, 1e5, 1e7, 1e8, 6e9, -90, 5, 30, False)

    def tune(self, frequency):
        return frequency

    def load(self, samples, sample_rate):
        self.output(False)
        self.connection.device.record = samples / np.sqrt(np.mean(np.abs(samples) ** 2))

    def set_power(self, dbm):
        self.connection.device.settings["dbm"] = dbm
        return dbm

    def output(self, on):
        self.connection.device.settings["on"] = on

    def is_on(self):
        return self.connection.device.settings["on"]

    def play(self, times=1):
        raise self.refusal("it has no trigger")

    def longest_capture(self, bandwidth):
        return 1.0

    def capture_iq(self, centre, bandwidth, seconds):
        self.by_hand()
        samples = self.connection.device.read(round(2 * bandwidth * seconds))
        return IqCapture(samples, 2 * bandwidth, clipped=False, calibrated=False)

    def by_hand(self):
        self.connection.device.settings["agc"] = False


class WithAgc(Sdr):
    def by_hand(self):
        pass


class Stuck(Sdr):
    def output(self, on):
        self.connection.device.settings["on"] = True


def transmit(source):
    source.tune("868 MHz")
    source.load(np.ones(64, complex), "1 MHz")
    source.set_power("-20 dBm")
    source.output(True)


def test_an_sdrs_driver_is_checked_against_an_imitation_of_its_library():
    def capture(digitizer):
        return digitizer.capture_iq("868 MHz", "1 MHz", "1 ms")

    radio = Radio()
    assert check_driver(Sdr, radio, capture, {"agc": True}, role="digitizer").sample_rate == 2e6
    check_driver(Sdr, radio, transmit, {"dbm": 5.0, "on": True})
    with pytest.raises(AssertionError, match="with agc left at True, it neither"):
        check_driver(WithAgc, radio, capture, {"agc": True}, role="digitizer")
    with pytest.raises(AssertionError, match="may still be ON"):
        check_driver(Stuck, radio, transmit, {})
    assert radio.settings == Radio().settings


class Remembering(Sdr):
    on = False

    def output(self, on):
        self.on = on
        super().output(on)

    def is_on(self):
        return self.on


class NeverOff(Remembering):
    def output(self, on):
        self.on = on
        self.connection.device.settings["on"] |= on


@pytest.mark.parametrize(
    ("driver", "fault"), [(NeverOff, "off changes none"), (Remembering, "left on reads as off")]
)
def test_the_stand_in_and_not_the_driver_says_whether_the_output_is_off(driver, fault):
    with pytest.raises(AssertionError, match=fault):
        check_driver(driver, Radio(), transmit, {})


def test_a_noisy_imitation_is_not_blamed_on_the_driver():
    radio, rng = Radio(), np.random.default_rng(0)
    radio.read = lambda count: rng.normal(size=count)
    with pytest.raises(InputError, match="no noise"):
        check_driver(Sdr, radio, lambda sdr: sdr.capture_iq(1e9, 1e6, 1e-3), {}, role="digitizer")


@pytest.fixture
def radio(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(RADIOS, str(id(tmp_path)), Radio())
    table = f'driver = "{__name__}:Sdr"\naddress = "acme:{id(tmp_path)}"\n'
    Path("bench.toml").write_text(
        '[bench]\nmode = "hardware"\n[link]\nscheme = "qpsk"\nconnection = "rf"\ncarrier = 868e6\n'
        f"[instruments.generator]\n{table}[instruments.digitizer]\n{table}",
        encoding="utf-8",
    )
    return RADIOS[str(id(tmp_path))]


def test_an_sdr_fills_two_roles_of_a_bench_under_its_ceiling_and_is_left_off(radio):
    with bench.connect() as rack:
        transmit(rack.generator)
        samples = rack.digitizer.capture_iq(868e6, 1e6, 1e-3).samples
        assert 20 * np.log10(np.abs(samples)) == pytest.approx(-20)
        with pytest.raises(InputError, match="max_dbm"):
            rack.generator.set_power(0)
    assert not radio.settings["on"] and radio.closed == 1


def test_this_file_imports_public_names_only():
    faces = {each.__name__: each.__all__ for each in (bench, dsp, instruments)}
    for node in ast.walk(ast.parse(Path(__file__).read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module != "pathlib":
            assert {each.name for each in node.names} <= set(faces[node.module])
