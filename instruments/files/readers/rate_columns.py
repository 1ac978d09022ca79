"""Which columns of an error-rate table make each curve, and which curve is read."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from instruments.files.flags import Flags, choose_channel, find_name
from instruments.files.readers import rate_headings as heading
from instruments.files.readers.rate_axis import axis_columns, axis_of, own_axis, with_headings
from instruments.files.readers.rate_headings import ARRIVED, FRAME, LOST, SENT, name_in, says
from instruments.files.tables.table import Column, Table

_WORKED_OUT = r"(theor\w*|predict\w*|ideal|expected|evm( rms)?)"
_BOUND = r"((low(er)?|high(er)?|upper|min|max|ci|std)\b[ \d]*)+"


@dataclass(frozen=True)
class Curve:
    """One curve's columns. `errors` may count the frames that arrived."""

    counts_frames: bool
    ratio: Column | None = None
    errors: Column | None = None
    trials: Column | None = None

    @property
    def head(self) -> Column:
        head = self.ratio or self.errors
        assert head
        return head

    @property
    def is_named(self) -> bool:
        """Whether the table says that these are error rates."""
        return bool(self.errors or heading.quantity(self.head))


def is_error_rates(table: Table) -> bool:
    """Whether the table names a column as an error curve's."""
    columns = with_headings(table).numeric
    if any(axis_of(c) not in (None, "dbm") or heading.quantity(c) for c in columns):
        return True
    return len(columns) > 2 and any(curve.errors for curve in _counted(table, columns))


def is_against_power(table: Table) -> bool:
    """Whether the table has ratios against a power, as an APD or an error curve does."""
    columns = with_headings(table).numeric
    return bool(columns[1:] and axis_of(columns[0]) and all(map(heading.holds_ratios, columns[1:])))


def counts_arrivals(column: Column) -> bool:
    return says(column, ARRIVED) and not says(column, f"{LOST}|bits|sent")


def stated_trials(table: Table, frames: bool) -> float | None:
    """The bits or frames of each point, from a line above the table."""
    noun = f"{FRAME}s" if frames else "bits"
    return table.number_setting(rf"(n |num |total )?{noun}( per point)?")


def find_curves(table: Table, axes: list[Column]) -> list[Curve]:
    """A curve for each column of ratios, and for each count of errors that is not a ratio's."""
    columns = [
        c for c in table.columns if not (c in axes or heading.is_tally(c) or c.is_row_number)
    ]
    counted = _counted(table, columns)
    ratios = [
        column
        for column in columns
        if (heading.quantity(column) or heading.holds_ratios(column))
        and not (heading.holds_counts(column) or heading.quantity(column) == "symbols")
    ]
    trials = [c for c in columns if heading.holds_counts(c) and not says(c, LOST)]
    curves = []
    for ratio in ratios:
        curve = Curve(heading.quantity(ratio) in ("frames", "arrived"), ratio)
        alike = [each for each in counted if each.counts_frames == curve.counts_frames]
        rivals = [each for each in ratios if heading.quantity(each) == heading.quantity(ratio)]
        if own := _counts_of(ratio, alike, is_alone=len(rivals) == 1):
            counted.remove(own)
            counted = [c for c in counted if not (heading.is_bare(ratio) and _is_part(c, own))]
            curve = replace(own, ratio=ratio)
        elif len(rivals) == 1 or name_in(ratio):
            fitting = [each for each in trials if _of_frames(each) in (None, curve.counts_frames)]
            own_trials = [c for c in fitting if len(rivals) == 1 or name_in(c) == name_in(ratio)]
            curve = replace(curve, trials=own_trials[0] if len(own_trials) == 1 else None)
        curves.append(curve)
    kinds = {c.counts_frames for c in counted if c.trials or stated_trials(table, c.counts_frames)}
    curves += [each for each in counted if each.counts_frames in kinds]
    return sorted(curves, key=lambda curve: curve.head.number)


