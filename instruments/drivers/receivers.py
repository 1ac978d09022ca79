"""The device under test: hardware that is set up by hand, or the simulated bench's receiver."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np

from instruments.drivers.base.driver import Derived, ScpiDriver

if TYPE_CHECKING:
    from dsp.link import Link


class FixedReceiver(Derived):
    name = "fixed"
    roles = ("receiver",)
    adjustable = False

    def configure(self, link: Link) -> None:
        """Nothing reaches it: its owner has set it up for the link."""


class SimulatedReceiver(ScpiDriver):
    name = "simulated-receiver"
    roles = ("receiver",)
    models = r"\bsimulated-receiver\b"
    adjustable = True

    def configure(self, link: Link) -> None:
        self.scpi.upload("LINK ", np.frombuffer(json.dumps(link.table()).encode(), np.uint8))
