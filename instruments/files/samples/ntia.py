"""The archives of NTIA's spectrum sensors: SigMF in form, but with an APD for each channel."""

from __future__ import annotations

import lzma
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.noise.apd import APD
from dsp.units import parse_quantity
from instruments.files.flags import Flags, choose_channel
from instruments.files.samples.sigmf import XZ, Dataset, find_dataset, is_sigmf
from instruments.files.text import opened

MOST_UNPACKED_BYTES = 50_000_000
_PRODUCTS = "ntia-algorithm:data_products"


def sensor_dataset(path: Path) -> Dataset | None:
    """The sensor's archive at this path; None for any other file."""
    dataset = find_dataset(path) if is_sigmf(path) else None
    if dataset is None or _PRODUCTS in dataset.fields:
        return dataset
    if any(key.startswith("apd_") for capture in dataset.captures for key in capture):
        raise InputError(
            f"{path} is an NTIA sensor archive older than version 4; only 4 to 6 are read"
        )
    return None


def channel_names(dataset: Dataset) -> list[str]:
    with _laid_out_as_expected(dataset):
        return [f"{float(capture['core:frequency']) / 1e6:.9g} MHz" for capture in dataset.captures]


def read_sensor_apd(dataset: Dataset, flags: Flags) -> APD:
    """The APD of the channel that `flags.channel` gives by its frequency or its number."""
    names = channel_names(dataset)
    index = choose_channel(dataset.source, names, _as_name(flags.channel, names))
    with _laid_out_as_expected(dataset):
        capture = dataset.captures[index]
        offset, product = _find_product(dataset.fields[_PRODUCTS])
        start, length = int(capture["core:sample_start"]) + offset, int(product["length"])
        values = _unpacked(dataset)[start : start + length].astype(float)
        if start < 0 or not 0 < len(values) == length:
            raise InputError(f"the data ends before the APD of {names[index]}")
        if np.any(values > 1):  # the metadata says percent, but the sensors write fractions
            values /= 100
        measured = ~np.isnan(values)
        return APD(
            _levels(product, length)[measured],
            values[measured],
            unit="dBm",
            samples=flags.samples or _samples(dataset, capture, product),
            bandwidth=flags.bandwidth or _bandwidth(dataset.fields),
            overloaded=capture.get("ntia-sensor:overload") is True,
        )


@contextmanager
def _laid_out_as_expected(dataset: Dataset) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{dataset.source}: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{dataset.source}: the sensor's metadata is not laid out as in versions 4 to 6 "
            f"({error!r:.80})"
        ) from None


def _as_name(channel: str | None, names: list[str]) -> str | None:
    """Read 3555, 3555e6 and 3.555 GHz all as "3555 MHz"."""
    with suppress(InputError):
        frequency = parse_quantity(channel, "Hz")
        spellings = (f"{frequency / 1e6:.9g} MHz", f"{frequency:.9g} MHz")
        return next((name for name in spellings if name in names), channel)
    return channel


def _find_product(products: Any) -> tuple[int, dict[str, Any]]:
    """The APD's description, and how many values come before it in a capture."""
    if isinstance(products, dict):
        products = [{**item, "name": key} for key, item in products.items() if type(item) is dict]
    offset = 0
    for product in products:
        if product["name"].lower().replace("_", " ") == "amplitude probability distribution":
            return offset, product
        offset += int(product["length"]) * len(
            product.get("series") or product.get("traces") or [0]
        )
    raise InputError("the sensor recorded no APD")


def _levels(product: dict[str, Any], length: int) -> Reals:
    if "y_start" in product:
        return np.linspace(float(product["y_start"][0]), float(product["y_stop"][0]), length)
    return np.linspace(float(product["min_amplitude"]), float(product["max_amplitude"]), length)


def _samples(dataset: Dataset, capture: dict[str, Any], product: dict[str, Any]) -> int | None:
    seconds = float(capture.get("ntia-sensor:duration", 0)) / 1000
    stated = product.get("samples") or seconds * float(dataset.fields.get("core:sample_rate", 0))
    return round(stated) or None


def _bandwidth(fields: dict[str, Any]) -> float | None:
    """A channel is cut out by a lowpass filter on I and Q."""
    steps = fields.get(
        "ntia-algorithm:digital_filters", fields.get("ntia-algorithm:processing_info")
    )
    cutoffs = [
        float(step["frequency_cutoff"]) for step in steps or () if "frequency_cutoff" in step
    ]
    return 2 * min(cutoffs) if cutoffs else None


def _unpacked(dataset: Dataset) -> np.ndarray:
    with opened(dataset.data, MOST_UNPACKED_BYTES) as file:
        file.seek(dataset.offset)
        data = file.read(-1 if dataset.length is None else dataset.length)
    if data.startswith(XZ):
        try:
            unpacker = lzma.LZMADecompressor(memlimit=1 << 28)
            data = unpacker.decompress(data, MOST_UNPACKED_BYTES)
        except lzma.LZMAError:
            raise InputError("the compressed data is damaged") from None
        if not unpacker.eof:
            raise InputError(
                f"the data is cut short, or unpacks past the limit of {MOST_UNPACKED_BYTES:,} bytes"
            )
    return np.frombuffer(data, "<f2", len(data) // 2)
