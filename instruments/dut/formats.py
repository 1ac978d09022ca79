"""Samples as the bytes that a DUT's programs read and write. Full scale is 1."""

from __future__ import annotations

import io
import re
import tempfile
import wave
from contextlib import suppress
from pathlib import Path

import numpy as np

from dsp.arrays import Samples
from dsp.bits import PRINTABLE, shown_line
from dsp.errors import InputError, naming
from instruments.files.flags import Flags
from instruments.files.samples.recording import MOST_CHANNELS, SampleFormat
from instruments.files.samples.wav import is_wav, open_wav

RAW_FORMATS = {
    "s16": SampleFormat("ri16", "<i2", False),
    "f32": SampleFormat("rf32", "<f4", False),
    "u8": SampleFormat("ru8", "<u1", False),
    "ci16": SampleFormat("ci16", "<i2", True),
    "cf32": SampleFormat("cf32", "<f4", True),
    "ci8": SampleFormat("ci8", "<i1", True),
    "cu8": SampleFormat("cu8", "<u1", True),
}
COMPLEX_FORMATS = tuple(name for name, form in RAW_FORMATS.items() if form.is_complex)
COARSE_STEP = 2.0**-7
STEPS = dict.fromkeys(("wav", "s16", "ci16"), 2.0**-15)
STEPS |= dict.fromkeys(("u8", "ci8", "cu8"), COARSE_STEP)

_ZERO_CODES = {"u8": 128.0, "cu8": 127.5}  # as in 8-bit PCM, and as an RTL-SDR gives them
_IDLE = 0.1  # of the strongest channel's power; a weaker one holds dither, hiss or crosstalk
_SAME = 0.95  # the correlation of two channels that hold one signal
_TONE_BINS, _PURE = 4, 0.999  # so much of a tone's power lies within so many bins of its peak

_LONGEST_LINE = 400
_PRINTABLE_RUN = re.compile(b"[%s]*" % re.escape(PRINTABLE))
_LINE_END = re.compile(rb"\n(?<=[ -~\t\r\x1b]{12}\n)")
_OPENING_LINE = re.compile(
    rb".*([A-Za-z][a-z]{3}|[A-Z]{4}).*\n|(?=.*[A-Za-z]{3}).{10,}\n"
    rb"|(?=.{0,8}([a-z]{2}|[A-Z]{2}|[vV]\d))[-\w .:,=/!()\[\]]{5,}\r?\n",
    re.DOTALL,
)
_LOUDER = 4  # times the signal's peak, which none of its own samples is
_NEXT_BYTES = 256
_WORDS = re.compile(rb"[A-Za-z][a-z]{3}[:,]? [a-z0-9]{2}|[a-z0-9]{2}[:,]? [a-z]{4}")


def encode(samples: Samples, name: str, sample_rate: float) -> bytes | memoryview:
    """Samples in a format. Those of an integer format must lie within its range.

    >>> encode(np.array([0.5, -1.0]), "s16", 8000).hex()
    '00400080'
    """
    rails = samples.view(samples.real.dtype)
    if name not in STEPS:
        return rails.astype("<f4", copy=False).data.cast("B")
    scaled = rails / STEPS[name]
    if name in _ZERO_CODES:
        scaled += _ZERO_CODES[name]
    rail = "<i2" if name == "wav" else RAW_FORMATS[name].rail
    codes = np.rint(scaled, out=scaled).astype(rail).tobytes()
    if name != "wav":
        return codes
    content = io.BytesIO()
    with wave.open(content, "wb") as sound:
        sound.setparams((1, 2, round(sample_rate), len(rails), "NONE", ""))
        sound.writeframes(codes)
    return content.getvalue()


