"""An ADALM-Pluto: 12 bits each way, one clock, and a transmitter that is hard to silence."""

from __future__ import annotations

import errno
import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from dsp.arrays import Samples
from dsp.noise.normal import normal
from dsp.spec import SpecError
from instruments.drivers.pluto import NOMINAL_INPUT_DBM, NOMINAL_OUTPUT_DBM, PlutoOptions
from instruments.simulated.path.ad9363 import RECEIVE, TRANSMIT
from instruments.simulated.path.rf import Emission, RfRecord
from instruments.simulated.wire.adi_cores import OVERFLOW, UNDERFLOW, Core, Registers
from instruments.simulated.wire.iiod import (
    Attribute,
    Channel,
    Device,
    IiodSimulator,
    Request,
    choice,
    number,
    refusal,
    value_of,
)

if TYPE_CHECKING:
    from instruments.rack.settings import InstrumentSettings
    from instruments.simulated.path.signal_path import SignalPath

_IN, _OUT = "INPUT", "OUTPUT"
_LEAKAGE, _IMAGE = 10 ** (-50 / 20), 10 ** (-55 / 20)  # over full scale, and over the signal
_UNTRACKED_IMAGE, _UNTRACKED_DC = 10 ** (-30 / 20), 0.05  # the second of full scale
_OTHER_PORT = 10 ** (-40 / 20)  # what leaks to or from a port that has no connector
_FIR_GAIN = 0.5  # as pyadi-iio and SoapyPlutoSDR leave the transmitter's; taken for both ways
_SLOWEST, _FASTEST, _WIDEST = 25e6 / 12, 61.44e6, 20e6
_NOISE_FIGURE_DB, _CONVERTER_NOISE = 3.0, 0.7  # the second in codes
_DC_TRACKING = 512  # samples, over which the receiver takes the mean away
_SETTLING = 64  # samples on each side of a buffer, for the receiver's filters
_TO_TRANSMITTER, _TO_RECEIVER = "1", "2"  # where the chip injects a test signal
_USB_RATE = 5e6  # samples a second that can be streamed
_TONE = np.exp(2j * np.pi * 19 * np.arange(64) / 64)

# A careless last user's settings, in an order in which the device takes them.
LEFTOVERS = {
    "ad9361-phy INPUT out voltage_filter_fir_en": "1",
    "ad9361-phy OUTPUT voltage0 sampling_frequency": "1000000",
    "ad9361-phy OUTPUT voltage0 rf_bandwidth": "200000",
    "ad9361-phy INPUT voltage0 rf_bandwidth": "200000",
    "cf-ad9361-dds-core-lpc OUTPUT voltage0 sampling_frequency": "125000",
    "cf-ad9361-dds-core-lpc OUTPUT voltage0 calibscale": "0.5",
    "cf-ad9361-dds-core-lpc OUTPUT voltage1 calibphase": "0.2",
    "cf-ad9361-lpc INPUT voltage0 sampling_frequency": "125000",
    "cf-ad9361-lpc INPUT voltage1 calibscale": "1.5",
    "cf-ad9361-lpc INPUT voltage0 calibphase": "0.2",
    "cf-ad9361-lpc INPUT voltage0 calibbias": "300",
    "ad9361-phy DEBUG adi,tx-rf-port-input-select-lock-enable": "0",
    "ad9361-phy DEBUG adi,rx-rf-port-input-select-lock-enable": "0",
    "ad9361-phy OUTPUT voltage0 rf_port_select": "B",
    "ad9361-phy INPUT voltage0 rf_port_select": "B_BALANCED",
    "ad9361-phy INPUT voltage0 gain_control_mode": "fast_attack",
    "ad9361-phy INPUT voltage0 bb_dc_offset_tracking_en": "0",
    "ad9361-phy INPUT voltage0 rf_dc_offset_tracking_en": "0",
    "ad9361-phy INPUT voltage0 quadrature_tracking_en": "0",
    "ad9361-phy OUTPUT altvoltage0 powerdown": "1",
    "ad9361-phy OUTPUT altvoltage0 external": "1",
    "ad9361-phy OUTPUT altvoltage1 external": "1",
    "ad9361-phy DEBUG loopback": "1",
    "ad9361-phy DEBUG bist_prbs": "2",
    "ad9361-phy DEBUG bist_tone": "1 0 0 0",
    "ad9361-phy calib_mode": "manual_tx_quad",
    "ad9361-phy ensm_mode": "sleep",
}


def _filter_width() -> Attribute:
    """An AD9363 takes the nearest width that it has, with no error."""
    return Attribute("18000000", lambda text: f"{min(max(float(text), 0.2e6), _WIDEST):.0f}")


