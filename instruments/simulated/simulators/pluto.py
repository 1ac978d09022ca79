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
from instruments.simulated.path.rf import Emission, RfPath, RfRecord
from instruments.simulated.wire.iiod import (
    Attribute,
    Channel,
    Device,
    IiodSimulator,
    Request,
    refusal,
)

if TYPE_CHECKING:
    from instruments.rack.settings import InstrumentSettings
    from instruments.simulated.path.signal_path import SignalPath

_IN, _OUT = "INPUT", "OUTPUT"
_LEAKAGE, _IMAGE = 10 ** (-50 / 20), 10 ** (-55 / 20)  # over full scale, and over the signal
_NOISE_FIGURE_DB, _CONVERTER_NOISE = 3.0, 0.7  # the second in codes
_DC_TRACKING = 512  # samples, over which the receiver takes the mean away
_USB_RATE = 5e6  # samples a second that can be streamed
_STATUS, _UNDERFLOW, _OVERFLOW = 0x80000088, 1, 4
_TONE = np.exp(2j * np.pi * 19 * np.arange(64) / 64)


def _number(value: float, low: float, high: float, step: float = 1, form: str = ".0f") -> Attribute:
    unit = " dB" * (form == "dB")

    def take(text: str) -> str:
        if not low <= float(text) <= high:
            raise refusal()
        return f"{round(float(text) / step) * step:{'f' if unit else form}}{unit}"

    return Attribute(take(str(value)), take)


def _choice(*words: str) -> Attribute:
    return Attribute(words[0], lambda text: words[words.index(text)])


