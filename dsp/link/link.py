"""The one description from which waveform, prediction and simulation all derive."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from dsp.bits.patterns import find_pattern
from dsp.channel.element import Element, Filter
from dsp.codes.descriptions import Code, codes_of, overall_rate
from dsp.display import Plottable
from dsp.errors import InputError
from dsp.link.settings import ReceiverSettings
from dsp.modulation.labels import check_map
from dsp.modulation.schemes import Phase, Scheme, find_scheme
from dsp.noise.models import Gaussian, Noise
from dsp.spec import Spec, SpecError
from dsp.units import Hertz, Ratio, format_quantity, parse_quantity

MOST_SAMPLES_PER_SYMBOL = 1024
MOST_CHOSEN_SAMPLES = 64  # a symbol, unless `samples_per_symbol` asks for more
_NO_CARRIER = 'is missing: connection = "rf" needs the DUT\'s frequency, as "868.3 MHz"'
_CLOSEST_TONES = 0.05  # pulse rates


class Link(Spec, Plottable):
    """Scheme, pulse, channel, noise and receiver. The keys are those of `[link]`.

    >>> link = Link(scheme="qam256", symbol_rate="15 MBd", rolloff=0.27)
    >>> link.bit_rate, link.replace(scheme="pam4").nyquist_bandwidth
    (120000000.0, 7500000.0)
    """

    scheme: str = "prs7"
    prs_class: Literal[1, 4] = 4
    bit_map: tuple[int, ...] | None = None  # the label of each point
    differential: bool = False
    code: Annotated[tuple[Code, ...], BeforeValidator(codes_of)] = ()  # outermost first
    symbol_rate: Hertz = Field(default=234.4e3, gt=0)  # or give `bit_rate`
    tone_spacing: Hertz | None = Field(default=None, gt=0)
    pulse: Literal["raised-cosine", "rectangular"] = "raised-cosine"
    rolloff: Ratio = Field(default=0.08, ge=0, le=1)
    span: int | None = Field(default=None, ge=2, le=1024)  # symbols; None is the ideal filter
    above_nyquist: Ratio = Field(default=0.0, ge=0, le=1)
    filtering: Literal["chopped", "scaled"] = "chopped"
    split: Literal["transmitter", "optimum"] = "transmitter"
    service_channel: Ratio = Field(default=0.0, ge=0, le=0.4)  # of the Nyquist frequency
    diversity: int = Field(default=1, ge=1, le=64)
    pattern: str = "prbs15"
    samples_per_symbol: int | None = Field(default=None, ge=2, le=MOST_SAMPLES_PER_SYMBOL)
    connection: Literal["if", "iq", "rf"] = "if"
    carrier: Hertz | None = Field(default=None, gt=0)
    channel: tuple[Annotated[Element, BeforeValidator(Element.from_table)], ...] = ()
    noise: Annotated[Noise, BeforeValidator(Noise.from_table)] = Field(default_factory=Gaussian)
    receiver: ReceiverSettings = Field(default_factory=ReceiverSettings)

    describes_signal: ClassVar[bool] = True

    @model_validator(mode="before")
    @classmethod
    def _take_bit_rate(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping) or "bit_rate" not in keys:
            return keys
        keys = dict(keys)
        with _under("scheme"):
            scheme = find_scheme(str(keys.get("scheme", cls.model_fields["scheme"].default)))
        with _under("code"):
            bits_per_symbol = scheme.bits_per_symbol * overall_rate(codes_of(keys.get("code", ())))
        with _under("bit_rate"):
            wanted = parse_quantity(keys.pop("bit_rate"), "b/s") / bits_per_symbol
        with _under("symbol_rate"):
            given = parse_quantity(keys.setdefault("symbol_rate", wanted), "Hz")
        if wanted <= 0:
            raise SpecError("bit_rate", "should be greater than 0")
        if not math.isclose(given, wanted):
            raise SpecError(
                "bit_rate",
                f"is {format_quantity(wanted, 'Bd')} in {scheme.name}, but symbol_rate is "
                f"{format_quantity(given, 'Bd')}; give one of the two",
            )
        return keys

    def replace(self, changes: Mapping[str, Any] | None = None, /, **keys: Any) -> Self:
        keys = {**(changes or {}), **keys}
        if "bit_rate" in keys and "symbol_rate" not in keys:
            plain = Link(scheme=self.scheme, code=self.code).replace(
                {key: keys[key] for key in keys if key.split(".")[0] in ("scheme", "code")}
            )
            rates = {"scheme": plain.scheme, "code": plain.code, "bit_rate": keys["bit_rate"]}
            keys["symbol_rate"] = Link(**rates).symbol_rate
        return super().replace(keys)

    @model_serializer(mode="wrap")
    def _without_empty_code(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """An uncoded link's table seeds its noise, and is compared with those of stored runs."""
        return {key: value for key, value in dump(self).items() if key != "code" or value}

    @field_validator("scheme", mode="after")
    @classmethod
    def _known_scheme(cls, name: str) -> str:
        return find_scheme(name).name

    @field_validator("pattern", mode="after")
    @classmethod
    def _known_pattern(cls, name: str) -> str:
        name = name.lower().replace("-", "").replace(" ", "").replace("_", "")
        name = name.replace("pn", "prbs")  # as generators' menus call it
        find_pattern(name)
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_signal()
        if self.connection == "rf" and not self.carrier:
            raise SpecError("carrier", _NO_CARRIER)
        return self

    def _check_signal(self) -> None:
        if self.bit_map is not None:
            with _under("bit_map"):
                check_map(self.bit_map, 2**self.modulation.bits_per_symbol, self.scheme)
        for key, wrong, reason in self._conflicts():
            if wrong:
                raise SpecError(key, reason)
        for index, element in enumerate(self.channel):
            with _under(f"channel.{index}"):
                element.check(self)
        if self._least_sps > (self.samples_per_symbol or MOST_CHOSEN_SAMPLES):
            reach = format_quantity(self._least_sps * self.pulse_rate / 2, "Hz")
            reason = f"the link reaches {reach} from its centre, which takes {self._least_sps}"
            raise SpecError("samples_per_symbol", reason)

    def _conflicts(self) -> list[tuple[str, bool, str]]:
        scheme = self.modulation
        partial = len(scheme.response) > 1
        baseband = f"{self.scheme} is a baseband scheme; choose one on a carrier, such as qpsk"
        shaped = "needs a raised-cosine pulse"
        tones = 'FSK needs its matched filters; use at = "receiver"'
        in_receiver = [element.in_receiver for element in self.channel]
        square = scheme.rails == 2 or self.scheme == "bpsk"
        turnable = square and not (partial or scheme.staggered)
        spacing, receiver = scheme.tone_spacing, self.receiver
        compares_phases = isinstance(scheme, Phase) and not scheme.coherent
        no_threshold = not scheme.coherent and (compares_phases or scheme.levels > 2)
        return [
            ("differential", self.differential and not turnable, "needs PSK or square QAM"),
            (
                "differential",
                self.differential and compares_phases,
                f"is for coherent detection, and {self.scheme} has the code already",
            ),
            ("tone_spacing", bool(spacing and not scheme.compares_tones), "needs noncoherent FSK"),
            (
                "tone_spacing",
                bool(spacing and not _CLOSEST_TONES <= spacing < MOST_SAMPLES_PER_SYMBOL),
                f"is {spacing or 0:.3g} times the pulse rate; are it and symbol_rate both in Hz?",
            ),
            (
                "receiver.threshold_offset",
                bool(receiver.threshold_offset and no_threshold),
                f"{self.scheme} has no level to compare with",
            ),
            (
                "receiver.equalizer",
                bool(receiver.equalizer and (compares_phases or spacing)),
                f"needs coherent detection, which {self.scheme} has not",
            ),
            (
                "receiver.detector",
                receiver.detects_sequences and not partial,
                f"viterbi follows the memory of a partial response, and {self.scheme} is none",
            ),
            (
                "receiver.threshold_offset",
                bool(receiver.threshold_offset and receiver.detects_sequences),
                "a Viterbi detector has no thresholds",
            ),
            ("pulse", partial and self.time_limited, f"partial response {shaped}"),
            ("above_nyquist", self.above_nyquist > 0 and self.time_limited, shaped),
            ("service_channel", self.service_channel > 0 and self.time_limited, shaped),
            ("span", self.span is not None and self.time_limited, shaped),
            ("span", bool(self.span and self.above_nyquist), "cannot go with above_nyquist"),
            ("diversity", self.diversity > 1 and self.scheme != "ncfsk", 'needs scheme = "ncfsk"'),
            ("connection", self.connection != "if" and not scheme.on_carrier, baseband),
            ("carrier", bool(self.carrier and not scheme.on_carrier), f"{self.scheme} has none"),
            ("channel", in_receiver != sorted(in_receiver), "the receiver's filters come last"),
            ("channel", scheme.keying == "frequency" and not self.matched, tones),
        ]

    @property
    def modulation(self) -> Scheme:
        """The scheme, with its `labels` and `symmetries()`."""
        spacing = self.tone_spacing and self.tone_spacing / self.pulse_rate
        return _scheme(self.scheme, self.prs_class, self.bit_map, self.differential, spacing)

    @property
    def bit_rate(self) -> float:
        """The information rate, in bits a second."""
        return self.symbol_rate * self.modulation.bits_per_symbol * overall_rate(self.code)

    @property
    def uncoded(self) -> Self:
        """The link that carries the coded bits: the same symbols, and so the same SNR."""
        return self.model_copy(update={"code": ()}) if self.code else self

    @property
    def pulse_rate(self) -> float:
        """Pulses a second: with diversity, each symbol is sent as several."""
        return self.symbol_rate * self.diversity

    @property
    def nyquist_bandwidth(self) -> float:
        """The bandwidth in which SNR counts the noise."""
        return self.symbol_rate if self.modulation.on_carrier else self.symbol_rate / 2

    @property
    def snr_over_ebn0_db(self) -> float:
        """What to add to Eb/N0 to get SNR."""
        return 10 * math.log10(self.bit_rate / self.nyquist_bandwidth)

    @property
    def time_limited(self) -> bool:
        """Whether a pulse ends with its symbol, and so has no band edge."""
        return self.pulse == "rectangular" or self.modulation.keying is not None

    @property
    def band_edge(self) -> float:
        """How far the transmitter's spectrum reaches from its centre, in Hz."""
        if self.time_limited:
            return self.sps * self.pulse_rate / 2
        return self.symbol_rate * (1 + self.rolloff) / (2 * (1 + self.above_nyquist))

    @property
    def occupied_edge(self) -> float:
        """The band's edge, or that of a time-limited pulse's main lobe."""
        if spacing := self.modulation.tone_spacing:
            apart = self.tone_spacing or spacing * self.pulse_rate
            return apart * (self.modulation.levels - 1) / 2 + self.pulse_rate
        if self.time_limited:
            return self.pulse_rate * {"frequency": 2, "minimum-shift": 1.5}.get(
                self.modulation.keying or "", 1
            )
        return self.band_edge

    @property
    def matched(self) -> bool:
        """Whether the receiver has the filter that matches the pulse, and no other detector."""
        return not any(isinstance(each, Filter) and each.at == "detector" for each in self.channel)

    @property
    def sps(self) -> int:
        """Samples a pulse at which the link is computed."""
        if self.samples_per_symbol:
            return self.samples_per_symbol
        asked = max((element.sampling(self) for element in self.channel), default=0)
        usual = 8 if self.time_limited else 4
        if self.modulation.tone_spacing:  # room for the sidelobes, and for the tones' correlation
            usual = max(16, 2 * math.ceil(2 * self.occupied_edge / self.pulse_rate))
        return max(self._least_sps, usual, min(asked, MOST_CHOSEN_SAMPLES))

    @property
    def _least_sps(self) -> int:
        reach = max((element.reach(self) for element in self.channel), default=0.0)
        if self.modulation.keying == "frequency":
            reach = max(reach, self.occupied_edge)
        return max(2, math.ceil(2 * reach / self.pulse_rate - 1e-9))


@contextmanager
def _under(key: str) -> Iterator[None]:
    """Name the key in any complaint about its value."""
    try:
        yield
    except InputError as error:
        raise SpecError(key, str(error)) from None


@lru_cache(maxsize=256)
def _scheme(
    name: str,
    prs_class: int,
    bit_map: tuple[int, ...] | None,
    differential: bool,
    tone_spacing: float | None,
) -> Scheme:
    """One object for equal options, so that its tables are worked out once."""
    plain = find_scheme(name, prs_class)
    return dataclasses.replace(
        plain,
        bit_map=bit_map,
        differential=differential or plain.differential,
        tone_spacing=tone_spacing or plain.tone_spacing,
    )
