"""What an element may ask of the link in which it stands.

`dsp.link` lies above this package, and its `Link` meets this protocol.
"""

from __future__ import annotations

from typing import Protocol

from dsp.modulation.schemes import Scheme


class LinkView(Protocol):
    """A link's scheme, rates and band. Rates and frequencies are in Hz."""

    @property
    def scheme(self) -> str: ...

    @property
    def modulation(self) -> Scheme: ...

    @property
    def symbol_rate(self) -> float: ...

    @property
    def pulse_rate(self) -> float: ...

    @property
    def diversity(self) -> int: ...

    @property
    def sps(self) -> int: ...

    @property
    def carrier(self) -> float | None: ...

    @property
    def tone_spacing(self) -> float | None: ...

    @property
    def time_limited(self) -> bool: ...

    @property
    def band_edge(self) -> float: ...

    @property
    def occupied_edge(self) -> float: ...

    @property
    def nyquist_bandwidth(self) -> float: ...

    def __hash__(self) -> int: ...
