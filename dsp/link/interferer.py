"""A channel element that is a link itself: another transmitter (Wu, 1986, chapter 8)."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator
from scipy import fft

from dsp.arrays import Samples
from dsp.channel.context import ChainContext, oscillator
from dsp.channel.interference import Interference
from dsp.channel.views import LinkView
from dsp.errors import InputError
from dsp.link.chain import Chain
from dsp.link.link import Link
from dsp.modulation.schemes import find_scheme
from dsp.resampling import PASSBAND, resample
from dsp.units import Hertz

_SETTLING = 16  # symbols of an interferer that are dropped at each end

_SHARED = "scheme", "prs_class", "pulse", "rolloff", "span", "above_nyquist", "filtering", "split"


class Modulated(Interference):
    """A transmitter of random data, beside the link's own."""

    scheme: str | None = None
    symbol_rate: Hertz | None = Field(default=None, gt=0)

    @field_validator("scheme")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        return name and find_scheme(name.lower()).name

    @abstractmethod
    def transmitter(self, link: LinkView | None, sps: int | None = None) -> Link:
        """Its own link, beside that one."""

    def reach(self, link: LinkView) -> float:
        return abs(self.offset) + self.transmitter(link).occupied_edge

    def check_record(self, record: ChainContext) -> None:
        if not (record.source or (self.scheme and self.symbol_rate)):
            raise InputError("with no link to copy, it needs a scheme and a symbol_rate")
        other = self.transmitter(record.source)
        record.check_band(self.offset, 0.0 if self._at_dc(other, record) else other.occupied_edge)
        if other.occupied_edge > PASSBAND * record.sample_rate:
            raise InputError("its band is wider than the samples hold; lower its symbol_rate")
        if other.symbol_rate < record.sample_rate / 1e4:
            raise InputError("its symbol_rate is too low for these samples; use a tone")

    def _at_dc(self, other: Link, record: ChainContext) -> bool:
        """Whether it is a baseband signal beside another."""
        return not (self.offset or other.modulation.on_carrier or record.is_envelope)

    def apply(self, samples: Samples, chain: ChainContext, rng: np.random.Generator) -> Samples:
        add = self._added_to_period if chain.is_periodic else self._added_to_record
        return add(samples, chain, rng)

    @abstractmethod
    def _added_to_period(
        self, samples: Samples, chain: ChainContext, rng: np.random.Generator
    ) -> Samples: ...

    def _added_to_record(
        self, samples: Samples, record: ChainContext, rng: np.random.Generator
    ) -> Samples:
        other, count = self.transmitter(record.source), len(samples)
        symbol_rate = other.symbol_rate * (1 - 1 / 512)
        needed = math.ceil(count * symbol_rate / record.sample_rate) + 2 * _SETTLING
        chain = Chain(other, fft.next_fast_len(needed))
        sent = chain.transmit(chain.scheme.random_symbols(chain.symbols, rng)).astype(np.complex64)
        start = int((_SETTLING + rng.random()) * record.sample_rate / symbol_rate)
        envelope = resample(sent, symbol_rate * other.sps, record.sample_rate)[start:][:count]
        if self._at_dc(other, record):
            return samples + 10 ** (-self.ci_db / 20) * envelope.real
        if not self.offset:  # one turn in the record, so that the decisions meet every phase
            envelope *= oscillator(1 / count, count)
        return samples + self._placed(envelope, record, rng)


class ModulatedInterferer(Modulated):
    """Another transmitter like the link's own, or of another `scheme` or `symbol_rate`.

    Its data are random, and its clock is 0.2 % slow, so that the decisions meet every timing.
    """

    kind: Literal["interferer"] = "interferer"

    def transmitter(self, link: LinkView | None, sps: int | None = None) -> Link:
        keys: dict[str, Any] = {"rolloff": 0.35}
        if link:
            keys = {key: getattr(link, key) for key in _SHARED} | {"symbol_rate": link.pulse_rate}
        keys |= self.model_dump(include={"scheme", "symbol_rate"}, exclude_none=True)
        if link and keys["scheme"] == link.scheme:
            keys["tone_spacing"] = link.tone_spacing
        return Link(**keys, samples_per_symbol=sps)

    def check(self, link: LinkView) -> None:
        if self.transmitter(link).symbol_rate < link.pulse_rate / 100:
            raise InputError("its symbol_rate is under a hundredth of the link's; use a tone")

    def _added_to_period(
        self, samples: Samples, chain: ChainContext, rng: np.random.Generator
    ) -> Samples:
        other = _other_chain(chain.link, self.replace(ci_db=0, offset=0), chain.pulse_count)
        own = fft.fft(other.transmit(other.scheme.random_symbols(other.symbols, rng)))
        spectrum = np.zeros(chain.size, complex)
        lines = np.rint(fft.fftfreq(other.size) * other.size).astype(int)
        kept = 2 * np.abs(lines) <= chain.size
        spectrum[lines[kept]] = own[kept]
        spectrum *= chain.advance(rng.random()) * chain.size / other.size
        if self.offset or other.scheme.on_carrier or chain.scheme.on_carrier:
            return samples + self._shifted(spectrum, chain, rng)
        return samples + 10 ** (-self.ci_db / 20) * chain.to_time(spectrum)


@lru_cache(maxsize=4)
def _other_chain(link: LinkView, element: ModulatedInterferer, pulses: int) -> Chain:
    other = element.transmitter(link, link.sps)
    pulses = round(pulses * other.symbol_rate / link.pulse_rate)
    return Chain(other, max(pulses - max(pulses // 512, 1), 1))
