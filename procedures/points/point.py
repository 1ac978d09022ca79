"""What a bench gives back: counts, and the point of a curve that they make."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.statistics import clumping
from instruments.roles import Gate
from procedures.points.rows import count_columns
from procedures.points.scale import Scale

MOST_LOST = 0.02  # of the bits sent; a DUT that loses more has no bit error ratio
_MOST_BLOCKS = 4096  # beyond this, neighbours are joined, so that memory stays flat


@dataclass(frozen=True, eq=False)
class Count:
    """Bits or frames, block by block. Counts add. One with a `fault` is no error rate.

    Each row of `blocks` holds the trials counted, their errors, and the trials lost out of lock.
    `events` are further columns, such as `slips`.
    """

    blocks: NDArray[np.int64] = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    events: dict[str, int] = field(default_factory=dict)
    fault: str | None = None
    is_limited: bool = False  # whether impulses were cut off at the DUT's full scale

    @classmethod
    def of_gate(cls, gate: Gate) -> Count:
        if gate.fault:
            return cls(fault=gate.fault)
        blocks = np.array(
            [(*each, 0) for each in gate.blocks or [(gate.bits, gate.errors)]], np.int64
        )
        blocks[-1, 2] = gate.lost_bits
        return cls(blocks, {"slips": gate.slips} if gate.slips or gate.lost_bits else {})

    @property
    def trials(self) -> int:
        return int(self.blocks[:, 0].sum())

    @property
    def errors(self) -> int:
        return int(self.blocks[:, 1].sum())

    @property
    def lost(self) -> int:
        return int(self.blocks[:, 2].sum())

    @property
    def sent(self) -> int:
        return self.trials + self.lost

    @property
    def clumping(self) -> float:
        """How many times the variance of independent errors the count has."""
        trials, errors, _ = self.blocks[self.blocks[:, 0] > 0].T
        return clumping(trials, errors)

    def __add__(self, other: Count) -> Count:
        blocks = np.concatenate([self.blocks, other.blocks])
        if len(blocks) > _MOST_BLOCKS:
            sent = np.cumsum(blocks[:, 0] + blocks[:, 2])
            _, starts = np.unique(sent * (_MOST_BLOCKS // 2) // (sent[-1] + 1), return_index=True)
            blocks = np.add.reduceat(blocks, starts)
        events = Counter(self.events)
        events.update(other.events)
        return Count(
            blocks, dict(events), self.fault or other.fault, self.is_limited or other.is_limited
        )

    def split(self, sent: int) -> tuple[Count, Count]:
        """The first whole blocks that hold `sent` trials, with all the events; and the rest."""
        reached = np.cumsum(self.blocks[:, 0] + self.blocks[:, 2])
        end = int(np.searchsorted(reached, sent)) + 1
        return replace(self, blocks=self.blocks[:end]), Count(self.blocks[end:])


@dataclass(frozen=True)
class Point:
    """One SNR, and what was counted there. `columns` is its row for the notebook.

    The deviations are the standard errors of an SNR that was measured: its own, and the one that
    it shares with the other points.
    """

    scale: Scale
    status: str = "ok"
    snr_db: float | None = None  # as it was measured, or as arithmetic made it
    snr_deviation_db: float | None = None
    signal_deviation_db: float | None = None
    predicted: float | None = None
    count: Count | None = None
    clumping: float = 1.0
    note: str = ""
    extra: dict[str, Any] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Whether the point is a valid measurement."""
        return self.status == "ok"

    @property
    def rate(self) -> float:
        """The BER, or with frames the FER; NaN if there is none."""
        return self.count.errors / self.count.trials if self.ok and self.count else math.nan

    @property
    def columns(self) -> dict[str, Any]:
        """The point's row, for `notebook.record`."""
        scale, count = self.scale, self.count
        columns = {} if self.snr_db is None else scale.columns(self.snr_db, "_measured")
        if count and count.trials:
            columns |= count_columns(
                count.trials,
                count.errors,
                scale.confidence,
                clumping=self.clumping,
                frames=scale.frames,
            )
        if count and count.events:
            columns |= count.events | ({} if scale.frames else {"lost_bits": count.lost})
        optional = {
            f"{scale.rate}_predicted": self.predicted,
            "snr_deviation_db": self.snr_deviation_db,
            "signal_deviation_db": self.signal_deviation_db,
            "note": self.note or None,
        }
        given = {name: value for name, value in optional.items() if value is not None}
        return columns | given | {"status": self.status} | self.extra
