"""A recording of noise is read once for a run, and is not kept after it."""

import copy
import gc
import pickle
import weakref

import numpy as np
import pytest

from bench.config import load_config
from bench.execution.runner import run_procedure
from dsp import InputError, Link
from dsp.noise import Band, Recorded, noise_samples
from instruments.files.samples.recording import Recording

LINK = {"scheme": "bpsk", "pulse": "rectangular", "samples_per_symbol": 8, "symbol_rate": 1000}


@pytest.fixture
def site(tmp_path):
    path = tmp_path / "site.cf32"
    np.random.default_rng(77).standard_normal(64_000, np.float32).tofile(path)
    return {"kind": "recording", "file": str(path), "sample_rate": 8000}


def test_samples_last_as_long_as_any_copy_of_their_noise():
    noise = Recorded.from_samples(np.random.default_rng(78).normal(size=5000) * 1j, 8000)
    samples = weakref.ref(noise.samples)
    band = Band(8000, True, 0, 1000)
    assert noise_samples(noise, band) is noise_samples(noise, band)
    link = copy.deepcopy(Link(**LINK, noise=noise).replace(pattern="prbs9"))
    assert link.noise == noise and len(pickle.dumps(noise)) < 2000
    del noise
    gc.collect()
    assert link.noise.samples is samples()
    del link
    gc.collect()
    assert samples() is None


def test_unloaded_samples_are_read_again_unless_the_file_has_changed(site):
    noise = load_config(overrides={"link": LINK | {"noise": site}}).link.noise
    before = noise.samples.copy()
    noise.unload()
    assert np.array_equal(noise.samples, before)
    noise.unload()
    (2 * before).tofile(site["file"])
    with pytest.raises(InputError, match="is missing or has changed"):
        noise.samples  # noqa: B018


def test_samples_from_memory_are_never_unloaded():
    noise = Recorded.from_samples(np.arange(5000.0), 8000, file="only a label")
    load_config(overrides={"link": LINK | {"noise": noise.table()}}).link.noise.unload()
    assert noise.samples[-1] == 4999


@pytest.mark.slow
def test_a_run_reads_its_recording_once_and_lets_it_go(site, tmp_path, monkeypatch):
    reads, held, read = [], [], Recording.samples
    monkeypatch.setattr(Recording, "samples", lambda self: reads.append(1) or read(self))

    def receive(samples):
        held.append(weakref.ref(config.link.noise.samples))
        sums = np.convolve(samples.real, np.ones(8))
        return max((sums[phase::8] for phase in range(8)), key=np.var) > 0

    dut = {"receive": receive, "sample_format": "cf32", "sample_rate": 8000}
    keys = {"link": LINK | {"noise": site}, "dut": dut, "measure.bits": 2000}
    config = load_config(overrides=keys, snr="2,3,4")
    run = run_procedure("ber-curve", config, tmp_path / "run")
    gc.collect()
    assert len(run.rows) == 3 and len(reads) == 1
    assert held[0]() is None
