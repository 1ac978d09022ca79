"""Whatever a file holds, a reader gives a result or an `InputError`.

MODEMBENCH_FUZZ sets how many damaged copies of each sample are tried.
"""

import io
import os
import random
import re
import warnings
from contextlib import suppress

import numpy as np
import openpyxl
import pytest

from dsp.errors import InputError
from instruments.files.inspection import inspect_file
from instruments.files.readers.apd import read_apd
from instruments.files.readers.error_rates import read_error_rates
from instruments.files.readers.recordings import open_recording
from instruments.files.readers.touchstone import read_touchstone
from instruments.files.readers.traces import read_trace
from instruments.files.samples.export import write_recording
from instruments.files.samples.wv import encode_wv
from instruments.files.text import FileNote
from tests.instruments.files import test_apd_table as apds
from tests.instruments.files import test_containers as boxes
from tests.instruments.files import test_error_rates as rates
from tests.instruments.files import test_ntia as sensors
from tests.instruments.files import test_recordings as recordings
from tests.instruments.files import test_touchstone as networks
from tests.instruments.files import test_traces as traces

COPIES = int(os.environ.get("MODEMBENCH_FUZZ", 40))
NUMBERS = (
    b"0 -1 1e308 -1e308 1e-320 nan inf -inf 99999999999999999999 1,234 1.5 [] {} null 1e15".split()
)
PIECES = [
    *NUMBERS,
    *b'" , ; | # % ! [ ] ( dBm Hz V s \xff\xfe \0 \xb5'.split(),
    b"\n",
    b"\t",
    b" ",
    b"\r",
]
FLAGS = {
    "channel": ["1", "2", "", "x", "²"],
    "columns": ["1,2", "2,1", "1", "1,2,3", "9,1", ","],
    "decimal": ["point", "comma"],
    "encoding": ["utf-16", "cp1251", "hex", "idna", "unicode_escape", "\0"],
    "level_unit": ["V", "dBm", "W", "Hz"],
    "probability": ["percent", "counts"],
    "samples": [1, 10**18],
    "sample_format": ["cu8", "rf64_be"],
    "sample_rate": [1e-300],
    "frequency_unit": ["GHz", "V"],
}


def exported(ending, folder):
    return write_recording(recordings.IQ, 1e6, folder / f"sample.{ending}")[0].read_bytes()


def workbook(_):
    book = openpyxl.Workbook()
    for row in [("dBm", "p"), *zip(apds.LEVELS, apds.SHARES, strict=True)]:
        book.active.append(row)
    book.save(file := io.BytesIO())
    return [file.getvalue()]


def array(_):
    np.save(file := io.BytesIO(), recordings.RAILS)
    return [file.getvalue()]


def texts(*tables):
    return lambda _: [text.encode() for table in tables for text in table.values()]


FRAMES = "unit,Rx (dBm),packets sent,packets received,PER (%)\n" + "".join(
    f"{unit},{-120 + n},100,{25 * n},{100 - 25 * n}\n" for unit in "AB" for n in range(5)
)
HOPS = "".join(
    f"2026-01-02, 10:00:00, {n}000000, {n + 1}000000, 500000.00, 20, -9{n}.5, -80, -80\n"
    for n in (1, 2, 3, 1, 2, 3)
)
SECTIONS = "Type;FSP;\nStart;1e6;Hz\nStop;2e6;Hz\nValues;4;\nSection 1;x\n-90,-80.5,-70,-91\n"
SAMPLES = {
    "apd.csv": texts(apds.FORMS),
    "rates.csv": texts(rates.COUNTED, rates.RATIOS),
    "trace.csv": texts(traces.LAYOUTS),
    "scope.csv": texts(recordings.SCOPES),
    "network.s2p": texts(networks.FORMS),
    "sensor.sigmf": lambda _: [sensors.archive(), sensors.archive(sensors.OLD, bytes)],
    "sample.sigmf": lambda folder: [exported("sigmf", folder)],
    "sample.sigmf-meta": lambda folder: [exported("sigmf-meta", folder)],
    "sample.wav": lambda folder: [exported("wav", folder)],
    "sample.npy": array,
    "sample.wv": lambda _: [encode_wv(boxes.IQ, 1e6)],
    "sample.iq.tar": lambda _: [boxes.tar({"a.xml": boxes.description(), "d": boxes.CF32})],
    "sample.npz": lambda _: [
        boxes.npz(x=boxes.IQ, fs=1),
        boxes.npz(EbN0=rates.EBN0, ber=rates.BER),
    ],
    "sample.mat": lambda _: [
        boxes.mat(x=boxes.IQ, fs=1),
        boxes.mat(EbN0=rates.EBN0, ber=rates.BER),
    ],
    "frames.csv": texts({"coded": rates.SIMULATED, "power": FRAMES}),
    "scan.csv": texts({"hops": HOPS, "sections": SECTIONS}),
    "apd.xlsx": workbook,
}


def damaged(data, rng, keep_length):
    start = rng.randrange(min(len(data), rng.choice([64, 200, len(data)])) or 1)
    end, piece = start + rng.choice([0, 1, 1, 4, 30]), rng.choice(PIECES)
    match rng.randrange(6):
        case 0 | 1 if numbers := list(re.finditer(rb"-?\d[\d.e+-]*", data)):
            (start, end), piece = rng.choice(numbers).span(), rng.choice(NUMBERS)
        case 2:
            piece = rng.randbytes(end - start)
        case 3:
            piece = data[rng.randrange(start + 1) :][:60]
        case 4 if rng.random() < 0.4:
            return data[:start]
    return (
        data[:start]
        + (piece.ljust(end - start)[: end - start] if keep_length else piece)
        + data[end:]
    )


def read_as_everything(path, flags):
    readers = [inspect_file, read_apd, lambda *a, **k: open_recording(*a, **k).samples()]
    readers += [read_trace, read_error_rates] if path.suffix == ".csv" else []
    for reader in (
        readers if path.suffix != ".s2p" else [inspect_file, lambda p, **_: read_touchstone(p)]
    ):
        with suppress(InputError):
            yield reader(path, **flags)


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files(tmp_path, name):
    samples, rng, path, results = SAMPLES[name](tmp_path), random.Random(name), tmp_path / name, 0
    for _ in range(COPIES):
        data = rng.choice(samples)
        for _ in range(rng.choice([0, 1, 1, 2, 5])):
            data = damaged(data, rng, keep_length=not name.endswith((".csv", ".s2p", "meta")))
        path.write_bytes(data)
        flags = {
            key: rng.choice(FLAGS[key]) for key in rng.sample(list(FLAGS), rng.choice([0, 0, 1, 2]))
        }
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", FileNote)
            results += len(list(read_as_everything(path, flags)))
    assert results > COPIES / 10  # the damage leaves the readers something to do
