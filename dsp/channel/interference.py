"""What others add to a signal (Wu, 1986, chapter 8). Powers are relative to the signal's own."""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import count
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator
from scipy import fft

from dsp.arrays import Samples
from dsp.channel.element import Element
from dsp.modulation.schemes import find_scheme
from dsp.units import Decibels, Hertz

if TYPE_CHECKING:
    from dsp.chain import Chain
    from dsp.link import Link


class _Interferer(Element):
    """A signal `ci_db` below the wanted one, `offset` from the band's centre (or from dc)."""

    ci_db: Decibels = Field(ge=-40, le=200)
    offset: Hertz = 0.0

    additive: ClassVar[bool] = True

    def _shifted(self, spectrum: Samples, chain: Chain, rng: np.random.Generator) -> Samples:
        """The samples of a unit-power spectrum, at the offset and the level, in a random phase.

        The carrier has whole cycles in the loop. Their number shares no factor with that of the
        symbols, so that the decisions meet every phase equally often, even with no offset.
        """
        nearest = round(abs(self.offset) * chain.size / chain.sample_rate)
        cycles = next(k for k in count(max(nearest, 1)) if math.gcd(k, chain.pulse_count) == 1)
        cycles = -cycles if self.offset < 0 else cycles
        moved = np.roll(spectrum, cycles) * np.exp(2j * np.pi * rng.random())
        moved[np.abs(np.roll(chain.frequency, cycles) + self.offset) > chain.sample_rate / 2] = 0
        rms = 10 ** (-self.ci_db / 20) * (1 if chain.scheme.on_carrier else math.sqrt(2))
        return rms * chain.to_time(moved)


class Tone(_Interferer):
    """A sinusoid."""

    kind: Literal["tone"] = "tone"

    def reach(self, link: Link) -> float:
        return 1.05 * abs(self.offset)

    def apply(self, samples: Samples, chain: Chain, rng: np.random.Generator) -> Samples:
        return samples + self._shifted(chain.size * np.eye(1, chain.size)[0], chain, rng)


class ModulatedInterferer(_Interferer):
    """Another transmitter like the link's own, or of another `scheme`, with random data.

    Its clock is 0.2 % slow, so that the decisions meet every timing.
    """

    kind: Literal["interferer"] = "interferer"
    scheme: str | None = None

    @field_validator("scheme")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        return name and find_scheme(name.lower()).name

    def check(self, link: Link) -> None:
        _transmitter(link, self.scheme, None)

    def reach(self, link: Link) -> float:
        return abs(self.offset) + _transmitter(link, self.scheme, None).occupied_edge

    def apply(self, samples: Samples, chain: Chain, rng: np.random.Generator) -> Samples:
        other = _other_chain(chain.link, self.scheme, chain.pulse_count)
        own = fft.fft(other.transmit(other.scheme.random_symbols(other.symbols, rng)))
        spectrum = np.zeros(chain.size, complex)
        spectrum[np.rint(fft.fftfreq(other.size) * other.size).astype(int)] = own
        spectrum *= chain.advance(rng.random()) * chain.size / other.size
        if self.offset or other.scheme.on_carrier or chain.scheme.on_carrier:
            return samples + self._shifted(spectrum, chain, rng)
        return samples + 10 ** (-self.ci_db / 20) * chain.to_time(spectrum)


def _transmitter(link: Link, scheme: str | None, sps: int | None) -> Link:
    shared = {"prs_class", "pulse", "rolloff", "span", "above_nyquist", "filtering", "split"}
    keys: dict[str, Any] = link.model_dump(include=shared) | {"scheme": scheme or link.scheme}
    return type(link)(**keys, symbol_rate=link.pulse_rate, samples_per_symbol=sps)


@lru_cache(maxsize=4)
def _other_chain(link: Link, scheme: str | None, pulses: int) -> Chain:
    from dsp.chain import Chain

    return Chain(_transmitter(link, scheme, link.sps), max(pulses - max(pulses // 512, 1), 1))


class UplinkNoise(Element):
    """Gaussian noise on the way, as before a transponder, white across the signal's band."""

    kind: Literal["uplink-noise"] = "uplink-noise"
    snr_db: Decibels = Field(ge=-40, le=200)

    additive: ClassVar[bool] = True
    random: ClassVar[bool] = True
    gaussian: ClassVar[bool] = True

    def apply(self, samples: Samples, chain: Chain, rng: np.random.Generator) -> Samples:
        link = chain.link
        edge = 4 * link.pulse_rate if link.time_limited else link.band_edge
        spectrum = fft.fft(chain.white_noise(self.snr_db, rng))
        return samples + chain.to_time(spectrum * (np.abs(chain.frequency) <= edge))
