"""Recordings whose header, length or name must be read with care."""

import io
import json
import pickle
import struct
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy.io import savemat

from dsp.errors import InputError
from instruments import open_recording, read_apd
from instruments.files.inspection import inspect_file
from instruments.files.samples import envelope
from instruments.files.samples.names import read_name
from instruments.files.tables import variables
from instruments.files.text import FileNote

pytestmark = pytest.mark.filterwarnings("error::instruments.files.text.FileNote")

RAILS = np.random.default_rng(1).normal(0, 0.1, 400)
IQ = RAILS.view(complex)
CF32, CI16 = RAILS.astype("<f4").tobytes(), np.round(RAILS * 2**15).astype("<i2").tobytes()


def wav(data, stated=None, bits=16, width=2):
    form = struct.pack("<HHIIHH", 1, 2, 48000, 96000 * width, 2 * width, bits)
    size = struct.pack("<I", stated or len(data))
    return b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0" + form + b"data" + size + data


def tar(members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


def description(**fields):
    fields = {"Clock": 2e6, "Format": "complex", "DataType": "float32"} | fields
    body = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
    tuning = "<UserData><A><CenterFrequency>7e7</CenterFrequency></A></UserData>"
    root = "RS_IQ_TAR_FileFormat"
    return f"<{root}>{body}<DataFilename>d</DataFilename>{tuning}</{root}>".encode()


def npz(**arrays):
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


def mat(**arrays):
    savemat(file := io.BytesIO(), arrays, do_compression=True)
    return file.getvalue()


def test_a_wav_whose_length_is_short_of_its_samples_is_read_whole(saved):
    with pytest.warns(FileNote, match="states 80 bytes of samples, but 800 follow"):
        assert open_recording(saved(wav(CI16, 80), "a.wav")).count == 200
    for trailer in (b"LIST\4\0\0\0INFO", b"ID3\4" + bytes(30), bytes(3)):
        assert open_recording(saved(wav(CI16) + trailer, "a.wav")).count == 200


def test_a_wav_past_4_gib_ends_where_its_length_wraps(saved, monkeypatch):
    monkeypatch.setattr("instruments.files.samples.wav._WRAP", 360)
    with pytest.warns(FileNote, match="but 800 follow"):
        assert open_recording(saved(wav(CI16, 80) + b"LIST\4\0\0\0INFO", "a.wav")).count == 200


@pytest.mark.parametrize("placed", [lambda c: c << 8, lambda c: c, lambda c: c & 0xFFFFFF])
def test_24_bits_in_four_bytes(saved, placed):
    data = placed(np.round(RAILS * 2**23).astype("<i4")).tobytes()
    recording = open_recording(saved(wav(data, bits=24, width=4), "a.wav"))
    assert recording.samples() == pytest.approx(IQ, abs=1e-6)


def test_captures_at_two_frequencies_are_not_pooled(saved):
    def described(*frequencies):
        captures = [
            {"core:sample_start": 1000 + 50 * n, "core:frequency": hertz}
            for n, hertz in enumerate(frequencies)
        ]
        fields = {"core:datatype": "cf32_le", "core:offset": 1000}
        return saved(json.dumps({"global": fields, "captures": captures}), "a.sigmf-meta")

    saved(CF32, "a.sigmf-data")
    path = described(7e7, 9e8)
    with pytest.warns(FileNote, match="2 captures; reading the first"):
        assert open_recording(path).count == 50
    second = open_recording(path, capture=2)
    assert second.centre_frequency == 9e8 and second.samples() == pytest.approx(IQ[50:])
    with pytest.warns(FileNote, match="joined"):
        assert open_recording(described(7e7, 7e7)).count == 200


def test_an_old_sensor_archive_is_never_read_as_samples(saved):
    meta = {"global": {"core:datatype": "rf16"}, "captures": [{"apd_sample_count": 30}]}
    path = saved(tar({"s.sigmf-meta": json.dumps(meta).encode(), "s.sigmf-data": CI16}), "s.sigmf")
    with pytest.raises(InputError, match="older than version 4"):
        read_apd(path, sample_format="ci16")


@pytest.mark.parametrize(
    ("fields", "data", "flags"),
    [
        ({"ScalingFactor": 1, "Samples": 200}, CF32, {}),
        ({"DataType": "int16", "ScalingFactor": 2**-15}, CI16, {}),
        ({"Format": "polar", "DataType": "float64"}, np.c_[abs(IQ), np.angle(IQ)].tobytes(), {}),
        ({"NumberOfChannels": 2}, np.c_[-IQ, IQ].astype("<c8").tobytes(), {"channel": 2}),
    ],
    ids=range(4),
)
def test_iq_tar(saved, fields, data, flags):
    path = saved(tar({"d": data, "a.xml": description(**fields), "view.xslt": b"x"}), "a.iq.tar")
    recording = open_recording(path, **flags)
    assert (recording.sample_rate, recording.centre_frequency) == (2e6, 7e7)
    assert recording.samples() == pytest.approx(IQ, abs=3e-5)


def test_the_unpacked_data_of_an_iq_tar_is_complex(saved):
    path = saved(CF32, "a.complex.1ch.float32")
    assert open_recording(path).samples() == pytest.approx(IQ)
    saved(description(ScalingFactor=2), "a.xml")
    assert open_recording(path).samples() == pytest.approx(2 * IQ)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_vendors_iq_tar(tmp_path):
    theirs = pytest.importorskip("RsWaveform").IqTar()
    theirs.data[0] = IQ
    theirs.meta[0].update({"clock": 3e6, "center_frequency": 1e9})
    theirs.save(str(tmp_path / "a.iq.tar"))
    recording = open_recording(tmp_path / "a.iq.tar")
    assert (recording.sample_rate, recording.centre_frequency) == (3e6, 1e9)
    assert recording.samples() == pytest.approx(IQ)


@pytest.mark.parametrize("pack", [npz, mat])
@pytest.mark.parametrize(
    "arrays",
    [
        {"iq": IQ, "Fs": 2e6, "remark": "roof"},
        {"Y": IQ[:, None], "XDelta": 5e-7},
        {"t": np.arange(200) / 2e6, "x": IQ},
        {"I": IQ.real, "Q": IQ.imag, "sample_rate": 2e6},
        {"rails": np.c_[IQ.real, IQ.imag], "samp_rate": 2_000_000},
    ],
    ids=range(5),
)
def test_named_arrays(saved, pack, arrays):
    recording = open_recording(saved(pack(**arrays), f"a.{pack.__name__}"))
    assert recording.sample_rate == 2e6 and recording.samples() == pytest.approx(IQ)


@pytest.mark.parametrize("pack", [npz, mat])
def test_one_of_several_arrays_is_asked_for_and_a_large_one_refused(saved, pack, monkeypatch):
    path = saved(pack(tx=IQ, rx=2 * IQ), "a.dat")
    with pytest.raises(InputError, match="tx, rx; choose one with --variable"):
        open_recording(path)
    assert open_recording(path, variable="rx").samples() == pytest.approx(2 * IQ)
    monkeypatch.setattr(variables, "MOST_UNPACKED_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacks past the limit"):
        open_recording(saved(pack(x=np.zeros(20_000)), "a.dat"))


def test_a_damaged_matlab_file_does_not_crash_the_interpreter(saved):
    savemat(file := io.BytesIO(), {"x": np.arange(6) + 1j, "fs": 2.0})
    data = file.getvalue()
    assert open_recording(saved(data, "a.mat")).sample_rate == 2
    for place in (176, 177, 180):  # the type and the length of the real part
        with pytest.raises(InputError, match="damaged"):
            open_recording(saved(data[:place] + b"c" + data[place + 1 :], "a.mat"))


def test_files_that_matlab_itself_wrote():
    folder = Path(scipy.io.matlab.__file__).with_name("tests") / "data"
    paths = [*folder.glob("testcomplex_[67].[145]*.mat"), *folder.glob("testmulti_7.[14]*.mat")]
    if not paths:
        pytest.skip("this SciPy was installed without its test data")
    for path in paths:
        arrays = variables.read_variables(path).arrays
        angles = np.angle(arrays["testcomplex"][:4]) if len(arrays) == 1 else arrays["theta"][:4]
        assert angles == pytest.approx(np.arange(4) * np.pi / 4)


def test_objects_and_structures_are_named_and_not_loaded(saved):
    for content in (npz(run=np.array([{}, {}])), mat(run={"x": RAILS})):
        with pytest.raises(InputError, match="save the arrays in run on their own"):
            open_recording(saved(content, "a.dat"))


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("gqrx_20260102_100000_145000000_1800000_fc.raw", ("cf32", 1.8e6, 145e6)),
        ("2026-01-02_10-00-00_2400000SPS_137100000Hz.cs16", (None, 2.4e6, 137.1e6)),
        ("2026-01-02_10-00-00_2400000SPS_137100000Hz.f32", ("cf32", 2.4e6, 137.1e6)),
        ("SDRSharp_20260102_100000Z_7100000Hz_IQ.wav", (None, None, 7.1e6)),
        ("HDSDR_20260102_100000Z_7100kHz_RF.wav", (None, None, 7.1e6)),
        ("baseband_433920000Hz_10-00-00_02-01-2026.wav", (None, None, 433.92e6)),
        ("g001_433.92M_250k.cu8", (None, 250e3, 433.92e6)),
        ("roof_250ksps.cu8", (None, 250e3, None)),
        ("roof_2_4Msps.cu8", (None, None, None)),
        ("qpsk_8sps.cf32", (None, None, None)),
        ("roof_48000Hz_250k.cu8", (None, None, None)),
        ("from_2Msps_to_1Msps.cu8", (None, None, None)),
    ],
)
def test_what_a_name_says(name, said):
    named = read_name(name)
    assert (named.sample_format, named.sample_rate, named.centre_frequency) == said


