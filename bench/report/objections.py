"""What speaks against a run whose verdict does not rest on it."""

from __future__ import annotations

from bench.results.record import Record


def unheeded_objections(record: Record) -> dict[str, str]:
    """By name. A run that judged nothing has no pass to withhold, but its reader must know."""
    return {
        name: objection.reason
        for name, objection in record.objections.items()
        if objection.reason not in record.reasons
    }
