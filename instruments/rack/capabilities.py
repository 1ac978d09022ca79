"""What the rack may ask of any driver, so that it need not look for a method first."""

from __future__ import annotations

import functools
from typing import ClassVar

from instruments.roles import Capability

_DECLARED_BY_METHOD = {
    "set_power": Capability.RF,
    "play_burst": Capability.BURSTS,
    "capture_iq": Capability.IQ,
    "output": Capability.SWITCH,
    "is_on": Capability.READS_SWITCH,
    "live_outputs": Capability.LISTS_OUTPUTS,
    "attenuation": Capability.READS_ATTENUATION,
}


class Capable:
    """A class has the `capabilities` that it states, its parents', and those of its methods.

    None can be left out, since an output that the rack did not know of would stay on.
    """

    capabilities: ClassVar[Capability] = Capability(0)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for parent in cls.__bases__:
            if issubclass(parent, Capable):
                cls.capabilities |= parent.capabilities
        for method, capability in _DECLARED_BY_METHOD.items():
            if callable(getattr(cls, method, None)):
                cls.capabilities |= capability

    @functools.cached_property
    def recorded(self) -> dict[str, str]:
        """Each setting as this role last set or found it, for the run's record."""
        return {}

    def snapshot(self) -> dict[str, object]:
        """More for the run's record, after the last measurement. It may ask the instrument."""
        return {}

    def make_safe(self) -> None:
        """Switch off whatever this role drives."""

    def claim_quadrature(self) -> None:
        """Hear that the generator's next channel, if it has one, carries Q."""
