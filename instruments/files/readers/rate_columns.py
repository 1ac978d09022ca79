"""Which columns of an error-rate table make each curve, and which curve is read.

Every column is accounted for. One that could be another curve, another axis or a measurement
that cannot be read leaves a second reading, and then the user is asked.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from instruments.files.flags import Flags, choose_channel, find_name
from instruments.files.readers import rate_headings as heading
from instruments.files.readers.rate_axis import Use, axis_columns, axis_of, own_axis, with_headings
from instruments.files.readers.rate_headings import ARRIVED, FRAME, LOST, SENT, name_in, says
from instruments.files.tables.table import Column, Table
from instruments.files.text import note

_SCHEME = r"\w*(?:[apfm]sk|qam|pam|prs|ook)"
_BOUNDS = {"low", "lower", "high", "higher", "upper", "min", "max", "ci", "std"}
_FAILED = "no ", "lost", "fail", "unlock", "dead", "<"


@dataclass(frozen=True)
class Curve:
    """One curve's columns. `errors` may count the frames that arrived."""

    counts_frames: bool
    head: Column  # the ratio, or else the errors
    ratio: Column | None = None
    errors: Column | None = None
    trials: Column | None = None

    @property
    def is_named(self) -> bool:
        """Whether the table says that these are error rates."""
        return bool(self.errors or heading.quantity(self.head))


@np.errstate(all="ignore")
def is_error_rates(table: Table) -> bool:
    """Whether the table names a column as an error curve's."""
    columns = with_headings(table).numeric
    is_said = any(axis_of(c) not in (None, "dbm") or heading.quantity(c) for c in columns)
    return is_said or (len(columns) > 2 and bool(_counted(columns)))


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
    columns = [c for c in table.columns if not (c in axes or heading.is_tally(c))]
    counted, curves = _counted(columns), []
    counts = [c for c in columns if heading.holds_counts(c) or c.is_row_number]
    ratios = [c for c in columns if c not in counts and _could_be_ratios(c, axes[0])]
    for ratio in sorted(ratios, key=lambda each: bool(name_in(each))):
        frames = heading.quantity(ratio) in ("frames", "arrived")
        own = [each for each in counted if each.counts_frames == frames and _gives(each, ratio)]
        if own := [each for each in own if name_in(each.head) == name_in(ratio)] or own:
            counted.remove(own[0])
            curves.append(replace(own[0], head=ratio, ratio=ratio))
        else:
            trials = [c for c in counts if says(c, SENT) and not says(c, LOST)]
            curves.append(Curve(frames, ratio, ratio, None, _trials(ratio, frames, trials, ratios)))
    kinds = {c.counts_frames for c in counted if c.trials or stated_trials(table, c.counts_frames)}
    curves += [each for each in counted if each.counts_frames in kinds]
    return sorted(curves, key=lambda curve: curve.head.number)


def _could_be_ratios(column: Column, axis: Column) -> bool:
    """Whether it holds ratios, or may be meant to: as text, as logarithms or on another scale."""
    if heading.quantity(column) or (column.name and heading.is_bare(column)):
        return heading.quantity(column) != "symbols"
    labels = np.nan_to_num(column.values, nan=-1)
    points = len(set(zip(labels, axis.values, strict=True)))
    if len(set(axis.values)) < points == len(labels) >= 3 * len(set(labels)):
        return False  # it tells repeated levels apart
    failures = sum(word.lower().startswith(_FAILED) for word in column.words.values())
    values = column.values[np.argsort(axis.values, kind="stable")]
    values = values[np.isfinite(values)]
    falls = heading.falls(10**values if np.all((values < 0) & (values > -20)) else abs(values))
    is_scaled = bool(column.name) and falls and not column.is_count
    return heading.holds_ratios(column) or is_scaled or failures > len(column.values) / 2


def _gives(counts: Curve, ratio: Column) -> bool:
    """Whether these are the counts of a ratio, by their name or by their values."""
    if name_in(counts.head) == name_in(ratio) and (heading.quantity(ratio) or not name_in(ratio)):
        return True
    shares = counts.head.values / (counts.trials.values if counts.trials else np.nan)
    ratios = ratio.values / heading.divisor(ratio)
    agree = np.any(shares * ratios > 0) and not np.any(abs(shares / ratios - 1) > 0.06)
    return bool(agree) and not heading.is_theory(ratio)


def _of_frames(column: Column) -> bool | None:
    """Whether a count is of frames or of bits; None if its heading says neither, or both."""
    frames, bits = says(column, rf"{FRAME}|crc|^(fra|fe)$"), says(column, r"bit|^be$")
    return None if frames == bits else frames


def _counted(columns: list[Column]) -> list[Curve]:
    """Each count of errors, with its trials if the table has them."""
    unnamed = [c for c in columns if not c.name and c.is_count and np.any(c.values > 1)]
    if len(unnamed) == 2:
        fewer, more = sorted(unnamed, key=lambda column: column.known.sum())
        return [Curve(False, fewer, None, fewer, more)]
    counts = [c for c in columns if heading.holds_counts(c) and not says(c, r"sym\w* err")]
    errors = [c for c in counts if says(c, LOST) or counts_arrivals(c)]
    for column in [c for c in errors if says(c, "bits|sent")]:  # its name may hold "error"
        beside = [c for c in counts if abs(c.number - column.number) == 1]
        beside = [c for c in beside if name_in(c) == name_in(column)]
        if beside and all(c in errors and c.known.sum() < column.known.sum() for c in beside):
            errors.remove(column)
    trials = [c for c in counts if c not in errors and says(c, f"{SENT}|sent")]
    said = {_of_frames(c) for c in counts} | {True for c in errors if counts_arrivals(c)}
    said |= {k != "bits" for k in map(heading.quantity, columns) if k not in (None, "symbols")}
    curves = []
    for head in errors:
        frames = _of_frames(head) or said - {None} == {True} or not says(head, r"err|fehler|^be$")
        own = [c for c in trials if name_in(c) == name_in(head) and _of_frames(c) is None]
        frames &= says(head, "bits") or not any(says(c, "bits") for c in own)  # as "block code"
        curves.append(Curve(frames, head, None, head, _trials(head, frames, trials, errors)))
    return [each for each in curves if not any(_is_part(each, whole) for whole in curves)]


