import json

import numpy as np
import pytest

from dsp.noise.apd import APD
from dsp.noise.models import ClassA, Gaussian
from instruments.files.readers.apd import write_apd

pytestmark = pytest.mark.usefixtures("here")

SITE = ClassA(index=0.1, gaussian_ratio=0.01)


@pytest.fixture
def rows(cli):
    def run(*words):
        done = cli(*map(str, words), "--format", "json")
        assert done.status == 0, done.err
        return json.loads(done.out), done.err

    return run


@pytest.fixture
def saved(tmp_path):
    def save(noise, dbm, step=1.0, digits=99, **keys):
        levels = np.arange(-45.0, 35, step)
        shares = noise.apd(levels).probability.round(digits)
        apd = APD(levels + dbm, shares, unit="dBm", **keys)
        return write_apd(apd, tmp_path / f"apd{dbm}.csv", overwrite=True)

    return save


def test_levels_and_margins_for_several_systems_and_targets(rows, saved):
    words = "--system", "cpsk,ncfsk", "--target", "1e-3,1e-5", "--signal", "-80 dBm"
    found, _ = rows("apd", "predict", saved(Gaussian(), -100), *words)
    assert [row["system"] for row in found] == ["cpsk", "cpsk", "ncfsk", "ncfsk"]
    textbook = np.array([6.79, 9.59, 10.94, 13.35])
    assert [row["level_db"] for row in found] == pytest.approx(textbook - 100, abs=0.02)
    assert [row["margin_db"] for row in found] == pytest.approx(20 - textbook, abs=0.02)


def test_a_series_gives_the_share_of_the_time(rows, saved):
    files = [saved(Gaussian(), dbm) for dbm in (-100, -95, -91, -85)]
    words = "--system", "cpsk", "--target", "1e-5", "--signal", "-81"
    (row,), _ = rows("apd", "predict", files[0].parent, *words)
    assert (row["apds"], row["share_met"]) == (4, 0.75)
    assert row["margin_db"] == pytest.approx(-5.59, abs=0.02)


def test_the_level_does_not_depend_on_the_reference(rows, saved):
    words = "apd", "predict", saved(SITE, -97), "--system", "cpsk"
    (usual,), _ = rows(*words, "--target", "1e-3")
    (moved,), _ = rows(*words, "--target", "1e-3", "--reference", "0")
    assert moved["level_db"] == pytest.approx(usual["level_db"], abs=0.01)
    assert rows(*words, "--reference", "0")[0][0]["ber"] > 0.05


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({}, None),
        ({"bandwidth": 25e3}, "measured in a bandwidth of 25 kHz"),
        ({"step": 10}, "steps of up to 10 dB"),
        ({"digits": 4}, "rounded to 0.0001"),
    ],
)
def test_what_limits_the_answer_is_said(rows, saved, keys, warning):
    _, said = rows("apd", "predict", saved(SITE, -90, **keys), "--system", "qpsk", "--target", 1e-4)
    assert warning in said if warning else "warning" not in said


@pytest.mark.parametrize(
    "scheme", ["ncfsk", "qpsk", "qam16", "prs7", pytest.param("ncfsk4", marks=pytest.mark.slow)]
)
def test_both_commands_give_the_same_rate(rows, saved, scheme):
    noise = [f"--set=link.noise.{key}={value}" for key, value in SITE.table().items()]
    (link,), _ = rows("predict", f"--set=link.scheme={scheme}", *noise, "--snr", 18)
    (apd,), _ = rows("apd", "predict", saved(SITE, -90), "--system", scheme, "--snr", 18)
    assert apd["ber"] == pytest.approx(link["ber"], rel=0.02)
    assert scheme != "ncfsk" or link["ber"] == pytest.approx(2.363e-3, rel=0.005)


@pytest.mark.slow
def test_long_bursts_cost_fewer_frames(rows, saved):
    words = "--system", "bpsk", "--frame-bits", 100, "--duration", "1 s", "--snr", 10
    (row,), _ = rows("apd", "predict", saved(SITE, -90), *words)
    assert row["fer"] == pytest.approx(1 - (1 - row["ber"]) ** 100, rel=1e-3)
    assert row["fer_bursts"] == pytest.approx(1 - np.exp(-0.1), rel=0.06)


@pytest.mark.slow
def test_a_recording_is_surveyed_in_a_narrower_bandwidth(rows, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "site.cf32"
    powers = np.repeat(np.where(rng.random(40_000) < 0.05, 100.0, 1.0), 50)
    (np.sqrt(powers / 2) * rng.standard_normal(4_000_000).view(complex)).astype("c8").tofile(path)
    facts, _ = rows("apd", "show", path, "--sample-rate", "1e6", "--filter", "100 kHz")
    scatter_db = 4.34 / np.sqrt(10_000)  # so many filtered samples lie in bursts
    mean_db = 10 * np.log10(powers.mean()) - 10
    assert facts["rms_db"] == pytest.approx(mean_db, abs=4 * scatter_db)
    assert facts["background_db"] == pytest.approx(-10, abs=1.2)
    assert facts["burst_length_s"] == pytest.approx(50e-6, rel=0.1)
    assert facts["median_length_s"] == pytest.approx(50e-6, rel=0.25)
    link = "--set=link.scheme=bpsk", "--set=link.symbol_rate=1e5", "--sample-rate=1e6"
    (row,), _ = rows("apd", "predict", path, *link, "--target", 1e-3)
    assert row["level_db"] - row["snr_db"] == pytest.approx(facts["rms_db"])


@pytest.mark.parametrize("rate", ["link.bit_rate=100e3", "link.symbol_rate=234.4e3"])
def test_a_margin_for_the_users_link_needs_the_apds_bandwidth(cli, rows, saved, rate):
    words = (
        "apd",
        "predict",
        str(saved(SITE, -90)),
        "--system=qpsk",
        "--target=1e-5",
        "--signal=-60",
    )
    refused = cli(*words, "--set", rate)
    assert refused.status == 2 and "--bandwidth" in refused.err
    (row,), said = rows(*words, "--set", rate, "--bandwidth=10MHz")
    assert row["bandwidth_hz"] == 10e6 and "bandwidth of 10 MHz" in said
    assert "measured in, which is not stated" in rows(*words)[1]


def test_a_link_that_is_wider_than_the_apd_gets_no_margin(cli, saved):
    words = "apd", "predict", str(saved(SITE, -90, bandwidth=50e3)), "--signal=-60"
    assert cli(*words, "--system=qpsk", "--set=link.bit_rate=100e3").status == 0
    assert "link of 100 kHz" in cli(*words, "--system=bpsk", "--set=link.bit_rate=100e3").err


def test_a_series_has_one_bandwidth(cli, saved):
    files = saved(SITE, -90, bandwidth=50e3), saved(SITE, -80, bandwidth=1e6)
    assert "one bandwidth" in cli("apd", "predict", *map(str, files), "--target=1e-3").err
