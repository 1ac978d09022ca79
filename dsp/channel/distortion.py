"""Amplitude and group-delay distortion of simple shapes (Wu, 1986, eq. 5.7 and 5.9)."""

from __future__ import annotations

from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from dsp.arrays import Reals, Samples
from dsp.channel.context import ChainContext
from dsp.channel.element import Filter
from dsp.channel.views import LinkView
from dsp.errors import InputError
from dsp.units import parse_quantity

_PER_HERTZ = {"linear": 1, "parabolic": 2, "sine": 0, "cosine": 0}


class _Shaped(Filter):
    """`value` times f, f², sin(πKf/B) or cos(πKf/B): K `ripples` across the band from -B to B.

    Outside the band it keeps the size that it has at the edge.
    """

    shape: Literal["linear", "parabolic", "sine", "cosine"] = "linear"
    value: float
    ripples: float = Field(default=4.0, gt=0, le=200)

    unit: ClassVar[str]
    most: ClassVar[float]  # at the band's edge, in dB or in symbols

    @field_validator("value", mode="before")
    @classmethod
    def _in_the_shape_s_unit(cls, value: Any, info: ValidationInfo) -> float:
        per = ("", "/Hz", "/Hz^2")[_PER_HERTZ[info.data.get("shape", "linear")]]
        return parse_quantity(value, cls.unit + per)

    def check(self, link: LinkView) -> None:
        size = self.peak(link) * (link.symbol_rate if self.unit == "s" else 1)
        if size > self.most:
            raise InputError(
                f"the value comes to {size:.3g} {'symbols' if self.unit == 's' else 'dB'} in the "
                'band; a bare number is in SI units, so write it as "0.038 dB/MHz" or "3 ns"'
            )

    def check_record(self, record: ChainContext) -> None:
        if not record.source:
            raise InputError(
                "its shape is drawn across a link's band, and these samples come from no link; "
                "give the response as a touchstone element"
            )

    def peak(self, link: LinkView) -> float:
        """The largest departure within the band, in dB or seconds."""
        return abs(self.value) * link.occupied_edge ** _PER_HERTZ[self.shape]

    def scaled(self, speed: float) -> Self:
        """The distortion that costs as much at `speed` times the bit rate (Wu's Table 5.1).

        >>> slower = GroupDelay(shape="linear", value="0.095 ns/MHz").scaled(90 / 120)
        >>> print(f"{slower.value * 1e15:.3f} ns/MHz")
        0.169 ns/MHz
        """
        power = _PER_HERTZ[self.shape] + (self.unit == "s")
        return self.replace(value=self.value / speed**power)

    def _curve(self, frequency: Reals, edge: float) -> tuple[Reals, Reals]:
        """The departure at each frequency, and its integral from the band's centre."""
        inside, turn = np.clip(frequency, -edge, edge), np.pi * self.ripples / edge
        match self.shape:
            case "linear":
                size, area = inside, inside**2 / 2
            case "parabolic":
                size, area = inside**2, inside**3 / 3
            case "sine":
                size, area = np.sin(turn * inside), (1 - np.cos(turn * inside)) / turn
            case "cosine":
                size, area = np.cos(turn * inside), np.sin(turn * inside) / turn
        return self.value * size, self.value * (area + size * (frequency - inside))


class AmplitudeDistortion(_Shaped):
    """A gain in dB that varies across the band."""

    kind: Literal["amplitude"] = "amplitude"

    unit: ClassVar[str] = "dB"
    most: ClassVar[float] = 100

    def response(self, frequency: Reals, link: LinkView) -> Samples:
        return 10 ** (self._curve(frequency, link.occupied_edge)[0] / 20)


class GroupDelay(_Shaped):
    """A delay τ(f) that varies across the band. The phase is -2π ∫ τ df, and 0 at the centre."""

    kind: Literal["group-delay"] = "group-delay"

    unit: ClassVar[str] = "s"
    most: ClassVar[float] = 100

    def response(self, frequency: Reals, link: LinkView) -> Samples:
        return np.exp(-2j * np.pi * self._curve(frequency, link.occupied_edge)[1])
