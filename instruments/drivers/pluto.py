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
from instruments.roles import Capability, IqCapture, RfLimits
from instruments.transport.libiio import IIOD_PORT, Iio

if TYPE_CHECKING:
    from dsp.arrays import Samples
    from instruments.rack.settings import InstrumentSettings

NOMINAL_OUTPUT_DBM, NOMINAL_INPUT_DBM = 7.0, 0.0  # of a full-scale tone, at a gain of 0 dB

_CHIP, _DAC, _ADC = "ad9361-phy", "cf-ad9361-dds-core-lpc", "cf-ad9361-lpc"
_TX, _RX = f"{_CHIP} out voltage0", f"{_CHIP} in voltage0"
_TX_LO, _RX_LO = f"{_CHIP} out altvoltage1", f"{_CHIP} out altvoltage0"
_RAILS = (f"{_DAC} out voltage0", f"{_DAC} out voltage1")
_RAILS_IN = (f"{_ADC} in voltage0", f"{_ADC} in voltage1")
_LOWEST, _HIGHEST = 325e6, 3.8e9
_SLOWEST, _FASTEST = 2083334, 61.44e6
_SYNTHESIS_HZ = 10  # how far a frequency or a rate may read from what was written
_RATE_WITHOUT_FIR = 3e6  # any at which the chip runs both with its FIR and without
_TX_FILTER, _RX_FILTER, _AD9363_FILTER = 40e6, 56e6, 20e6  # the greatest rf_bandwidth
_BUFFER_POINTS, _CAPTURE_POINTS = 1 << 24, 1 << 23
_FULL_SCALE = 2048  # of 12 bits

_LEAST_GAIN_DB, _GAIN_STEP_DB = -89.75, 0.25
_PEAK = 0.5  # of full scale, where the output stage is still linear
# A record lies beside the LO, by half its rate. Five times that rate keeps it within `_FLAT`.
_OVERSAMPLING, _LEAST_OVERSAMPLING = 5, 3
_MARGIN_DB = {True: 0.1, False: 3.0}  # under max_dbm: for LO leakage, and for an unknown level
_SILENCE = 1024  # samples on each side of a burst, since the DAC keeps its last one
_DRAIN_SECONDS = 0.05

_FLAT = 0.2  # of the sample rate: the fixed filters lose 0.4 dB at 0.3, and 2.1 dB at 0.4
_BESIDE = 0.55  # the RX LO's distance, in bandwidths
_RX_CORNERS = (0.7, 1.25)  # of the analog filter's third and first order, over rf_bandwidth
_RX_PEAKS = (0.1, 0.35, 0.7)  # of full scale: too small, aimed at, too large
_PROBE_POINTS, _MOST_PROBES = 1 << 14, 8

# What another program may have changed, as each attribute must read. All are as after power-on
# but the governor, which then gives the same, flattest chain of filters at low and high rates.
_KNOWN_STATE = {
    f"{_CHIP} calib_mode": "auto",
    f"{_CHIP} trx_rate_governor": "highest_osr",
    f"{_CHIP} debug loopback": "0",
    f"{_CHIP} debug bist_prbs": "0",
    f"{_TX} rf_port_select": "A",
    f"{_RX} rf_port_select": "A_BALANCED",
    **{f"{lo} external": "0" for lo in (_TX_LO, _RX_LO)},
    **{f"{_RX} {each}_tracking_en": "1" for each in ("bb_dc_offset", "rf_dc_offset", "quadrature")},
    **{f"{rail} calibscale": "1.000000" for rail in _RAILS + _RAILS_IN},
    **{f"{rail} calibphase": "0.000000" for rail in _RAILS + _RAILS_IN},
    **{f"{rail} calibbias": "0" for rail in _RAILS_IN},
}


class PlutoOptions(Spec):
    """The `options` of a Pluto's table."""

    full_scale_dbm: Dbm | None = Field(default=None, ge=-60, le=30)  # the role's calibration