def decode(data: bytes, name: str) -> tuple[Samples, float | None]:
    """The samples in a program's output, and their rate if the format states it."""
    if is_wav(data) and name != "wav":
        raise InputError("is a WAV file; see dut.sample_format")
    if name == "wav":
        if not is_wav(data):
            opening = shown_line(data[:_LONGEST_LINE].partition(b"RIFF")[0] or data[:12])
            raise InputError(f"is no WAV file, and begins {opening}; see dut.sample_format")
        with tempfile.TemporaryDirectory(prefix="modembench-") as folder:
            with naming(path := Path(folder, "output.wav")):
                path.write_bytes(data)
            channels, rate = wav_channels(path)
        return channels[signal_channel(channels) or 0], rate
    form = RAW_FORMATS[name]
    if text := text_among_samples(data, form, len(data) % form.size):
        raise InputError(
            f"holds text among its samples, {text}; send that to standard error, or the samples "
            "to {out}"
        )
    whole = np.frombuffer(data, np.uint8, len(data) // form.size * form.size)
    if name == "u8":
        return (whole.astype(np.float32) - _ZERO_CODES[name]) * COARSE_STEP, None
    return form.decode(whole.copy()), None


def wav_channels(path: Path) -> tuple[list[Samples], float | None]:
    """Each channel of a WAV file as real samples, and their rate."""
    channels = [open_wav(path, Flags(channel="1"))]
    with suppress(InputError):  # at the first channel that it lacks
        for number in range(2, MOST_CHANNELS + 1):
            channels.append(open_wav(path, Flags(channel=str(number))))
    return [channel.samples() for channel in channels], channels[0].sample_rate


def signal_channel(channels: list[Samples]) -> int | None:
    """The first channel that is not idle; None if another holds a different signal."""
    if len(channels) == 1:
        return 0
    powers = [0.0 if _is_tone(each) else float(np.mean(each**2)) for each in channels]
    first, *others = (n for n, power in enumerate(powers) if power >= _IDLE * max(powers))
    if powers[first] and any(
        abs(np.corrcoef(channels[first], channels[other])[0, 1]) < _SAME for other in others
    ):
        return None
    return first


def _is_tone(channel: Samples) -> bool:
    """Whether a channel holds only a steady tone, such as one that keys a transmitter."""
    power = np.abs(np.fft.rfft(channel * np.hanning(len(channel)))) ** 2
    peak = int(power.argmax())
    line = power[peak - _TONE_BINS : peak + _TONE_BINS + 1]
    return peak >= _TONE_BINS and bool(line.sum() > _PURE * power.sum())


def text_among_samples(data: bytes, form: SampleFormat, spare: int = 0) -> str | None:
    """A line of text in raw samples, which would shift them or be taken for a loud signal.

    Samples can be printable too. So text must read as a line or as words. At the start it may
    instead tower over what follows, or explain the `spare` bytes that fill no whole sample.
    """
    opening = _printable_start(data)
    line = opening[: opening.rfind(b"\n") + 1]
    is_shifted = 0 < spare <= len(opening)
    has_words = len(opening) >= 12 and _WORDS.search(opening)
    stands_out = _is_louder(opening, data[len(opening) :], form) or (
        len(line) > 2 and _is_louder(line, data[len(line) :][:_NEXT_BYTES], form)
    )
    if is_shifted or has_words or stands_out or _OPENING_LINE.match(opening):
        return shown_line(line or opening)
    for end in _LINE_END.finditer(data):
        before = data[max(end.start() - _LONGEST_LINE, 0) : end.start()]
        if _WORDS.search(line := _printable_start(before[::-1])[::-1]):
            return shown_line(line)
    return None


def _is_louder(opening: bytes, following: bytes, form: SampleFormat) -> bool:
    """Whether the opening bytes, read as samples, tower over those that follow."""
    rail = np.dtype(form.rail)
    zero = 128 if rail.kind == "u" else 0
    count, rest = divmod(len(opening), rail.itemsize)
    if len(opening) < 3 or not count or len(following) < _NEXT_BYTES:
        return False
    following = following[-rest % rail.itemsize :]
    own = np.frombuffer(opening, rail, count)
    others = np.frombuffer(following, rail, len(following) // rail.itemsize)
    own_peak, peak = (max(float(x.max()) - zero, zero - float(x.min())) for x in (own, others))
    return own_peak > _LOUDER * peak


def _printable_start(data: bytes) -> bytes:
    run = _PRINTABLE_RUN.match(data, 0, _LONGEST_LINE)
    return run[0] if run else b""
