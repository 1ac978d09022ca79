"""What arbitrary waveform generators share: the limits, kept whoever asks, and I/Q pairs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dsp.units import format_quantity
from instruments.drivers.base.driver import ScpiDriver
from instruments.rack.settings import InstrumentSettings
from instruments.roles import SourceLimits

if TYPE_CHECKING:
    from dsp.arrays import Reals, Samples

STATES = {"1": True, "ON": True, "0": False, "OFF": False}


class SourceDriver(ScpiDriver, ABC):
    """Fills the source roles from a few commands, each for one channel `n`."""

    roles = ("generator", "noise_source")
    min_points = 8

    def __init__(self, connection: Any, settings: InstrumentSettings, role: str) -> None:
        super().__init__(connection, settings, role)
        self._claim(self.channel, f"set instruments.{role}.channel")
        self._playing = [self.channel]

    @abstractmethod
    def _model_limits(self) -> SourceLimits: ...

    @abstractmethod
    def _channel_count(self) -> int: ...

    @abstractmethod
    def _play(self, n: int, samples: Reals, sample_rate: float) -> None: ...

    @abstractmethod
    def _align(self, n: int) -> None:
        """Restart the records of both channels together."""

    @abstractmethod
    def _play_noise(self, n: int, bandwidth: float) -> None: ...

    @abstractmethod
    def _prepare(self, n: int) -> None:
        """Levels in Vpp into 50 ohm, with no offset."""

    def _uncouple(self, n: int) -> None:
        """Keep what is set on channel `n` from reaching the other one."""

    def _clear_modes(self, n: int) -> None:
        """No burst, sweep, modulation, sum, gate or inversion, whatever the last user left."""

    @property
    def limits(self) -> SourceLimits:
        model = self._model_limits()
        return replace(
            model,
            max_points=self.settings.max_points or model.max_points,
            max_vpp=min(self.settings.max_vpp or model.max_vpp, model.max_vpp),
            has_ceiling=self.settings.max_vpp is not None,
        )

    def load(self, samples: Samples, sample_rate: float) -> None:
        samples, limits = np.asarray(samples), self.limits
        rails = [samples.real, samples.imag] if np.iscomplexobj(samples) else [samples]
        if samples.ndim != 1 or not self.min_points <= samples.size <= limits.max_points:
            raise self.refusal(
                f"a record is one row of {self.min_points} to {limits.max_points} points, not "
                f"{samples.size}; set max_points if the instrument has more memory"
            )
        if not 0 < sample_rate <= limits.max_sample_rate:
            most = format_quantity(limits.max_sample_rate, "Sa/s")
            raise self.refusal(
                f"cannot play {format_quantity(sample_rate, 'Sa/s')}; at most {most}"
            )
        if not all(rail.min() >= -1 - 1e-9 and rail.max() <= 1 + 1e-9 for rail in rails):
            raise self.refusal("samples must be finite and within ±1; scale them")
        self._use(len(rails))
        for n, rail in zip(self._playing, rails, strict=True):
            self._play(n, rail, sample_rate)
        if self._channel_count() > 1:
            self._align(self.channel)

    def gaussian(self, bandwidth: float) -> None:
        if not 0 < bandwidth < math.inf:
            raise self.refusal(f"the noise's bandwidth must be positive, not {bandwidth:g} Hz")
        self._use(1)
        self._play_noise(self.channel, bandwidth)

    def set_level(self, vpp: float) -> float:
        low, high = self.limits.min_vpp, self.limits.max_vpp
        if not low <= vpp <= high:
            whose = f" (instruments.{self.role}.max_vpp)" if high == self.settings.max_vpp else ""
            raise self.refusal(f"{vpp:.6g} Vpp is outside {low:g} to {high:g} Vpp{whose}")
        # An instrument keeps four digits, or 0.1 mV: it must not round up past the limit.
        step = max(10 ** (math.floor(math.log10(high)) - 3), 1e-4)
        vpp = min(vpp, math.floor(high / step + 1e-9) * step)
        for n in self._playing:
            self._uncouple(n)
            self._prepare(n)
            taken = self.scpi.set(f"SOUR{n}:VOLT", vpp, tolerance=1e-3 + 1e-4 / vpp)
            if taken > high:
                self._switch(n, False)
                raise self.scpi.fault(f"{vpp:g} Vpp was taken as {taken:g} Vpp, over the limit")
        return taken

    def output(self, on: bool) -> None:
        for n in self._playing if on else ():
            self._uncouple(n)
            self._prepare(n)
            if (vpp := self.scpi.number(f"SOUR{n}:VOLT?")) > self.limits.max_vpp:
                raise self.refusal(
                    f"channel {n} is at {vpp:g} Vpp, over max_vpp; set a level first"
                )
        for n in self._playing:
            self._switch(n, on)

    def is_on(self) -> bool:
        return all(map(self._state, self._playing))

    def live_outputs(self) -> list[str]:
        return [f"output {n} is on" for n in self._own_channels() if self._state(n)]

    def make_safe(self) -> None:
        for n in self._own_channels():
            self._switch(n, False)

    def claim_quadrature(self) -> None:
        """Answer for the Q channel before any record is loaded: a killed run may have used it."""
        if self.channel < self._channel_count():
            self.scpi.channels.setdefault(self.channel + 1, self.role)

    def _own_channels(self) -> list[int]:
        return [n for n, role in self.scpi.channels.items() if role == self.role]

    def _switch(self, n: int, on: bool) -> None:
        self.scpi.write(f"OUTP{n} {'ON' if on else 'OFF'}")
        if self._state(n) != bool(on):
            raise self.scpi.fault(f"output {n} did not switch: it is still {'off' if on else 'on'}")

    def _state(self, n: int) -> bool:
        if (state := self.scpi.ask(f"OUTP{n}?")) not in STATES:
            raise self.scpi.garbled(f"OUTP{n}?", f"is neither on nor off: {state!r:.20}")
        return STATES[state]

    def _use(self, count: int) -> None:
        """Play on one channel, or on two for I and Q."""
        channels = list(range(self.channel, self.channel + count))
        for n in channels[1:]:
            self._claim(n, "I and Q need two channels: put the noise on another instrument")
        for n in set(channels) ^ set(self._playing):  # one that joins has no checked level yet
            self._switch(n, False)
        self._playing = channels
        for n in channels:
            self._uncouple(n)
            self._clear_modes(n)

    def _claim(self, n: int, fix: str) -> None:
        if n > self._channel_count():
            raise self.refusal(f"the {self.model} has no channel {n}; {fix}")
        if (role := self.scpi.channels.setdefault(n, self.role)) != self.role:
            raise self.refusal(f"channel {n} is the {role}'s; {fix}")
