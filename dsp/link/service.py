"""A slow signal in the notch of a partial response's spectrum (Wu, 1986, section 3.4)."""

from __future__ import annotations

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy import fft

from dsp.arrays import Samples
from dsp.channel.context import ChainContext
from dsp.channel.views import LinkView
from dsp.errors import InputError
from dsp.link.chain import Chain
from dsp.link.interferer import Modulated
from dsp.link.link import Link
from dsp.units import Decibels, Ratio

_SLOWEST = 1e-3  # of the data's symbol rate


class ServiceSignal(Modulated):
    """Random data on raised-cosine pulses, at the centre of the band and `ci_db` below the data.

    By default it has one bit on each of the link's rails, at the rate that just fills the notch.
    """

    kind: Literal["service"] = "service"
    ci_db: Decibels = Field(default=20.0, ge=-40, le=200)
    rolloff: Ratio = Field(default=0.35, gt=0, le=1)

    slow: ClassVar[bool] = True

    def transmitter(self, link: LinkView | None, sps: int | None = None) -> Link:
        if not isinstance(link, Link):
            raise InputError("it lies in a link's notch, and these samples come from no link")
        filling = link.service_channel * link.symbol_rate / (1 + self.rolloff)
        if not (self.symbol_rate or filling):
            raise InputError("the link has no notch for it; set link.service_channel, as 0.03")
        return Link(
            scheme=self.scheme or ("qpsk" if link.modulation.on_carrier else "pam2"),
            symbol_rate=self.symbol_rate or filling,
            rolloff=self.rolloff,
            samples_per_symbol=sps,
        )

    def check(self, link: LinkView) -> None:
        own = self.transmitter(link)
        if self.offset:
            raise InputError('it lies at the centre of the band; for an offset use "interferer"')
        if own.time_limited or own.modulation.staggered or not own.modulation.coherent:
            raise InputError(f"its scheme should be coherent PAM, PSK or QAM, not {own.scheme}")
        if own.modulation.on_carrier != link.modulation.on_carrier:
            where = "on a carrier, as qpsk" if link.modulation.on_carrier else "baseband, as pam2"
            raise InputError(f"like the link's, its scheme should be {where} is")
        if not _SLOWEST <= own.symbol_rate / link.symbol_rate <= 0.5:
            raise InputError(
                f"its symbol rate is {own.symbol_rate / link.symbol_rate:.2g} of the link's, and "
                f"should be from {_SLOWEST:g} to 0.5; change symbol_rate or link.service_channel"
            )

    def check_record(self, record: ChainContext) -> None:
        self.transmitter(record.source)
        super().check_record(record)

    def chain_beside(self, chain: ChainContext) -> Chain:
        """Its own chain for a loop of the same duration, at no more than its symbol rate."""
        own = self.transmitter(chain.link)
        symbols = math.floor(chain.size / chain.sample_rate * own.symbol_rate + 1e-9)
        return Chain(own, max(symbols, 1))

    def send(self, symbols: Samples, chain: ChainContext) -> Samples:
        """What it adds to the data's samples, for a loop of its own symbols."""
        own = self.chain_beside(chain).transmit(symbols)
        return 10 ** (-self.ci_db / 20) * resample_loop(own, chain.size)

    def _added_to_period(
        self, samples: Samples, chain: ChainContext, rng: np.random.Generator
    ) -> Samples:
        own = self.chain_beside(chain)
        return samples + self.send(own.scheme.random_symbols(own.symbols, rng), chain)


def resample_loop(samples: Samples, size: int) -> Samples:
    """The same loop in another number of samples, with the spectral lines that both can hold."""
    reach = (min(size, len(samples)) - 1) // 2
    lines, spectrum = np.arange(-reach, reach + 1), np.zeros(size, complex)
    spectrum[lines] = fft.fft(samples, norm="forward")[lines]
    resampled = fft.ifft(spectrum, norm="forward")
    return resampled if np.iscomplexobj(samples) else resampled.real
