"""The cables of the bench: which output feeds what, the virtual clock, and the sum that results."""

from __future__ import annotations

import math
import threading
import zlib
from dataclasses import dataclass

import numpy as np

from dsp.link import Link
from dsp.link.signalless import with_some_signal
from dsp.link.waveform import close_loop
from instruments.simulated.path.cabling import Cabling, Modulator, cable
from instruments.simulated.path.faults import check_faults, with_seam
from instruments.simulated.path.outputs import (
    OHMS,
    ONE_VOLT,
    FixedNoise,
    Hiss,
    Output,
    Socket,
    Wave,
)
from instruments.simulated.path.response import Response
from instruments.simulated.path.rf import RfPath
from instruments.simulated.path.spectral_lines import Record
from instruments.simulated.settings import Simulation

_MOST_DRIFT_DB = 200


@dataclass(frozen=True)
class Mix:
    """All that is on the cable at the receiver's input: the signal, and what is added to it."""

    signal: Cabling | None
    volts: float  # the signal's unit
    waves: tuple[Wave, ...]
    hisses: tuple[Hiss, ...]

    @property
    def steady(self) -> tuple[Wave, ...]:
        """Every periodic part."""
        return (Wave(self.signal.steady, self.volts), *self.waves) if self.signal else self.waves


class SignalPath:
    """What the simulators share. Whoever uses it holds `lock`."""

    def __init__(self, simulation: Simulation, seed: int) -> None:
        self.simulation, self._seed = simulation, seed
        self.lock = threading.RLock()
        self.seconds = 0.0  # virtual: only measurements move it
        self.link: Link | None = None
        self.generator: Socket | None = None
        self.quadrature: Socket | None = None
        self.noise_source: Socket | None = None
        self.attenuation_db = 0.0
        self.rf = RfPath(simulation)

    def set_link(self, link: Link) -> None:
        link = with_some_signal(link)
        check_faults(self.simulation, link)
        self.link = link

    def stream(self, user: str) -> np.random.Generator:
        """Random numbers of one user's own, so that another's readings do not change them."""
        return np.random.default_rng([self._seed, zlib.crc32(user.encode())])

    def mix(self, seconds: float | None = None) -> Mix:
        """The cable's state now, or as the noise will have drifted at another time."""
        simulation = self.simulation
        drift = simulation.noise_drift_db_per_hour * (seconds or self.seconds) / 3600
        drift = min(max(drift, -_MOST_DRIFT_DB), _MOST_DRIFT_DB)
        noise_gain = 10 ** ((simulation.noise_gain_db + drift - self.attenuation_db) / 20)
        signal_gain = 10 ** (simulation.signal_gain_db / 20)
        sent, added = _output(self.generator), _output(self.noise_source)
        if not (self.link and self.link.connection == "rf"):
            if added != Output() and not isinstance(self.noise_source, FixedNoise):
                signal_gain *= _loading(simulation.noise_pad_db)
            if sent != Output():
                noise_gain *= _loading(simulation.signal_pad_db)

        waves = [Wave(added.wave.shape, added.wave.volts * noise_gain)] if added.wave else []
        if offset := sent.offset * signal_gain + added.offset * noise_gain:
            waves.append(Wave(ONE_VOLT, offset))
        hisses = tuple(
            self._as_made(each.hiss).times(gain**2)
            for each, gain in ((sent, signal_gain), (added, noise_gain))
            if each.hiss
        )
        if not sent.wave:
            return Mix(None, 0.0, tuple(waves), hisses)
        return Mix(self._cabling(sent.wave), sent.wave.volts * signal_gain, tuple(waves), hisses)

    def excess_noise(self, mix: Mix) -> tuple[Hiss, ...]:
        """The noise that a receiver or a digitizer makes itself."""
        if self.simulation.excess_noise_db is None or not mix.signal:
            return ()
        link = mix.signal.link
        power = mix.volts**2 * mix.signal.power * 10 ** (self.simulation.excess_noise_db / 10)
        return (Hiss(power / link.nyquist_bandwidth, 1.1 * close_loop(link).band[1], sharp=True),)

    def to_analyzer(self, corner: float = 0.0) -> Response:
        """The way to the analyzer, whose own input coupling has this corner in Hz."""
        return self.cable.behind(self.simulation.analyzer_corner, corner)

    def to_digitizer(self, corner: float = 0.0) -> Response:
        simulation = self.simulation
        corners = simulation.digitizer_corner, corner
        return self.cable.behind(*corners, low_pass=simulation.digitizer_filter)

    @property
    def cable(self) -> Response:
        return Response.of_cable(self.simulation, self.link)

    def analyzer_drive(self, attenuation_db: float = 0.0) -> float:
        """All the power at the analyzer, in or out of its span, over what compresses it by 1 dB."""
        if (limit_dbm := self.simulation.analyzer_overload_dbm) is None:
            return 0.0
        if self.rf.sources:
            return self.rf.power / 10 ** ((limit_dbm + attenuation_db) / 10)
        mix = self.mix()
        power = sum(hiss.power for hiss in mix.hisses)
        power += mix.volts**2 * mix.signal.power if mix.signal else 0.0
        for wave in mix.waves:
            power += wave.volts**2 * float(wave.shape.band(*wave.shape.own_band).powers.sum())
        return power / OHMS * 1e3 / 10 ** ((limit_dbm + attenuation_db) / 10)

    def analyzer_overloaded(self, attenuation_db: float = 0.0) -> bool:
        """The flag comes late: readings are compressed well before it."""
        return self.analyzer_drive(attenuation_db) >= 1

    def snr_db(self) -> float:
        """Of the signal over the Gaussian noise on the cable, in the Nyquist bandwidth."""
        mix = self.mix()
        density = sum(hiss.density for hiss in mix.hisses)
        if not mix.signal or not density:
            return math.inf
        noise = density * mix.signal.link.nyquist_bandwidth
        return 10 * math.log10(mix.volts**2 * mix.signal.power / noise)

    def _as_made(self, hiss: Hiss) -> Hiss:
        if math.isinf(hiss.crest_factor):  # thermal noise, which no generator made
            return hiss
        bandwidth = min(hiss.bandwidth, self.simulation.noise_corner or math.inf)
        return Hiss(hiss.density, bandwidth, self.simulation.noise_crest_factor)

    def _cabling(self, wave: Wave) -> Cabling:
        link, drive = self.link or Link(), wave.shape
        if self.simulation.seam_points and isinstance(drive, Record):
            drive = with_seam(drive, self.simulation.seam_points)
        if link.connection == "iq":
            q = _output(self.quadrature).wave or Wave(drive, 0.0)
            drive = Modulator(drive, q.shape, q.volts / wave.volts, close_loop(link).carrier)
        return cable(drive, link, self.simulation)


def _loading(pad_db: float) -> float:
    """What is left of one source's voltage when the other, behind this pad, is switched on.

    A resistive combiner passes half of what an open output reflects. Levels are nominal with that
    reflection, as when each source is tried alone.
    """
    return 1 / (1 + 10 ** (-pad_db / 10) / 2)


def _output(socket: Socket | None) -> Output:
    return socket.output if socket else Output()
