import json
import struct
import tracemalloc

import numpy as np
import pytest
import sigmf
from scipy import signal
from scipy.io import wavfile

from dsp.errors import InputError
from instruments.files.readers.apd import read_apd
from instruments.files.readers.recordings import open_recording
from instruments.files.samples.export import write_recording
from instruments.files.samples.recording import CHUNK_SAMPLES
from instruments.files.text import FileNote

pytestmark = pytest.mark.filterwarnings("ignore::instruments.files.text.FileNote")

RAILS = np.random.default_rng(1).uniform(-0.9, 0.9, (60, 2))
IQ = RAILS @ [1, 1j]
VOLTS = RAILS[:, 0].round(4)
TIMES = np.arange(60) * 2e-6 - 6e-5


def rows(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


def meta(datatype, captures=(), **fields):
    fields = {f"core:{key}": value for key, value in {"datatype": datatype, **fields}.items()}
    return json.dumps({"global": fields, "captures": list(captures)})


@pytest.mark.parametrize(
    ("ending", "codes", "step"),
    [
        ("cf32", RAILS.astype("<f4"), 1e-7),
        ("cfile", RAILS.astype("<f4"), 1e-7),
        ("cf64", RAILS, 0),
        ("cs16", np.round(RAILS * 32768).astype("<i2"), 2**-15),
        ("ci16_be", np.round(RAILS * 32768).astype(">i2"), 2**-15),
        ("cs8", np.round(RAILS * 128).astype("i1"), 2**-7),
        ("cu8", np.round(RAILS * 127.5 + 127.5).astype("u1"), 2**-7),
    ],
)
def test_raw_formats_by_ending_by_flag_and_in_sigmf(saved, ending, codes, step):
    saved(meta(ending, sample_rate=48000), "x.sigmf-meta")
    for name, flags in (
        (f"x.{ending}", {}),
        ("x.bin", {"sample_format": ending}),
        ("x.sigmf-data", {}),
    ):
        recording = open_recording(saved(codes.tobytes(), name), **flags)
        np.testing.assert_allclose(recording.samples(), IQ, atol=0.71 * step, rtol=0)
    assert recording.sample_rate == 48000


def test_sigmf_with_a_header_and_two_channels(saved):
    saved(b"HEAD" + np.column_stack([0 * IQ, IQ]).astype("<c8").tobytes(), "raw.dat")
    captures = [{"core:header_bytes": 4, "core:frequency": 1e9}]
    path = saved(meta("cf32_le", captures, num_channels=2, dataset="raw.dat"), "x.sigmf-meta")
    recording = open_recording(path, channel=2)
    np.testing.assert_allclose(recording.samples(), IQ, rtol=1e-6)
    assert recording.centre_frequency == 1e9


@pytest.mark.parametrize("kind", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_as_scipy_writes_it(tmp_path, kind):
    scale = {"u1": 127.5, "i2": 2**15, "i4": 2**31}.get(kind, 1)
    codes = RAILS * scale + (127.5 if kind == "u1" else 0)
    wavfile.write(
        path := tmp_path / "iq.wav", 96000, (codes.round() if scale > 1 else codes).astype(kind)
    )
    assert open_recording(path).sample_rate == 96000
    np.testing.assert_allclose(open_recording(path).samples(), IQ, atol=1e-7 + (scale > 1) / scale)
    right = open_recording(path, channel=2).samples()
    np.testing.assert_allclose(right, IQ.imag, atol=1e-7 + (scale > 1) / scale)


def test_a_24_bit_wav_that_its_recorder_never_closed(saved):
    codes = b"".join(int(v * 2**23).to_bytes(3, "little", signed=True) for v in VOLTS)
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, 8000, 24000, 3, 24)
    path = saved(
        b"RIFF\0\0\0\0WAVE" + form + b"auxi\1\0\0\0x\0data\0\0\0\0" + codes + b"\1", "x.wav"
    )
    with pytest.warns(FileNote, match="cut short"):
        np.testing.assert_allclose(open_recording(path).samples(), VOLTS, atol=2**-23)


@pytest.mark.parametrize("array", [IQ, RAILS, RAILS.T, IQ[:, None], IQ.astype(">c16")])
def test_npy(tmp_path, array):
    np.save(tmp_path / "x.npy", array)
    assert open_recording(tmp_path / "x.npy").samples().tolist() == IQ.tolist()


TEKTRONIX = [
    "Record Length,6.000000e+01,",
    "Sample Interval,2.000000e-06,",
    "Trigger Point,30,",
    ",,",
    "Source,CH1,",
    "Vertical Units,V,",
    "Vertical Scale,2.000000e-01,",
    "Firmware Version,FV:v22.01,",
]
SCOPES = {
    "keysight": "x-axis,1,2\nsecond,Volt,Volt\n-62E-06,,\n" + rows("{:+.5E},{:+E},0", TIMES, VOLTS),
    "rigol": "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-6.0e-05,2.0e-06\n"
    + rows("{},{:e},0.5,", range(60), VOLTS),
    "rigol without an index": "CH1,CH2,Start,Increment,\nVolt,Volt,-6.0e-05,2.0e-06\n"
    + rows("{:e},0.5,", VOLTS),
    "rigol with an empty index": "X,CH1,Start,Increment,\n,Volt,-6.0e-05,2.0e-06\n"
    + rows(",{:e},", VOLTS),
    "rigol with one column": "X,CH1,Start,Increment,\nSequence,Volt,-6.0e-05,2.0e-06\n"
    + rows("{:e},", VOLTS),
    "tektronix": "Model,MDO3024\nFirmware Version,1.26\n\nWaveform Type,ANALOG,\n"
    "Sample Interval,2e-06,2e-06\nRecord Length,60,60\nProbe Attenuation,10,10\n,,\nLabel,,\n"
    "TIME,CH1,CH2\n" + rows("{:.4e},{},0.2", TIMES, VOLTS),
    "old tektronix": rows("{},{:17.12f},{:10.5f},", TEKTRONIX + [",,"] * 52, TIMES, VOLTS),
    "lecroy": "LECROYWR8254,12345,Waveform\nSegments,1,SegmentSize,60\n"
    "Segment,TrigTime,TimeSinceSegment1\n#1,01-Mar-2024 12:00:00,0\nTime,Ampl\n"
    + rows("{},{}", TIMES, VOLTS),
    "siglent": "Record Length,Analog:60\nSample Interval,CH1:2.0E-06\nVertical Units,CH1:V\n"
    "Source,CH1\nSecond,Value\n" + rows("{},{}", TIMES, VOLTS),
    "picoscope": "Time;Channel A\n(us);(mV)\n\n"
    + rows("{:.8f};{:.8f}", TIMES * 1e6, VOLTS * 1e3).replace(".", ","),
    "ltspice": "time\tV(out)\n" + rows("{:.15e}\t{:e}", TIMES, VOLTS),
    "bare": rows("{} {}", TIMES, VOLTS),
    "one column": "# sample rate: 500 kHz\n" + rows("{}", VOLTS),
}


@pytest.mark.parametrize("layout", SCOPES)
def test_oscilloscope_layouts(saved, layout):
    recording = open_recording(saved(SCOPES[layout]))
    np.testing.assert_allclose(recording.samples(), VOLTS, atol=1e-12)
    assert recording.sample_rate == pytest.approx(500e3, rel=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "I,Q\n" + rows("{},{}", *RAILS.T),
        "n,Q,I,time\n" + rows("{},{},{},{}", range(60), *RAILS.T[::-1], TIMES),
        "t,real,imag\n" + rows("{},{},{}", TIMES, *RAILS.T),
    ],
)
def test_iq_as_a_table(saved, text):
    assert open_recording(saved(text)).samples().tolist() == IQ.tolist()


