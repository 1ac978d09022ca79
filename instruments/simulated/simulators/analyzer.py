"""What spectrum analyzers share: the frequency axis, the sweep, band power and statistics."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import fft

from dsp.arrays import Reals, Samples
from dsp.units import THERMAL_NOISE_DBM
from instruments.simulated.path.outputs import OHMS
from instruments.simulated.path.sampling import Detector
from instruments.simulated.path.spectrum import FLOOR, Spectrum, to_dbm
from instruments.simulated.scpi.commands import Setting, command
from instruments.simulated.scpi.instrument import ScpiSimulator
from instruments.simulated.scpi.values import Choice, Number, Switch, Whole, nr3
from instruments.simulated.wire.simulator import Block

TOP = 26.5e9
FREQUENCY = Number(0, TOP, "HZ")
MOST_STATISTICS = 10**8  # samples; a real analyzer takes more, and minutes over them
MOST_IQ_POINTS = 1 << 22
USABLE = 0.8  # of an I/Q capture's sample rate

AC_CORNER = 1e6  # Hz: an assumption, for an input that is specified from 10 MHz
PRESET_ATTENUATION = 10.0
TABLE_DB = 3.0  # someone else's table of corrections, for another cable

_LOOKS_A_SWEEP = 20  # independent values in one resolution bandwidth
_MOST_DRAWS = 1 << 21
_IQ_EDGE, _RF_LOOKS = 256, 1 << 15
_CHUNK = 1 << 18
_STEP_DB, _LOWEST_DBM, _BINS = 0.01, -220.0, 30000


class Statistics(NamedTuple):
    """How the envelope's power was spread: `above[k]` samples lay above `levels_dbm[k]`."""

    samples: int
    mean_dbm: float
    peak_dbm: float
    levels_dbm: Reals
    above: Reals

    def exceedance(self, levels_dbm: Reals) -> Reals:
        return np.interp(levels_dbm, self.levels_dbm, self.above) / self.samples

    def over_mean_db(self, probability: float) -> float:
        """The level that is exceeded so often."""
        place = np.argmax(self.above <= probability * self.samples)
        return float(self.levels_dbm[place] - self.mean_dbm)


