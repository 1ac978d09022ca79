import numpy as np
import pytest

from dsp.noise.apd import APD
from dsp.noise.fitting import fit_apd
from dsp.noise.models import ClassA, ClassB
from instruments.errors import InstrumentError
from instruments.files.apd import read_apd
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
    assert (apd.crossing_rates is not None) == (driver == "dm4")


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
