import math

import numpy as np
import pytest

from dsp.errors import InputError
from dsp.noise.models import ClassA, Gaussian
from dsp.statistics.intervals import binomial_interval
from instruments.derived.apd import DigitizerApd, RecordingApd
from instruments.rack.settings import InstrumentSettings
from instruments.roles import ApdMeter, Capture


class Scope:
    """Eight bits of white noise, 1e-9 V²/Hz, with a tone at 300 kHz."""

    max_points = 50_000

    def __init__(self, most_vpp=40.0, impulse_at=None):
        self.rng, self.most_vpp, self.impulse_at = np.random.default_rng(0), most_vpp, impulse_at
        self.vpp, self.captures = 1.0, 0

    def set_range(self, vpp):
        self.vpp = min(2.0 ** math.ceil(math.log2(vpp)), self.most_vpp)
        return self.vpp

    def capture(self, points, sample_rate):
        sample_rate, self.captures = 1e6, self.captures + 1
        volts = self.rng.normal(0, math.sqrt(1e-9 * sample_rate / 2), points)
        volts += 0.05 * np.cos(2 * np.pi * 0.3 * np.arange(points))
        if self.impulse_at and self.captures >= self.impulse_at:
            volts[points // 2] = 3.0
        step = self.vpp / 256
        codes = np.rint(volts / step)
        return Capture(codes.clip(-128, 127) * step, sample_rate, bool(abs(codes).max() > 127))


def digitizer_meter(scope):
    return DigitizerApd(InstrumentSettings(driver="digitizer-apd"), scope)


def recording_meter(file, **options):
    options |= {"file": str(file)}
    return RecordingApd(InstrumentSettings(driver="recording-apd", options=options))


def follows(apd, noise, rms_dbm):
    low, high = binomial_interval(apd.probability * apd.samples, apd.samples, 0.99999)
    exact = noise.exceedance(10 ** ((apd.levels_db - rms_dbm) / 20))
    return np.all((low <= exact) & (exact <= high))


def test_a_digitizer_counts_the_noise_in_its_band_and_nothing_else():
    meter = digitizer_meter(Scope())
    assert isinstance(meter, ApdMeter)
    meter.tune(100e3, 50e3)
    apd = meter.measure_apd(20_000, -55, -15)
    assert (apd.samples, apd.bandwidth, apd.unit, apd.overloaded) == (20_000, 50e3, "dBm", False)
    assert follows(apd, Gaussian(), 10 * math.log10(1e-9 * 50e3 / 0.05))
    meter.tune(300e3, 2e3)
    tone_dbm = 10 * math.log10(0.05**2 / 2 / 0.05)
    assert meter.measure_apd(300, -25, -10).rms_db == pytest.approx(tone_dbm, abs=0.1)


@pytest.mark.parametrize(("most_vpp", "overloaded"), [(40.0, False), (2.0, True)])
def test_a_late_impulse_widens_the_range_or_is_flagged(most_vpp, overloaded):
    meter = digitizer_meter(Scope(most_vpp, impulse_at=5))
    meter.tune(100e3, 50e3)
    apd = meter.measure_apd(20_000, -55, 10)
    assert (apd.samples, apd.overloaded) == (20_000, overloaded)
    impulse_dbm = 10 * math.log10(2 * (3.0 * 50e3 / 1e6) ** 2 / 0.05)
    assert (apd.peak_db > impulse_dbm - 4) != overloaded


def test_a_recording_is_counted_whole_or_through_a_filter(tmp_path):
    file = tmp_path / "site.cf32"
    (0.1 * ClassA().sample(100_000, np.random.default_rng(0))).astype("<c8").tofile(file)
    meter = recording_meter(file, sample_rate="1 MHz", centre="900 MHz", full_scale_dbm=-30)
    meter.tune(900e6, 1e6)
    whole = meter.measure_apd(10**9, -100, -25)
    assert whole.samples == 100_000 and follows(whole, ClassA(), -50)
    assert meter.measure_apd(1234, -100, -25).samples == 1234
    meter.tune(899.7e6, 100e3)
    narrow = meter.measure_apd(10**9, -100, -25)
    assert narrow.rms_db == pytest.approx(-60, abs=0.15)
    assert narrow.vd_db < 2 < whole.vd_db  # a filter smears the impulses


def test_mistakes_are_refused_with_their_fix(tmp_path):
    file = tmp_path / "site.cf32"
    np.ones(1000, "<c8").tofile(file)
    with pytest.raises(InputError, match=r"options\.sample_rate"):
        recording_meter(file)
    with pytest.raises(InputError, match=r"apd_meter\.options\.rate: unknown key"):
        recording_meter(file, rate=1)
    meter = recording_meter(file, sample_rate=1e6)
    with pytest.raises(InputError, match="call tune"):
        meter.measure_apd(100, -50, 0)
    with pytest.raises(InputError, match="only 1 MHz around 0 Hz"):
        meter.tune(400e3, 300e3)
    meter.tune(0, 1e3)
    with pytest.raises(InputError, match="too short"):
        meter.measure_apd(100, -50, 0)
    with pytest.raises(InputError, match="below 0 Hz"):
        digitizer_meter(Scope()).tune(10e3, 50e3)
