"""What a run keeps so that a later one can be compared with it frame by frame."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from procedures.notebook import Notebook

# A run against an earlier one has copies of that run's arrays, so a resume needs no other folder.
TRUTH, EARLIER_TRUTH = "truth", "reference_truth"
EARLIER_KEPT = "reference_places"
_FARTHEST_DB = 2.0  # between two curves whose errors still have much in common
_LISTS = "decoded", "counted", "ignored"


@dataclass(frozen=True)
class Truth:
    """The frames of a recording whose content is unknown."""

    recording: int  # a digest of its samples
    decoded: list[bytes]  # by this DUT, with no added noise
    counted: list[bytes]  # for the curve: the same, or those of the earlier run
    ignored: list[bytes]  # what else the DUT gives with no added noise, which is no false frame

    @classmethod
    def of(cls, arrays: Mapping[str, Any]) -> Truth:
        lists = ([bytes.fromhex(each) for each in str(arrays[name]).split()] for name in _LISTS)
        return cls(int(arrays["recording"]), *lists)

    @classmethod
    def pair(
        cls, first: Mapping[str, Any] | None, second: Mapping[str, Any] | None
    ) -> tuple[Truth, Truth] | None:
        return (cls.of(first), cls.of(second)) if first and second else None

    def arrays(self) -> dict[str, Any]:
        """Each list is one text, with a line of hex for each frame."""
        texts = {name: "\n".join(frame.hex() for frame in getattr(self, name)) for name in _LISTS}
        return {
            name: np.array(each) for name, each in (texts | {"recording": self.recording}).items()
        }


@dataclass(frozen=True)
class Earlier:
    """How the run that `dut.theory` names was counted, so that this one gets the same samples."""

    batches: dict[float, int]  # at each SNR of its curve
    rms: float | None

    @classmethod
    def of(cls, notebook: Notebook) -> Earlier:
        """It is empty unless the runs have one seed."""
        if (arrays := notebook.load(EARLIER_KEPT)) is None:
            return cls({}, None)
        kept = Counter(arrays["snr_db"].tolist())
        batches = {snr_db: kept[snr_db] for snr_db in arrays["curve_snr_db"].tolist()}
        return cls(batches, float(arrays["rms"]) or None)

    def plan(self, own: Sequence[float], *, needs_lock: bool) -> list[float]:
        """The earlier SNRs in place of this DUT's `own` first ones, unless they lie far apart."""
        snrs, step_db = sorted(self.batches), own[1] - own[0]
        if not snrs or abs(own[0] - snrs[0]) > max(_FARTHEST_DB, step_db):
            return list(own)
        lower = np.arange(own[0], snrs[0] - step_db / 2, step_db).tolist()
        shared = [snr_db for snr_db in snrs if not needs_lock or snr_db > own[0] - step_db / 2]
        return lower + shared if len(shared) >= len(own) else list(own)