def _is_part(part: Curve, whole: Curve) -> bool:
    """Whether a count may be of some of another's errors, as a run's missing frames are."""
    return part.trials is whole.trials and not np.any(part.head.values > whole.head.values)


def _counts_of(ratio: Column, counted: list[Curve], is_alone: bool) -> Curve | None:
    """The counts that give these ratios; else those of the same name, or of none."""

    def agrees(curve: Curve) -> bool:
        if curve.trials is None:
            return False
        with np.errstate(all="ignore"):
            shares = curve.head.values / curve.trials.values * heading.divisor(ratio)
            is_close = not np.any(abs(shares - ratio.values) > 0.06 * shares)
        return is_close and (curve in named or bool(np.any(shares * ratio.values > 0)))

    named = [each for each in counted if name_in(each.head) == name_in(ratio)]
    if not named and is_alone and heading.quantity(ratio) and len(counted) == 1:
        named = [each for each in counted if not (name_in(each.head) or each.trials)]
    named = [each for each in named if heading.quantity(ratio) or heading.is_bare(ratio)]
    return next(filter(agrees, named + counted), named[0] if len(named) == 1 else None)


def _of_frames(column: Column) -> bool | None:
    """Whether a count is of frames or of bits; None if its heading says neither, or both."""
    frames, bits = says(column, rf"{FRAME}|^(fra|fe)$"), says(column, r"bit|^be$")
    return None if frames == bits else frames


def _counted(table: Table, columns: list[Column]) -> list[Curve]:
    """Each count of errors, with its trials if the table has them."""
    unnamed = [c for c in columns if not c.name and c.is_count and np.any(c.values > 1)]
    if len(unnamed) == 2:
        return [Curve(False, None, *sorted(unnamed, key=lambda column: column.known.sum()))]
    counts = [c for c in columns if heading.holds_counts(c) and not says(c, r"sym\w* err")]
    errors = [c for c in counts if says(c, LOST) or counts_arrivals(c)]
    for column in [c for c in errors if says(c, "bits|sent")]:  # its name may hold "error"
        beside = [c for c in counts if abs(c.number - column.number) == 1]
        beside = [c for c in beside if name_in(c) == name_in(column)]
        if beside and all(c in errors and c.known.sum() < column.known.sum() for c in beside):
            errors.remove(column)
    trials = [c for c in counts if c not in errors and says(c, f"{SENT}|sent")]
    said = {_of_frames(c) for c in counts} | {
        kind != "bits" for kind in map(heading.quantity, columns) if kind not in (None, "symbols")
    }
    curves = [_with_trials(column, errors, trials, said - {None} == {True}) for column in errors]
    # Frames that never arrive are in no count of CRC errors, so "received" comes first.
    arrivals = [each for each in curves if counts_arrivals(each.head) and each.counts_frames]
    taken = [each.trials for each in arrivals if each.trials and not name_in(each.head)]
    others = [each for each in curves if not counts_arrivals(each.head)]
    return arrivals + [each for each in others if each.trials not in taken]


def _with_trials(head: Column, errors: list[Column], trials: list[Column], framed: bool) -> Curve:
    """Find the trials of the same name, or else those that no other count has a claim to."""
    is_lost = not says(head, r"err|fehler|^be$")
    frames = framed or heading.quantity(head) in ("frames", "arrived") or says(head, "^fe$")
    frames |= bool(is_lost or _of_frames(head)) and any(map(_of_frames, trials))
    fitting = [column for column in trials if _of_frames(column) in (None, frames)]
    own = [column for column in fitting if name_in(column) == name_in(head)]
    peers = [column for column in errors if name_in(column) == name_in(head)]
    if len(own) == len(peers):
        own = [own[peers.index(head)]]
    names = {name_in(column) for column in errors} - {""}
    own = own or [c for c in fitting if not name_in(c)] or fitting
    if len(own) != 1 or name_in(own[0]) in names - {name_in(head)} or (is_lost and not frames):
        return Curve(frames or is_lost, None, head)
    return Curve(frames and (says(head, "bits") or not says(own[0], "bits")), None, head, own[0])


