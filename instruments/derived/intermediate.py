"""An I/Q digitizer's band, moved to the IF at which the software receiver expects the link."""

from __future__ import annotations

import math

import numpy as np

from dsp.errors import InputError
from dsp.link import Link, close_loop
from instruments.rack.catalogue import all_drivers
from instruments.roles import Capability, Capture, Digitizer, IqDigitizer

_GUARD = 0.1  # pulse rates beside the link's band, for a carrier that is off
_PEAK_VOLTS = math.sqrt(0.1)  # of 1 mW in 50 ohm


class AtIntermediate:
    """A `Digitizer` of one link's band. The instrument looks after its own range."""

    def __init__(self, digitizer: IqDigitizer, link: Link) -> None:
        if not link.modulation.on_carrier:
            raise InputError(
                f"instruments.digitizer: it captures I/Q about a carrier, and {link.scheme} has "
                "none; use an oscilloscope"
            )
        loop = close_loop(link)
        self._digitizer, self._intermediate = digitizer, loop.carrier
        self._centre = (link.carrier or 0.0) if link.connection == "rf" else loop.carrier
        self._bandwidth = 2 * min(
            loop.band[1] - loop.carrier + _GUARD * link.pulse_rate, loop.carrier
        )
        self._least_rate = 2 * loop.carrier + self._bandwidth

    @property
    def max_points(self) -> int:
        """At the lowest rate that holds the IF, so that no capture is longer than the memory."""
        return int(self._digitizer.longest_capture(self._bandwidth) * self._least_rate)

    def set_range(self, vpp: float) -> float:
        return vpp

    def capture(self, points: int, sample_rate: float) -> Capture:
        from scipy import fft

        sample_rate = max(sample_rate, self._least_rate)
        taken = self._digitizer.capture_iq(self._centre, self._bandwidth, points / sample_rate)
        size = fft.next_fast_len(len(taken.samples))
        seconds, lines = size / taken.sample_rate, fft.fft(taken.samples, size, norm="forward")
        kept = np.arange(-(half := int(self._bandwidth / 2 * seconds)), half + 1)
        spectrum = np.zeros(fft.next_fast_len(math.ceil(sample_rate * seconds)), np.complex64)
        spectrum[kept] = lines[kept]
        rate = len(spectrum) / seconds
        envelope = fft.ifft(spectrum, norm="forward")[: len(spectrum) * len(taken.samples) // size]
        envelope *= np.exp(2j * np.pi * self._intermediate / rate * np.arange(len(envelope)))
        return Capture(_PEAK_VOLTS * envelope.real, rate, taken.clipped)


def digitizer_of(digitizer: Digitizer | IqDigitizer, link: Link | None = None) -> Digitizer:
    """One that gives volts, as far as an I/Q digitizer can for that link."""
    if not isinstance(digitizer, IqDigitizer):
        if link and link.connection == "rf":
            able = (n for n, kind in all_drivers().items() if Capability.IQ in kind.capabilities)
            raise InputError(
                "instruments.digitizer: at RF it must be one that captures I/Q; choose from "
                + ", ".join(able)
            )
        return digitizer
    if link is None:
        raise InputError(
            "instruments.digitizer: it captures I/Q, which serves eye and software-receiver; this "
            "takes one that records the voltage itself, such as an oscilloscope"
        )
    return AtIntermediate(digitizer, link)
