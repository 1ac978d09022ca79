"""The `[link]` of a DUT that has its own transmitter and no theory."""

from __future__ import annotations

from typing import ClassVar

from pydantic import field_validator

from dsp.errors import InputError
from dsp.link.link import Link
from dsp.modulation.schemes import Scheme


class SignallessLink(Link):
    """A channel, a noise and a connection, with `symbol_rate` as the DUT's bit rate.

    It has no modulation to check its elements against, so `check_samples` checks them.
    """

    scheme: str = "unknown"

    describes_signal: ClassVar[bool] = False

    @field_validator("scheme", mode="after")
    @classmethod
    def _known_scheme(cls, name: str) -> str:
        return name

    def _check_signal(self) -> None:
        """There is none."""

    @property
    def modulation(self) -> Scheme:
        raise InputError("this needs the signal's scheme, which no [link] gives; describe it there")

    @property
    def bit_rate(self) -> float:
        return self.symbol_rate

    @property
    def nyquist_bandwidth(self) -> float:
        return self.symbol_rate

    @property
    def occupied_edge(self) -> float:
        """Half the bit rate, as a first guess for a search."""
        return self.symbol_rate / 2


def with_some_signal(link: Link) -> Link:
    """The link, or else BPSK at its bit rate, for what only needs a signal of about that width."""
    if link.describes_signal:
        return link
    kept = {key: getattr(link, key) for key in ("connection", "carrier", "noise")}
    return Link(scheme="bpsk", symbol_rate=link.bit_rate, **kept)
