"""Who measured, and whether each instrument's calibration was valid on that day."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from bench.results import descriptions
from bench.results.record import Calibration, Record

if TYPE_CHECKING:
    from instruments.rack.settings import InstrumentSettings


def calibrations(
    tables: Mapping[str, InstrumentSettings], roles: Iterable[str]
) -> dict[str, Calibration]:
    """The dates of the roles in use. Roles at one address are one instrument, and share them."""
    dated = [each for each in tables.values() if each.calibrated or each.calibration_due]
    found = {}
    for role in filter(tables.__contains__, roles):
        own = tables[role]
        same = [each for each in dated if own.address and each.address == own.address]
        if given := own if own in dated else next(iter(same), None):
            found[role] = Calibration(done=given.calibrated, due=given.calibration_due)
    return found


def operators(record: Record) -> str:
    """Each in turn, if the run was resumed by another."""
    first = record.config.get("bench", {}).get("operator", "")
    names = [first, *(attempt.operator for attempt in record.connections)]
    return ", ".join(dict.fromkeys(filter(None, names)))


def calibration_of(record: Record, role: str) -> str:
    """An instrument's dates in words. A simulated instrument has none."""
    if record.simulated:
        return ""
    given = [each.calibrations[role] for each in record.connections if role in each.calibrations]
    texts = (
        ", ".join(filter(None, [f"calibrated {each.done}" * bool(each.done), _due(each.due)]))
        for each in given
    )
    return "; after a resume, ".join(dict.fromkeys(texts)) or "no calibration date given"


def overdue(record: Record) -> list[str]:
    """A sentence for each instrument that was used after its calibration was due."""
    if record.simulated or record.replay_of:
        return []
    late = {
        role: dates.due
        for attempt in record.connections
        for role, dates in attempt.calibrations.items()
        if dates.due and dates.due.isoformat() < attempt.started[:10]
    }
    return [
        f"the calibration of the {descriptions.label(role)} was due on {due}, before this run"
        for role, due in late.items()
    ]


def _due(date: object) -> str:
    return f"calibration due {date}" if date else ""