@pytest.mark.parametrize(
    ("content", "name", "reason"),
    [
        (rows("{},{}", np.delete(TIMES, 30), VOLTS[1:]), "x.csv", "line 31: the time step changes"),
        (rows("{},{}", TIMES, np.r_[VOLTS[:9], 9.9e37, VOLTS[10:]]), "x.csv", "line 10"),
        (np.r_[IQ, np.nan].astype("<c8").tobytes(), "x.cf32", "sample 60"),
        (b"\1\2\3", "x.cf32", "no samples"),
        (RAILS.tobytes(), "x.sigmf-data", "lacks its .sigmf-meta"),
        (meta("cf32_le"), "x.sigmf-meta", "sigmf-data: no such file"),
        (meta("cf16"), "x.sigmf-meta", "core:datatype"),
        ("{", "x.sigmf-meta", "not JSON"),
        (b"\x1f\x8b\x08" + bytes(range(32)), "x.cf32.gz", "compressed"),
    ],
    ids=range(9),
)
def test_damage_is_named(saved, content, name, reason):
    with pytest.raises(InputError, match=reason):
        open_recording(saved(content, name)).samples()


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "x.npy", np.array([{}, {}]))
    with pytest.raises(InputError, match="no plain array"):
        open_recording(tmp_path / "x.npy")


