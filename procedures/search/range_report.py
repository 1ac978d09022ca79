"""What is stated about a range: its edges, the nearer of them, and any hole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from dsp.units import format_quantity
from procedures.notebook import Notebook
from procedures.results import Quantity
from procedures.search.ranges import Edge
from procedures.search.stresses import Stress


@dataclass(frozen=True)
class FoundEdge:
    """An edge on one side of the nominal value, and what ended its search if it is a bound."""

    sign: int
    edge: Edge
    stopped_by: str


def limit_on(notebook: Notebook, stress: Stress, sign: int) -> float:
    """How far from the nominal value the limits ask the DUT to work, on one side; or 0."""
    results, limits = stress.results, notebook.limits
    edge, end = (results.high, "min") if sign > 0 else (results.low, "max")
    value = limits.on(edge).get(f"{end}_{edge.key}", stress.nominal)
    either_way = limits.on(results.tolerance).get(f"min_{results.tolerance.key}", 0.0)
    values = [value, stress.origin + sign * either_way] if either_way else [value]
    return max(0.0, *(sign * (each - stress.nominal) for each in values))


def state_range(
    notebook: Notebook, stress: Stress, found: Sequence[FoundEdge], place: str, unverified: str
) -> None:
    """`place` says at which SNR or level the DUT was tried."""
    results = stress.results
    margins = []  # of each edge and its interval's ends, outwards from the origin
    for each, quantity in zip(found, (results.low, results.high), strict=True):
        distances = each.edge.distance, each.edge.inner, each.edge.outer
        value, *ends = (stress.nominal + each.sign * distance + 0.0 for distance in distances)
        head_start = each.sign * (stress.nominal - stress.origin)
        margins.append([max(0.0, head_start + distance) for distance in distances])
        notebook.result(
            _named(stress, quantity),
            value,
            interval=(min(ends), max(ends)),
            note=_remark(stress, each)
            + (f"; UNCALIBRATED, since {unverified}" if unverified else ""),
            unverified=unverified,
        )
    nearer = found[margins.index(min(margins))]
    tolerance, least, most = map(min, *margins)
    # At RF the nearer edge of the level is the sensitivity, which says nothing new.
    if results.high.unit != "dBm" or notebook.limits.on(results.tolerance):
        notebook.result(
            _named(stress, results.tolerance),
            tolerance,
            interval=(least, most),
            note="; ".join(filter(None, [f"the nearer edge, at {place}", _remark(stress, nearer)])),
        )
    note = "a narrower hole could have been missed"
    if inside_limit := max(each.edge.gap_inside_limit for each in found):
        note += f"; inside the limit, {_shown(inside_limit, results.gap.unit)}"
    widest = max(each.edge.widest_gap for each in found)
    notebook.result(_named(stress, results.gap), float(f"{widest:.3g}"), note=note)
    for each in found:
        if each.edge.hole is not None:
            hole = _shown(stress.nominal + each.sign * each.edge.hole, results.high.unit)
            reason = (
                f"the range of {stress.name} has a hole: the DUT misses the target at {hole}, and "
                "meets it again further out"
            )
            notebook.warn(reason)
            notebook.withhold_pass(f"hole in {stress.name}", reason)


def _named(stress: Stress, quantity: Quantity) -> Quantity:
    """Each key of the bench file has its own results, which share their limits."""
    if not stress.is_key:
        return quantity
    return quantity.member(f"{stress.name} {quantity.name.removeprefix('key_')}")


def _remark(stress: Stress, found: FoundEdge) -> str:
    if found.edge.is_bound:
        return f"only a bound: {found.stopped_by}"
    if found.edge.hole is not None:
        return "where a hole begins"
    return stress.remark(found.edge.outer)


def _shown(value: float, unit: str) -> str:
    if unit.startswith("Hz"):
        return format_quantity(float(f"{value:.3g}"), unit)
    return f"{value:.4g} {unit}".strip()