def _port(lock: Attribute, *names: str) -> Attribute:
    def take(text: str) -> str:
        if text not in names or (lock.text == "1" and text != port.text):
            raise refusal()
        return text

    port = Attribute(names[0], take)
    return port


def _test_tone(text: str) -> str:
    mode, _frequency, _level, _mask = map(int, text.split())
    return str(mode)


class PlutoSimulator(IiodSimulator):
    """From power-on it sends its own tone at a gain of -10 dB, and its receiver's AGC is on."""

    driver = "pluto"
    models = ("Rev.C",)
    nameplate = "Analog Devices PlutoSDR {} (Z7010-AD9363A),SIMULATED,v0.38"
    highest_dbm = -math.inf  # the greatest peak that a buffer has sent, as a test of safety asks
    uploads_while_on = 0
    output_dbm, input_dbm = NOMINAL_OUTPUT_DBM, NOMINAL_INPUT_DBM  # full scale, at a gain of 0 dB

    def __init__(self, path: SignalPath, settings: InstrumentSettings) -> None:
        super().__init__(path, settings)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._clock, self._last_stage = Attribute("30720000", self._set_clock), 2
        self._chip = {
            "ensm_mode": choice("fdd", "alert", "sleep"),
            "calib_mode": choice("auto", "manual", "manual_tx_quad"),
            "trx_rate_governor": choice("nominal", "highest_osr"),
            "xo_correction": Attribute("40000000"),
        }
        self._debug = {
            "loopback": choice("0", "1", "2"),  # 1 in the chip, and 2 from RX to TX in the FPGA
            "bist_prbs": choice("0", _TO_TRANSMITTER, _TO_RECEIVER),
            "bist_tone": Attribute("0", _test_tone),
        }
        locks = {way: choice("1", "0") for way in ("rx", "tx")}
        self._debug |= {f"adi,{way}-rf-port-input-select-lock-enable": locks[way] for way in locks}
        rx_gain = number(71, -3, 71, 1, "dB")
        self._rx = {
            "sampling_frequency": self._clock,
            "hardwaregain": Attribute(rx_gain.text, partial(self._set_by_hand, rx_gain)),
            "hardwaregain_available": Attribute("[-3 1 71]"),
            "gain_control_mode": choice("slow_attack", "fast_attack", "hybrid", "manual"),
            "rf_bandwidth": _filter_width(),
            "rf_port_select": _port(locks["rx"], "A_BALANCED", "B_BALANCED", "C_BALANCED"),
            "filter_fir_en": Attribute("0", self._switch_fir),
            "bb_dc_offset_tracking_en": choice("1", "0"),
            "rf_dc_offset_tracking_en": choice("1", "0"),
            "quadrature_tracking_en": choice("1", "0"),
        }
        self._tx = {
            "sampling_frequency": self._clock,
            "hardwaregain": number(-10, -89.75, 0, 0.25, "dB"),
            "rf_bandwidth": _filter_width(),
            "rf_port_select": _port(locks["tx"], "A", "B"),
            "filter_fir_en": Attribute("0", self._switch_fir),
        }
        self._rx_lo, self._tx_lo = (
            {"frequency": number(hertz, 325e6, 3.8e9)}
            | {"powerdown": choice("0", "1"), "external": choice("0", "1")}
            for hertz in (2.4e9, 2.45e9)
        )
        self._both_firs = Attribute("0", self._switch_firs)
        self._make_devices()
        self._played: Samples | None = None  # a cyclic buffer's samples
        self._shaped: tuple[object, RfRecord] | None = None  # with the settings that it was made at
        self._queue: deque[Callable[[], bytes]] = deque()

    def _make_devices(self) -> None:
        self._tones = [{"scale": number(0.25, 0, 1, 2**-14, "f")} for _ in range(4)]
        self._tx_status, self._rx_status = Registers(), Registers()
        self._tx_core, self._rx_core = Core(self._clock), Core(self._clock)
        phy = {
            (_IN, "voltage0"): Channel("", self._rx),
            (_OUT, "voltage0"): Channel("", self._tx),
            (_OUT, "altvoltage0"): Channel("RX_LO", self._rx_lo),
            (_OUT, "altvoltage1"): Channel("TX_LO", self._tx_lo),
            (_IN, "out"): Channel("", {"voltage_filter_fir_en": self._both_firs}),
        }
        dac, adc = {}, {}
        for n in range(2):
            self._rx_core.rails[n]["calibbias"] = number(0, -2048, 2047)
            dac[_OUT, f"voltage{n}"] = Channel("", self._tx_core.rails[n], "le:S16/16>>0")
            adc[_IN, f"voltage{n}"] = Channel("", self._rx_core.rails[n], "le:S12/16>>0")
        dac |= {(_OUT, f"altvoltage{n}"): Channel("", each) for n, each in enumerate(self._tones)}
        self._dac = Device("cf-ad9361-dds-core-lpc", dac, {"direct_reg_access": self._tx_status})
        self._adc = Device("cf-ad9361-lpc", adc, {"direct_reg_access": self._rx_status})
        self.devices = [Device("ad9361-phy", phy, self._debug, self._chip), self._dac, self._adc]

    def leave_carelessly(self) -> None:
        for place, text in LEFTOVERS.items():
            device, *words = place.split()
            self.write(device, words, text)

    def match_calibration(self, role: str, settings: InstrumentSettings) -> None:
        """Be the unit that the user has calibrated. The driver reports options that are wrong."""
        with suppress(SpecError):
            if (dbm := PlutoOptions(**settings.options or {}).full_scale_dbm) is not None:
                setattr(self, "input_dbm" if role == "digitizer" else "output_dbm", dbm)

    def answer(self, request: Request) -> list[bytes]:
        replies = super().answer(request)
        if self._played is not None:
            self._note(self.emission)
        return replies

    def write(self, name: str, place: list[str], text: str) -> None:
        is_asleep = self._chip["ensm_mode"].text == "sleep"
        if is_asleep and self._device(name) is self.devices[0] and place != ["ensm_mode"]:
            raise refusal()
        super().write(name, place, text)
        self._both_firs.text = min(way["filter_fir_en"].text for way in (self._tx, self._rx))
        for core in (self._tx_core, self._rx_core):
            core.follow_clock()

    def opened(self, device: Device) -> None:
        if device is self._adc:
            self._queue = deque(self._receive() for _ in range(device.queue_length))

    def closed(self, device: Device) -> None:
        if device is self._dac:
            self._played = self._shaped = None

    # The clock and the FIRs

    def _set_clock(self, text: str) -> str:
        rate, slowest = int(text), _SLOWEST / 4 if self._both_firs.text == "1" else _SLOWEST
        if not slowest <= rate <= _FASTEST:
            raise refusal()
        # The converters run at 12 times the rate on request, or if 8 times would be too slow.
        is_highest = self._chip["trx_rate_governor"].text == "highest_osr"
        self._last_stage = 3 if is_highest or 8 * rate < 12 * _SLOWEST else 2
        return str(rate)

    def _switch_fir(self, text: str) -> str:
        if text not in ("0", "1") or (text == "0" and value_of(self._clock) < _SLOWEST):
            raise refusal()
        return text

    def _switch_firs(self, text: str) -> str:
        self._tx["filter_fir_en"].text = self._rx["filter_fir_en"].text = self._switch_fir(text)
        return text

    def _gain(self, way: dict[str, Attribute], lo: dict[str, Attribute]) -> float:
        """What the LO, the port and the FIR leave of a signal."""
        is_awake = self._chip["ensm_mode"].text == "fdd"
        if not is_awake or "1" in (lo["powerdown"].text, lo["external"].text):
            return 0.0
        port = 1.0 if way["rf_port_select"].text.startswith("A") else _OTHER_PORT
        return port * (_FIR_GAIN if way["filter_fir_en"].text == "1" else 1.0)

    def _is_testing(self, mode: str) -> bool:
        """Whether a test signal or a loop takes the place of that way's samples."""
        injected = (self._debug[name].text for name in ("bist_prbs", "bist_tone"))
        loops = ("1", "2") if mode == _TO_TRANSMITTER else ("1",)
        return mode in injected or self._debug["loopback"].text in loops

    # The transmitter

    @property
    def on(self) -> bool:
        return self._tx_lo["powerdown"].text == "0"

    @property
    def emission(self) -> Emission | None:
        if self._played is None:
            tones = 0 if self._dac.buffer else sum(value_of(each["scale"]) for each in self._tones)
            return self._sent(self._shape(tones / 2 * _TONE))
        settings = (
            self._gain(self._tx, self._tx_lo),
            self._is_testing(_TO_TRANSMITTER),
            self._chip["calib_mode"].text,
            (self._tx_core.rate, self._tx_core.correction),
            (self._clock.text, self._tx["rf_bandwidth"].text, self._last_stage),
        )
        if self.on and not (self._shaped and self._shaped[0] == settings):
            self._shaped = settings, self._shape(self._played)
        return self._sent(self._shaped[1]) if self._shaped else None

    def take_samples(self, data: bytes) -> None:
        assert self._dac.buffer
        if self._played is not None:  # a cyclic buffer takes one write
            raise refusal(errno.EBUSY)
        self.uploads_while_on += self.on
        samples = ((np.frombuffer(data, "<i2") >> 4).astype(np.float32) / 2048).view(np.complex64)
        if self._dac.buffer.cyclic:
            self._played = samples
            return
        self._tx_status.status |= UNDERFLOW
        if burst := self._sent(self._shape(samples)):
            self._note(burst)
            self.path.rf.send_burst(burst, 1)

    def _shape(self, samples: Samples) -> RfRecord:
        """From the FPGA to the output, with the mixer's image and its LO's leakage."""
        rate, width = self._tx_core.rate, value_of(self._tx["rf_bandwidth"])
        samples = _TONE if self._is_testing(_TO_TRANSMITTER) else samples
        samples = _corrected(samples, self._tx_core.correction)
        samples = TRANSMIT.apply(samples, rate, value_of(self._clock), width, self._last_stage)
        image = _IMAGE if self._chip["calib_mode"].text == "auto" else _UNTRACKED_IMAGE
        gain = self._gain(self._tx, self._tx_lo)
        return RfRecord(gain * (samples + image * samples.conj()) + _LEAKAGE, rate)

    def _sent(self, record: RfRecord) -> Emission | None:
        dbm = self.output_dbm + value_of(self._tx["hardwaregain"])
        return Emission(record, value_of(self._tx_lo["frequency"]), dbm) if self.on else None

    def _note(self, emission: Emission | None) -> None:
        if emission:
            self.highest_dbm = max(self.highest_dbm, emission.peak_dbm)

    # The receiver

    def give_samples(self) -> bytes:
        """The oldest buffer of the queue. The one that takes its place is filled at once."""
        if self._rx_core.rate > _USB_RATE or self._adc.queue_length == 1:
            self._rx_status.status |= OVERFLOW
            self.path.seconds += 1e-3 * self.rng.random()
        self._queue.append(self._receive())
        return self._queue.popleft()()

    def _set_by_hand(self, gain: Attribute, text: str) -> str:
        if self._rx["gain_control_mode"].text != "manual" or not gain.take:
            raise refusal(errno.EOPNOTSUPP)
        return gain.take(text)

    def _receive(self) -> Callable[[], bytes]:
        """A buffer of what is on the cable now. Its samples are computed only if they are read."""
        assert self._adc.buffer
        count, rate, start = self._adc.buffer.size // 4, self._rx_core.rate, self.path.seconds
        self.path.seconds += count / rate
        cable, passed = self.path.rf.frozen(), self._gain(self._rx, self._rx_lo)
        centre, gain_db = value_of(self._rx_lo["frequency"]), value_of(self._rx["hardwaregain"])
        filters = rate, value_of(self._clock), value_of(self._rx["rf_bandwidth"]), self._last_stage
        is_manual = self._rx["gain_control_mode"].text == "manual"
        is_testing, correction = self._is_testing(_TO_RECEIVER), self._rx_core.correction
        tracks_bb, tracks_rf, tracks_image = (
            self._rx[f"{each}_tracking_en"].text == "1"
            for each in ("bb_dc_offset", "rf_dc_offset", "quadrature")
        )
        bias = complex(*(value_of(rail["calibbias"]) for rail in self._rx_core.rails)) / 2048
        bias += 0 if tracks_bb and tracks_rf else _UNTRACKED_DC

        def codes() -> bytes:
            samples = cable.envelope(
                centre,
                rate,
                count + 2 * _SETTLING,
                self.rng,
                start=start - _SETTLING / rate,
                noise_figure_db=_NOISE_FIGURE_DB,
            )
            samples = RECEIVE.apply(samples, *filters)[_SETTLING:-_SETTLING]
            if tracks_bb:
                whole = samples[: count - count % _DC_TRACKING].reshape(-1, _DC_TRACKING)
                whole -= whole.mean(axis=1, keepdims=True)
            if not tracks_image:
                samples += _UNTRACKED_IMAGE * samples.conj()
            gain = 10 ** ((gain_db - self.input_dbm) / 20) if is_manual else 0.2 / samples.std()
            samples = np.resize(_TONE, count) if is_testing else passed * gain * samples
            rails = 2048 * _corrected(samples + bias, correction).view(np.float32)
            rails += normal(2 * count, self.rng, _CONVERTER_NOISE)
            return np.clip(np.rint(rails), -2048, 2047).astype("<i2").tobytes()

        return codes


def _corrected(samples: Samples, matrix: tuple[tuple[float, float], ...]) -> Samples:
    rails = samples.astype(np.complex64).view(np.float32).reshape(-1, 2)
    return (rails @ np.array(matrix, np.float32)).view(np.complex64).ravel()