class Pluto(RfSourceDriver):
    """Signals are kept off 0 Hz, where the LO leaks and the receiver's dc tracking cuts a notch."""

    name = "pluto"
    roles = (*RfSourceDriver.roles, "digitizer")
    models = r"PlutoSDR"
    capabilities = Capability.IQ | Capability.LISTS_OUTPUTS
    dialect = Iio
    port = IIOD_PORT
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
        self.recorded["afterwards"] = "the transmit LO is powered down; other programs must undo it"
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
            min_sample_rate=math.ceil(_SLOWEST / _LEAST_OVERSAMPLING),
            max_sample_rate=self._widest(_TX_FILTER) / 2,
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

        self._factor = min(_OVERSAMPLING, int(_FASTEST / record.sample_rate))
        samples = signal.resample(record.samples, self._factor * len(record.samples))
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
            seconds = len(codes) / 2 / (self._factor * record.sample_rate)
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
        rate = self._set_up(self._factor * record.sample_rate)
        self._set_filter(_TX, min(rate, _TX_FILTER), record.sample_rate)
        lo = round(self._frequency - side * record.sample_rate / 2)
        self.connection.set(f"{_TX_LO} frequency", lo, _SYNTHESIS_HZ)
        cycle = np.exp(1j * np.pi * side / self._factor * np.arange(2 * self._factor))
        samples = np.tile(self._samples, times)
        if silence:
            samples = _with_soft_edges(samples, self._factor)
            silence -= self._factor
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
            if iio.read(f"{_CHIP} ensm_mode") == "sleep":  # in which it refuses every setting
                iio.write(f"{_CHIP} ensm_mode", "alert")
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

    # Both ways

    def _set_up(self, rate: float) -> float:
        """With RF off, undo what the last user left, and set the one clock of both ways."""
        iio = self.connection
        iio.write(f"{_CHIP} ensm_mode", "fdd")
        for attribute, value in _KNOWN_STATE.items():
            iio.ensure(attribute, value)
        iio.ensure(f"{_CHIP} debug bist_tone", "0", "0 0 0 0")
        # The attribute that switches both FIRs reads 0 while only one of them is on.
        if any(iio.number(f"{way} filter_fir_en") for way in (_TX, _RX)):
            iio.set(f"{_TX} sampling_frequency", _RATE_WITHOUT_FIR, _SYNTHESIS_HZ)
            iio.set(f"{_CHIP} in out voltage_filter_fir_en", 0)
        rate = iio.set(f"{_TX} sampling_frequency", round(rate), _SYNTHESIS_HZ)
        for core in (_RAILS[0], _RAILS_IN[0]):  # else the FPGA may divide the rate by 8
            iio.set(f"{core} sampling_frequency", rate, _SYNTHESIS_HZ)
        self.recorded["xo_correction"] = iio.read(f"{_CHIP} xo_correction")  # the user's to set
        return rate

    def _widest(self, usual: float) -> float:
        """The greatest rf_bandwidth. An AD9363 lists the usual one, and takes less."""
        return _AD9363_FILTER if "AD9363" in self.connection.identity else usual

    def _set_filter(self, way: str, width: float, edge: float) -> float:
        """Give the width that was taken, which must hold a signal up to `edge` from the LO."""
        taken = self.connection.set(f"{way} rf_bandwidth", round(width), within=math.inf)
        if taken < 2 * edge:
            found, needed = (format_quantity(each, "Hz") for each in (taken, 2 * edge))
            raise self.refusal(f"its filter opens to {found}, and this signal needs {needed}")
        return taken

    # The digitizer

    def longest_capture(self, bandwidth: float) -> float:
        return (self.settings.max_points or _CAPTURE_POINTS) / self._rx_rate(bandwidth)

    def capture_iq(self, centre: float, bandwidth: float, seconds: float) -> IqCapture:
        iio, rate = self.connection, self._rx_rate(bandwidth)
        self._check_range("tune to", centre, _LOWEST, _HIGHEST, "Hz")
        self._check_range("record for", seconds, 0, self.longest_capture(bandwidth), "s")
        if not iio.is_playing:
            self._switch_off()  # from power-on it transmits, and would hear itself
            rate = self._set_up(rate)
        offset = _BESIDE * bandwidth * (1 if centre - _BESIDE * bandwidth >= _LOWEST else -1)
        iio.write(f"{_RX} gain_control_mode", "manual")
        edge = (_BESIDE + 0.5) * bandwidth
        width = self._set_filter(_RX, min(rate, _RX_FILTER), edge)
        iio.set(f"{_RX_LO} powerdown", 0)
        offset = centre - iio.set(f"{_RX_LO} frequency", round(centre - offset), _SYNTHESIS_HZ)
        self._fit_gain(rate)
        points = 2 * math.ceil(seconds * rate / 2)
        codes = iio.capture(_ADC, points, seconds)
        scale = 10 ** ((self._full_scale_dbm - self._rx_gain_db) / 20) / _FULL_SCALE
        samples = _flattened(codes.astype(np.float32).view(np.complex64), rate, width, edge)
        samples *= scale * np.exp(-2j * np.pi * offset / rate * np.arange(points))
        clipped = bool(np.abs(codes).max() >= _FULL_SCALE - 1)
        return IqCapture(samples, rate, clipped, self._calibrated)

    def _rx_rate(self, bandwidth: float) -> float:
        is_playing = self.connection.is_playing
        fastest = self.connection.number(f"{_TX} sampling_frequency") if is_playing else _FASTEST
        by_rate, by_filter = _FLAT * fastest, self._widest(_RX_FILTER) / 2
        if bandwidth > (widest := min(by_rate, by_filter) / (_BESIDE + 0.5)):
            asked, most = (format_quantity(each, "Hz") for each in (bandwidth, widest))
            reason = f"cannot capture {asked}; it takes {most}"
            if is_playing and by_rate < by_filter:
                reason += ", at the rate at which it is transmitting"
            raise self.refusal(reason)
        if is_playing:
            return fastest
        return max(math.ceil((_BESIDE + 0.5) * bandwidth / _FLAT), _SLOWEST)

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


def _with_soft_edges(samples: Samples, reach: int) -> Samples:
    """Ramp over `reach` samples on each side of both ends. A step would ring past max_dbm."""
    ramp = np.sin(np.pi / 2 * np.arange(2 * reach) / (2 * reach)) ** 2
    samples = np.pad(samples, reach, mode="wrap")
    samples[: 2 * reach] *= ramp
    samples[-2 * reach :] *= 1 - ramp
    return samples


def _flattened(samples: Samples, rate: float, width: float, edge: float) -> Samples:
    """Undo the receiver's analog filter, as far as `edge` from the LO. It loses up to 1.2 dB."""
    from scipy import fft

    size = fft.next_fast_len(len(samples))
    hertz = np.clip(fft.fftfreq(size, 1 / rate), -edge, edge).astype(np.float32)
    third, first = (1j * hertz / (corner * width) for corner in _RX_CORNERS)
    spectrum = fft.fft(samples, size)
    spectrum *= (1 + third) * (1 + third + third**2) * (1 + first)  # Butterworth polynomials
    return fft.ifft(spectrum, overwrite_x=True)[: len(samples)]