def test_the_users_rate_comes_before_the_headers_and_that_before_the_names(saved):
    path = saved(CF32, "gqrx_20260102_100000_145000000_1800000_fc.raw")
    with pytest.warns(FileNote, match="taken from its name"):
        assert inspect_file(path)["sample_rate_hz"] == 1.8e6
    assert inspect_file(path, sample_rate=1e6)["sample_rate_hz"] == 1e6
    assert inspect_file(saved(wav(CI16), "a_2Msps.wav"))["sample_rate_hz"] == 48000
    assert inspect_file(saved("t,v\n0,1\n1,3\n2,2\n"), sample_rate=5)["sample_rate_hz"] == 5


def test_demodulated_stereo_is_not_i_and_q(saved):
    with pytest.warns(FileNote, match="reading CH1"):
        path = saved(wav(CI16), "SDRSharp_20260102_100000Z_98000000Hz_AF.wav")
        assert not open_recording(path).is_complex


def zipped():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "1,2")
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"MATLAB 7.3 MAT-file" + CF32, r"v7\.3.*'-v7'"),
        (b"\x89HDF\r\n\x1a\n" + CF32, "HDF5"),
        (b"#9000001234WAVEDESC" + CF32, "LeCroy"),
        (b"fLaC" + CF32, "FLAC"),
        (pickle.dumps(RAILS, 4), "pickle"),
        (zipped(), "zip archive"),
        (tar({"a.txt": b"1"}), "neither SigMF nor an R&S iq.tar"),
    ],
    ids=range(7),
)
def test_another_format_is_named_and_never_read_as_raw_samples(saved, content, reason):
    with pytest.raises(InputError, match=reason):
        inspect_file(saved(content, "a.bin"), sample_format="ci16")


@pytest.mark.parametrize(("count", "periods"), [(400, 4.9), (1000, 2.3), (30_000, 1234.56)])
def test_a_sine_has_a_steady_envelope_up_to_its_ends(saved, count, periods):
    sine = 0.1 + 0.5 * np.sin(1 + 2 * np.pi * periods * np.arange(count) / count)
    path = saved(sine.round(3).astype("<f4").tobytes(), "a.f32")
    level_db = 20 * np.log10(abs(envelope.analytic_chunk(open_recording(path), 0)))
    assert level_db == pytest.approx(-9.03, abs=0.25)