class AnalyzerSimulator(ScpiSimulator):
    """An analyzer that watches its whole span for the whole of a sweep, as an FFT does."""

    noise_bandwidth: ClassVar[float]  # in resolution bandwidths
    resolutions: ClassVar[Reals]

    overload_bit: ClassVar[int]
    leftovers: ClassVar = {
        "ac-coupling": "INP:COUP AC",
        "frequency-offset": "FREQ:OFFS 5e4",
        "level-offset": "DISP:TRAC:Y:RLEV:OFFS 10",
    }

    attenuation: Setting[float]
    coupling = Setting(":INPut:COUPling", Choice("AC DC"), "DC")
    frequency_offset = Setting("[:SENSe]:FREQuency:OFFSet", Number(-1e11, 1e11, "HZ"), 0.0)
    continuous = Setting(":INITiate:CONTinuous", Switch(), True)
    resolution_auto = Setting("[:SENSe]:BANDwidth|BWIDth[:RESolution]:AUTO", Switch(), True)
    video = Setting("[:SENSe]:BANDwidth|BWIDth:VIDeo", Number(1, 50e6, "HZ"), 3e6)
    video_auto = Setting("[:SENSe]:BANDwidth|BWIDth:VIDeo:AUTO", Switch(), True)
    time_auto = Setting("[:SENSe]:SWEep:TIME:AUTO", Switch(), True)
    points = Setting("[:SENSe]:SWEep:POINts", Whole(1, 100001), 1001)
    reference = Setting(
        ":DISPlay[:WINDow|WINDow1]:TRACe#:Y[:SCALe]:RLEVel", Number(-170, 30, "DBM"), 0.0
    )
    level_offset = Setting(
        ":DISPlay[:WINDow|WINDow1]:TRACe#:Y[:SCALe]:RLEVel:OFFSet", Number(-200, 200, "DB"), 0.0
    )
    power_unit = Setting(":UNIT:POWer", Choice("DBM"), "DBM")
    byte_order = Setting(":FORMat:BORDer", Choice("NORMal SWAPped"), "NORM")

    def restore(self) -> None:
        super().restore()
        self.start, self.stop, self.format = 10e6, TOP, "ASC"
        self._resolution, self._seconds = 3e6, 1e-3
        self._was_overloaded = False

    def leave_carelessly(self) -> None:
        """The coupling is left out: a driver refuses it, since only the user may change it."""
        self.leave_on(self.leftovers.keys() - {"ac-coupling"})

    @property
    @abstractmethod
    def correction_db(self) -> float:
        """What its offsets and corrections add to every level."""

    def overload_condition(self) -> int:
        overloaded = self.path.analyzer_overloaded(self.attenuation - PRESET_ATTENUATION)
        return self.overload_bit * overloaded

    def overload_event(self) -> int:
        """Whether a reading was overloaded since this was last asked."""
        overloaded, self._was_overloaded = self._was_overloaded, False
        return self.overload_bit * overloaded

    def _watch(self, low: float, high: float, seconds: float) -> Spectrum:
        more_db = self.attenuation - PRESET_ATTENUATION
        return Spectrum(self.path, low, high, seconds, self.rng, self._connect_input(), more_db)

    def _connect_input(self) -> float:
        """Note an overload, and give the corner of the input's coupling."""
        self._was_overloaded |= bool(self.overload_condition())
        return AC_CORNER if self.coupling == "AC" else 0.0

    @command("[:SENSe]:FREQuency[:RF]:CENTer", FREQUENCY)
    @command("[:SENSe]:FREQuency[:RF]:CENTer?")
    def centre(self, hertz: float | None = None) -> str:
        if hertz is not None:
            half = min((self.stop - self.start) / 2, hertz, TOP - hertz)
            self.start, self.stop = hertz - half, hertz + half
        return nr3((self.start + self.stop) / 2)

    @command("[:SENSe]:FREQuency:SPAN", FREQUENCY)
    @command("[:SENSe]:FREQuency:SPAN?")
    def span(self, hertz: float | None = None) -> str:
        if hertz is not None:
            middle = (self.start + self.stop) / 2
            self.start, self.stop = middle - hertz / 2, middle + hertz / 2
        return nr3(self.stop - self.start)

    @command("[:SENSe]:FREQuency:STARt", FREQUENCY)
    @command("[:SENSe]:FREQuency:STARt?")
    def first(self, hertz: float | None = None) -> str:
        if hertz is not None:
            self.start, self.stop = hertz, max(self.stop, hertz + 10)
        return nr3(self.start)

    @command("[:SENSe]:FREQuency:STOP", FREQUENCY)
    @command("[:SENSe]:FREQuency:STOP?")
    def last(self, hertz: float | None = None) -> str:
        if hertz is not None:
            self.start, self.stop = min(self.start, hertz - 10), hertz
        return nr3(self.stop)

    @command("[:SENSe]:BANDwidth|BWIDth[:RESolution]", Number(1, 1e8, "HZ"))
    @command("[:SENSe]:BANDwidth|BWIDth[:RESolution]?")
    def set_resolution(self, hertz: float | None = None) -> str:
        if hertz is not None:
            hertz = Number(1, self.resolutions[-1]).limit(hertz, self.complain)
            self._resolution, self.resolution_auto = self.nearest_resolution(hertz), False
        return nr3(self.resolution)

    @command("[:SENSe]:SWEep:TIME", Number(1e-6, 4000, "S"))
    @command("[:SENSe]:SWEep:TIME?")
    def set_sweep_time(self, seconds: float | None = None) -> str:
        if seconds is not None:
            self._seconds, self.time_auto = seconds, False
        return nr3(self.sweep_time)

    @command(":ABORt")
    def abort(self) -> None:
        """A sweep is over before the next command is read."""

    @property
    def resolution(self) -> float:
        if self.resolution_auto and self.stop > self.start:
            return self.coupled_resolution(self.stop - self.start)
        return self._resolution

    @property
    def sweep_time(self) -> float:
        return self.coupled_time(self.resolution) if self.time_auto else self._seconds

    @property
    def frequencies(self) -> Reals:
        return np.linspace(self.start, self.stop, self.points)

    def nearest_resolution(self, hertz: float) -> float:
        return float(self.resolutions[np.argmin(np.abs(np.log(self.resolutions / hertz)))])

    def coupled_resolution(self, span: float) -> float:
        return self.nearest_resolution(min(max(span / 106, 1), 3e6))

    def coupled_time(self, resolution: float) -> float:
        return max(_LOOKS_A_SWEEP / resolution, 1e-3)

    def band_power(self, width: float, seconds: float) -> float:
        """The power about the centre in dBm, after watching it for so long."""
        low, high = (self.start + self.stop - width) / 2, (self.start + self.stop + width) / 2
        low, high = low - self.frequency_offset, high - self.frequency_offset
        if self.path.rf.sources:
            volts = self._detector(width)(min(math.ceil(width * seconds), _RF_LOOKS))
            return float(to_dbm(np.mean(np.abs(volts) ** 2, dtype=float)))
        spectrum = self._watch(low, high, seconds)
        power = spectrum.read(*spectrum.between(low, high), width * seconds)
        return float(to_dbm(power)) + self.correction_db

    def sweep(self, detector: str, combine: str, count: int) -> Reals:
        """A trace in dBm. `combine` joins `count` sweeps: RMS, LOG, SCAL, MAXH or MINH."""
        return self._sweep_input(detector, combine, count) + self.correction_db

    def _sweep_input(self, detector: str, combine: str, count: int) -> Reals:
        width, centres = (
            self.noise_bandwidth * self.resolution,
            self.frequencies - self.frequency_offset,
        )
        bucket = (self.stop - self.start) / max(self.points - 1, 1)
        reach = 3 * width + bucket
        seconds = count * self.sweep_time
        low, high = (
            self.start - self.frequency_offset - reach,
            self.stop - self.frequency_offset + reach,
        )
        spectrum = self._watch(low, high, seconds)
        if detector == "peak" and bucket:
            centres = spectrum.strongest(centres, bucket)
        if detector == "average" and bucket > width:
            inside = spectrum.between(centres - bucket / 2, centres + bucket / 2)
            lines, noise = (power * width / bucket for power in inside)
        else:
            lines, noise = spectrum.through_filter(centres, width)
        noise = np.maximum(noise, FLOOR.density * width)
        looks = (
            self.sweep_time * max(width, bucket)
            if bucket
            else self.sweep_time * width / self.points
        )
        each = looks if detector == "average" else 1
        if combine == "RMS" and detector in ("average", "sample"):
            return to_dbm(spectrum.read(lines, noise, max(each, 1) * count))
        picks = 1 if detector in ("average", "sample") else min(math.ceil(looks), _LOOKS_A_SWEEP)
        count = max(min(count, _MOST_DRAWS // (picks * self.points)), 1)
        drawn = spectrum.read(lines, noise, each, count * picks).reshape(count, picks, -1)
        sweeps = drawn.min(axis=1) if detector == "trough" else drawn.max(axis=1)
        if combine == "LOG":
            return to_dbm(sweeps).mean(axis=0)
        if combine == "SCAL":
            return to_dbm(np.sqrt(sweeps).mean(axis=0) ** 2)
        return to_dbm({"RMS": sweeps.mean, "MAXH": sweeps.max, "MINH": sweeps.min}[combine](axis=0))

    def statistics(self, bandwidth: float, samples: int) -> Statistics:
        """Count the envelope about the centre into levels a hundredth of a dB apart."""
        detector = self._detector(bandwidth)
        counts, total, peak = np.zeros(_BINS), 0.0, 0.0
        for done in range(0, samples, _CHUNK):
            powers = np.abs(detector(min(_CHUNK, samples - done))) ** 2
            places = np.clip((to_dbm(powers) - _LOWEST_DBM) / _STEP_DB, 0, _BINS - 1)
            counts += np.bincount(places.astype(np.int64), minlength=_BINS)
            total, peak = total + powers.sum(dtype=float), max(peak, float(powers.max()))
        levels = _LOWEST_DBM + _STEP_DB * np.arange(1, _BINS + 1)
        mean_dbm, peak_dbm = float(to_dbm(total / samples)), float(to_dbm(peak))
        return Statistics(samples, mean_dbm, peak_dbm, levels, samples - np.cumsum(counts))

    def iq(self, sample_rate: float, points: int, gaussian: bool = False) -> Samples:
        """I + jQ in rms volts, behind a filter that passes 0.8 of the sample rate."""
        blocks = fft.next_fast_len((points + 2 * _IQ_EDGE) // 5 + 1)
        volts = self._detector(USABLE * sample_rate)(4 * blocks)
        ramp = np.sin(np.linspace(0, np.pi / 2, _IQ_EDGE // 2)) ** 2  # so that the ends do not ring
        volts[: len(ramp)] *= ramp
        volts[-len(ramp) :] *= ramp[::-1]
        lines = np.insert(fft.fft(volts, norm="forward"), 2 * blocks, np.zeros(blocks))
        if gaussian:  # 3 dB down at the edges
            lines *= 2 ** (-2 * (fft.fftfreq(len(lines)) / USABLE) ** 2)
        return fft.ifft(lines, norm="forward")[_IQ_EDGE:][:points]

    def _detector(self, bandwidth: float) -> Callable[[int], Samples]:
        """It gives so many samples about the centre, one in 1 / bandwidth, in rms volts."""
        samples, gain = self._input_samples(bandwidth), 10 ** (self.correction_db / 20)
        return lambda count: gain * samples(count)

    def _input_samples(self, bandwidth: float) -> Callable[[int], Samples]:
        path, corner = self.path, self._connect_input()
        centre = (self.start + self.stop) / 2 - self.frequency_offset
        if not path.rf.sources:
            folded, turn = (
                Detector(path, centre, bandwidth, self.rng, FLOOR, corner),
                centre / bandwidth,
            )
            return lambda n: folded.samples(n) * np.exp(-2j * np.pi * (turn % 1) * np.arange(n))
        own_db = float(to_dbm(FLOOR.density)) - THERMAL_NOISE_DBM
        path.seconds += self.rng.random()  # nothing triggers it

        def samples(count: int) -> Samples:
            start, path.seconds = path.seconds, path.seconds + count / bandwidth
            return np.float32(math.sqrt(1e-3 * OHMS)) * path.rf.envelope(
                centre, bandwidth, count, self.rng, start=start, noise_figure_db=own_db
            )

        return samples

    def formatted(self, values: Reals | list[float]) -> bytes:
        """Numbers as `:FORMat` asks. Integers are thousandths."""
        if self.format.startswith("ASC"):
            return ",".join(f"{value:.9E}" for value in values).encode()
        kind = {"REAL,32": "f4", "REAL,64": "f8", "INT,32": "i4"}[self.format]
        dtype = (">" if self.byte_order == "NORM" else "<") + kind
        if kind == "i4":
            values = np.clip(np.rint(np.multiply(values, 1000)), -(2**31), 2**31 - 1)
        return Block.of(np.asarray(values).astype(dtype).tobytes(), dtype)