def candidates(curves: list[Curve], axis: Column, frames: bool) -> list[Curve]:
    """The curves to choose from. Of bits and frames, the bits; or with `frames`, the frames."""
    named = {curve.counts_frames for curve in curves if curve.is_named}
    frames = True in named and (frames or False not in named)
    curves = [curve for curve in curves if curve.counts_frames == frames or not curve.is_named]
    bare = [
        curve
        for curve in curves
        if (heading.is_bare(curve.ratio) if curve.ratio else not name_in(curve.head))
    ]
    if len(bare) != 1 or not bare[0].head.name:
        return curves
    return [each for each in curves if each is bare[0] or not _is_aside(each, bare[0], axis)]


def _is_aside(curve: Curve, main: Curve, axis: Column) -> bool:
    """Whether a column only accompanies a table's one curve, which needed no name."""
    column, name = curve.head, name_in(curve.head)
    if curve.errors or re.fullmatch(_WORKED_OUT, name):
        return not curve.errors
    has_unit = column.unit not in ("", "%") and not re.search(r"\d", column.name)
    if re.fullmatch(_BOUND, name) and (main.errors or re.search("lower|upper|ci", name)):
        return True
    is_flag = column.is_count and len(column.known) > 0
    if main.errors and (has_unit or is_flag) and not curve.is_named:
        return True
    values = column.values[np.argsort(axis.values, kind="stable")]
    values = values[~np.isnan(values)]
    is_dead = not len(values) or (np.ptp(values) > 0 and np.all(abs(values - 0.5) < 0.1))
    return main.is_named and not (curve.is_named or heading.falls(values) or is_dead)


def curve_names(table: Table, frames: bool = False) -> list[str]:
    """The names of the curves that stand side by side."""
    table = with_headings(table)
    axes = axis_columns(table)
    return [each.head.title for each in candidates(find_curves(table, axes), axes[0], frames)]


def choose_curve(table: Table, flags: Flags, frames: bool) -> tuple[Column, Curve, str | None]:
    """The axis and the curve to read, and --channel if it is still to be used."""
    if flags.columns:
        axis, *rest = table.chosen(flags.columns, "SNR,BER", "SNR,ERRORS,BITS")
        if len(rest) == 2:
            return axis, Curve(bool(_of_frames(rest[1])), None, *rest), flags.channel
        is_framed = heading.quantity(rest[0]) in ("frames", "arrived")
        return axis, Curve(is_framed, rest[0]), flags.channel
    axes = axis_columns(table, flags.axis)
    every = find_curves(table, axes)
    curves = candidates(every, axes[0], frames)
    curve, wanted = _chosen(table, every, curves, flags.channel)
    heads = [each.head for each in every if each.is_named or each in (*curves, curve)]
    rivals = [each.head for each in curves]
    return own_axis(table, axes, curve.head, heads, rivals), curve, wanted


def _chosen(
    table: Table, every: list[Curve], curves: list[Curve], wanted: str | None
) -> tuple[Curve, str | None]:
    if not curves:
        table.refuse_text()
        raise table.error(
            f"no bit error rates or frame error rates were found; it has {table.listing()}. "
            "Give --columns SNR,BER or SNR,ERRORS,BITS"
        )
    if wanted and not wanted.isdecimal():
        for some in every, curves:
            for spell in (lambda head: head.title), name_in:
                found = [each for each in some if find_name([spell(each.head)], wanted) == 0]
                if len(found) == 1:
                    return found[0], None
    names = [curve.head.title for curve in curves]
    if len(curves) == 1:
        return curves[0], wanted
    if wanted is None or names.count(wanted) > 1:
        raise table.error(f"it holds the curves {', '.join(names[:12])}; choose one with --channel")
    return curves[choose_channel(table.source, names, wanted)], None
