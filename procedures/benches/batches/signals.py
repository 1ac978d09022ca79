"""Where a batch's signal comes from: the link's waveform, the DUT's transmitter or a recording."""

from __future__ import annotations

import threading
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from dsp.arrays import Samples
from dsp.channel import Delay, check_samples, pass_samples
from dsp.errors import InputError
from dsp.link import Link, burst_carrier, close_loop
from dsp.modems import link_burst
from dsp.modulation import OnTime, find_on_time
from dsp.resampling import resample
from dsp.units import format_quantity
from instruments.dut.formats import (
    COMPLEX_FORMATS,
    RAW_FORMATS,
    signal_channel,
    text_among_samples,
    wav_channels,
)
from instruments.dut.settings import Dut
from instruments.dut.software import SoftwareTransmitter
from instruments.files.readers.recordings import open_recording
from instruments.files.samples.recording import SampleFormat
from instruments.files.samples.wav import is_wav
from instruments.files.text import first_bytes
from procedures.benches.batches.size import MOST_OWN_SAMPLES, refuse_over
from procedures.benches.batches.traffic import Message, Traffic
from procedures.notebook import Notebook
from procedures.points.scale import bit_rate_of

_KEPT_BYTES = 200 << 20  # of a transmitter's output, which serves every SNR
NUMBER_BITS = 32  # a frame's number is mostly zeros, which on-off keying sends as silence
_CHANNEL_ROOM = 0.01, 1024  # a share of the signal, and samples, for a channel's delay and tails
_SILENT = 0.05  # of the signal's rms


@dataclass(frozen=True, eq=False)
class OwnSamples:
    """The DUT's own signal before any channel. `send` gives its transmitter another message."""

    samples: Samples
    sample_rate: float
    on: OnTime
    send: Callable[[Message], OwnSamples] | None = None


@dataclass(frozen=True, eq=False)
class Transmission:
    """A message as samples, and their mean square while the signal is on."""

    message: Message
    samples: Samples
    sample_rate: float
    power: float
    on_seconds: float
    own: OwnSamples | None = None  # None for the link's waveform
    lead_in: int = 0  # samples of the bench's making before the signal: padding, tails and delay

    @classmethod
    def of(cls, message: Message, own: OwnSamples) -> Transmission:
        seconds = own.on.length / own.sample_rate
        return cls(message, own.samples, own.sample_rate, own.on.power, seconds, own)

    @property
    def start(self) -> int:
        """The sample at which the signal arrives. A DUT's quiet preamble is part of it."""
        if self.own is None:
            return self.lead_in
        before = np.abs(self.own.samples[: self.own.on.spans[0, 0]])
        return self.lead_in + int(np.argmax(np.r_[before > _SILENT * self.power**0.5, True]))

    @property
    def duty(self) -> float:
        """The share of the time for which the signal is on."""
        return self.own.on.length / len(self.own.samples) if self.own else 1.0

    @property
    def payload_rate(self) -> float:
        """The payload's bits for each second that the signal is on."""
        return payload_bits(self.message) / self.on_seconds


def payload_bits(message: Message) -> int:
    """The bits of a message's data: a list of payloads, or an array of bits."""
    return 8 * sum(map(len, message.sent)) if isinstance(message.sent, list) else len(message.sent)


class Signal(ABC):
    """Makes the signal of each batch. Several threads may ask at once."""

    def __init__(self, notebook: Notebook, dut: Dut, traffic: Traffic) -> None:
        self._dut, self._traffic = dut, traffic
        self._bit_rate = bit_rate_of(dut, notebook.link)

    @abstractmethod
    def at_input(
        self,
        link: Link,
        batch: tuple[int, int],
        rng: np.random.Generator,
        abandoned: threading.Event,
    ) -> Transmission:
        """A batch, given by its number and its trials, as it leaves the link's channel."""


class LinkSignal(Signal):
    """The link's waveform, carrying random data."""

    def __init__(
        self, notebook: Notebook, dut: Dut, traffic: Traffic, is_complex: bool | None
    ) -> None:
        super().__init__(notebook, dut, traffic)
        self._is_complex = is_complex

    def at_input(
        self,
        link: Link,
        batch: tuple[int, int],
        rng: np.random.Generator,
        abandoned: threading.Event,
    ) -> Transmission:
        is_complex = link.modulation.on_carrier if self._is_complex is None else self._is_complex
        rate = self._dut.sample_rate or _usual_rate(link, is_complex)
        carrier = burst_carrier(link, rate, is_complex=is_complex)
        check_samples(link.channel, rate, is_complex, link=link, carrier=carrier)
        message = self._traffic.make(batch[1], rng)
        bits = self._traffic.on_air(message)
        burst = link_burst(link, bits, rate, is_complex=is_complex, rng=rng)
        seconds, lead_in = len(bits) / link.bit_rate, burst.on.start + _delay_of(link, rate)
        return Transmission(message, burst.samples, rate, 1.0, seconds, lead_in=lead_in)


