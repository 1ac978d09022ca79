import io
import json
import lzma
import tarfile

import numpy as np
import pytest

from dsp.errors import InputError
from instruments.files.readers.apd import read_apd
from instruments.files.readers.recordings import open_recording
from instruments.files.samples import ntia
from instruments.files.text import FileNote

LEVELS = np.arange(-180.0, -29)
OLD = {
    "reference": "noise source output",
    "power_spectral_density": {"traces": [{}, {}], "length": 5},
    "amplitude_probability_distribution": {
        "length": 151,
        "min_amplitude": -180,
        "max_amplitude": -30,
    },
}
NEW = [
    {"name": "Power Spectral Density", "series": ["maximum", "mean"], "length": 5},
    {
        "name": "Amplitude Probability Distribution",
        "length": 151,
        "y_start": [-180],
        "y_stop": [-30],
    },
]


def archive(products=NEW, pack=lzma.compress, scale=1):
    """Gaussian noise of -100 dBm at 3555 MHz, and of -80 dBm, overloaded, at 3565 MHz."""
    values, captures = [], []
    for megahertz, dbm in ((3555, -100), (3565, -80)):
        captures.append(
            {
                "core:frequency": megahertz * 1e6,
                "core:sample_start": len(values),
                "ntia-sensor:duration": 4000,
                "ntia-sensor:overload": dbm == -80,
            }
        )
        apd = np.where(dbm + 15 > LEVELS, np.exp(-(10 ** ((LEVELS - dbm) / 10))), np.nan)
        values += [-150] * 10 + list(scale * apd)
    fields = {"core:sample_rate": 14e6, "ntia-algorithm:data_products": products}
    members = {
        "a/._a.sigmf-meta": b"\0\5\x16\7",
        "a/a.sigmf-data": pack(np.array(values, "<f2").tobytes()),
        "a/a.sigmf-meta": json.dumps({"global": fields, "captures": captures}).encode(),
    }
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as tar:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return file.getvalue()


@pytest.mark.parametrize("layout", [{"products": OLD}, {}, {"pack": bytes}, {"scale": 100}])
def test_the_first_channel_is_read_with_a_note(saved, layout):
    with pytest.warns(FileNote, match="reading 3555 MHz"):
        apd = read_apd(saved(archive(**layout), "a.sigmf"))
    assert apd.rms_db == pytest.approx(-100, abs=0.01)
    assert (apd.samples, apd.overloaded) == (56_000_000, False)


@pytest.mark.parametrize("channel", [2, "2", 3565, "3565 MHz", "3565mhz", "3.565 GHz", 3565e6])
def test_a_channel_by_number_or_frequency(saved, channel):
    apd = read_apd(saved(archive(), "a.sigmf"), channel=channel)
    assert (apd.rms_db, apd.overloaded) == (pytest.approx(-80, abs=0.01), True)


@pytest.mark.parametrize(
    ("layout", "channel", "reason"),
    [
        ({}, 3575, "3555 MHz, 3565 MHz"),
        ({"products": NEW[:1]}, 1, "no APD"),
        ({"products": [{"name": 4}]}, 1, "not laid out"),
        ({"pack": lambda data: lzma.compress(data)[:-30]}, 1, "cut short"),
        ({"pack": lambda data: lzma.compress(data[:-2])}, 2, "ends before"),
        ({"pack": lambda data: lzma.compress(bytes(200_000))}, 1, "limit"),
    ],
)
def test_refusals(saved, monkeypatch, layout, channel, reason):
    monkeypatch.setattr(ntia, "MOST_UNPACKED_BYTES", 100_000)
    with pytest.raises(InputError, match=rf"a\.sigmf.*{reason}"):
        read_apd(saved(archive(**layout), "a.sigmf"), channel=channel)


def test_an_archive_is_not_taken_for_samples(saved):
    with pytest.raises(InputError, match="bench apd"):
        open_recording(saved(archive(), "a.sigmf"))
