"""bench waveform, inspect, snr and compare, on files made here."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, special

import dsp
from instruments import open_recording

pytestmark = pytest.mark.usefixtures("here")
SHORT = ("--set", "link.pattern=prbs9")
QPSK = ("--set", "link.scheme=qpsk")


@pytest.fixture
def facts(cli):
    def call(*words, status=0):
        done = cli(*words, "--format", "json")
        assert done.status == status, done.err
        return json.loads(done.out)

    return call


@pytest.mark.parametrize("name", ["loop.sigmf-meta", "loop.sigmf", "loop.csv", "loop.wav"])
@pytest.mark.parametrize("keys", [{}, {"scheme": "qam16", "connection": "iq"}])
def test_an_exported_waveform_reads_back(facts, cli, name, keys):
    sets = [*SHORT, *(word for key in keys for word in ("--set", f"link.{key}={keys[key]}"))]
    played = dsp.build_waveform(dsp.Link(pattern="prbs9", **keys), held=False)
    assert facts("waveform", "--out", name, *sets)["points"] == len(played.samples)
    said = facts("inspect", name)
    assert (said["kind"], said["points"]) == ("recording", len(played.samples))
    recording = open_recording(name)
    assert recording.sample_rate == pytest.approx(played.sample_rate)
    assert recording.samples() == pytest.approx(played.samples, abs=1e-4)
    again = cli("waveform", "--out", name)
    assert again.status == 2 and "--force" in again.err


def test_snr_finds_gain_delay_and_noise_across_file_kinds(facts):
    facts("waveform", "--out", "sent.wav", "--set", "link.pattern=prbs11")
    sent = open_recording("sent.wav").samples()
    late = np.exp(-2j * np.pi * np.fft.rfftfreq(len(sent)) * 12.3)
    heard = -0.5 * np.fft.irfft(np.fft.rfft(sent) * late)
    np.save("heard.npy", heard + np.random.default_rng(0).normal(0, heard.std() / 10, len(heard)))
    found = facts("snr", "sent.wav", "heard.npy", "--noise-bandwidth", "117.2 kHz")
    assert found["snr_db"] == pytest.approx(20, abs=0.2)
    assert found["gain"] == pytest.approx(-0.5, abs=0.005)
    assert found["delay_samples"] == pytest.approx(12.3, abs=0.01)
    assert found["ber_low"] < 7.338e-4 < found["ber_high"]


def test_snr_warns_of_a_fit_that_no_clock_explains(cli):
    np.save("sine.npy", np.sin(np.arange(400) / 13 + 1))
    np.save("ramp.npy", np.arange(400.0))
    assert "no likely fit" in cli("snr", "sine.npy", "ramp.npy").err


def test_snr_refuses_a_real_signal_against_a_complex_one(cli):
    noise = np.random.default_rng(0).normal(size=2000)
    np.save("a.npy", noise)
    np.save("b.npy", noise.view(complex))
    done = cli("snr", "a.npy", "b.npy")
    assert done.status == 2 and "real and the other complex" in done.err


def write_table(loss_db, heading="Eb/N0 (dB);errors;bits"):
    lines = [heading]
    for ebn0_db in (12, 10, 8, 6, 4):
        ber = special.erfc(10 ** ((ebn0_db - loss_db) / 20)) / 2
        lines.append(f"{ebn0_db};{round(1e7 * ber)};10000000")
    Path("lab.csv").write_text("\n".join(lines), encoding="utf-16")


@pytest.mark.parametrize(("loss_db", "verdict"), [(0.4, "pass"), (1.6, "fail"), (-0.6, "fail")])
def test_a_table_gets_the_verdict_and_report_of_a_run(facts, loss_db, verdict):
    write_table(loss_db)
    run = facts("compare", "lab.csv", *QPSK, status=verdict != "pass")
    assert (run["verdict"], run["simulated"]) == (verdict, False)
    assert run["loss_db"] == pytest.approx(loss_db, abs=0.01)
    assert ("calibration_db" in run["results"]) == (loss_db < 0)
    assert Path(run["folder"], "input.csv").read_bytes() == Path("lab.csv").read_bytes()
    assert Path(run["report"]).exists()


def test_an_axis_that_no_heading_names_is_not_guessed(facts, cli):
    write_table(0.4, "dB;errors;bits")
    done = cli("compare", "lab.csv", *QPSK)
    assert done.status == 2 and "--axis" in done.err
    run = facts("compare", "lab.csv", *QPSK, "--axis", "ebn0")
    assert run["loss_db"] == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize(("rolloff", "verdict"), [(0.35, "pass"), (0.8, "fail")])
def test_a_trace_is_judged_by_its_shape_wherever_its_carrier_lies(facts, rolloff, verdict):
    link = dsp.Link(scheme="qpsk", rolloff=rolloff)
    played = dsp.build_waveform(link, held=False)
    hertz, density = signal.welch(played.samples, played.sample_rate, nperseg=512)
    level = 10 * np.log10(density + 1e-6 * density.max())
    rows = np.c_[hertz - played.loop.carrier + 70e6, level]
    np.savetxt("trace.csv", rows, delimiter=",", header="Frequency (Hz),Level (dBm)", comments="")
    words = ("compare", "trace.csv", *QPSK, "--set", "link.rolloff=0.35")
    run = facts(*words, status=verdict != "pass")
    assert run["verdict"] == verdict
    assert math.isclose(run["results"]["carrier_hz"]["value"], 70e6, abs_tol=2e3)


def test_compare_says_which_command_reads_an_apd(cli):
    Path("site.csv").write_text("level_dbm,probability\n-90,0.9\n-80,0.1\n-70,0.001\n", "utf-8")
    done = cli("compare", "site.csv")
    assert done.status == 2 and "`bench apd` reads it" in done.err


def test_a_burst_for_a_generator_states_its_level_while_it_is_on(facts):
    from instruments.files.samples.wv import decode_wv

    said = facts("waveform", "--out", "burst.wv", "--sample-rate", "1 MHz", *SHORT, *QPSK)
    waveform = decode_wv(Path("burst.wv").read_bytes())
    assert said["complex"] and abs(waveform.samples).max() == pytest.approx(1, abs=1e-4)
    assert (waveform.rms, waveform.sample_rate) == pytest.approx((said["signal_rms"], 1e6))


def test_inspect_takes_the_axis_of_a_table_without_headings(facts):
    Path("bare.csv").write_text("2,0.04\n4,0.01\n6,0.002\n")
    assert facts("inspect", "bare.csv", "--axis", "esn0")["axis"] == "esn0"
