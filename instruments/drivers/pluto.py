"""The ADALM-Pluto, as RF generator and as I/Q digitizer."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from dsp.spec import Spec, SpecError
from dsp.units import Dbm, format_quantity
from instruments.drivers.base.rf_source import RfSourceDriver
from instruments.rack.loaded_record import LoadedRecord
from instruments.roles import IqCapture, RfLimits
from instruments.transport.libiio import Iio

if TYPE_CHECKING:
    from dsp.arrays import Samples
    from instruments.rack.settings import InstrumentSettings

NOMINAL_OUTPUT_DBM, NOMINAL_INPUT_DBM = 7.0, 0.0  # of a full-scale tone, at a gain of 0 dB

_DAC, _ADC = "cf-ad9361-dds-core-lpc", "cf-ad9361-lpc"
_TX, _RX = "ad9361-phy out voltage0", "ad9361-phy in voltage0"
_TX_LO, _RX_LO = "ad9361-phy out altvoltage1", "ad9361-phy out altvoltage0"
_LOWEST, _HIGHEST = 325e6, 3.8e9
_SLOWEST, _FASTEST = 2083334, 61.44e6
_SYNTHESIS_HZ = 10  # how far a frequency or a rate may read from what was written
_BUFFER_POINTS = 1 << 23
_FULL_SCALE = 2048  # of 12 bits

_LEAST_GAIN_DB, _GAIN_STEP_DB = -89.75, 0.25
_PEAK = 0.5  # of full scale, where the output stage is still linear
_OVERSAMPLING = 3  # leaves room to play a record beside the LO, by half the record's rate
_MARGIN_DB = {True: 0.1, False: 3.0}  # under max_dbm: for LO leakage, and for an unknown level
_SILENCE = 1024  # samples on each side of a burst, since the DAC keeps its last one
_DRAIN_SECONDS = 0.05

_BESIDE, _FLAT = 0.55, 0.4  # the RX LO's distance, in bandwidths; the passband, in sample rates
_RX_PEAKS = (0.1, 0.35, 0.7)  # of full scale: too small, aimed at, too large
_PROBE_POINTS, _MOST_PROBES = 1 << 14, 8


class PlutoOptions(Spec):
    """The `options` of a Pluto's table."""

    full_scale_dbm: Dbm | None = Field(default=None, ge=-60, le=30)  # the role's calibration


