"""A sound card as generator and digitizer."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from dsp.errors import InputError
from dsp.receiver.loop_back import MARKER, Passage, follow_loop, loop_marker
from dsp.resampling import resample
from dsp.spec import Spec, SpecError
from dsp.units import Hertz, Seconds, Volts
from instruments.audio.playback import LEAD_SECONDS, SHORTEST_SEEN, Playback, Stretch
from instruments.audio.system import ATTACHED, PREFIX, Device, PortAudio, Route, find_device
from instruments.bursts import BurstLimits
from instruments.drivers.base.driver import Derived
from instruments.errors import ClippedError, DropoutError
from instruments.roles import Capability, Capture, SourceLimits
from instruments.transport.address import parse_address
from instruments.transport.lock import AddressLock

if TYPE_CHECKING:
    from dsp.arrays import Reals, Samples
    from instruments.rack.settings import InstrumentSettings

_MOST_POINTS = 1 << 25
_STEP, _CLIPPING = 2.0**-15, 0.999
_MARKER_LEVEL = 0.1
_CORNER = 20.0  # Hz, below which few cards are flat
_SPARE_SECONDS = 0.3  # after a burst, beyond the delay
_LONGEST_DELAY = 1.2  # seconds that are allowed for beyond the stated latency, until it is measured


class CardOptions(Spec):
    """The `options` of a sound card's tables."""

    sample_rate: Hertz = Field(default=48000.0, ge=8000, le=768000)
    latency: Seconds = Field(default=0.25, ge=0.1, le=2)  # of the buffers
    loopback: int | None = Field(default=None, ge=1, le=8)  # an output cabled to the same input
    full_scale_vpp: Volts | None = Field(default=None, gt=0)


