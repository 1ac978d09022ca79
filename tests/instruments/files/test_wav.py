"""WAV files as recorders write them, and what their two channels are taken for."""

import struct
import tarfile

import numpy as np
import pytest
from scipy import signal
from scipy.io import savemat, wavfile

from dsp.errors import InputError
from instruments.files.inspection import inspect_file
from instruments.files.readers.apd import read_apd
from instruments.files.readers.recordings import open_recording
from instruments.files.samples.export import write_recording
from instruments.files.samples.stereo import Pair, pair_of
from instruments.files.text import FileNote

pytestmark = pytest.mark.filterwarnings("error::instruments.files.text.FileNote")

COUNT = 20_480
RNG = np.random.default_rng(3)
A, B, C = RNG.normal(0, 1500, (3, COUNT))
DITHER = RNG.triangular(-1, 0, 1, (2, COUNT))
NOISE = A + 1j * B
TURNS = 2j * np.pi * np.arange(COUNT)
BPSK = 4000 * np.repeat(RNG.choice([-1.0, 1.0], COUNT // 8), 8)
CODES = np.column_stack([A, B]).round().astype("<i2")
IQ = CODES @ [1, 1j] / 2**15


def chunk(name, content, stated=None):
    size = struct.pack("<I", len(content) if stated is None else stated)
    return name + size + content + bytes(len(content) % 2)


def riff(*chunks, rate=12000, channels=2, width=2):
    frame = channels * width
    form = struct.pack("<HHIIHH", 1, channels, rate, rate * frame, frame, 8 * width)
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", form) + b"".join(chunks))


def kiwi(codes=CODES):
    blocks = np.split(codes, len(codes) // 512)
    return riff(*(chunk(b"kiwi", bytes(10)) + chunk(b"data", each.tobytes()) for each in blocks))


@pytest.fixture
def stereo(tmp_path):
    def save(left, right, name="site.wav"):
        wavfile.write(tmp_path / name, 48000, np.column_stack([left, right]).round().astype("i2"))
        return tmp_path / name

    return save


def test_every_data_chunk_of_a_kiwisdr_is_read(saved):
    recording = open_recording(saved(kiwi(), "a.wav"))
    assert recording.samples().tolist() == IQ.tolist()
    assert np.concatenate(list(recording.chunks(700))).tolist() == IQ.tolist()


def test_a_kiwisdr_file_that_was_cut_off_keeps_its_whole_samples(saved):
    with pytest.warns(FileNote, match="cut short"):
        in_samples = open_recording(saved(kiwi()[:-1001], "a.wav"))
    in_header = open_recording(saved(kiwi()[: -2048 - 8 - 5], "b.wav"))
    assert in_samples.samples().tolist() == IQ[:-251].tolist()
    assert in_header.samples().tolist() == IQ[:-512].tolist()


def test_damage_between_data_chunks_is_refused(saved):
    with pytest.raises(InputError, match="damaged WAV: no chunk begins at byte"):
        open_recording(saved(kiwi()[:10_000] + kiwi()[10_100:], "a.wav"))


@pytest.mark.parametrize("pad", [b"\0", b""])
def test_data_chunks_may_be_empty_or_odd(saved, pad):
    codes = bytes(range(100, 200))
    parts = [chunk(b"data", b""), chunk(b"data", codes[:33])[:-1] + pad, chunk(b"data", codes[33:])]
    recording = open_recording(saved(riff(*parts, channels=1, width=1), "a.wav"))
    assert recording.samples() == pytest.approx(np.arange(100, 200) / 127.5 - 1, abs=1e-6)


def test_files_that_were_joined_are_read_whole_unless_their_formats_differ(saved):
    first, second = (chunk(b"data", each.tobytes()) for each in np.split(CODES, 2))
    joined = saved(riff(first) + riff(second), "a.wav")
    assert open_recording(joined).samples().tolist() == IQ.tolist()
    with pytest.raises(InputError, match="different formats"):
        open_recording(saved(riff(first) + riff(second, rate=8000), "a.wav"))


@pytest.mark.parametrize("stated", [0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0x7FFF0000, 0xFFFFFFFF, 0])
def test_a_header_that_was_written_to_a_pipe_gives_no_warning(saved, stated):
    path = saved(riff(chunk(b"data", CODES.tobytes(), stated)), "a.wav")
    assert open_recording(path).count == COUNT


@pytest.mark.parametrize(("width", "channels"), [(1, 1), (2, 1), (3, 1), (1, 3), (3, 3)])
@pytest.mark.parametrize("count", [1000, 1001])
@pytest.mark.parametrize("stated", [0x7FFFF000, 0])
def test_the_pad_byte_of_a_piped_file_is_no_sample(saved, width, channels, count, stated):
    data = chunk(b"data", b"\x81" * (width * channels * count), stated)
    path = saved(riff(data, channels=channels, width=width), "a.wav")
    assert open_recording(path, channel=1).count == count


def test_a_file_that_is_shorter_than_it_states_gives_a_warning(saved):
    with pytest.warns(FileNote, match="cut short"):
        open_recording(saved(riff(chunk(b"data", CODES.tobytes(), 10**6)), "a.wav"))


ONE_SIGNAL = {  # left, right, and the channel that is read
    "equal": (A, A, 1),
    "right silent": (A, 0 * A, 1),
    "left silent": (0 * A, A, 2),
    "inverted": (A, -A, 1),
    "scaled": (A, 0.5 * A, 1),
    "scaled and inverted": (-0.3 * A, A, 2),
    "both dithered": (A / 50 + DITHER[0], A / 50 + DITHER[1], 1),
    "dither and an offset alone": (DITHER[0] + 40, A / 50, 2),
    "crosstalk and hiss": (A, A / 300 + B / 300, 1),
    "equal tones": (9000 * np.exp(TURNS / 40).real, 9000 * np.exp(TURNS / 40).real, 1),
}


@pytest.mark.parametrize("kind", ONE_SIGNAL)
def test_one_signal_in_two_channels_is_audio(stereo, kind):
    *channels, read = ONE_SIGNAL[kind]
    with pytest.warns(FileNote, match=f"reading CH{read} as real"):
        recording = open_recording(path := stereo(*channels))
    assert recording.samples().tolist() == (channels[read - 1].round() / 2**15).tolist()
    assert open_recording(path, channel="IQ").is_complex


def test_dual_mono_has_the_apd_of_mono(stereo, tmp_path):
    wavfile.write(tmp_path / "mono.wav", 48000, A.round().astype("i2"))
    with pytest.warns(FileNote):
        mono, dual = read_apd(tmp_path / "mono.wav"), read_apd(stereo(A, A))
    assert (dual.rms_db, dual.probability.tolist()) == (mono.rms_db, mono.probability.tolist())


def test_a_short_sound_in_a_long_silence_is_found(stereo, monkeypatch):
    monkeypatch.setattr("instruments.files.samples.stereo._PIECE", 16)
    sound = A * (abs(np.arange(COUNT) - 300) < 200)
    with pytest.warns(FileNote, match="one signal"):
        assert not open_recording(stereo(*(sound + DITHER))).is_complex


TWO_READINGS = {
    "partly correlated": A + C + 1j * (B + C),
    "unequal": A + 0.5j * B,
    "one channel delayed": A + 1j * np.roll(A, 30),
    "a tone in each": 9000 * (np.exp(TURNS / 40).real + 1j * np.exp(TURNS / 27).real),
    "BPSK on the I axis, in noise": BPSK + NOISE / 10,
    "BPSK at a steady phase": BPSK * np.exp(0.5j),
}


@pytest.mark.parametrize("kind", TWO_READINGS)
def test_where_two_readings_remain_the_user_is_asked(stereo, kind):
    both = TWO_READINGS[kind]
    with pytest.raises(InputError, match="--channel 1 or 2 for audio, or --channel iq"):
        open_recording(path := stereo(both.real, both.imag))
    assert open_recording(path, channel="iq").samples() * 2**15 == pytest.approx(both, abs=1)
    assert open_recording(path, channel=2).samples() * 2**15 == pytest.approx(both.imag, abs=1)
    assert open_recording(stereo(both.real, both.imag, "pass_IQ.wav")).is_complex


def test_a_name_and_values_that_disagree_are_two_readings(stereo):
    with pytest.raises(InputError, match="--channel iq"):
        open_recording(stereo(A, A, "pass_IQ.wav"))


TRUE_IQ = {
    "noise": NOISE,
    "weak noise": NOISE / 2000,
    "narrow noise": signal.lfilter(*signal.butter(4, 0.05), NOISE),
    "an offset": NOISE / 10 + 5000,
    "1 dB and 5° of imbalance": A + 1.12j * (B * np.cos(0.087) + A * np.sin(0.087)),
    "a carrier at 0 Hz": np.full(COUNT, 8000 + 8000j),
    "a tone": 9000 * np.exp(TURNS / 128),
    "two tones": 9000 * (np.exp(TURNS / 128) + np.exp(-TURNS / 50)),
    "BPSK off tune": BPSK * np.exp(TURNS / 3000),
    "QPSK": BPSK + 1j * BPSK[::-1],
    "one impulse": NOISE / 50 + 30_000 * np.exp(1j) * (np.arange(COUNT) == 99),
    "a burst in silence": NOISE * (np.arange(COUNT) < 150),
}


@pytest.mark.parametrize("kind", TRUE_IQ)
def test_true_iq_is_read_without_a_word(stereo, kind):
    both = TRUE_IQ[kind]
    samples = open_recording(stereo(both.real, both.imag)).samples()
    assert abs(samples * 2**15 - both).max() < 1


def test_impulsive_iq_is_not_taken_for_audio():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        impulsive = NOISE * rng.pareto(1.5, COUNT)
        assert pair_of(signal.lfilter(*signal.butter(4, 0.2), impulsive)) is Pair.IQ


@pytest.mark.parametrize("samples", [BPSK + 0j, BPSK * (1 + 1j), BPSK + NOISE / 10])
def test_our_own_iq_is_read_back_however_alike_i_and_q_are(tmp_path, samples):
    write_recording(samples / 2**15, 8000, path := tmp_path / "a.wav")
    assert abs(open_recording(path).samples() * 2**15 - samples).max() < 1
    with pytest.warns(wavfile.WavFileWarning, match="skipping"):
        assert wavfile.read(path)[1].shape == (COUNT, 2)


def test_stereo_audio_in_an_array_is_judged_likewise(tmp_path):
    savemat(tmp_path / "a.mat", {"y": np.column_stack([A, A]), "Fs": 8000})
    with pytest.warns(FileNote, match="one signal"):
        assert open_recording(tmp_path / "a.mat").samples().tolist() == A.tolist()
    np.save(tmp_path / "a.npy", [A, A + B])
    with pytest.raises(InputError, match="--channel iq"):
        open_recording(tmp_path / "a.npy")
    assert open_recording(tmp_path / "a.npy", channel="iq").is_complex


def test_a_sigmf_collection_is_named(saved, tmp_path):
    listing = saved('{"collection": {"core:streams": []}}', "a.sigmf-collection")
    with tarfile.open(tmp_path / "two.sigmf", "w") as archive:
        for name in ("a.sigmf-meta", "b.sigmf-meta"):
            archive.add(listing, name)
    for path in (listing, saved('{"x": 1}', "b.sigmf-collection"), tmp_path / "two.sigmf"):
        with pytest.raises(InputError, match="is a SigMF collection"):
            inspect_file(path)


def test_a_real_tone_has_no_crest(tmp_path):
    wavfile.write(tmp_path / "a.wav", 48000, 0.37 * np.exp(TURNS / 41.3).real)
    with pytest.warns(FileNote, match="real samples"):
        apd = read_apd(tmp_path / "a.wav")
    assert apd.peak_db - apd.rms_db == pytest.approx(0, abs=0.02)
