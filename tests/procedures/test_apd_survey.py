import numpy as np
import pytest

from dsp.noise.apd import APD
from dsp.noise.fitting import fit_apd
from dsp.noise.models import ClassA, ClassB
from instruments.errors import InstrumentError
from instruments.files.readers.apd import read_apd
from procedures.apd_survey import apd_survey, measure_ranged


class Meter:
    """31 levels over whatever range is asked, on samples of a noise."""

    def __init__(self, noise, dbm):
        self.noise, self.dbm, self.rng = noise, dbm, np.random.default_rng(0)

    def measure_apd(self, samples, low_dbm, high_dbm):
        levels = np.linspace(low_dbm, high_dbm, 31)
        counted = 20 * np.log10(np.abs(self.noise.sample(samples, self.rng))) + self.dbm
        above = [np.mean(counted > level) for level in levels]
        return APD(levels, above, unit="dBm", samples=samples)


@pytest.mark.parametrize("dbm", [-125, -40])
@pytest.mark.parametrize("noise", [ClassA(), ClassA(index=2e-5, gaussian_ratio=1), ClassB()])
def test_the_levels_come_to_span_the_noise(noise, dbm):
    apd = measure_ranged(Meter(noise, dbm), 300_000)
    assert apd.probability[0] > 0.95 and apd.probability[-1] == 0
    assert np.sum((apd.probability > 0) & (apd.probability < 0.995)) >= 20


@pytest.mark.parametrize(("dbm", "message"), [(-220, "sees nothing"), (60, "attenuate")])
def test_noise_outside_the_meters_range_is_a_fault(dbm, message):
    with pytest.raises(InstrumentError, match=message):
        measure_ranged(Meter(ClassA(), dbm), 1000)


@pytest.mark.parametrize("driver", ["dm4", "keysight-x-series", "digitizer-apd"])
def test_each_meter_reads_the_power_that_the_analyzer_does(measure, driver):
    def survey(notebook, noise_source, analyzer, apd_meter):
        noise_source.gaussian(1e6)
        noise_source.set_level(0.5)
        noise_source.output(True)
        notebook.result("power", analyzer.channel_power(150e3, 250e3), "dBm")
        apd_survey(notebook, apd_meter, centre=200e3, bandwidth=100e3, samples=100_000)

    run = measure(survey, {"instruments.apd_meter.driver": driver})
    apd = read_apd(run.folder / "apd.csv")
    assert apd.rms_db == pytest.approx(run.results["power"].value, abs=0.1)
    assert apd.vd_db == pytest.approx(1.05, abs=0.05)
    assert (apd.rms_db, apd.samples) == (pytest.approx(run.rows[0]["rms_db"]), 100_000)
    assert (apd.unit, apd.bandwidth) == ("dBm", 100e3)
    assert apd.crossing_rates is not None


def test_a_survey_of_a_recording_saves_a_file_that_fits_its_model(measure, tmp_path):
    ClassA().sample(200_000, np.random.default_rng(0)).astype("<c8").tofile(tmp_path / "site.cf32")
    options = {"file": "site.cf32", "sample_rate": 1e6, "full_scale_dbm": -80}
    keys = {
        "instruments.apd_meter": {"driver": "recording-apd", "options": options},
        "procedure.apd-survey": {"centre": 0, "bandwidth": "1 MHz"},
    }
    run = measure("apd-survey", keys)
    apd = read_apd(run.folder / "apd.csv")
    assert apd.rms_db == pytest.approx(-80, abs=0.1)
    assert run.results["noise figure Fa"].value == pytest.approx(33.98, abs=0.1)
    fit = fit_apd(apd)
    assert (fit.noise.index, fit.noise.gaussian_ratio) == pytest.approx((0.35, 5e-4), rel=0.05)


def test_a_survey_steps_through_frequencies_and_repeats_on_time(measure, tmp_path):
    lines = np.random.default_rng(0).standard_normal(1 << 17).view(complex)
    lines[: len(lines) // 2] *= 10
    np.fft.ifft(lines, norm="ortho").astype("<c8").tofile(tmp_path / "site.cf32")
    options = {
        "file": str(tmp_path / "site.cf32"),
        "sample_rate": 1e6,
        "centre": 7e6,
        "full_scale_dbm": -80,
    }
    survey = {"centre": "6.8 MHz, 7.2 MHz", "bandwidth": 1e5, "repeats": 2, "interval": 0.5}
    keys = {"instruments.apd_meter": {"driver": "recording-apd", "options": options}}
    run = measure("apd-survey", keys | {"procedure.apd-survey": survey})
    assert [row["rms_db"] for row in run.rows] == pytest.approx([-87, -67, -87, -67], abs=0.2)
    assert run.results["spread of the rms level"].value == pytest.approx(20, abs=0.3)
    first, _, second, _ = (np.datetime64(row["began"][:23]) for row in run.rows)
    assert second - first >= np.timedelta64(499, "ms")
    assert len(list(run.folder.glob("apd-*.csv"))) == 4


@pytest.mark.slow
def test_played_bursts_give_their_length_and_can_be_made_again(measure):
    keys = {"link.scheme": "qpsk", "link.symbol_rate": 1e5, "link.rolloff": 0.35}
    noise = {"kind": "class-a", "index": 0.1, "gaussian_ratio": 0.01, "duration": "80 us"}
    run = measure("played-noise", keys | {"link.noise": noise})
    assert run.results["burst length"].value == pytest.approx(80e-6, rel=0.1)
    noise = {"kind": "apd", "file": str(run.folder / "apd.csv")}
    runs = run, measure("played-noise", keys | {"link.noise": noise})
    first, again = (read_apd(each.folder / "apd.csv") for each in runs)
    shares = np.geomspace(0.9, 1e-4, 30)
    levels, rates = [], []
    for apd in (first, again):
        levels.append(apd.curve.level_db(shares) - apd.rms_db)
        logs = np.log(apd.crossing_rates + 1e-9)
        rates.append(np.exp(np.interp(levels[0] + apd.rms_db, apd.levels_db, logs)))
    assert levels[1] == pytest.approx(levels[0], abs=0.5)
    assert rates[1] == pytest.approx(rates[0], rel=0.2)
