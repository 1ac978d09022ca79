"""A numeric key of the bench file as the quantity whose range is sought."""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

import numpy as np

from dsp.errors import InputError, nearest_hint
from dsp.link import Link
from dsp.modems import link_burst
from procedures.benches.deviation import Reach
from procedures.benches.interface import SnrBench
from procedures.results import RANGES
from procedures.search.stresses import Stress

NAMED = "frequency", "clock", "crystal", "drift", "level"

_OWN_QUANTITY = {
    "link.carrier": "frequency",
    **dict.fromkeys(("link.symbol_rate", "link.bit_rate", "dut.sample_rate"), "clock"),
    **dict.fromkeys(("dut.rms", "measure.level", "measure.level_dbm"), "level"),
}
_FIXED_TABLES = {
    **dict.fromkeys(("instruments", "simulation", "dut"), "it is set once, as the run starts"),
    **dict.fromkeys(
        ("bench", "cabling", "limits", "measure", "procedure", "uncertainty"),
        "it says how to measure, and is no condition of the DUT",
    ),
}
_FIRST_DB, _WIDEST_DB = 3.0, 100.0
_FIRST_SHARE, _WIDEST = 0.25, 1e5  # of the file's value, and of that first distance
_HALVINGS, _TRIAL_BITS = 40, 960


def key_stress(bench: SnrBench, key: str, adds_noise: bool) -> Stress:
    """Raises `InputError` for a key that cannot change within a run, or would have no effect."""
    link, path = bench.notebook.link, key.removeprefix("link.")
    if quantity := _OWN_QUANTITY.get(key) or _OWN_QUANTITY.get(f"link.{key}"):
        raise InputError(
            f'the run\'s axis rests on this key; of = "{quantity}" moves the same thing'
        )
    if reason := _FIXED_TABLES.get(key.partition(".")[0]):
        raise InputError(f"{reason}; only a key of [link] can change within a run")
    nominal, is_db = _number_at(link, path), key.endswith("_db")
    start = _FIRST_DB if is_db else _FIRST_SHARE * abs(nominal) or 1.0
    widest = _WIDEST_DB if is_db else _WIDEST * start
    lowest, below = _furthest(link, path, nominal, -widest)
    highest, above = _furthest(link, path, nominal, widest)
    if lowest == highest:
        raise InputError(above)
    nearby = min(nominal + start, highest) if highest > nominal else max(nominal - start, lowest)
    if reason := _why_no_effect(bench, path, link.replace({path: nearby}), adds_noise):
        raise InputError(f"it would have no effect, since {reason}")
    return Stress(
        f"link.{path}",
        f"link.{path}",
        RANGES["key"],
        Reach(lowest, highest, below, above),
        start if nominal else min(start, max(highest, -lowest) / 16),
        link=lambda value: link.replace({path: value}),
        nominal=nominal,
        is_db=is_db,
    )


def _number_at(link: Link, path: str) -> float:
    def inside(table: Any, step: str) -> Any:
        keys = {str(n): each for n, each in enumerate(table)} if isinstance(table, list) else table
        if not isinstance(keys, dict) or step not in keys:
            known = [*keys, *(NAMED if step == path else ())] if isinstance(keys, dict) else []
            hint = f"; {nearest_hint(step, known)}" if known else ""
            raise InputError(f"the bench file gives it no value to start from{hint}")
        return keys[step]

    value = reduce(inside, path.split("."), link.table())
    if not isinstance(value, float):
        raise InputError("it cannot change by fractions; compare its values with --sweep")
    return value


def _furthest(link: Link, path: str, nominal: float, most: float) -> tuple[float, str]:
    """The last value on one side that still gives a link, and why the next does not."""
    good, bad, value, reason = nominal, math.nan, nominal + most, "the bench sets no more"
    for _ in range(_HALVINGS):
        try:
            link.replace({path: value})
        except InputError as error:
            bad, reason = value, str(error)
        else:
            good = value
        if math.isnan(bad):
            break
        value = (good + bad) / 2
    return good, reason


def _why_no_effect(bench: SnrBench, path: str, changed: Link, adds_noise: bool) -> str:
    link, dut, (table, *rest) = bench.notebook.link, bench.notebook.dut, path.split(".")
    if table == "noise":
        return "" if adds_noise else "no noise is added"
    if bench.follows_link and not dut:
        return "" if table in ("channel", "receiver") else _why_same_signal(link, changed)
    if table == "receiver" or (table == "channel" and link.channel[int(rest[0])].in_receiver):
        return "the DUT has a receiver of its own"
    if table == "channel":
        element = link.channel[int(rest[0])]
        is_outside = element.external or (element.random and bench.measures_snr)
        return "that element is in the cabling, which the bench does not set" if is_outside else ""
    if dut and dut.has_own_signal:
        return "the DUT makes its own signal"
    return _why_same_signal(link, changed)


def _why_same_signal(link: Link, changed: Link) -> str:
    bits = np.random.default_rng(0).integers(2, size=_TRIAL_BITS, dtype=np.uint8)
    rate = max(each.sps * each.pulse_rate for each in (link, changed))
    ours, theirs = (link_burst(each, bits, rate, is_complex=True) for each in (link, changed))
    return "the signal stays the same" if np.array_equal(ours.samples, theirs.samples) else ""
