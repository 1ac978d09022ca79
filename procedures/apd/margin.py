"""The signal level that a system needs in measured noise, and the margin that it has."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.link import Link
from dsp.noise import APD, Measured, Noise, burst_length
from dsp.rates import (
    MOST_FRAME_BITS,
    CodedSystem,
    LinkSystem,
    System,
    beyond_frames,
    frame_error_rate,
    required_snr_in_noise,
    snr_for_frames,
)
from dsp.units import format_quantity
from procedures.apd.figures import Figure
from procedures.notebook import Chart, Series

Row = dict[str, Any]

_SAME_BANDWIDTH = 0.1
_SHORTEST_BURST, _SHORT_BURSTS = 0.5, "the bursts last under half a symbol"
_COARSE_DB, _ERROR_PER_STEP = 4.5, 0.04  # found by thinning the levels of Middleton's models


@dataclass(frozen=True)
class Frames:
    """A system's frames, if its errors fall evenly."""

    system: System
    bits: int

    def error_rate(self, noise: Noise, snr_db: Reals) -> Reals:
        if isinstance(self.system, LinkSystem):
            link = self.system.link.model_copy(update={"noise": noise})
            return frame_error_rate(link, snr_db, self.bits, bursts=False)
        return -np.expm1(self.bits * np.log1p(-self.system.error_rate(noise, snr_db)))

    def notes(self, noise: Noise) -> list[str]:
        return self.system.notes(noise)


@dataclass(frozen=True)
class Case:
    """One system at one site. The axis is `offset_db` below the SNR."""

    name: str
    system: System
    apd: APD
    noise: Measured
    axis: str
    offset_db: float
    frame_bits: int | None = None
    duration: float | None = None

    def __post_init__(self) -> None:
        if self.frame_bits and self.frame_bits > MOST_FRAME_BITS:
            raise InputError(f"--frame-bits should be {MOST_FRAME_BITS:,} at most")

    @property
    def rate(self) -> str:
        return "fer" if self.frame_bits else "ber"

    @property
    def counted(self) -> System:
        if isinstance(self.system, CodedSystem):
            return replace(self.system, frame_bits=self.frame_bits)
        return Frames(self.system, self.frame_bits) if self.frame_bits else self.system

    @property
    def heard(self) -> Noise:
        """The noise of the main result. Bursts can only help a link, unless it has a code."""
        is_coded = isinstance(self.system, CodedSystem)
        return link.noise if is_coded and isinstance(link := self.in_bursts(), Link) else self.noise

    def in_bursts(self) -> Link | str:
        """The link, as wide as the APD's band, in the site's bursts; or why there is none."""
        seconds = self.duration
        with suppress(InputError):
            seconds = seconds or burst_length(self.apd).seconds
        if not seconds:
            return "the APD gives no burst length; give --duration"
        if not isinstance(self.system, LinkSystem):
            return f"{self.name} has no filter; name a coherent scheme, or count with a DUT"
        link, bandwidth = self.system.link, None
        if self.apd.bandwidth:
            bandwidth = link.nyquist_bandwidth
            seconds *= self.apd.bandwidth / bandwidth
        noise = self.noise.replace(duration=seconds, bandwidth=bandwidth)
        link = link.model_copy(update={"noise": noise})
        if link.code:  # a refusal stands, since errors that fall evenly would flatter the code
            return link if seconds * link.symbol_rate >= _SHORTEST_BURST else _SHORT_BURSTS
        return beyond_frames(link, self.frame_bits or 1) or link

    def reaching(self, target: float, confidence: float, signal_db: float | None) -> Row:
        """The SNR and the level that reach a rate. With frames, `bursts` columns follow."""
        needed = required_snr_in_noise(self.heard, self.counted, target, confidence=confidence)
        ends = {"": needed.snr_db, "_low": needed.snr_low_db, "_high": needed.snr_high_db}
        snrs = {end: snr for end, snr in ends.items() if snr is not None}
        row: Row = {self.rate: target}
        row |= {f"{self.axis}{end}_db": snr - self.offset_db for end, snr in snrs.items()}
        row[f"{self.axis}_gaussian_db"] = needed.snr_gaussian_db - self.offset_db
        row |= {"penalty_db": needed.penalty_db, "extrapolated": needed.extrapolated}
        if isinstance(system := self.counted, CodedSystem):
            row["uncertainty_db"] = system.curve(self.heard).uncertainty_db(needed.snr_db)
        levels = {"": needed.snr_db}
        if self.frame_bits and isinstance(link := self.in_bursts(), Link):
            levels["_bursts"] = snr_for_frames(link, target, self.frame_bits)
        for kind, snr_db in levels.items():
            row[f"level{kind}_db"] = snr_db + self.noise.zero_db
            if signal_db is not None:
                row[f"margin{kind}_db"] = signal_db - row[f"level{kind}_db"]
        if self.apd.bandwidth:
            row["bandwidth_hz"] = self.apd.bandwidth
        return row

    def frame_rates(self, snr_db: Sequence[float]) -> dict[str, Reals]:
        if not self.frame_bits:
            return {}
        rates = {"fer": self.counted.error_rate(self.heard, np.array(snr_db))}
        if isinstance(link := self.in_bursts(), Link):
            rates["fer_bursts"] = frame_error_rate(link, snr_db, self.frame_bits)
        return rates


