"""A simulated stereo sound card, with each output cabled to the input of the same number."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from instruments.audio.system import ATTACHED, BLOCK, PREFIX, Callback, Device, Direction, Route
from instruments.derived.sound_card import SoundCard
from instruments.rack.catalogue import find_driver
from instruments.rack.rack import complete
from instruments.simulated.path.signal_path import SignalPath

if TYPE_CHECKING:
    from instruments.rack.settings import InstrumentSettings
    from instruments.simulated.data_port import SimulatedDataPort

_CHANNELS, _CODES = 2, 32768
_NOISE, _CROSSTALK = 10 ** (-90 / 20), 10 ** (-80 / 20)  # rms of full scale; of the other channel
_JITTER = 0.004  # seconds by which a callback is late, on average
_TRUE_LATENCY = 1.37  # times the one that it states: real cards misstate theirs too
_TAPS, _PHASES = np.arange(-23, 25), 1024
_numbers = itertools.count(1)


def is_sound_card(settings: InstrumentSettings, role: str) -> bool:
    return issubclass(find_driver(settings.driver, role), SoundCard)


def sound_card_of(
    path: SignalPath, instruments: Mapping[str, InstrumentSettings]
) -> SimulatedSoundCard | None:
    """The simulated card, if the bench has a sound card."""
    cards = {
        role: each for role, each in complete(instruments).items() if is_sound_card(each, role)
    }
    if cards and "generator" not in cards:
        raise InputError(
            "instruments.digitizer: a simulated sound card hears only its own outputs; make it "
            'the generator too, or set bench.mode = "hardware"'
        )
    return SimulatedSoundCard(path, cards["generator"].channel or 1) if cards else None


class SimulatedSoundCard:
    """An `AudioSystem` in virtual time: its streams run only while someone sleeps on them.

    When a stream closes, the simulated DUT is given all that left the output `channel`.
    """

    def __init__(self, path: SignalPath, channel: int = 1) -> None:
        self.path, self.channel, self.rng = path, channel, path.stream("sound card")
        self.address = f"{PREFIX}simulated {next(_numbers)}"
        self.dut: SimulatedDataPort | None = None
        self.streams: list[_Stream] = []
        self.plugged = True
        self.now = 0.0

    def attach(self, dut: SimulatedDataPort | None = None) -> None:
        ATTACHED[self.address], self.dut = self, dut

    def detach(self) -> None:
        ATTACHED.pop(self.address, None)

    @property
    def on(self) -> bool:
        return any(stream.route.output for stream in self.streams)

    def devices(self) -> list[Device]:
        return [Device(0, "Simulated sound card", _CHANNELS, _CHANNELS)] if self.plugged else []

    def default(self, direction: Direction) -> int | None:
        return 0

    def start(self, route: Route, callback: Callback) -> _Stream:
        self.streams.append(stream := _Stream(self, route, callback))
        return stream

    def clock(self) -> float:
        return self.now

    def sleep(self, seconds: float) -> None:
        until = self.now + seconds
        for stream in self.streams:
            while stream.active and stream.due <= until:
                stream.run_block()
        self.now = until
        self.path.seconds += seconds


class _Stream:
    def __init__(self, card: SimulatedSoundCard, route: Route, callback: Callback) -> None:
        from scipy import signal  # slow to import

        self._filter = signal.lfilter
        self._card, self.route, self._callback = card, route, callback
        self._faults = faults = card.path.simulation
        self.latency = route.latency * bool(route.input), route.latency * bool(route.output)
        self.due = card.now
        self._coupling = signal.butter(1, faults.audio_corner, "high", fs=route.sample_rate)
        self._state = np.zeros((1, _CHANNELS))
        self._queued = round(_TRUE_LATENCY * route.latency * route.sample_rate)
        delay = self._queued + round(faults.delay * route.sample_rate)
        self._played: list[Reals] = []
        self._cable = np.zeros((delay - _TAPS[0], _CHANNELS), np.float32)  # not yet heard
        self._place = float(-_TAPS[0])

    @property
    def active(self) -> bool:
        return self._card.plugged

    def run_block(self) -> None:
        card, route, faults = self._card, self.route, self._faults
        seconds, gap = BLOCK / route.sample_rate, 0
        if card.rng.random() < -math.expm1(-faults.dropout_rate * seconds):
            gap = max(round(faults.dropout_duration * route.sample_rate), 1)
        card.now = self.due + gap / route.sample_rate + card.rng.exponential(_JITTER)
        self.due += seconds + gap / route.sample_rate
        out = np.zeros((gap + BLOCK, _CHANNELS), np.float32)
        self._callback(
            self._listen()[:, : route.inputs] if route.input else None,
            out[gap:, : route.outputs] if route.output else None,
            "output_underflow" if gap and faults.dropouts_flagged else "",
        )
        played = _converted(out) * 10 ** (faults.signal_gain_db / 20)
        played, self._state = self._filter(*self._coupling, played, axis=0, zi=self._state)
        played += _CROSSTALK * played[:, ::-1] + card.rng.normal(0, _NOISE, played.shape)
        self._played.append(played.astype(np.float32))
        if route.input:
            self._cable = np.concatenate([self._cable, self._played[-1]])

    def close(self) -> None:
        if self in self._card.streams:
            self._card.streams.remove(self)
            if self._card.dut and self.route.output and self._played:
                played = np.concatenate(self._played)[: -self._queued]  # the rest was never played
                self._card.dut.hear(played[:, self._card.channel - 1], self.route.sample_rate)

    def _listen(self) -> Reals:
        """The next block at the inputs, by the input's own clock."""
        step = 1 / (1 + self._faults.clock_error_ppm * 1e-6)
        places = self._place + step * np.arange(BLOCK)
        whole = np.minimum(places.astype(int), len(self._cable) - len(_TAPS))
        if step == 1:
            heard = self._cable[whole]
        else:
            weights = _INTERPOLATORS[np.rint(places % 1 * _PHASES).astype(int)]
            heard = np.einsum("nt,ntc->nc", weights, self._cable[whole[:, None] + _TAPS])
        used = max(int(whole[-1] + _TAPS[0]), 0)
        self._cable, self._place = self._cable[used:], places[-1] + step - used
        return _converted(heard)


def _converted(samples: Reals) -> Reals:
    return np.clip(np.rint(samples * _CODES), -_CODES, _CODES - 1) / _CODES


_offsets = _TAPS - np.arange(_PHASES + 1)[:, None] / _PHASES
_INTERPOLATORS = np.sinc(_offsets) * np.cos(np.pi * _offsets / len(_TAPS)) ** 4
