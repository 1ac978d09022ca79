"""The gates of a procedure that drives the error counter itself, which the rules must see too."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from instruments.roles import ErrorCounter, Gate
from procedures.benches.pattern_counter import count_of
from procedures.notebook import Notebook
from procedures.points.point import Point
from procedures.points.scale import Scale

_SERIES = "gate"


@contextmanager
def logging_gates(notebook: Notebook, counter: ErrorCounter) -> Iterator[None]:
    """The procedure keeps the driver itself, with whatever else that offers."""
    count, scale = counter.count, Scale.of(notebook, notebook.link)

    def count_and_log(*limits: Any, **named_limits: Any) -> Gate:
        gate = count(*limits, **named_limits)
        if gate.bits and not gate.fault:
            notebook.log_count(Point(scale, count=count_of(gate), series=_SERIES).logged)
        return gate

    vars(counter)["count"] = count_and_log
    try:
        yield
    finally:
        vars(counter)["count"] = count
