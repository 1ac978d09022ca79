"""A recording whose content is unknown: the DUT's decode of the clean file is the truth."""

from __future__ import annotations

import math
import threading
from collections import Counter
from contextlib import suppress

import numpy as np

from dsp.arrays import Samples
from dsp.bits import Count, agreed_frames, count_against, frame_text, frames_in, is_hex_dump
from dsp.errors import InputError
from dsp.link import Link
from dsp.modulation import OnTime
from dsp.units import format_quantity
from instruments.dut.program import Written
from instruments.dut.settings import Dut
from instruments.dut.software import Connection, Output
from instruments.errors import DropoutError
from procedures.benches.batches.misreads import on_other_stream, other_stream, what_was_written
from procedures.benches.batches.played import MOST_TRIES
from procedures.benches.batches.signals import (
    OwnSamples,
    OwnSignal,
    Transmission,
    read_recording,
    recording_digest,
)
from procedures.benches.batches.traffic import FrameTraffic, Message, as_written
from procedures.notebook import Notebook
from procedures.points.earlier import EARLIER_TRUTH, TRUTH, Truth
from procedures.points.scale import bit_rate_of
from procedures.results import DISTINCT_FRAMES, TRUTH_FRAMES

_LOUDEST_BITS = 100  # shorter than a frame, so that no gap between frames lowers the power
_CLEAN_DECODES = 3
_PEAK = 0.45  # of full scale, which leaves a generator room
_DITHER = 1e-3  # of the recording's rms, since some decoders fail on exact silence
_MARGIN = 512, 8192  # bits, and samples: the longer lies on each side of the recording


class TruthTraffic(FrameTraffic):
    """Counts the frames of the truth, which may be of any length and need not differ.

    Each takes an equal share of the recording's time, which is that of `bits`.
    """

    def __init__(self, dut: Dut, truth: Truth, bits: float) -> None:
        super().__init__(dut)
        self.bits_per_trial = max(int(bits / len(truth.counted)), 1)
        self._ignored = frozenset(truth.ignored)

    def check(self, message: Message, output: Output, link: Link | None) -> Count:
        return count_against(message.sent, _frames(self._dut, output), self._ignored)

    def may_be_unreadable(self, output: Output) -> bool:
        return False


class UnknownRecording(OwnSignal):
    """Each batch is the whole recording. Its power is that of its loudest stretch."""

    def __init__(self, notebook: Notebook, dut: Dut, connection: Connection) -> None:
        bit_rate = bit_rate_of(dut, notebook.link)
        samples, rate = read_recording(dut, bit_rate)
        if connection.is_complex not in (None, np.iscomplexobj(samples)):
            kind = "complex" if np.iscomplexobj(samples) else "real"
            raise InputError(f"dut.recording is {kind}, and the DUT's samples are not")
        power = _greatest_power(samples, round(_LOUDEST_BITS * rate / bit_rate))
        own = OwnSamples(samples, rate, OnTime(power, np.array([[0, len(samples)]])))
        if (saved := notebook.load(TRUTH)) is None:
            saved = _Decoder(notebook, dut, connection, own).truth().arrays()
            notebook.save(TRUTH, **saved)
        truth = Truth.of(saved)
        self.traffic = TruthTraffic(dut, truth, len(samples) * bit_rate / rate)
        super().__init__(notebook, dut, self.traffic)
        self._sent = Transmission.of(Message(truth.counted, b""), own)
        _state_axis(notebook, own, _LOUDEST_BITS / bit_rate)
        _state_truth(notebook, truth)

    def _as_sent(self, batch: tuple[int, int], abandoned: threading.Event) -> Transmission:
        return self._sent


