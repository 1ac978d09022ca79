"""A numeric key of the bench file as the quantity whose range is sought."""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

import numpy as np

from dsp.errors import InputError, nearest_hint
from dsp.link import Link
from dsp.modems import link_burst
from procedures.benches.deviation import Deviation, Reach
from procedures.benches.interface import SnrBench
from procedures.results import RANGES
from procedures.search.stresses import Stress

NAMED = "frequency", "clock", "crystal", "drift", "level"

_OWN_QUANTITY = {
    "link.carrier": "frequency",
    **dict.fromkeys(("link.symbol_rate", "link.bit_rate", "dut.sample_rate"), "clock"),
    "measure.level_dbm": "level",
}
_OWN_PROCEDURE = "to step a supply's or a chamber's control, write a procedure that names it"
_FIXED_TABLES = {
    "dut": "it is set once, as the run starts",
    "simulation": "a procedure cannot see the simulation; give the fault in [link], and name it",
    "instruments": _OWN_PROCEDURE,
    **dict.fromkeys(
        ("bench", "cabling", "limits", "measure", "procedure", "uncertainty"),
        "it says how to measure, and is no condition of the DUT",
    ),
}
_NO_VALUE = "the bench file gives it no value to start from"
_FIRST_DB, _WIDEST_DB = 3.0, 100.0
_FIRST_SHARE, _WIDEST = 0.25, 1e5  # of the file's value, and of that first distance
_HALVINGS, _TRIAL_BITS = 40, 960


def key_stress(bench: SnrBench, key: str, snr_db: float) -> Stress:
    """Raises `InputError` for a key that cannot change within a run, or would have no effect."""
    if key in ("dut.rms", "measure.level"):
        return _amplitude(bench, key, snr_db)
    link, path = bench.notebook.link, key.removeprefix("link.")
    if quantity := _OWN_QUANTITY.get(key) or _OWN_QUANTITY.get(f"link.{key}"):
        raise InputError(
            f'the run\'s axis rests on this key; of = "{quantity}" moves the same thing'
        )
    table, is_nested, _ = key.partition(".")
    if reason := _FIXED_TABLES.get(table):
        raise InputError(reason)
    if is_nested and table not in ("link", *Link.model_fields):
        raise InputError(f"the link has no {table}; {_OWN_PROCEDURE}")
    nominal, is_db = _number_at(link, path), key.endswith("_db")
    start = _FIRST_DB if is_db else _FIRST_SHARE * abs(nominal) or 1.0
    widest = _WIDEST_DB if is_db else _WIDEST * start
    lowest, below = _furthest(link, path, nominal, -widest)
    highest, above = _furthest(link, path, nominal, widest)
    if lowest == highest:
        raise InputError(above)
    nearby = min(nominal + start, highest) if highest > nominal else max(nominal - start, lowest)
    if reason := _why_no_effect(bench, path, link.replace({path: nearby}), math.isfinite(snr_db)):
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


def _amplitude(bench: SnrBench, key: str, snr_db: float) -> Stress:
    """The level of signal and noise, in the units of the key that sets it on this bench."""
    dut, is_volts = bench.notebook.dut, key == "measure.level"
    nominal = bench.notebook.measure.level if is_volts else dut and dut.rms
    if bench.sets_levels or is_volts != bench.measures_snr:
        raise InputError('it does not set the level on this bench; use of = "level"')
    if not nominal:
        raise InputError(f'{_NO_VALUE}; give one, or use of = "level"')
    db = bench.level_reach(snr_db)
    lowest, highest = (nominal * 10 ** (end / 20) for end in (db.lowest, db.highest))
    return Stress(
        key,
        key,
        RANGES["key"],
        Reach(lowest, highest, db.below, db.above),
        _FIRST_SHARE * nominal,
        lambda value: Deviation(level_db=20 * math.log10(value / nominal)),
        nominal=nominal,
    )


def _number_at(link: Link, path: str) -> float:
    def inside(table: Any, step: str) -> Any:
        keys = {str(n): each for n, each in enumerate(table)} if isinstance(table, list) else table
        if not isinstance(keys, dict) or step not in keys:
            known = list(NAMED if step == path else ())
            if isinstance(keys, dict):
                known += [name for name in keys if isinstance(keys[name], float | list | dict)]
            hint = f"; {nearest_hint(step, known)}" if known else ""
            raise InputError(_NO_VALUE + hint)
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
