"""A frequency response that a network analyzer measured."""

from __future__ import annotations

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dsp.arrays import Reals, Samples
from dsp.channel.context import ChainContext
from dsp.channel.element import Filter
from dsp.channel.views import LinkView
from dsp.errors import InputError
from dsp.spec import SpecError, requires_file_data
from dsp.units import Hertz, format_quantity


class Touchstone(Filter):
    """Gain and unwrapped phase, interpolated in straight lines. `file` says where they came from.

    The link's carrier lies at `centre` in the measurement. Past its ends the gain is held, and the
    phase runs on to dc or at its last slope.
    """

    kind: Literal["touchstone"] = "touchstone"
    file: str | None = None
    centre: Hertz | None = Field(default=None, gt=0)
    frequency: tuple[float, ...] = Field(repr=False, min_length=2)
    gain_db: tuple[float, ...] = Field(repr=False)
    phase_deg: tuple[float, ...] = Field(repr=False)

    _has_data = requires_file_data(
        "frequency",
        "no response has been read; name a Touchstone file in bench.toml, "
        "or give frequency, gain_db and phase_deg",
    )

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if not len(self.frequency) == len(self.gain_db) == len(self.phase_deg):
            raise SpecError("frequency", "needs one gain_db and one phase_deg for each value")
        if np.any(np.diff(self.frequency) <= 0):
            raise SpecError("frequency", "should rise from each point to the next")
        return self

    def check(self, link: LinkView) -> None:
        first, last = self.frequency[0], self.frequency[-1]
        measured = f"{format_quantity(first, 'Hz')} to {format_quantity(last, 'Hz')}"
        edge, centre = link.occupied_edge, self._centre(link)
        if not link.modulation.on_carrier:
            if self.centre:
                raise InputError(f"{link.scheme} has no carrier; leave out centre")
            if first > edge / 10 or last < edge:
                band = format_quantity(edge, "Hz")
                raise InputError(
                    f"the signal fills dc to {band}, and the response covers {measured}"
                )
        elif not centre:
            raise InputError(f"set centre to where the carrier lies in the response, {measured}")
        elif not first <= centre - edge < centre + edge <= last:
            band = f"{format_quantity(centre, 'Hz')} ± {format_quantity(edge, 'Hz')}"
            raise InputError(
                f"the signal fills {band}, outside the measured {measured}; move centre"
            )

    def check_record(self, record: ChainContext) -> None:
        if record.source:
            return
        if record.is_complex and not self.centre:
            raise InputError("set centre to where 0 Hz of the samples lies in the response")
        if self.centre and not self.frequency[0] <= self.centre <= self.frequency[-1]:
            raise InputError("centre lies outside the measured response")
        if not self.centre and self.frequency[0] >= record.sample_rate / 2:
            raise InputError("the response starts above half the sample rate; set centre")

    def apply(self, samples: Samples, chain: ChainContext, rng: np.random.Generator) -> Samples:
        if chain.source:
            return super().apply(samples, chain, rng)
        centre = self.centre or 0.0
        return chain.filter(samples, lambda frequency: self._response_at(centre + frequency))

    def _centre(self, link: LinkView) -> float:
        return self.centre or link.carrier or 0.0

    def response(self, frequency: Reals, link: LinkView) -> Samples:
        return self._response_at(self._centre(link) + frequency)

    def _response_at(self, wanted: Reals) -> Samples:
        points, phase = np.array(self.frequency), np.unwrap(np.radians(self.phase_deg))
        slopes = np.diff(phase) / np.diff(points)
        turn = np.interp(wanted, points, phase) + slopes[-1] * np.maximum(wanted - points[-1], 0)
        if points[0] > 0:  # a real network's phase at dc is a whole number of half turns
            at_dc = np.pi * np.rint((phase[0] - slopes[0] * points[0]) / np.pi)
            turn += (phase[0] - at_dc) * np.minimum(wanted / points[0] - 1, 0)
        return 10 ** (np.interp(wanted, points, self.gain_db) / 20) * np.exp(1j * turn)
