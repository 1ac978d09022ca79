"""The quantities along which a receiver's range is sought, and how each is set on a bench."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from dsp.channel import CarrierOffset, ClockOffset, Drift, Element
from dsp.errors import InputError
from dsp.link import Link
from procedures.benches.deviation import Deviation, Reach
from procedures.benches.interface import SnrBench
from procedures.results import RANGES, RangeResults

_FIRST_OFFSET = 0.03  # of the bit rate
_FIRST_PPM, _FIRST_DB = 300.0, 10.0
_FIRST_DRIFT = 1 / 16  # of the fastest
_SWEPT = 2 / 3  # of the DUT's frequency range, so that a ramp keeps clear of its edges


@dataclass(frozen=True)
class Stress:
    """One quantity. `start` is the first distance from `nominal` at which to count."""

    name: str
    label: str  # of its axis
    results: RangeResults
    reach: Reach
    start: float
    deviation: Callable[[float], Deviation] = lambda value: Deviation()
    link: Callable[[float], Link] | None = None  # if a value changes the link
    nominal: float = 0.0
    remark: Callable[[float], str] = lambda distance: ""  # on an edge at that distance
    is_db: bool = False

    @property
    def is_key(self) -> bool:
        return self.results is RANGES["key"]

    @property
    def origin(self) -> float:
        """Where the tolerance counts from. An offset's is 0, even if the channel holds another."""
        return self.nominal if self.is_key or self.is_db else 0.0


def frequency(bench: SnrBench) -> Stress:
    """The whole offset, with any that the channel holds."""
    reach, channel = bench.frequency_reach(), bench.notebook.link.channel
    held = math.fsum(each.offset for each in channel if isinstance(each, CarrierOffset))
    return Stress(
        "frequency",
        "frequency offset",
        RANGES["frequency"],
        reach,
        _first_hertz(bench),
        lambda hertz: Deviation(frequency_hz=hertz - held),
        nominal=held,
    )


def clock(bench: SnrBench) -> Stress:
    """The whole offset, with any that the channel holds."""
    reach, channel = bench.clock_reach(), bench.notebook.link.channel
    ratio = math.prod(1 + each.ppm / 1e6 for each in channel if isinstance(each, ClockOffset))
    held = round(1e6 * (ratio - 1), 6)
    return Stress(
        "clock",
        "clock offset",
        RANGES["clock"],
        reach,
        _FIRST_PPM,
        lambda ppm: Deviation(clock_ppm=(ppm - held) / ratio),
        nominal=held,
    )


def crystal(bench: SnrBench) -> Stress:
    """One oscillator sets both the carrier and the clock."""
    hertz_a_ppm, reach = bench.carrier_beyond_clock / 1e6, bench.clock_reach()
    _refuse_beside(bench, CarrierOffset, ClockOffset)
    start = _FIRST_PPM
    if hertz_a_ppm:
        tuning, start = bench.frequency_reach(), min(start, _first_hertz(bench) / hertz_a_ppm)
        if tuning.lowest / hertz_a_ppm > reach.lowest:
            reach = replace(reach, lowest=tuning.lowest / hertz_a_ppm, below=tuning.below)
        if tuning.highest / hertz_a_ppm < reach.highest:
            reach = replace(reach, highest=tuning.highest / hertz_a_ppm, above=tuning.above)

    def deviation(ppm: float) -> Deviation:
        return Deviation(frequency_hz=ppm * hertz_a_ppm, clock_ppm=ppm)

    return Stress(
        "crystal", "offset of carrier and clock", RANGES["crystal"], reach, start, deviation
    )


def drift(bench: SnrBench, low_hz: float, high_hz: float) -> Stress:
    """Ramps in the middle of the frequency range, whose ends count from the nominal signal.

    A batch ends before its ramp would turn back.
    """
    felt_s, shortest_s = bench.ramp_seconds()
    _refuse_beside(bench, Drift)
    centre, span = (low_hz + high_hz) / 2, _SWEPT * (high_hz - low_hz)
    reason = "a faster ramp would leave the frequency range before it is felt"

    def deviation(rate: float) -> Deviation:
        ramp = Drift(rate=rate, span=span)
        longest_s = span / abs(rate) if rate else math.inf
        return Deviation(frequency_hz=centre, drift=ramp, longest_s=longest_s)

    def remark(rate: float) -> str:
        return "so fast a ramp turns back, and tries both signs" if rate * shortest_s > span else ""

    reach = Reach.either_way(span / felt_s, reason)
    start = _FIRST_DRIFT * reach.highest
    return Stress("drift", "drift", RANGES["drift"], reach, start, deviation, remark=remark)


def level(bench: SnrBench, snr_db: float, dbm: float) -> Stress:
    """In dB from the run's own level, at this SNR; or with no added noise, in dBm from `dbm`."""
    if math.isfinite(snr_db):
        results, reach, nominal = RANGES["level"], bench.level_reach(snr_db), 0.0
        label = "level of signal and noise, from the run's own"
    else:
        reasons = "the generator gives no less", "the generator's ceiling, max_dbm, allows no more"
        results, reach, nominal = RANGES["rf level"], Reach(*bench.level_span, *reasons), dbm
        label = "level at the DUT's input"

    def deviation(db: float) -> Deviation:
        return Deviation(level_db=db - nominal)

    return Stress("level", label, results, reach, _FIRST_DB, deviation, nominal=nominal, is_db=True)


def _refuse_beside(bench: SnrBench, *kinds: type[Element]) -> None:
    """The DUT would get the sum of both, which is no one value of the quantity."""
    for number, element in enumerate(bench.notebook.link.channel):
        if isinstance(element, kinds):
            raise InputError(f"link.channel.{number} would add to it; leave that element out")


def _first_hertz(bench: SnrBench) -> float:
    dut = bench.notebook.dut
    return _FIRST_OFFSET * ((dut and dut.bit_rate) or bench.notebook.link.bit_rate)
