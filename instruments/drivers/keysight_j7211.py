"""Keysight (Agilent) J7211A, B and C attenuation control units."""

from __future__ import annotations

import re

from instruments.drivers.base.attenuator import AttenuatorDriver
from instruments.transport.lines import Lines


class J7211Lines(Lines):
    terminator = "\r\n"  # CR alone does only on a bus, where END follows it
    identity_query = "*IDN?"
    identity_form = re.compile(r"[A-Za-z][^,]*(?:,[^,]*){3,}")


class KeysightJ7211(AttenuatorDriver):
    name = "keysight-j7211"
    models = r"\bJ7211[ABC]\b"
    dialect = J7211Lines
    port = 5025
    step_db = 1.0

    @property
    def max_db(self) -> float:
        return 100.0 if self.model == "J7211C" else 120.0

    def _set(self, db: float) -> float:
        return self.connection.number(f"ATT {db:03.0f}", "ATT?")

    def attenuation(self) -> float:
        return self.connection.number("ATT?")
