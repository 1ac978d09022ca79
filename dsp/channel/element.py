"""What a channel element is. A subclass with a `kind` of its own is a new element."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator
from scipy import fft

from dsp.arrays import Reals, Samples
from dsp.channel.context import ChainContext
from dsp.channel.views import LinkView
from dsp.errors import InputError
from dsp.spec import Kinded, SpecError


class Element(Kinded):
    """One step of a channel. The wanted signal reaches each step with unit mean power."""

    external: bool = False  # it is in the cabling, so the generator must not emulate it

    linear: ClassVar[bool] = False  # over the reals, and the same from symbol to symbol
    additive: ClassVar[bool] = False  # it adds something and leaves the signal alone
    random: ClassVar[bool] = False  # it cannot repeat; it keeps the signal's mean power
    gaussian: ClassVar[bool] = False  # what it adds is Gaussian
    slow: ClassVar[bool] = False  # what it adds takes few independent values in a block
    tracked: ClassVar[bool] = False  # an ideal receiver follows it at no loss
    records_only: ClassVar[bool] = False  # neither a generator nor the simulated bench applies it
    needs_envelope: ClassVar[bool] = True  # real samples on a carrier reach it as I and Q

    @abstractmethod
    def apply(self, samples: Samples, chain: ChainContext, rng: np.random.Generator) -> Samples:
        """Pass one period of a signal, or a finite record; `chain.is_periodic` says which."""

    @property
    def fading_rate(self) -> float | None:
        """About how many times a second its gain changes, if it fades."""
        return None

    def check(self, link: LinkView) -> None:
        """Raise `InputError` if this element makes no sense in that link."""

    def apply_to_record(
        self, samples: Samples, record: ChainContext, rng: np.random.Generator
    ) -> Samples:
        """Hand a finite record to `apply`, with any carrier taken off and put back."""
        if not (self.needs_envelope and record.is_envelope):
            return self.apply(samples, record, rng)
        as_envelope = ChainContext(record.sample_rate, len(samples), True, record.source)
        return record.on_envelope(samples, lambda envelope: self.apply(envelope, as_envelope, rng))

    def check_record(self, record: ChainContext) -> None:
        """Raise `InputError` if this element makes no sense on such samples. By default, try it."""
        trial = np.ones(record.size, complex if record.is_complex else float)
        pass_through(self, trial, record, np.random.default_rng(0))

    def reach(self, link: LinkView) -> float:
        """How far from the band's centre it puts power, in Hz."""
        return 0.0 if self.linear or self.additive or self.random else 4 * link.pulse_rate

    def sampling(self, link: LinkView) -> int:
        """The samples a pulse at which its effect is right to 0.03 dB, if more than usual."""
        return 0

    def flat_gains(self, link: LinkView) -> tuple[Reals, Reals] | None:
        """Gains in dB and their probabilities, if all it does is change each symbol's energy."""
        return None

    @property
    def in_receiver(self) -> bool:
        return False


def pass_through(
    element: Element, samples: Samples, chain: ChainContext, rng: np.random.Generator
) -> Samples:
    """The element's output. It gets a copy, since a user's element may work in place."""
    apply = element.apply if chain.is_periodic else element.apply_to_record
    passed = apply(samples.copy(), chain, rng)
    if not isinstance(passed, np.ndarray) or passed.ndim != 1:
        raise InputError(f"the {element.kind} element should return an array of samples")
    if chain.is_periodic and len(passed) != len(samples):
        raise InputError(f"the {element.kind} element should keep the length of a period")
    return passed


def is_fading(element: Element) -> bool:
    """Whether it changes the wanted signal at random."""
    return element.random and not element.additive


class Filter(Element):
    """An element that is a frequency response.

    At the receiver it filters the noise too, and as the detector it takes the place of the matched
    filter.
    """

    at: Literal["transmitter", "receiver", "detector"] = "transmitter"

    linear: ClassVar[bool] = True
    needs_envelope: ClassVar[bool] = False
    falls_off: ClassVar[bool] = False  # so that it has a noise bandwidth

    @model_validator(mode="after")
    def _can_detect(self) -> Self:
        if self.at == "detector" and not self.falls_off:
            reason = "does not limit the noise, so it cannot replace the matched filter"
            raise SpecError("at", f'{self.kind} {reason}; use "receiver"')
        return self

    def sampling(self, link: LinkView) -> int:
        """A pulse with corners has an endless spectrum, which sampling folds into the band."""
        return 16 if link.time_limited else 0

    @abstractmethod
    def response(self, frequency: Reals, link: LinkView) -> Samples:
        """The complex gain, at frequencies in Hz from the carrier (or from dc, at baseband)."""

    def apply(self, samples: Samples, chain: ChainContext, rng: np.random.Generator) -> Samples:
        if chain.is_periodic:
            return chain.to_time(fft.fft(samples) * chain.response_of(self))
        return chain.filter(samples, lambda frequency: self.response(frequency, chain.link))

    @property
    def in_receiver(self) -> bool:
        return self.at != "transmitter"
