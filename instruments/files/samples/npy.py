"""NumPy arrays as recordings, and the .npy files that hold one."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from dsp.arrays import Samples
from dsp.errors import InputError
from instruments.files.flags import Flags, asks_for_iq, choose_channel
from instruments.files.samples.names import read_name
from instruments.files.samples.recording import MOST_CHANNELS, Recording
from instruments.files.samples.stereo import iq_or_audio


def is_npy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def open_npy(path: Path, flags: Flags) -> Recording:
    def mapped() -> np.ndarray:  # anew for each chunk, so that its pages are let go
        try:
            return np.load(path, mmap_mode="r", allow_pickle=False)
        except Exception:  # numpy parses the header as Python, with all of Python's errors
            raise InputError(f"{path} is cut short, or is no plain array of numbers") from None

    return recording_of_array(path, mapped, flags)


def recording_of_array(path: Path, load: Callable[[], np.ndarray], flags: Flags) -> Recording:
    """The longer axis is time. Two real rows or columns are judged as a WAV file's channels are."""
    array = _by_channel(path, load())
    channels, count = array.shape
    is_pair = channels == 2 and array.dtype.kind != "c"
    is_iq = is_pair and (flags.channel is None or asks_for_iq(flags.channel))
    first = array[0, :4096].real.astype(float)
    if channels > 1 and count > 2 and flags.channel is None and np.all(first[1:] > first[:-1]):
        raise InputError(
            f"{path}: the first column looks like time or an index, not samples; give --channel 2"
        )
    names = [f"CH{number + 1}" for number in range(channels)]
    is_complex = is_iq or array.dtype.kind == "c"
    channel = None if is_complex and asks_for_iq(flags.channel) else flags.channel
    row = 0 if is_iq else choose_channel(path, names, channel)

    def read(start: int, wanted: int) -> Samples:
        part = _by_channel(path, load())[:, start : start + wanted]
        samples = np.array(part[row], complex if is_complex else float)
        if is_iq:
            samples.imag = part[1]
        return samples

    recording = Recording(str(path), f"{array.dtype.name} {path.suffix}", count, is_complex, read)
    if not is_iq or flags.channel:
        return recording
    step = 0.0 if array.dtype.kind == "f" else 1.0
    return iq_or_audio(recording, step, said_iq=read_name(path.name).is_iq)


def _by_channel(path: Path, array: np.ndarray) -> np.ndarray:
    array = np.atleast_2d(array.squeeze())
    if (
        array.ndim > 2
        or array.dtype.kind not in "iufc"
        or not 0 < min(array.shape) <= MOST_CHANNELS
    ):
        raise InputError(f"{path} holds {array.dtype} of shape {array.shape}, not a row of samples")
    return array.T if array.shape[0] > array.shape[1] else array