class Pluto(RfSourceDriver):
    """Signals are kept off 0 Hz, where the LO leaks and the receiver's dc tracking cuts a notch."""

    name = "pluto"
    roles = (*RfSourceDriver.roles, "digitizer")
    models = r"PlutoSDR"
    dialect = Iio
    port = 30431
    connection: Iio

    def __init__(self, connection: Iio, settings: InstrumentSettings, role: str) -> None:
        super().__init__(connection, settings, role)
        try:
            given = PlutoOptions(**settings.options or {}).full_scale_dbm
        except SpecError as error:
            raise self.refusal(f"options.{error}") from None
        if self.channel != 1:
            raise self.refusal("only its first channel is driven; leave out channel")
        if role != "digitizer" and (other := connection.channels.setdefault(1, role)) != role:
            raise self.refusal(f"its one output is the {other}'s; use a second generator")
        nominal = NOMINAL_INPUT_DBM if role == "digitizer" else NOMINAL_OUTPUT_DBM
        self._calibrated = given is not None
        self._full_scale_dbm = nominal if given is None else given
        self.recorded["levels"] = "calibrated by the user" if self._calibrated else "UNCALIBRATED"
        self._frequency, self._gain_db, self._rx_gain_db = 0.0, _LEAST_GAIN_DB, 0.0

    # The generator

    @property
    def limits(self) -> RfLimits:
        limits, most = super().limits, self.settings.max_dbm
        kept = math.inf if most is None else most - _MARGIN_DB[self._calibrated]
        return replace(limits, max_dbm=min(limits.max_dbm, kept))

    def is_on(self) -> bool:
        return not self.connection.number(f"{_TX_LO} powerdown")

    def live_outputs(self) -> list[str]:
        """Also as a digitizer, since it transmits from power-on."""
        return ["its transmitter is on"] if self.is_on() else []

    def _model_limits(self) -> RfLimits:
        top_dbm = self._full_scale_dbm + 20 * math.log10(_PEAK)
        return RfLimits(
            min_points=32,
            max_points=(_BUFFER_POINTS - 2 * _SILENCE) // _OVERSAMPLING,
            min_sample_rate=math.ceil(_SLOWEST / _OVERSAMPLING),
            max_sample_rate=_FASTEST / _OVERSAMPLING,
            min_frequency=_LOWEST,
            max_frequency=_HIGHEST,
            min_dbm=math.ceil(100 * (top_dbm + _LEAST_GAIN_DB)) / 100,
            max_dbm=top_dbm,
            dynamic_range_db=30.0,
            calibrated=self._calibrated,
        )

    def _tune(self, frequency: float) -> float:
        """The LO's place depends on the record, so it is set when that is played."""
        self._frequency = round(frequency)
        return self._frequency

    def _store(self, record: LoadedRecord) -> None:
        """A Pluto plays whatever it is sent, so the record waits here."""
        from scipy import signal

        samples = signal.resample(record.samples, _OVERSAMPLING * len(record.samples))
        self._samples = (samples * (_PEAK / np.abs(samples).max())).astype(np.complex64)
        self._mean_db = 10 * math.log10(np.mean(np.abs(self._samples) ** 2, dtype=float))

    def _set_power(self, record: LoadedRecord, dbm: float) -> float:
        """By the attenuator alone, rounded down: smaller samples would cost bits."""
        top_dbm = self._full_scale_dbm + self._mean_db
        steps = math.floor((dbm - top_dbm) / _GAIN_STEP_DB + 1e-6)
        self._gain_db = min(max(steps * _GAIN_STEP_DB, _LEAST_GAIN_DB), 0.0)
        if self.connection.is_playing:
            self.connection.set(f"{_TX} hardwaregain", self._gain_db)
        return top_dbm + self._gain_db

    def _repeat(self, record: LoadedRecord) -> None:
        times = 1 + len(record.samples) % 2  # for whole cycles of the offset from the LO
        self.connection.push(_DAC, self._prepare(record, times, 0), cyclic=True)
        self._switch_on()

    def _play(self, record: LoadedRecord, times: int) -> None:
        """One buffer cannot run dry. It starts as it arrives, so the LO must be on before."""
        codes = self._prepare(record, times, _SILENCE)
        try:
            self._switch_on()
            self.connection.push(_DAC, codes, cyclic=False)
            seconds = len(codes) / 2 / (_OVERSAMPLING * record.sample_rate)
            self.connection.wire.wait(seconds + _DRAIN_SECONDS, give_up=False)
        except Exception:
            self._switch_off()
            raise

    def _prepare(self, record: LoadedRecord, times: int, silence: int) -> Samples:
        """Set the rate, the filter and the LO, and give the codes of so many passes."""
        if (points := times * len(self._samples) + 2 * silence) > self._buffer_points:
            raise self.refusal(
                f"{times} passes of this record take {points:,} points, and one buffer has "
                f"{self._buffer_points:,}; use a shorter record"
            )
        side = 1 if self._frequency - record.sample_rate / 2 >= _LOWEST else -1
        rate = self._set_rate(_OVERSAMPLING * record.sample_rate)
        self.connection.set(f"{_TX} rf_bandwidth", round(min(rate, 40e6)))
        lo = round(self._frequency - side * record.sample_rate / 2)
        self.connection.set(f"{_TX_LO} frequency", lo, _SYNTHESIS_HZ)
        cycle = np.exp(1j * np.pi * side / _OVERSAMPLING * np.arange(2 * _OVERSAMPLING))
        samples = np.tile(self._samples, times)
        samples *= np.resize((_FULL_SCALE * cycle).astype(np.complex64), len(samples))
        codes = np.rint(samples.view(np.float32)).astype("<i2") << 4  # the top 12 bits count
        return np.pad(codes, (2 * silence, 2 * (silence + points % 2)))

    def _switch_on(self) -> None:
        self.connection.set(f"{_TX_LO} powerdown", 0)
        self.connection.set(f"{_TX} hardwaregain", self._gain_db)

    def _switch_off(self) -> None:
        """With its buffer closed it plays its own tones, and its LO leaks while it runs."""
        iio = self.connection
        iio.recorded, kept = {}, iio.recorded  # the run's record keeps the gain that was used
        try:
            iio.set(f"{_TX} hardwaregain", _LEAST_GAIN_DB)
            for tone in range(4):
                iio.set(f"{_DAC} out altvoltage{tone} scale", 0)
            iio.stop(_DAC)
        finally:
            iio.set(f"{_TX_LO} powerdown", 1)
            iio.recorded = kept

    @property
    def _buffer_points(self) -> int:
        return max(_BUFFER_POINTS, _OVERSAMPLING * (self.settings.max_points or 0) + 2 * _SILENCE)

    def _set_rate(self, rate: float) -> float:
        """The transmitter and the receiver have one clock."""
        return self.connection.set(f"{_TX} sampling_frequency", round(rate), _SYNTHESIS_HZ)

    # The digitizer

    def longest_capture(self, bandwidth: float) -> float:
        return (self.settings.max_points or _BUFFER_POINTS) / self._rx_rate(bandwidth)

    def capture_iq(self, centre: float, bandwidth: float, seconds: float) -> IqCapture:
        iio, rate = self.connection, self._rx_rate(bandwidth)
        self._check_range("tune to", centre, _LOWEST, _HIGHEST, "Hz")
        self._check_range("record for", seconds, 0, self.longest_capture(bandwidth), "s")
        if not iio.is_playing:
            self._switch_off()  # from power-on it transmits, and would hear itself
            rate = self._set_rate(rate)
        offset = _BESIDE * bandwidth * (1 if centre - _BESIDE * bandwidth >= _LOWEST else -1)
        iio.write(f"{_RX} gain_control_mode", "manual")
        iio.set(f"{_RX} rf_bandwidth", round(min(rate, 56e6)))
        iio.set(f"{_RX_LO} powerdown", 0)
        offset = centre - iio.set(f"{_RX_LO} frequency", round(centre - offset), _SYNTHESIS_HZ)
        self._fit_gain(rate)
        points = 2 * math.ceil(seconds * rate / 2)
        codes = iio.capture(_ADC, points, seconds)
        scale = 10 ** ((self._full_scale_dbm - self._rx_gain_db) / 20) / _FULL_SCALE
        samples = codes.astype(np.float32).view(np.complex64)
        samples *= scale * np.exp(-2j * np.pi * offset / rate * np.arange(points))
        clipped = bool(np.abs(codes).max() >= _FULL_SCALE - 1)
        return IqCapture(samples, rate, clipped, self._calibrated)

    def _rx_rate(self, bandwidth: float) -> float:
        least, most = (_BESIDE + 0.5) / _FLAT * bandwidth, _FASTEST
        if self.connection.is_playing:
            most = self.connection.number(f"{_TX} sampling_frequency")
        if least > most:
            widest = format_quantity(most / least * bandwidth, "Hz")
            why = ", at the rate at which it is transmitting" * self.connection.is_playing
            raise self.refusal(
                f"cannot capture {format_quantity(bandwidth, 'Hz')}; it takes {widest}{why}"
            )
        return most if self.connection.is_playing else max(math.ceil(least), _SLOWEST)

    def _fit_gain(self, rate: float) -> None:
        """Bring the input's peaks to a third of full scale. The gain's range follows the LO."""
        iio, (small, aim, large) = self.connection, _RX_PEAKS
        attribute = f"{_RX} hardwaregain_available"
        ends = iio.read(attribute).strip("[] ").split() or [""]
        least, most = (iio.to_number(ends[end], attribute) for end in (0, -1))
        wanted = min(max(self._rx_gain_db, least), most)
        for _ in range(_MOST_PROBES):
            self._rx_gain_db = iio.set(f"{_RX} hardwaregain", wanted)
            codes = iio.capture(_ADC, _PROBE_POINTS, _PROBE_POINTS / rate)
            peak = max(int(np.abs(codes).max()), 1) / _FULL_SCALE
            change_db = -20 if peak > 0.999 else round(20 * math.log10(aim / peak))
            wanted = min(max(self._rx_gain_db + change_db, least), most)
            if small <= peak <= large or wanted == self._rx_gain_db:
                break