class _Decoder:
    """Gives the DUT the recording with next to no noise, and what shows its decode to be real."""

    def __init__(
        self, notebook: Notebook, dut: Dut, connection: Connection, own: OwnSamples
    ) -> None:
        self._notebook, self._dut, self._connection, self._own = notebook, dut, connection, own
        self._rng = notebook.rng("truth")
        gain = _PEAK / float(np.abs(own.samples).max())
        if dut.rms or (np.iscomplexobj(own.samples) and not connection.step):
            wanted = (dut.rms or 1.0) / math.sqrt(own.on.power)
            gain = min(wanted, 2 * gain) if connection.step else wanted
        self._samples, self._rms = gain * own.samples, gain * math.sqrt(own.on.power)

    def truth(self) -> Truth:
        dut, samples = self._dut, self._samples
        outputs = [self._output_for(samples) for _ in range(_CLEAN_DECODES)]
        for written in map(as_written, outputs):
            if written.failure and written.data.strip():
                raise written.failure
        decodes = [_frames(dut, output) for output in outputs]
        if not any(decodes):
            raise self._nothing_decoded(as_written(outputs[0]))
        is_marked = dut.data == "kiss" or isinstance(outputs[0], list)
        if not (is_marked or dut.framing.find) and is_hex_dump(as_written(outputs[0]).data):
            raise InputError(
                "the DUT seems to spread a frame's hex over several lines, each of which would "
                "count as a frame; give a dut.frames.find whose group is one whole frame"
            )
        # What the DUT also prints for noise alone is a banner, and no frame.
        noise = self._noise(len(samples), self._rms / 4)
        banners = set(_frames(dut, self._output_for(noise)))
        printed = {frame for frames in decodes for frame in frames}
        decodes = [[frame for frame in frames if frame not in banners] for frames in decodes]
        if not any(decodes):
            raise InputError(
                f"the DUT gives {frame_text(min(banners))} for noise alone too, and no other frame "
                "for dut.recording; it decodes nothing, or dut.frames.find picks out its banner"
            )
        decoded = agreed_frames(decodes)
        self._refuse_varying(decoded, decodes, banners)
        # A DUT that marks its frames itself has no banner, so what it finds in noise is false.
        seen = printed - banners if is_marked else printed
        return self._with_counted(Truth(recording_digest(dut), decoded, [], sorted(seen)))

    def _refuse_varying(
        self, decoded: list[bytes], decodes: list[list[bytes]], banners: set[bytes]
    ) -> None:
        """The halves of the recording change places, so that a counter of frames varies too."""
        swapped = self._output_for(np.roll(self._samples, len(self._samples) // 2))
        known, decodes = banners.union(decoded), [*decodes, _frames(self._dut, swapped)]
        strays = [[frame for frame in frames if frame not in known] for frames in decodes]
        most = max(strays, key=len)
        if len(most) > max(len(decoded) / 2, bool(decoded)):
            raise InputError(
                "the DUT's frames differ from one decode of dut.recording to the next, as "
                f"{frame_text(most[0])} does, so they cannot be the truth; let dut.frames.find "
                "pick out the frame alone, without a time, a counter or a level"
            )

    def _with_counted(self, own: Truth) -> Truth:
        """Against an earlier run, its frames are counted, so that missing a weak one is no gain."""
        counted = own.decoded[self._dut.skip :]
        if not set(counted).isdisjoint(own.decoded[: self._dut.skip]):
            raise InputError("dut.skip leaves out a frame that equals a later one; set it to 0")
        if (saved := self._notebook.load(EARLIER_TRUTH)) is not None:
            earlier = Truth.of(saved)
            if earlier.recording != own.recording:
                raise InputError("dut.theory: the earlier run had another recording of that name")
            if set(earlier.counted).isdisjoint(own.decoded):
                raise InputError(
                    "dut.theory: this DUT gives none of the earlier run's frames, such as "
                    f"{frame_text(earlier.counted[0])}, but {frame_text(own.decoded[0])}; both "
                    "must print frames in one form"
                )
            counted = earlier.counted
        if not counted:
            raise InputError(f"dut.skip leaves none of the {len(own.decoded):,} decoded frames")
        further = Counter(own.decoded) - Counter(counted)
        ignored = sorted(set(own.ignored) - set(counted) | set(further))
        return Truth(own.recording, own.decoded, counted, ignored)

    def _nothing_decoded(self, written: Written) -> Exception:
        dut = self._dut
        if _frames(dut, other_stream(dut, written)):
            return on_other_stream(dut, written)
        if written.failure:
            return written.failure
        advice = "check dut.receive and dut.frames.find"
        if not dut.framing.find and dut.data == "frames":
            advice = (
                "check dut.receive. Unless the frames are lines of hex or in AX.25's monitor "
                'format, give dut.data = "kiss", their length as dut.frames.bytes, or a '
                r"dut.frames.find that picks them out, as find = 'data=(\S+)' would"
            )
        said = what_was_written(dut, written).removeprefix("nothing was counted: ")
        return InputError(
            f"no frame is decoded from dut.recording, so there is no truth ({said}); {advice}"
        )

    def _output_for(self, samples: Samples) -> Output:
        """Each call starts the samples at another time."""
        rate, (bits, least) = self._own.sample_rate, _MARGIN
        bit_rate = bit_rate_of(self._dut, self._notebook.link)
        margin = max(math.ceil(bits * rate / bit_rate), least)
        padded = np.pad(samples, (int(self._rng.integers(margin // 8, margin)), margin))
        padded += self._noise(len(padded), _DITHER * self._rms)
        for _ in range(MOST_TRIES - 1):
            with suppress(DropoutError):  # which would cost the truth a frame
                return self._connection.exchange(padded, rate, threading.Event())
        return self._connection.exchange(padded, rate, threading.Event())

    def _noise(self, length: int, deviation: float) -> Samples:
        """It is uniform, and so has no peak that could clip."""
        rails = 2 if np.iscomplexobj(self._samples) else 1
        noise = self._rng.uniform(-1, 1, rails * length) * deviation * math.sqrt(3 / rails)
        return noise.astype(np.float32).view(self._samples.dtype)


def _frames(dut: Dut, output: Output) -> list[bytes]:
    received = output if isinstance(output, list) else as_written(output).data
    size = dut.frames.bytes if dut.frames else 0
    return frames_in(received, find=dut.framing.find, kiss=dut.data == "kiss", size=size)


def _greatest_power(samples: Samples, length: int) -> float:
    length = min(max(length, 1), len(samples))
    energy = np.r_[0.0, np.cumsum(np.abs(samples) ** 2, dtype=float)]
    return float((energy[length:] - energy[:-length]).max() / length)


def _state_axis(notebook: Notebook, own: OwnSamples, seconds: float) -> None:
    mean_db = 10 * math.log10(own.on.power / np.mean(np.abs(own.samples) ** 2, dtype=float))
    band = notebook.measure.noise_bandwidth or notebook.link.nyquist_bandwidth
    notebook.warn(
        "the recording has noise of its own, so the curve compares only with others of the same "
        "recording. The SNR is the power of its loudest "
        f"{format_quantity(float(f'{seconds:.3g}'), 's')}, whether that is signal or noise, over "
        f"the added noise in {format_quantity(band, 'Hz')}. The recording's mean power is "
        f"{mean_db:.1f} dB below that"
    )


def _state_truth(notebook: Notebook, truth: Truth) -> None:
    """Only a limit or an earlier run can show that the DUT misses no frame of the clean file."""
    decoded, distinct = len(truth.decoded), len(set(truth.decoded))
    note, is_whole = "which the DUT decodes with no added noise", False
    if notebook.load(EARLIER_TRUTH) is not None:
        lacking = (Counter(truth.counted) - Counter(truth.decoded)).total()
        is_whole = not lacking
        note += (
            f"; the curve counts the earlier run's {len(truth.counted):,}, of which it lacks "
            f"{lacking:,}"
        )
    notebook.result(TRUTH_FRAMES, decoded, note=note)
    notebook.result(DISTINCT_FRAMES, distinct, note="the curve holds for these frames alone")

    least = notebook.limits.on(TRUTH_FRAMES).get("min_truth_frames")
    if "min_distinct_frames" in notebook.limits.on(DISTINCT_FRAMES):
        return
    if least is not None and distinct < least <= decoded:
        reason = (
            f"only {distinct:,} of the {decoded:,} decoded frames differ, and the DUT may print "
            "one frame several times; give limits.min_distinct_frames"
        )
    elif least is None and not is_whole:
        reason = (
            f"the DUT decodes {decoded:,} of the recording's frames, and one that finds only the "
            "strongest would look best; say how many it must find, in limits.min_truth_frames"
        )
    else:
        return
    notebook.withhold_pass(TRUTH_FRAMES.label, reason)
