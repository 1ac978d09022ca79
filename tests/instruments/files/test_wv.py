import re

import numpy as np
import pytest

from dsp.errors import InputError
from instruments import open_recording
from instruments.files.samples.wv import decode_wv, encode_wv
from instruments.files.text import FileNote

IQ = np.random.default_rng(0).normal(0, 0.15, 600).view(complex)
CODES = np.round(IQ.view(float) * 32767).astype("<i2").tobytes()


def offsets(data):
    return [float(word) for word in re.search(rb"LEVEL OFFS: ?([^}]*)", data)[1].split(b",")]


@pytest.mark.slow
def test_the_vendors_writer_gives_the_same_samples_and_levels(tmp_path):
    write = pytest.importorskip("RsSmbv.CustomFiles.arb_files").ArbFiles
    path = tmp_path / "theirs.wv"
    write.create_waveform_file_from_samples(list(IQ.real), list(IQ.imag), path, 2.5e6, False)
    theirs, ours = path.read_bytes(), encode_wv(IQ, 2.5e6)
    assert theirs[-len(CODES) - 2 :] == ours[-len(CODES) - 2 :] == b"#" + CODES + b"}"
    assert offsets(ours) == pytest.approx(offsets(theirs), abs=1e-5)
    recording = open_recording(path)
    assert recording.sample_rate == 2.5e6
    assert recording.samples() == pytest.approx(IQ, abs=5e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_rswaveform_reads_ours_and_we_read_its(saved):
    vendor = pytest.importorskip("RsWaveform")
    path = saved(encode_wv(IQ, 1234567.5, comment="a {b} µ"), "ours.wv")
    theirs = vendor.RsWaveform(file=str(path))
    assert theirs.data[0] == pytest.approx(IQ, abs=5e-4)  # it reads through float16
    assert theirs.meta[0]["clock"] == 1234567.5
    assert theirs.meta[0]["rms"] == pytest.approx(-10 * np.log10(np.mean(abs(IQ) ** 2)), abs=1e-5)
    theirs.save(str(again := path.with_name("theirs.wv")))
    assert open_recording(again).samples() == pytest.approx(IQ, abs=5e-4)


def test_a_burst_states_its_level_while_it_is_on():
    burst = np.r_[np.full(100, 0.5j), np.zeros(300)]
    assert decode_wv(encode_wv(burst, 1e6)).rms == pytest.approx(0.25)
    waveform = decode_wv(encode_wv(burst, 1e6, rms=0.5))
    assert (waveform.rms, waveform.sample_rate) == pytest.approx((0.5, 1e6))
    assert waveform.samples == pytest.approx(burst, abs=2e-5)


def test_what_a_generator_cannot_play_is_refused():
    with pytest.raises(InputError, match=r"reach 1\.13"):
        encode_wv(np.array([0.8 + 0.8j]), 1e6)
    with pytest.raises(InputError, match="rms level"):
        encode_wv(IQ, 1e6, rms=0.99)
    with pytest.raises(InputError, match="1,200 bytes"):
        decode_wv(encode_wv(IQ, 1e6)[:-9])


def test_binary_tags_are_skipped_whatever_they_hold(saved):
    header = b"{TYPE:SMU-WV,7}{CONTROL LIST WIDTH4-16:#}{WAVEFORM-5:#x}{CLOCK:1e6}"
    path = saved(header + b"{WAVEFORM-1201: #" + CODES + b"}", "any.bin")
    assert open_recording(path, sample_format="ci16").samples() == pytest.approx(IQ, abs=5e-5)
    with pytest.raises(InputError, match="encrypted"):
        open_recording(saved(header + b"{WWAVEFORM-1201:#" + CODES + b"}", "locked.wv"))


def test_segments_are_not_pooled(saved):
    tags = b"{TYPE:SMU-MWV}{CLOCK:2e6}{MWV_SEGMENT_LENGTH:100,200}{MWV_SEGMENT_CLOCK:1e6,2e6}"
    path = saved(tags + b"{WAVEFORM-1201:#" + CODES + b"}", "two.wv")
    with pytest.warns(FileNote, match="2 captures"):
        first = open_recording(path)
    assert (first.count, first.sample_rate) == (100, 1e6)
    assert open_recording(path, capture=2).samples() == pytest.approx(IQ[100:], abs=5e-5)
    assert open_recording(path, capture="all").count == 300
