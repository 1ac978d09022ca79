"""NumPy arrays saved as .npy."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from dsp.arrays import Samples
from dsp.errors import InputError
from instruments.files.flags import Flags, choose_channel
from instruments.files.samples import Recording

_MOST_CHANNELS = 64


def is_npy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def open_npy(path: Path, flags: Flags) -> Recording:
    """The longer axis is time. Two real rows or columns are I and Q, unless a channel is named."""
    array = _mapped(path)
    channels, count = array.shape
    is_iq = channels == 2 and array.dtype.kind != "c" and flags.channel is None
    if is_iq and count > 2 and np.all(np.diff(array[0, :4096].astype(float)) > 0):
        raise InputError(f"{path}: the first column looks like time, not I; give --channel 2")
    names = [f"CH{number + 1}" for number in range(channels)]
    row = 0 if is_iq else choose_channel(path, names, flags.channel)
    is_complex = is_iq or array.dtype.kind == "c"

    def read(start: int, wanted: int) -> Samples:
        part = _mapped(path)[:, start : start + wanted]  # mapped anew, so its pages are let go
        samples = np.array(part[row], complex if is_complex else float)
        if is_iq:
            samples.imag = part[1]
        return samples

    return Recording(str(path), f"{array.dtype.name} .npy", count, is_complex, read)


def _mapped(path: Path) -> np.ndarray:
    """The array with a row for each channel."""
    try:
        array = np.atleast_2d(np.load(path, mmap_mode="r", allow_pickle=False).squeeze())
    except Exception:  # numpy parses the header as Python, with all of Python's errors
        raise InputError(f"{path} is cut short, or is no plain array of numbers") from None
    if (
        array.ndim > 2
        or array.dtype.kind not in "iufc"
        or not 0 < min(array.shape) <= _MOST_CHANNELS
    ):
        raise InputError(f"{path} holds {array.dtype} of shape {array.shape}, not a row of samples")
    return array.T if array.shape[0] > array.shape[1] else array
