"""Two runs on the same samples: their difference in dB, and the frames that only one found."""

from __future__ import annotations

import csv
import io
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsp.bits import Places, frame_text
from dsp.statistics import CELLS, Loss, PairedPoint, mean_paired_loss, paired_loss
from instruments.files.writing import replacing
from procedures.judging.assessment import Figure, basis
from procedures.judging.judgement import state_greatest
from procedures.notebook import Notebook
from procedures.points.earlier import EARLIER_KEPT, EARLIER_TRUTH, TRUTH, Truth
from procedures.points.kept import KEPT, Kept, read_kept
from procedures.points.point import counted, read_points
from procedures.points.scale import Scale
from procedures.results import LOSS, ONLY_EARLIER, ONLY_HERE, PAIRING, WORST_LOSS

DIFFERENCES = "frame_differences.csv"


class LoneFrame(NamedTuple):
    """A frame that only one run found. With no `snr_db`, it did so with no added noise."""

    finder: int  # 0 for the first run, and 1 for the second
    snr_db: float | None
    batch: int | None
    number: int  # in the batch, or in the finder's decode of the clean recording
    text: str


@dataclass(frozen=True, eq=False)
class Pairing:
    """The batches that two runs have in common, by the digest of their samples."""

    pairs: list[tuple[Kept, Kept]]
    truths: tuple[Truth, Truth] | None
    runs: tuple[Sequence[Kept], Sequence[Kept]] = ((), ())  # all the batches of each

    @classmethod
    def of(
        cls, first: Sequence[Kept], second: Sequence[Kept], truths: tuple[Truth, Truth] | None
    ) -> Pairing:
        """Runs that count different frames of a recording have no batch in common."""
        if truths and truths[0].counted != truths[1].counted:
            return cls([], truths)
        known = {_samples_of(each): each for each in first if each.places.counted}
        pairs = [(known[_samples_of(each)], each) for each in second if _samples_of(each) in known]
        return cls(pairs, truths, (first, second))

    @cached_property
    def points(self) -> list[PairedPoint]:
        by_snr = defaultdict(list)
        for first, second in self.pairs:
            by_snr[first.snr_db].append((first.places, second.places))
        return [_paired_point(snr_db, by_snr[snr_db]) for snr_db in sorted(by_snr)]

    def losses(self, target: float | None, confidence: float, most_points: int) -> list[Loss]:
        """At the target. Without one: over so many of the highest SNRs, and then at each."""
        if not (target and self.pairs):
            return mean_paired_loss(self.points[-most_points:], confidence)
        loss = paired_loss([*self.points, *self._outer_points()], target, confidence)
        return [loss] if loss else []

    def _outer_points(self) -> Iterator[PairedPoint]:
        """A point of one run alone, beyond the shared ones, still shows how its curve bends."""
        lowest_db, highest_db = self.points[0].snr_db, self.points[-1].snr_db
        for dut, batches in enumerate(self.runs):
            for snr_db in sorted({each.snr_db for each in batches}):
                places = [each.places for each in batches if each.snr_db == snr_db]
                if not lowest_db <= snr_db <= highest_db and all(each.counted for each in places):
                    point = _paired_point(snr_db, [(each, each) for each in places])
                    point.trials[1 - dut] = point.errors[1 - dut] = 0
                    yield point

    def lone_frames(self) -> Iterator[LoneFrame]:
        """First those of the clean recording, and then those of each batch."""
        for finder, truth in enumerate(self.truths or ()):
            assert self.truths
            others = Counter(self.truths[1 - finder].decoded)
            for number, frame in enumerate(truth.decoded):
                others[frame] -= 1
                if others[frame] < 0:
                    yield LoneFrame(finder, None, None, number, frame_text(frame))
        for first, second in self.pairs:
            lost = first.places.errors, second.places.errors
            for finder in 0, 1:
                for number in np.setdiff1d(lost[1 - finder], lost[finder]).tolist():
                    text = frame_text(self.truths[0].counted[number]) if self.truths else ""
                    yield LoneFrame(finder, first.snr_db, first.number, number, text)


def _samples_of(batch: Kept) -> tuple[float, int, range]:
    return batch.snr_db, batch.places.digest, batch.places.counted