class SoundCard(Derived):
    """Each burst has a stream of its own, so nothing plays between bursts or after the process.

    Without `options.full_scale_vpp`, its volts are nominal: full scale is ±1.
    """

    name = "sound-card"
    roles = ("generator", "digitizer")
    capabilities = Capability.BURSTS | Capability.OWN_PORT | Capability.FINDS_DEVICES

    def __init__(
        self, settings: InstrumentSettings, tables: Mapping[str, InstrumentSettings] | None = None
    ) -> None:
        super().__init__(settings)
        self._tables = tables = tables or dict.fromkeys(self.roles, settings)
        self.options = self._checked_options()
        self._system = ATTACHED.get(self.settings.address or "") or PortAudio()
        self._full_vpp = self.options.full_scale_vpp or 2.0
        self._gain = min((self.settings.max_vpp or math.inf) / self._full_vpp, 1.0)
        self._rng = np.random.default_rng(0)
        self._record, self._vpp = np.zeros(1, np.float32), 0.0
        self._loop: Playback | None = None
        self._loop_listens = False
        self._heard: list[Reals] | None = None  # a list while a burst is being recorded
        self.passage: Passage | None = None  # of the last burst that came back
        device = self._device(next(role for role in self.roles if role in tables))
        self.identity, self._lock = device.name, None
        if isinstance(self._system, PortAudio):
            address = parse_address(PREFIX + device.name)
            self._lock = AddressLock(address, f"the sound card ({device.name})")

    @classmethod
    def of_roles(cls, tables: Mapping[str, InstrumentSettings]) -> SoundCard:
        """From a table for each role, which may name different devices and channels."""
        return cls(tables.get("generator") or tables["digitizer"], tables)

    def reopen(self) -> None:
        self.make_safe()

    def make_safe(self) -> None:
        if self._loop:
            self._loop.close()
            self._loop = None

    def close(self) -> None:
        try:
            self.make_safe()
        finally:
            if self._lock:
                self._lock.release()

    # Bursts

    @property
    def burst_limits(self) -> BurstLimits:
        rate = self.options.sample_rate
        caution = (
            "the sound card has no loop-back channel, so a slip or a gap of less than about "
            f"{SHORTEST_SEEN * 1e3:g} ms would count as the DUT's errors; see options.loopback"
        )
        step, unchecked = _STEP / self._gain, not self.options.loopback
        return BurstLimits(False, self.max_points, rate, rate, step, _CORNER, caution * unchecked)

    def play_burst(
        self, samples: Samples, sample_rate: float, abandoned: threading.Event | None = None
    ) -> None:
        rate, loopback = self.options.sample_rate, self.options.loopback
        burst = resample(self._checked(samples, sample_rate), sample_rate, rate)
        if np.abs(burst).max() > 1:
            raise ClippedError("the burst exceeds the sound card's full scale between its samples")
        self.make_safe()
        recording, channel = self._heard is not None, self._channel("generator")
        route = self._route(listen=recording or bool(loopback))
        lead = round(LEAD_SECONDS * rate)
        frames = np.zeros((lead + MARKER + len(burst), route.outputs), np.float32)
        frames[lead + MARKER :, channel] = burst
        # The marker runs beside the burst, or else goes before one that comes back itself.
        out, back = (loopback - 1,) * 2 if loopback else (channel, self._channel("digitizer"))
        if route.input:
            count = MARKER + len(burst) * bool(loopback)
            frames[lead : lead + count, out] = _MARKER_LEVEL * loop_marker(count, self._rng)
        frames *= self._gain
        stretch, buffered = self._play_through(route, frames, abandoned)
        stretch.check_flags(lead)
        if not route.input:
            stretch.check_timing(lead, rate, buffered)
            return
        heard = stretch.heard[lead:]
        if np.abs(heard[:, back]).max() >= _CLIPPING:
            raise ClippedError(f"the sound card's input {back + 1} clips; turn its gain down")
        self._follow(frames[lead:, out], heard[:, back], (out, back))
        if self._heard is not None and self.passage:
            start = MARKER + round(self.passage.delay)
            self._heard.append(heard[start : start + len(burst), self._channel("digitizer")])

    def record_burst(self, play: Callable[[], None], points: int, sample_rate: float) -> Samples:
        heard: list[Reals] = []
        self._heard = heard
        try:
            play()
        finally:
            self._heard = None
        if not heard:
            raise self._refusal("it records only the bursts that it plays; make it the generator")
        if np.abs(heard[0]).max() >= _CLIPPING:
            raise ClippedError("the sound card's input clips; turn its gain down")
        return resample(heard[0], self.options.sample_rate, sample_rate)[:points]

    def _play_through(
        self, route: Route, frames: Reals, abandoned: threading.Event | None
    ) -> tuple[Stretch, float]:
        """Play until the last frame is back. Also gives the seconds that the output buffers."""
        rate = route.sample_rate
        delay = 4 * route.latency + _LONGEST_DELAY
        with closing(Playback(self._system, route, frames)) as playback:
            stretch = playback.watch(len(frames) + round((delay + _SPARE_SECONDS) * rate))
            playback.start()
            stated = playback.stream.latency
            self.recorded["stated latency"] = f"{stated[0]:.3f} s in, {stated[1]:.3f} s out"
            if self.passage or not route.input:
                delay = max(sum(stated), self.passage.delay / rate if self.passage else 0)
                wanted = len(frames) + round((delay + 2 * _SPARE_SECONDS) * rate)
                stretch.frames = min(stretch.frames, wanted)
            playback.wait(stretch, self.settings.timeout, abandoned)
        return stretch, stated[1]

    def _follow(self, sent: Reals, heard: Reals, channels: tuple[int, int]) -> None:
        rate = self.options.sample_rate
        self.passage = found = follow_loop(sent, heard, len(heard) - len(sent))
        if found is None:
            out, back = (channel + 1 for channel in channels)
            raise DropoutError(
                f"the marker on the sound card's output {out} did not come back clean at its input "
                f"{back}; check the cable and the volume, and switch off any sound effects"
            )
        if found.damage is not None:
            self.passage = None  # the delay may have grown past the end of the record
            raise DropoutError("the sound card's samples came back with a gap or a slip")
        self.recorded["measured delay"] = f"{found.delay / rate:.4f} s"
        self.recorded["measured clock error"] = f"{found.clock_error_ppm:.1f} ppm"

    # The generator's role

    @property
    def limits(self) -> SourceLimits:
        vpp = self._gain * self._full_vpp
        return SourceLimits(self.max_points, self.options.sample_rate, _STEP * self._full_vpp, vpp)

    def load(self, samples: Samples, sample_rate: float) -> None:
        samples = self._checked(samples, sample_rate)
        if (hold := self.options.sample_rate / sample_rate) % 1:
            raise self._refusal(
                f"a repeating record's rate must divide {self.options.sample_rate:g} Hz, which "
                f"{sample_rate:g} Hz does not; see options.sample_rate"
            )
        self._record = np.repeat(samples, int(hold))
        self.output(self.is_on())

    def set_level(self, vpp: float) -> float:
        low, high = self.limits.min_vpp, self.limits.max_vpp
        if not low <= vpp <= high:
            raise self._refusal(f"{vpp:.6g} Vpp is outside {low:g} to {high:g} Vpp")
        self._vpp = vpp
        self.output(self.is_on())
        return vpp

    def output(self, on: bool) -> None:
        self.make_safe()
        if on:
            self._start_loop(self._route(listen=False))

    def is_on(self) -> bool:
        return bool(self._loop and self._loop.stream.active)

    def _start_loop(self, route: Route) -> Playback:
        frames = np.zeros((len(self._record), route.outputs), np.float32)
        frames[:, self._channel("generator")] = self._record * (self._vpp / self._full_vpp)
        loop = Playback(self._system, route, frames, repeat=True)
        loop.start()
        self._loop, self._loop_listens = loop, bool(route.input)
        return loop

    # The digitizer's role

    @property
    def max_points(self) -> int:
        return self.settings.max_points or _MOST_POINTS

    def set_range(self, vpp: float) -> float:
        """A card has one range."""
        return self._full_vpp

    def capture(self, points: int, sample_rate: float) -> Capture:
        rate = self.options.sample_rate
        count = math.ceil(points * rate / sample_rate) if 0 < sample_rate <= rate else 0
        if not 1 <= count <= self.max_points:
            raise self._refusal(
                f"it records 1 to {self.max_points} points at {rate:g} Hz, not {points} at "
                f"{sample_rate:g} Hz"
            )
        route = self._route(listen=True, play=bool(self._loop))
        lead = round((LEAD_SECONDS + 2 * route.latency) * rate)  # until the output is heard
        if self._loop and not self._loop_listens:
            self.make_safe()
            self._start_loop(route)
        playback = self._loop or Playback(self._system, route, np.zeros((0, 0), np.float32))
        try:
            stretch = playback.watch(lead + count)
            if playback is not self._loop:
                playback.start()
            playback.wait(stretch, self.settings.timeout, None)
            stretch.check_flags(lead)
            stretch.check_timing(lead, rate, max(playback.stream.latency))
        finally:
            if playback is not self._loop:
                playback.close()
        heard = stretch.heard[lead:, self._channel("digitizer")].astype(float)
        return Capture(heard * self._full_vpp / 2, rate, bool(np.abs(heard).max() >= _CLIPPING))

    # Settings

    def _checked_options(self) -> CardOptions:
        given = {
            key: value
            for table in self._tables.values()
            for key, value in (table.options or {}).items()
        }
        try:
            options = CardOptions(**given)
        except SpecError as error:
            raise self._refusal(f"options.{error}") from None
        for role, table in self._tables.items():
            if table.address and parse_address(table.address).kind != "audio":
                raise self._refusal(
                    f"{table.address!r} is no sound card; `bench discover` lists them"
                )
            if options.loopback == self._channel(role) + 1:
                raise self._refusal(
                    f"channel {options.loopback} is the {role}'s; give options.loopback another"
                )
        if self.settings.max_vpp and not options.full_scale_vpp:
            raise self._refusal(
                "max_vpp cannot be kept, as the card's volts are unknown; measure its output at "
                "full scale, and give that as options.full_scale_vpp"
            )
        return options

    def _channel(self, role: str) -> int:
        """Counted from 0."""
        return (self._tables.get(role, self.settings).channel or 1) - 1

    def _device(self, role: str) -> Device:
        address = self._tables.get(role, self.settings).address
        name = None if address in ATTACHED else address  # a simulated card is the only one
        device = find_device(self._system, name, "output" if role == "generator" else "input")
        has = device.outputs if role == "generator" else device.inputs
        if (wanted := self._last_channel(role)) > has:
            raise self._refusal(
                f"{device.name} has no channel {wanted} for the {role}; choose from 1 to {has}"
            )
        return device

    def _last_channel(self, role: str) -> int:
        return max(self._channel(role) + 1, self.options.loopback or 0)

    def _route(self, *, listen: bool, play: bool = True) -> Route:
        """Two channels are opened where there are two, since a system spreads one over both."""
        route = Route(self.options.sample_rate, self.options.latency)
        if play:
            device = self._device("generator")
            count = max(self._last_channel("generator"), min(device.outputs, 2))
            route = replace(route, output=device, outputs=count)
        if listen:
            device = self._device("digitizer")
            count = max(self._last_channel("digitizer"), min(device.inputs, 2))
            route = replace(route, input=device, inputs=count)
        return route

    def _checked(self, samples: Samples, sample_rate: float) -> Reals:
        samples = np.asarray(samples)
        if np.iscomplexobj(samples) or samples.ndim != 1 or not 0 < samples.size <= self.max_points:
            raise self._refusal(f"it plays one row of 1 to {self.max_points} real samples")
        if not 0 < sample_rate <= self.options.sample_rate:
            raise self._refusal(
                f"cannot play {sample_rate:g} Hz; options.sample_rate is "
                f"{self.options.sample_rate:g} Hz"
            )
        if not np.abs(samples).max() <= 1:
            raise self._refusal("samples must be finite and within ±1; scale them")
        return samples.astype(np.float32)

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"{next(iter(self._tables))} ({self.name}): {reason}")