def series_row(rows: Sequence[Row], rate: str, signal_db: float | None) -> Row:
    """One target in several APDs, which stand for equal times. `level_db` meets it in all."""
    row: Row = {rate: rows[0][rate], "apds": len(rows)}
    row["extrapolated"] = any(each["extrapolated"] for each in rows)
    for kind in ("", "_bursts"):
        if all(f"level{kind}_db" in each for each in rows):
            levels = np.array([each[f"level{kind}_db"] for each in rows])
            row[f"level{kind}_median_db"] = float(np.median(levels))
            row[f"level{kind}_db"] = float(levels.max())
            if signal_db is not None:
                row[f"margin{kind}_db"] = signal_db - float(levels.max())
                row[f"share_met{kind}"] = float(np.mean(levels <= signal_db))
    if "bandwidth_hz" in rows[0]:
        row["bandwidth_hz"] = rows[0]["bandwidth_hz"]
    return row


def series_figure(rows: Sequence[Row], rate: str, unit: str) -> Figure:
    """For each system and target, the share of the APDs in which a signal level is enough."""
    families: dict[str, list[float]] = {}
    for row in rows:
        name = f"{row['system']}, {rate.upper()} {row[rate]:g}"
        families.setdefault(name, []).append(row["level_db"])
    columns: dict[str, list[Any]] = {"level_db": [], "share": [], "case": []}
    for name, levels in families.items():
        steps = np.repeat(np.arange(len(levels) + 1), 2)[1:-1] * 100 / len(levels)
        columns["level_db"] += np.repeat(np.sort(levels), 2).tolist()
        columns["share"] += steps.tolist()
        columns["case"] += [name] * len(steps)
    series = [Series("level_db", "share", source="met", by="case")]
    title = "The share of the time in which the target is met"
    return Figure(Chart(title, f"signal level ({unit})", "time (%)", series), {"met": columns})


def bandwidth_of_levels(apds: Sequence[APD]) -> str:
    """A phrase that says which receiver's bandwidth the levels hold for."""
    stated = sorted(apd.bandwidth for apd in apds if apd.bandwidth)
    if not stated:
        return (
            "levels hold only for the bandwidth that the noise was measured in, which is not stated"
        )
    least, most = (format_quantity(each, "Hz") for each in (stated[0], stated[-1]))
    if len(stated) < len(apds) or stated[-1] / stated[0] - 1 > _SAME_BANDWIDTH:
        other = "one that is not stated" if len(stated) < len(apds) else most
        raise InputError(f"the APDs of a series need one bandwidth, not {least} and {other}")
    return f"levels hold for a receiver's bandwidth of {most}"


def check_margin_for(link: Link, apd: APD) -> None:
    """Refuse a margin for the user's own link if it is unknown, or would be too good."""
    own = format_quantity(link.nyquist_bandwidth, "Hz")
    if not apd.bandwidth:
        raise InputError(
            f"{apd.label} does not state its bandwidth, so it gives no margin for a link of {own}; "
            "give the bandwidth that it was measured in with --bandwidth"
        )
    if link.nyquist_bandwidth / apd.bandwidth - 1 > _SAME_BANDWIDTH:
        raise InputError(
            f"{apd.label} was measured in {format_quantity(apd.bandwidth, 'Hz')}, and a link of "
            f"{own} meets more noise than that shows; measure the APD in {own}"
        )


def bandwidth_cautions(apd: APD, link: Link) -> list[str]:
    if not apd.bandwidth or abs(apd.bandwidth / link.nyquist_bandwidth - 1) <= _SAME_BANDWIDTH:
        return []
    ours, theirs = (format_quantity(each, "Hz") for each in (apd.bandwidth, link.nyquist_bandwidth))
    change_db = 10 * math.log10(link.nyquist_bandwidth / apd.bandwidth)
    return [
        f"the APD was measured in a bandwidth of {ours}, but the link's is {theirs}. These figures "
        f"are for a link of {ours}; in its own bandwidth, wideband noise is {change_db:+.1f} dB "
        "from this, and its APD has another shape"
    ]


def table_cautions(apd: APD, lowest_ber: float) -> list[str]:
    """Where the table's steps or digits limit an answer down to that rate."""
    cautions, probability = [], apd.probability
    telling = (probability[:-1] > 0) & (probability[1:] < 0.9)
    if (step_db := np.max(np.diff(apd.levels_db)[telling], initial=0)) > _COARSE_DB:
        cautions.append(
            f"the APD's levels are coarse, in steps of up to {step_db:.3g} dB; interpolating "
            f"between them may move a result by about {_ERROR_PER_STEP * step_db:.1f} dB"
        )
    for step in 10.0 ** -np.arange(2, 8):
        if np.allclose(probability / step, np.round(probability / step), rtol=0, atol=1e-6):
            is_count = apd.samples and apd.samples * step < 2
            if step > lowest_ber / 5 and probability.max() > step and not is_count:
                cautions.append(
                    f"the APD's probabilities are rounded to {step:g}, which limits the answer at "
                    f"rates under {5 * step:g}; save more digits, or the counts"
                )
            break
    return cautions