class _Registers(Attribute):
    """Writing an address selects it. Writing an address and a value clears those status bits."""

    def __init__(self) -> None:
        super().__init__("0x0", self._take)
        self.status = 0

    def _take(self, text: str) -> str:
        address, *value = (int(word, 0) for word in text.split())
        if address == _STATUS and value:
            self.status &= ~value[0]
        return hex(self.status if address == _STATUS else 0)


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
        self._clock = _number(30.72e6, 2083334, 61.44e6)
        rx_gain = _number(71, -3, 71, 1, "dB")
        self._rx = {
            "sampling_frequency": self._clock,
            "hardwaregain": Attribute(rx_gain.text, partial(self._set_by_hand, rx_gain)),
            "hardwaregain_available": Attribute("[-3 1 71]"),
            "gain_control_mode": _choice("slow_attack", "fast_attack", "hybrid", "manual"),
            "rf_bandwidth": _number(18e6, 0.2e6, 56e6),
            "bb_dc_offset_tracking_en": _choice("1", "0"),
        }
        self._tx = {
            "sampling_frequency": self._clock,
            "hardwaregain": _number(-10, -89.75, 0, 0.25, "dB"),
            "rf_bandwidth": _number(18e6, 0.2e6, 40e6),
        }
        self._rx_lo, self._tx_lo = (
            {"frequency": _number(hertz, 325e6, 3.8e9), "powerdown": _choice("0", "1")}
            for hertz in (2.4e9, 2.45e9)
        )
        self._tones = [{"scale": _number(0.25, 0, 1, 2**-14, "f")} for _ in range(4)]
        self._tx_status, self._rx_status = _Registers(), _Registers()
        phy = {
            (_IN, "voltage0"): Channel("", self._rx),
            (_OUT, "voltage0"): Channel("", self._tx),
            (_OUT, "altvoltage0"): Channel("RX_LO", self._rx_lo),
            (_OUT, "altvoltage1"): Channel("TX_LO", self._tx_lo),
        }
        dac = {(_OUT, f"voltage{n}"): Channel(sample_format="le:S16/16>>0") for n in range(2)}
        dac |= {(_OUT, f"altvoltage{n}"): Channel("", each) for n, each in enumerate(self._tones)}
        adc = {(_IN, f"voltage{n}"): Channel(sample_format="le:S12/16>>0") for n in range(2)}
        self._dac = Device("cf-ad9361-dds-core-lpc", dac, {"direct_reg_access": self._tx_status})
        self._adc = Device("cf-ad9361-lpc", adc, {"direct_reg_access": self._rx_status})
        self.devices = [Device("ad9361-phy", phy), self._dac, self._adc]
        self._record: RfRecord | None = None
        self._queue: deque[Callable[[], bytes]] = deque()

    def match_calibration(self, role: str, settings: InstrumentSettings) -> None:
        """Be the unit that the user has calibrated. The driver reports options that are wrong."""
        with suppress(SpecError):
            if (dbm := PlutoOptions(**settings.options or {}).full_scale_dbm) is not None:
                setattr(self, "input_dbm" if role == "digitizer" else "output_dbm", dbm)

    def answer(self, request: Request) -> list[bytes]:
        replies = super().answer(request)
        if self._record:
            self._note(self.emission)
        return replies

    def opened(self, device: Device) -> None:
        if device is self._adc:
            self._queue = deque(self._receive() for _ in range(device.queue_length))

    def closed(self, device: Device) -> None:
        if device is self._dac:
            self._record = None

    # The transmitter

    @property
    def on(self) -> bool:
        return self._tx_lo["powerdown"].text == "0"

    @property
    def emission(self) -> Emission | None:
        rate = _value(self._clock)
        if self._record and self._record.sample_rate != rate:
            self._record = RfRecord(self._record.samples, rate)
        scale = 0 if self._dac.buffer else sum(_value(each["scale"]) for each in self._tones) / 2
        return self._sent(self._record or RfRecord(_modulated(scale * _TONE), rate))

    def take_samples(self, data: bytes) -> None:
        assert self._dac.buffer
        if self._record:  # a cyclic buffer takes one write
            raise refusal(errno.EBUSY)
        self.uploads_while_on += self.on
        rails = (np.frombuffer(data, "<i2") >> 4).astype(np.float32) / 2048
        record = RfRecord(_modulated(rails.view(np.complex64)), _value(self._clock))
        if self._dac.buffer.cyclic:
            self._record = record
            return
        self._tx_status.status |= _UNDERFLOW
        if burst := self._sent(record):
            self._note(burst)
            self.path.rf.send_burst(burst, 1)

    def _sent(self, record: RfRecord) -> Emission | None:
        dbm = self.output_dbm + _value(self._tx["hardwaregain"])
        return Emission(record, _value(self._tx_lo["frequency"]), dbm) if self.on else None

    def _note(self, emission: Emission | None) -> None:
        if emission:
            self.highest_dbm = max(self.highest_dbm, emission.peak_dbm)

    # The receiver

    def give_samples(self) -> bytes:
        """The oldest buffer of the queue. The one that takes its place is filled at once."""
        if _value(self._clock) > _USB_RATE or self._adc.queue_length == 1:
            self._rx_status.status |= _OVERFLOW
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
        count, rate, start = self._adc.buffer.size // 4, _value(self._clock), self.path.seconds
        self.path.seconds += count / rate
        cable = self.path.rf.frozen()
        if self._rx_lo["powerdown"].text == "1":
            cable = RfPath(self.path.simulation)
        centre, gain_db = _value(self._rx_lo["frequency"]), _value(self._rx["hardwaregain"])
        is_manual = self._rx["gain_control_mode"].text == "manual"
        tracks_dc = self._rx["bb_dc_offset_tracking_en"].text == "1"

        def codes() -> bytes:
            samples = cable.envelope(
                centre, rate, count, self.rng, start=start, noise_figure_db=_NOISE_FIGURE_DB
            )
            if tracks_dc:
                whole = samples[: count - count % _DC_TRACKING].reshape(-1, _DC_TRACKING)
                whole -= whole.mean(axis=1, keepdims=True)
            gain = 10 ** ((gain_db - self.input_dbm) / 20) if is_manual else 0.2 / samples.std()
            rails = np.float32(2048 * gain) * samples.view(np.float32)
            rails += normal(2 * count, self.rng, _CONVERTER_NOISE)
            return np.clip(np.rint(rails), -2048, 2047).astype("<i2").tobytes()

        return codes


def _value(attribute: Attribute) -> float:
    return float(attribute.text.removesuffix(" dB"))


def _modulated(samples: Samples) -> Samples:
    """With the mixer's image and its LO's leakage."""
    return samples + _IMAGE * samples.conj() + _LEAKAGE
