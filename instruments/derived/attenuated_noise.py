"""A noise source made of a step attenuator behind a fixed source of Gaussian noise."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from dsp.errors import InputError
from instruments.drivers.base.driver import Derived
from instruments.rack.settings import InstrumentSettings
from instruments.roles import Attenuator, Capability, SourceLimits

if TYPE_CHECKING:
    from dsp.arrays import Samples


class AttenuatedNoise(Derived):
    """Off is the greatest attenuation. `source_vpp` need only be rough: the noise is measured."""

    name = "attenuated-noise"
    roles = ("noise_source",)
    needs = ("attenuator",)

    def __init__(self, settings: InstrumentSettings, attenuator: Attenuator) -> None:
        super().__init__(settings)
        self._attenuator, self._db, self._on = attenuator, attenuator.max_db, False
        over_db = max(self._to_db(settings.max_vpp or settings.source_vpp), 0)
        self._least_db = math.ceil(over_db / attenuator.step_db - 1e-9) * attenuator.step_db
        if self._least_db > attenuator.max_db:
            raise self.refusal(f"{attenuator.max_db:g} dB cannot bring source_vpp down to max_vpp")

    @property
    def limits(self) -> SourceLimits:
        least_vpp, most_vpp = self._to_vpp(self._attenuator.max_db), self._to_vpp(self._least_db)
        return SourceLimits(0, 0.0, least_vpp, most_vpp)

    def load(self, samples: Samples, sample_rate: float) -> None:
        raise self.refusal("a fixed source cannot play a record; use a generator as noise source")

    def gaussian(self, bandwidth: float) -> None:
        """The fixed source is as wide as it is."""

    def set_level(self, vpp: float) -> float:
        low, high, step = self.limits.min_vpp, self.limits.max_vpp, self._attenuator.step_db
        if not low <= vpp <= high:
            raise self.refusal(f"{vpp:.6g} Vpp is outside {low:.6g} to {high:.6g} Vpp")
        self._db = round(self._to_db(vpp) / step) * step
        self.output(self._on)
        return self._to_vpp(self._db)

    def output(self, on: bool) -> None:
        self._on = False  # a switch that fails must not come about at the next level
        self._attenuator.set_attenuation(self._db if on else self._attenuator.max_db)
        self._on = on

    def is_on(self) -> bool:
        self.output(self._on)  # an attenuator is only set, but a lost link shows in that
        return self._on

    def live_outputs(self) -> list[str]:
        """A user's attenuator may have no way to be asked; the rack checks what it takes."""
        attenuator: Any = self._attenuator
        if Capability.READS_ATTENUATION not in attenuator.capabilities:
            return []
        db = attenuator.attenuation()
        return [f"the noise is on, behind {db:g} dB"] if db < attenuator.max_db else []

    def make_safe(self) -> None:
        self.output(False)

    def refusal(self, reason: str) -> InputError:
        return InputError(f"noise_source ({self.name}): {reason}")

    def _to_db(self, vpp: float) -> float:
        return 20 * math.log10(self.settings.source_vpp / vpp)

    def _to_vpp(self, db: float) -> float:
        return self.settings.source_vpp * 10 ** (-db / 20)