def _trials(head: Column, frames: bool, trials: list[Column], heads: list[Column]) -> Column | None:
    """The trials of the same name, or else the only ones to which no other curve has a claim."""
    fitting = [column for column in trials if _of_frames(column) in (None, frames)]
    own = [column for column in fitting if name_in(column) == name_in(head)]
    peers = [column for column in heads if name_in(column) == name_in(head)]
    if len(own) == len(peers):
        return own[peers.index(head)]
    claimed = {name_in(column) for column in heads} - {""}
    own = own or [column for column in fitting if name_in(column) not in claimed]
    return own[0] if len(own) == 1 else None


def _is_part(errors: Curve, whole: Curve) -> bool:
    """Whether the errors may be among the frames that did not arrive, as CRC errors are."""
    if not whole.trials or errors.trials is not whole.trials or counts_arrivals(errors.head):
        return False
    fits = not np.any(errors.head.values + whole.head.values > whole.trials.values)
    return fits and errors.counts_frames and counts_arrivals(whole.head) and not name_in(whole.head)


def candidates(table: Table, curves: list[Curve], frames: bool, use: Use = "judged") -> list[Curve]:
    """The curves to choose from. Of bits and frames, the bits; or with `frames`, the frames."""
    if heading.is_a_runs(table):
        curves = [each for each in curves if each.head.name in ("ber", "fer")]
    named = {c.counts_frames for c in curves if c.is_named and not heading.is_theory(c.head)}
    frames = True in named and (frames or False not in named)
    curves = [c for c in curves if not (named and c.is_named) or c.counts_frames == frames]
    bare = [c for c in curves if (heading.is_bare(c.ratio) if c.ratio else not name_in(c.head))]
    if len(bare) != 1 or not bare[0].head.name:
        return curves
    return [c for c in curves if c is bare[0] or c.errors or not _accompanies(c, bare[0], use)]


def _accompanies(curve: Curve, main: Curve, use: Use) -> bool:
    """Whether a column is known to be no measured curve, beside one that needed no name."""
    name = name_in(curve.head)
    if heading.is_theory(curve.head):  # but "ideal timing" is a condition of a measurement
        return use != "reference" and len(re.sub(_SCHEME, "", name).split()) == 1
    if set() < (words := set(filter(str.isalpha, name.split()))) <= _BOUNDS and name[0].isalpha():
        return bool(main.errors or words & {"lower", "upper", "ci"})
    return heading.is_reading(curve.head) and not curve.is_named


@np.errstate(all="ignore")
def curve_names(table: Table) -> list[str]:
    """The names of the curves that stand side by side."""
    table = with_headings(table)
    return [c.head.title for c in candidates(table, find_curves(table, axis_columns(table)), False)]


def choose_curve(
    table: Table, flags: Flags, frames: bool, scheme: str, use: Use
) -> tuple[Column, Curve, str | None]:
    """The axis and the curve to read, and --channel if it is still to be used."""
    if flags.columns:
        axis, head, *rest = table.chosen(flags.columns, "SNR,BER", "SNR,ERRORS,BITS")
        if rest:
            frames = bool(_of_frames(rest[0]) or _of_frames(head) or counts_arrivals(head))
            return axis, Curve(frames, head, None, head, rest[0]), flags.channel
        frames = heading.quantity(head) in ("frames", "arrived")
        return axis, Curve(frames, head, head), flags.channel
    axes = axis_columns(table)
    every = find_curves(table, axes)
    curves = candidates(table, every, frames, use)
    curve, wanted = _chosen(table, every, curves, flags.channel, scheme)
    heads = [c.head for c in every if heading.is_theory(c.head) or c in (*curves, curve)]
    axes = [each for each in axes if flags.axis and axis_of(each) == flags.axis] or axes
    axis, wanted = own_axis(table, axes, curve.head, heads, wanted, use)
    return axis, curve, wanted


def _chosen(
    table: Table, every: list[Curve], curves: list[Curve], wanted: str | None, scheme: str
) -> tuple[Curve, str | None]:
    if not curves:
        replace(table, columns=[c for c in table.columns if c.name != "note"]).refuse_text()
        raise table.error(
            f"no bit error rates or frame error rates were found; it has {table.listing()}. "
            "Give --columns SNR,BER or SNR,ERRORS,BITS"
        )
    if wanted and not wanted.isdecimal():
        for some, spell in (every, attrgetter("title")), (every, name_in), (curves, name_in):
            if len(found := [c for c in some if find_name([spell(c.head)], wanted) == 0]) == 1:
                return found[0], None
    if len(curves) == 1:
        return curves[0], wanted
    ours = [each for each in curves if scheme and heading.names_scheme(each.head, scheme)]
    if not wanted and len(ours) == 1 and all(says(each.head, _SCHEME) for each in curves):
        note(f"{table.source} holds several curves; reading {ours[0].head.title}")
        return ours[0], None
    names = [curve.head.title for curve in curves]
    if wanted is None or names.count(wanted) > 1:
        how = "--channel" if len(set(names)) == len(names) else "--channel 1, --channel 2 and so on"
        raise table.error(f"it holds the curves {', '.join(names[:12])}; choose one with {how}")
    return curves[choose_channel(table.source, names, wanted)], None