class OwnSignal(Signal):
    """Samples that the bench did not make. Their power is measured, gaps left out."""

    def at_input(
        self,
        link: Link,
        batch: tuple[int, int],
        rng: np.random.Generator,
        abandoned: threading.Event,
    ) -> Transmission:
        sent = self._as_sent(batch, abandoned)
        elements = link.channel
        if not elements:
            return sent
        check_samples(elements, sent.sample_rate, np.iscomplexobj(sent.samples))
        share, least = _CHANNEL_ROOM
        padded = np.pad(sent.samples, (least, least + round(share * len(sent.samples))))
        passed = pass_samples(elements, padded, sent.sample_rate, rng, power=sent.power)
        return replace(sent, samples=passed, lead_in=least + _delay_of(link, sent.sample_rate))

    @abstractmethod
    def _as_sent(self, batch: tuple[int, int], abandoned: threading.Event) -> Transmission: ...

    def _measured(self, message: Message, samples: Samples, rate: float) -> OwnSamples:
        frames = len(message.sent) if self._dut.counts_frames else 0
        least_bits = max(payload_bits(message) - NUMBER_BITS * frames, 1)
        try:
            on = find_on_time(samples, least_bits, rate / self._bit_rate, frames)
        except InputError as error:
            raise InputError(
                f"at a bit rate of {format_quantity(self._bit_rate, 'b/s')}, {error}; check "
                "dut.bit_rate, and send the data at one level or with silence between the frames"
            ) from None
        if not on.length:
            raise InputError("the DUT's signal is silent")
        return OwnSamples(samples, rate, on)


class TransmittedSignal(OwnSignal):
    """The DUT's own transmitter."""

    def __init__(
        self, notebook: Notebook, dut: Dut, traffic: Traffic, transmitter: SoftwareTransmitter
    ) -> None:
        super().__init__(notebook, dut, traffic)
        self._transmitter = transmitter
        self._data_seed = int(notebook.rng("data").integers(1 << 63))
        self._kept: dict[tuple[int, int], Transmission] = {}

    def __getstate__(self) -> dict[str, object]:
        """Another machine runs the transmitter sooner than it is sent all that is kept."""
        return vars(self) | {"_kept": {}}

    def _as_sent(self, batch: tuple[int, int], abandoned: threading.Event) -> Transmission:
        if batch in self._kept:
            return self._kept[batch]
        number, trials = batch
        message = self._traffic.make(trials, np.random.default_rng([self._data_seed, number]))
        # A kept batch outlives `abandoned`, which must not end a later message.
        send_another = partial(self._send, threading.Event())
        sent = Transmission.of(message, replace(self._send(abandoned, message), send=send_another))
        if sum(each.samples.nbytes for each in [sent, *self._kept.values()]) <= _KEPT_BYTES:
            self._kept[batch] = sent
        return sent

    def _send(self, abandoned: threading.Event, message: Message) -> OwnSamples:
        seconds = payload_bits(message) / self._bit_rate
        samples, rate = self._transmitter.transmit(message.written, seconds, abandoned)
        return self._measured(message, samples, rate)


class RecordedSignal(OwnSignal):
    """A clean recording and the data that it carries. Each batch is the whole of it."""

    def __init__(self, notebook: Notebook, dut: Dut, traffic: Traffic) -> None:
        super().__init__(notebook, dut, traffic)
        samples, rate = read_recording(dut, self._bit_rate)
        message = traffic.read(Path(dut.folder or ".", str(dut.recording_data)).read_bytes())
        self._sent = Transmission.of(message, self._measured(message, samples, rate))

    def _as_sent(self, batch: tuple[int, int], abandoned: threading.Event) -> Transmission:
        return self._sent


def read_recording(dut: Dut, bit_rate: float) -> tuple[Samples, float]:
    """The samples of `dut.recording` at the rate that the DUT takes, and that rate."""
    path = Path(dut.folder or ".", str(dut.recording))
    samples, stated_rate = _recorded(path, dut.sample_format)
    rate, wanted = stated_rate or dut.sample_rate, dut.sample_rate
    if rate is None:
        raise InputError(f"{path} does not state its sample rate; give dut.sample_rate")
    samples = samples.astype(np.complex64 if np.iscomplexobj(samples) else np.float32)
    if not samples.any():
        raise InputError(f"dut.recording: {path} is silent")
    if wanted and wanted != rate:
        most = max(MOST_OWN_SAMPLES, len(samples))
        refuse_over(most, len(samples) * wanted / rate, wanted, bit_rate)
        return resample(samples, rate, wanted), wanted
    return samples, rate


def recording_digest(dut: Dut) -> int:
    """The recording's digest, taken before any arithmetic that another machine may round apart."""
    samples, _ = _recorded(Path(dut.folder or ".", str(dut.recording)), dut.sample_format)
    return zlib.crc32(samples.tobytes())


def _recorded(path: Path, sample_format: str | None) -> tuple[Samples, float | None]:
    """A recording's samples and any rate that it states.

    The DUT's format says whether the two channels of a WAV file are I and Q, or audio.
    """
    head = first_bytes(path) if path.is_file() else b""
    if is_wav(head) and sample_format:
        channels, rate = wav_channels(path)
        if len(channels) == 2 and sample_format in COMPLEX_FORMATS:
            return channels[0] + 1j * channels[1], rate
        if (chosen := signal_channel(channels)) is not None:
            return channels[chosen], rate
    is_unnamed = path.suffix.lower() in ("", ".raw", ".bin", ".iq", ".s16", ".u8")
    form = RAW_FORMATS.get(sample_format or "") if is_unnamed else None
    recording = open_recording(path, sample_format=form.name if form else None)
    raw = form or SampleFormat.named(path.suffix[1:])
    if raw and raw.name == recording.format and (text := text_among_samples(head, raw)):
        raise InputError(f"dut.recording: {path} holds text before its samples, {text}")
    return recording.samples(), recording.sample_rate


def _delay_of(link: Link, sample_rate: float) -> int:
    delays = (each for each in link.channel if isinstance(each, Delay))
    return int(sum(each.time * sample_rate + each.samples for each in delays))


def _usual_rate(link: Link, is_complex: bool) -> float:
    """The link's own samples a symbol, or a generator's rate if the signal is on a carrier."""
    if is_complex or not link.modulation.on_carrier:
        return link.sps * link.pulse_rate
    return close_loop(link.uncoded.replace(pattern="prbs7", connection="if")).sample_rate
