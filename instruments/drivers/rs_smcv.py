"""Rohde & Schwarz SMCV100B vector signal generators, which take the SMBV100B's commands."""

from __future__ import annotations

from instruments.drivers.rs_smbv import RsSmbv
from instruments.roles import RfLimits


class RsSmcv(RsSmbv):
    name = "rs-smcv"
    models = r"\bSMCV100B\b"

    def _model_limits(self) -> RfLimits:
        return RfLimits(512, 64_000_000, 400, 75e6, 4e3, 7.125e9, -145, 15, 40, calibrated=True)
