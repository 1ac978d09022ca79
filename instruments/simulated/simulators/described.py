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
        for name, control in self._controls.items():
            if unit.header == f"{_header(control.command)}?":
                return f"{self.values[name]:.12g}"
            if unit.header == _header(control.command):
                if len(unit.arguments) != 1:
                    raise ScpiError(-108 if unit.arguments else -109)
                kind = Switch() if control.switch else Number()
                self.values[name] = float(kind.read(unit.arguments[0], self._queue))
                return None
        for reading in (self.settings.readings or {}).values():
            arguments = reading.query.partition(" ")[2].replace(" ", "")
            same = arguments == ",".join(map(str, unit.arguments)).replace(" ", "")
            if same and unit.header == _header(reading.query):
                source = reading.simulated
                return f"{self.values[source] if isinstance(source, str) else source:.12g}"
        if self.settings.select and unit.header == _header(self.settings.select):
            return None
        return super()._run(unit)
