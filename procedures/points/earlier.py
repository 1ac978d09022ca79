"""What a run keeps so that a later one can be compared with it frame by frame."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

# A run against an earlier one has copies of that run's arrays, so a resume needs no other folder.
TRUTH, EARLIER_TRUTH = "truth", "reference_truth"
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

    def arrays(self) -> dict[str, Any]:
        """Each list is one text, with a line of hex for each frame."""
        texts = {name: "\n".join(frame.hex() for frame in getattr(self, name)) for name in _LISTS}
        return {
            name: np.array(each) for name, each in (texts | {"recording": self.recording}).items()
        }
