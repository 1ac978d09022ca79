"""A digitizer and an FFT in place of the spectrum analyzer."""

from __future__ import annotations

from typing import TYPE_CHECKING

from instruments.derived.periodogram import Periodogram
from instruments.derived.ranging import RangedDigitizer
from instruments.drivers.base.driver import Derived

if TYPE_CHECKING:
    from instruments.rack.settings import InstrumentSettings
    from instruments.roles import Digitizer


class DigitizerAnalyzer(Derived, Periodogram):
    """Reads powers and spectra from the digitizer's captures."""

    name = "digitizer-analyzer"
    roles = ("analyzer",)
    needs = ("digitizer",)

    def __init__(self, settings: InstrumentSettings, digitizer: Digitizer) -> None:
        Derived.__init__(self, settings)
        Periodogram.__init__(self, RangedDigitizer(digitizer))
