"""Two curves of programs side by side: their difference, and the frames that only one found."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bench.results import descriptions
from bench.results.store import Run
from procedures.judging.paired import LoneFrame, Pairing
from procedures.points.earlier import EARLIER_KEPT, EARLIER_TRUTH, TRUTH, Truth
from procedures.points.kept import KEPT, read_kept
from procedures.results import REQUIRED

_MOST_ROWS, _MOST_NUMBERS = 40, 8
_Difference = tuple[float, float, float, str]  # in dB, its interval, and what it rests on


@dataclass(frozen=True)
class Comparison:
    """Each row has where or what some frames are, and what only the first and the second found."""

    names: tuple[str, str]
    summary: str
    heading: str
    rows: list[tuple[str, str, str]]
    left_out: int


def with_earlier(run: Run) -> Comparison | None:
    """A run beside the earlier one that it names, whose batches it has copied."""
    if run.saved(EARLIER_KEPT) is None and run.saved(EARLIER_TRUTH) is None:
        return None
    truths = Truth.pair(run.saved(EARLIER_TRUTH), run.saved(TRUTH))
    pairing = Pairing.of(read_kept(run.saved(EARLIER_KEPT)), read_kept(run.saved(KEPT)), truths)
    found = _compared(("the earlier run", "this run"), "", pairing, run)
    return found if found.rows else None


def between(runs: Mapping[str, Run]) -> Comparison | None:
    """None unless these are two finished curves of one kind on one axis, or of two recordings."""
    if len(runs) != 2:
        return None
    (first_name, first), (second_name, second) = runs.items()
    truths = Truth.pair(first.saved(TRUTH), second.saved(TRUTH))
    if truths and truths[0].recording != truths[1].recording:
        summary = "The runs had different recordings, each with its own noise, and do not compare."
        return Comparison((first_name, second_name), summary, "Frame", [], 0)
    if _kind_of(first) != _kind_of(second):
        return None
    kept = [read_kept(run.saved(KEPT)) for run in (first, second)]
    if not (all(kept) and first.finished and second.finished) or _measure(first).get("sweep"):
        return None
    pairing = Pairing.of(kept[0], kept[1], truths)
    if truths and truths[0].counted != truths[1].counted:
        summary = (
            f"The curves count different frames, {len(truths[0].counted):,} in {first_name} and "
            f"{len(truths[1].counted):,} in {second_name}, so they do not compare: missing a weak "
            "frame makes a curve look better. Name one run in the other's dut.theory."
        )
    elif found := [*filter(None, [_paired(pairing, second), _unpaired(pairing, first, second)])]:
        db, low, high, basis = min(found, key=lambda each: each[2] - each[1])
        summary = (
            f"The loss of {second_name} against {first_name} is "
            f"{descriptions.quantity(db, 'dB')} ({descriptions.span(low, high, 'dB')}) {basis}."
        )
    elif pairing.pairs:
        summary = "The batches that had the same samples give no difference in dB."
    else:
        return None
    return _compared((first_name, second_name), summary, pairing, second)


def _paired(pairing: Pairing, run: Run) -> _Difference | None:
    confidence = _measure(run)["confidence"]
    for loss in pairing.losses(_target(run), confidence, len(pairing.points))[:1]:
        rate = f"{'FER' if _counts_frames(run) else 'BER'} {loss.ber:.2g}"
        basis = f"at {rate}, paired over {len(pairing.pairs):,} batches with the same samples"
        return loss.db, loss.low, loss.high, basis
    return None


def _unpaired(pairing: Pairing, first: Run, second: Run) -> _Difference | None:
    before, after = (run.results.get(REQUIRED.name) for run in (first, second))
    if not (before and before.interval and after and after.interval):
        return None
    if _target(first) != _target(second) or not all(
        map(math.isfinite, (*before.interval, *after.interval))
    ):
        return None
    earlier_db, later_db = float(before.value), float(after.value)
    below = math.hypot(later_db - after.interval[0], before.interval[1] - earlier_db)
    above = math.hypot(after.interval[1] - later_db, earlier_db - before.interval[0])
    cause = "the same samples give no narrower interval" if pairing.pairs else "the samples differ"
    db = later_db - earlier_db
    return db, db - below, db + above, f"at the target, unpaired, since {cause}"


def _compared(names: tuple[str, str], summary: str, pairing: Pairing, run: Run) -> Comparison:
    """A recording's frames have a row each, and random ones a row for each SNR."""
    groups: dict[str, tuple[list[LoneFrame], list[LoneFrame]]] = {}
    axis = "ebn0_db" if _measure(run)["axis"] == "ebn0" else "snr_db"
    shown = {row.get("snr_db"): row.get(axis) for row in run.rows}
    for frame in pairing.lone_frames() if _counts_frames(run) else ():
        if label := frame.text or (frame.snr_db in shown and f"{shown[frame.snr_db]:g}"):
            groups.setdefault(label, ([], []))[frame.finder].append(frame)
    if pairing.truths:
        cell, labels = _times, sorted(groups, key=lambda label: -sum(map(len, groups[label])))
    else:
        cell, labels = _numbers, sorted(groups, key=float)
    rows = [(label, cell(groups[label][0]), cell(groups[label][1])) for label in labels]
    heading = "Frame" if pairing.truths else descriptions.heading(axis)
    return Comparison(names, summary, heading, rows[:_MOST_ROWS], len(rows[_MOST_ROWS:]))


def _times(frames: Sequence[LoneFrame]) -> str:
    in_noise = sum(frame.snr_db is not None for frame in frames)
    parts = ["with no added noise"] if in_noise < len(frames) else []
    if in_noise:
        parts.append(f"{in_noise:,} times" if in_noise > 1 else "once")
    return ", and ".join(parts)


def _numbers(frames: Sequence[LoneFrame]) -> str:
    if not frames:
        return ""
    listed = ", ".join(f"{frame.batch}:{frame.number}" for frame in frames[:_MOST_NUMBERS])
    return f"{len(frames):,} ({listed}{', ...' if frames[_MOST_NUMBERS:] else ''})"


def _kind_of(run: Run) -> tuple[object, ...]:
    """What two runs must share for a dB of one to be a dB of the other."""
    config, rules = run.record.config, _measure(run)
    dut = config.get("dut", {})
    axis = rules.get("axis"), rules.get("noise_bandwidth"), repr(rules.get("sweep"))
    is_unknown = "recording" in dut and "recording_data" not in dut
    return run.record.procedure, _counts_frames(run), is_unknown, *axis


def _measure(run: Run) -> dict[str, Any]:
    return dict(run.record.config.get("measure", {}))


def _target(run: Run) -> float | None:
    target: float | None = run.record.config.get("limits", {}).get("target")
    return target


def _counts_frames(run: Run) -> bool:
    return "fer" in run.table.columns