def noise(count):
    return np.random.default_rng(2).standard_normal(2 * count, np.float32).view(np.complex64)


def test_a_streamed_apd_is_the_count_over_all_samples(saved):
    samples = noise(2 * CHUNK_SAMPLES + 1000)
    apd = read_apd(saved(samples.tobytes(), "x.cf32"))
    powers = np.sort(abs(samples.astype(complex)) ** 2)
    above = len(powers) - np.searchsorted(powers, 10 ** (apd.levels_db / 10), side="right")
    np.testing.assert_allclose(apd.probability * apd.samples, above, atol=1.01)
    assert apd.rms_db == pytest.approx(10 * np.log10(powers.mean()), abs=1e-5)


def test_memory_does_not_grow_with_a_recording(saved):
    chunk, peaks = noise(CHUNK_SAMPLES).tobytes(), []
    for chunks in (1, 3, 12):  # the first fills the caches
        path = saved(chunk * chunks, "x.cf32")
        tracemalloc.start()
        assert read_apd(path).samples == chunks * CHUNK_SAMPLES
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_real_samples_have_the_envelope_of_their_analytic_signal(saved):
    real = signal.lfilter([1, 0, -1], 1, noise(CHUNK_SAMPLES + 50_000).real) + 3
    apd = read_apd(saved(real.astype("<f4").tobytes(), "x.f32"))
    powers = abs(signal.hilbert(real - 3)) ** 2 / 2
    plain = [np.mean(powers > 10 ** (level / 10)) for level in apd.levels_db[::8]]
    np.testing.assert_allclose(apd.probability[::8], plain, rtol=2e-3, atol=2e-5)
    assert apd.rms_db == pytest.approx(10 * np.log10(real.var()), abs=0.002)


@pytest.mark.parametrize(("gain", "overloaded"), [(3000, False), (15000, True)])
def test_clipping_is_an_overload(saved, gain, overloaded):
    codes = np.clip(noise(5000).view(np.float32) * gain, -32768, 32767).astype("<i2")
    assert read_apd(saved(codes.tobytes(), "x.ci16")).overloaded == overloaded


@pytest.mark.parametrize("samples", [IQ, IQ.real], ids=["complex", "real"])
@pytest.mark.parametrize("ending", ["sigmf", "sigmf-meta", "sigmf-data", "csv", "WAV"])
def test_what_is_exported_is_read_back(tmp_path, samples, ending):
    files = write_recording(samples, 937600, path := tmp_path / f"été 1.5.{ending}")
    assert sorted(files) == sorted(tmp_path.iterdir())
    recording = open_recording(path)
    assert recording.sample_rate == pytest.approx(937600, rel=1e-10)
    np.testing.assert_allclose(recording.samples(), samples, atol=1e-4 if ending == "WAV" else 1e-7)
    with pytest.raises(InputError, match="exists"):
        write_recording(samples / 2, 1, path)
    assert open_recording(path).samples().tolist() == recording.samples().tolist()


@pytest.mark.parametrize("ending", ["sigmf", "sigmf-meta"])
def test_the_sigmf_library_reads_and_validates_an_export(tmp_path, ending):
    write_recording(IQ, 1e6, path := tmp_path / f"loop.{ending}")
    theirs = sigmf.sigmffile.fromfile(str(path))
    theirs.validate()
    np.testing.assert_allclose(theirs.read_samples(), IQ, rtol=1e-6)


def test_half_a_pair_is_not_overwritten_nor_left_behind(saved):
    data = saved(b"mine", "x.sigmf-data")
    with pytest.raises(InputError, match="exists"):
        write_recording(IQ, 1e6, data.with_suffix(".sigmf-meta"))
    assert (list(data.parent.iterdir()), data.read_bytes()) == ([data], b"mine")


@pytest.mark.parametrize(("samples", "rate"), [(IQ, 2e9), (2 * IQ, 1e6), (IQ * np.nan, 1e6)])
def test_what_a_wav_cannot_hold_is_refused(tmp_path, samples, rate):
    with pytest.raises(InputError):
        write_recording(samples, rate, tmp_path / "x.wav")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("heading", "end"), [("time (s)", ""), ("time (s),CH1 (V)", ",")])
def test_times_alone_are_not_taken_for_the_signal(tmp_path, heading, end):
    path = tmp_path / "scope.csv"
    path.write_text("\n".join([heading, *(f"{n}e-6{end}" for n in range(9))]), encoding="utf-8")
    with pytest.raises(InputError, match=r"time \(s\) but no samples"):
        open_recording(path)