def _paired_point(snr_db: float, pairs: Sequence[tuple[Places, Places]]) -> PairedPoint:
    """A few batches are cut into cells, and many are joined."""
    total = sum(len(first.counted) for first, _ in pairs)
    parts = []
    for pair in pairs:
        span = pair[0].counted
        cells = min(max(round(CELLS * len(span) / total), 1), len(span))
        edges = span.start + np.arange(cells + 1) * len(span) // cells
        ends = [[each.trials_before(edges), np.searchsorted(each.errors, edges)] for each in pair]
        parts.append(np.diff(ends))
    counts = np.concatenate(parts, axis=2)
    starts = np.unique(np.arange(CELLS) * counts.shape[2] // CELLS)
    counts = np.add.reduceat(counts, starts, axis=2)
    return PairedPoint(snr_db, counts[:, 0], counts[:, 1])


def judge_pairs(notebook: Notebook, unpaired: Loss) -> None:
    """Against an earlier run, state the loss from the batches that both runs counted."""
    reference = notebook.dut and notebook.dut.reference
    own = read_kept(notebook.load(KEPT))
    if (
        not (reference and reference.source.startswith("the earlier run") and own)
        or notebook.measure.sweep
    ):
        return
    scale, earlier = Scale.of(notebook, notebook.link), notebook.load(EARLIER_KEPT)
    measured = {point.asked for point in counted(read_points(notebook.rows, scale))}
    pairing = Pairing.of(
        read_kept(earlier),
        [each for each in own if each.snr_db in measured],
        Truth.pair(notebook.load(EARLIER_TRUTH), notebook.load(TRUTH)),
    )
    if not pairing.pairs:
        cause = "has another seed, or kept no batches" if earlier is None else "got other samples"
        note = f"the earlier run {cause}, so the loss has the wider interval of separate counts"
        notebook.result(PAIRING, "unpaired", note=note)
    else:
        shared = (
            f"{len(pairing.pairs):,} batches at {len(pairing.points)} SNRs had the same samples"
        )
        if _state_loss(notebook, pairing, unpaired, scale):
            note = f"{shared}; unpaired, the loss is {unpaired.low:.2f} to {unpaired.high:.2f} dB"
            notebook.result(PAIRING, "paired", note=note)
        else:
            note = f"{shared}, but they give the loss no narrower interval"
            notebook.result(PAIRING, "unpaired", note=note)
    if scale.frames and (pairing.pairs or pairing.truths):
        _state_frames(notebook, list(pairing.lone_frames()), scale, in_noise=bool(pairing.pairs))


def _state_loss(notebook: Notebook, pairing: Pairing, unpaired: Loss, scale: Scale) -> bool:
    """The unpaired loss rests on all the points, and stands if the shared ones contradict it."""
    if not unpaired.is_measured:
        return False
    losses = pairing.losses(notebook.limits.target, scale.confidence, unpaired.points + 1)
    if not losses:
        return False
    loss, *at_each_rate = losses
    is_narrower = loss.high - loss.low < unpaired.high - unpaired.low
    if not (is_narrower and unpaired.low <= loss.db <= unpaired.high):
        return False
    rate = scale.rate.upper()
    note = f"{basis(loss, rate, scale.confidence)}, paired with the earlier run"
    state_greatest(notebook, LOSS, {"": Figure.of(loss, note)})
    worst = max(at_each_rate, key=lambda each: each.low, default=loss)
    if worst.low > loss.high and WORST_LOSS.name not in notebook.results:
        note = f"around {rate} {worst.ber:.1e}"
        notebook.result(WORST_LOSS, worst.db, interval=(worst.low, worst.high), note=note)
    return True


def _state_frames(
    notebook: Notebook, frames: Sequence[LoneFrame], scale: Scale, *, in_noise: bool
) -> None:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["found_by", f"{scale.axis}_db", "batch", "frame", "content"])
    for frame in frames:
        place = "" if frame.snr_db is None else round(scale.to_axis(frame.snr_db), 6)
        name = ("the earlier run", "this run")[frame.finder]
        table.writerow([name, place, frame.batch, frame.number, frame.text])
    with replacing(notebook.path(DIFFERENCES)) as file:
        file.write(text.getvalue().encode())
    for finder, quantity in enumerate((ONLY_EARLIER, ONLY_HERE) if in_noise else ()):
        found = sum(frame.finder == finder for frame in frames)
        notebook.result(quantity, found, note=f"on the same samples; {DIFFERENCES} lists them")
