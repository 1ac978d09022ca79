"""Stating the causes of a loss, in the same way for every bench."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from dsp.statistics import Loss
from procedures.notebook import Chart, Notebook, Series
from procedures.results import CAUSE

REST = "unexplained rest"
WORTH_EXPLAINING_DB = 0.15
_LEAST_SHOWN_DB = 0.01


@dataclass(frozen=True)
class Share:
    """What one cause costs."""

    cause: str
    db: float
    note: str = ""
    interval: tuple[float, float] | None = None


def is_worth_explaining(loss: Loss) -> bool:
    return loss.low > 0 and loss.db > WORTH_EXPLAINING_DB


def state_shares(notebook: Notebook, shares: Sequence[Share], title: str) -> None:
    """State each cause's cost as a result, and chart them."""
    for share in shares:
        name = share.cause if share.cause == REST else f"loss from {share.cause}"
        notebook.result(CAUSE.member(name), share.db, interval=share.interval, note=share.note)
    shown = {share.cause: share.db for share in shares if abs(share.db) >= _LEAST_SHOWN_DB}
    if len(shown) > 1 or any(share.cause == REST for share in shares):
        notebook.save("causes", cause=list(shown), loss_db=list(shown.values()))
        bars = Series("cause", "loss_db", source="causes", style="bars")
        notebook.chart("causes", Chart(title, "", "loss (dB)", [bars]))
