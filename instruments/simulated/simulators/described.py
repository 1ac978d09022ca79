"""A further instrument. It keeps the settings that its table describes, and affects no signal."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.scpi.instrument import ScpiSimulator
from instruments.simulated.scpi.values import Number, Switch

if TYPE_CHECKING:
    from instruments.rack.controls import Control
    from instruments.rack.settings import InstrumentSettings
    from instruments.simulated.path.signal_path import SignalPath
    from instruments.simulated.scpi.message import Unit


def _header(text: str) -> str:
    return ":" + text.upper().lstrip(":").partition(" ")[0]


def _is_sent(text: str, unit: Unit) -> bool:
    arguments = text.partition(" ")[2].replace(" ", "")
    given = ",".join(map(str, unit.arguments)).replace(" ", "")
    return (unit.header, given) == (_header(text), arguments)


class DescribedSimulator(ScpiSimulator):
    """Like a real one, it knows nothing of the table's limits."""

    driver = "scpi"
    models = ("further-instrument",)
    nameplate = "modembench,{},SIMULATED,1.0"

    def __init__(self, path: SignalPath, settings: InstrumentSettings) -> None:
        super().__init__(path, settings)
        self.identity = self.nameplate.format(settings.identity or self.model)
        self._controls: dict[str, Control] = settings.controls or {}
        self.reset()

    @property
    def on(self) -> bool:
        return any(each.switch and self.values[name] for name, each in self._controls.items())

    def reset(self) -> None:
        self.values = {name: each.safe or 0.0 for name, each in self._controls.items()}

    def _run(self, unit: Unit) -> Any:
        if unit.error:
            raise unit.error
        asked = {
            name: each for name, each in self._controls.items() if _is_sent(each.read_back, unit)
        }
        if asked:  # switches may share a register
            total = sum(self.values[name] * 2 ** (each.bit or 0) for name, each in asked.items())
            return f"{total:.12g}"
        for name, control in self._controls.items():
            for value, text in enumerate((control.off, control.on)):
                if text and _is_sent(text, unit):
                    self.values[name] = value
                    return None
            if control.command and unit.header == _header(control.command):
                if len(unit.arguments) != 1:
                    raise ScpiError(-108 if unit.arguments else -109)
                kind = Switch() if control.switch else Number()
                self.values[name] = float(kind.read(unit.arguments[0], self._queue))
                return None
        for reading in (self.settings.readings or {}).values():
            if _is_sent(reading.query, unit):
                source = reading.simulated
                return f"{self.values[source] if isinstance(source, str) else source:.12g}"
        if self.settings.select and unit.header == _header(self.settings.select):
            return None
        if not self.settings.error_queue and unit.header.startswith(":SYST:ERR"):
            raise ScpiError(-113)
        return super()._run(unit)
