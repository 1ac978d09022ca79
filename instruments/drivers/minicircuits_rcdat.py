"""Mini-Circuits RCDAT programmable attenuators, on their Telnet port."""

from __future__ import annotations

import re

from instruments.drivers.base.attenuator import AttenuatorDriver
from instruments.transport.lines import Lines


class RcdatLines(Lines):
    terminator = "\r\n"
    identity_query = ":MN?"
    identity_form = re.compile(r"MN=[\w+-]+")


class MiniCircuitsRcdat(AttenuatorDriver):
    name = "minicircuits-rcdat"
    models = r"\bRCDAT-\d+G?-\d+"  # the family, its top frequency, and its range in dB
    dialect = RcdatLines
    port = 23
    when_unknown = "fix the address; if it is an RCDAT, switch off its Telnet password"
    step_db = 0.25

    @property
    def max_db(self) -> float:
        return float(self.model.rpartition("-")[2])

    def _set(self, db: float) -> float:
        command = f":SETATT={db:g}"
        if (status := self.connection.ask(command)) != "1":  # 0 is failed, 2 is clamped
            raise self.connection.fault(f"{command!r} was refused: it answered {status!r:.40}")
        return self.attenuation()

    def attenuation(self) -> float:
        return self.connection.number(":ATT?")
