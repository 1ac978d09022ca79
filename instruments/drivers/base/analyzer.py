"""What swept spectrum analyzers share."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar

from dsp.units import format_quantity
from instruments.drivers.base.driver import ScpiDriver
from instruments.errors import InstrumentError

RETRACE = 0.1  # seconds allowed between two sweeps


class AnalyzerDriver(ScpiDriver):
    """Attenuation is the user's to set. A reading that overloads the input is refused."""

    overload_register: ClassVar[str]
    overload_bits: ClassVar[int]
    _switched_to_dc: tuple[str, ...] = ()  # the command that selects each such application

    def make_safe(self) -> None:
        """Give the input its dc block back, if the bench took it away."""
        for selection in self._switched_to_dc:
            self.scpi.write(selection, ":INP:COUP AC", seconds=10)
        self._switched_to_dc = ()

    def _check_coupling(self, low: float, selection: str, was_dc: bool = False) -> None:
        """`selection` selects the present application. `was_dc` is the coupling of the last."""
        flat_from = self.settings.ac_coupled_from
        if self.scpi.note(":INP:COUP").upper() == "DC" or low >= flat_from:
            return
        if not (self.settings.allow_dc_coupling or was_dc):
            raise self.refusal(
                f"its input is ac-coupled, which reads too low below "
                f"{format_quantity(flat_from, 'Hz')}, and the band starts at "
                f"{format_quantity(low, 'Hz')}; a dc voltage can destroy a dc-coupled input, so "
                "make sure that there is none, then select dc coupling or set "
                f"instruments.{self.role}.allow_dc_coupling = true"
            )
        self._switched_to_dc = tuple(dict.fromkeys((*self._switched_to_dc, selection)))
        self.scpi.write(":INP:COUP DC")
        if self.scpi.note(":INP:COUP").upper() != "DC":
            raise self.scpi.fault("':INP:COUP DC' was not taken: the input is still ac-coupled")

    def _clear_correction(self, header: str) -> None:
        if found := self.scpi.number(f"{header}?"):
            self.scpi.write(f"{header} 0")
            self._tell_cleared(f"{header} {found:g}")

    def _tell_cleared(self, correction: str) -> None:
        """The user may have meant it, for a preamplifier or an antenna."""
        event = f"the correction {correction}, which was cleared; levels are those at its input"
        if event not in self.scpi.events:
            self.scpi.events.append(event)

    @contextmanager
    def _watching_overload(self) -> Iterator[None]:
        self._forget_overload()
        yield
        if self._was_overloaded():
            raise self._overload()

    def _forget_overload(self) -> None:
        self.scpi.number(f"{self.overload_register}?")  # reading it clears it

    def _was_overloaded(self) -> bool:
        """The event register keeps an overload that came and went during the sweeps."""
        queries = f"{self.overload_register}?", f"{self.overload_register}:COND?"
        return any(int(self.scpi.number(query)) & self.overload_bits for query in queries)

    def _overload(self) -> InstrumentError:
        return self.scpi.fault(
            "its input is overloaded, so the reading is too low; raise its input "
            "attenuation, put a pad before it, or lower the sources' max_vpp"
        )

    def _check_band(self, low: float, high: float, averages: int) -> None:
        if not 0 <= low < high < math.inf or averages < 1:
            raise self.refusal(
                f"cannot average {averages} sweeps from {low:g} to {high:g} Hz; "
                "the band must rise from 0 Hz or more"
            )

    def _set_frequency(self, header: str, hertz: float) -> float:
        """Frequencies are kept to the hertz."""
        return self.scpi.set(header, hertz, tolerance=1 / max(hertz, 1))

    def _set_band(self, low: float, high: float) -> None:
        # Either end may push the other, so both are read back only once both are set.
        self.scpi.write(f":FREQ:STAR {low:.12g}")
        self._set_frequency(":FREQ:STOP", high)
        self._set_frequency(":FREQ:STAR", low)

    def _set_resolution(self, span: float, points: int) -> float:
        """About two points to a resolution bandwidth, of which the instrument has only some."""
        wanted = min(max(2 * span / max(points - 1, 1), 1.0), 3e6)
        return self.scpi.set(":BAND:RES", wanted, tolerance=2)

    def _duration(self, sweep_time_query: str, averages: int) -> float:
        return averages * (2 * self.scpi.number(sweep_time_query) + RETRACE)
