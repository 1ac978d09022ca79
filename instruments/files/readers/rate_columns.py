"""Which columns of an error-rate table hold a curve's ratios and counts, of bits or of frames."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from instruments.files.flags import Flags, choose_channel, find_name
from instruments.files.readers.rate_axis import SNR_KINDS, axis_column, axis_of, is_ratio
from instruments.files.tables.table import Column, Table

_RATE = r"(rate|ratio|prob)"
_RATIO = (
    r"\bber|(?<!num)(?<!mem)(?<!cham)(?<!fi)ber\b|\b(pb|pe|p b|p e|teb)\b"
    rf"|err\w* ?{_RATE}|prob\w* of (bit )?err"
)
_ERRORS = r"err|^be$|fehler"
_BITS = r"bits(?! s\b)|bit count|^n$|^total$"
_FRAME = r"frame|block|packet|pkt|word|message"
_SUCCESS = rf"\b(psr|pdr|prr|fsr)\b|(success|delivery|reception) ?{_RATE}"
_FRAME_RATIO = (
    rf"\b(fer|bler|cwer|wer|plr)|(^|measured )per\b|\bper$|{_SUCCESS}"
    rf"|({_FRAME})s? ?(err\w*|loss) ?{_RATE}"
)
_LOST = r"err|lost|loss|fail|\bbad|miss|^fe$"
_ARRIVED = r"receiv|\brx|\bok\b|good|decoded|deliver"
_SENT = rf"^fra$|{_FRAME}|^(sent|tx|transmitted|total|n)$"
_DERIVED = (  # what is worked out from the measurement, or is no error count at all
    r"\b(ser|evm|mer|ci|std|low|high|lower|upper|min|max|thr|et)\b"
    r"|sym|predict|theor|ideal|expect|time|second|throughput"
    r"|^(false frames|(lost|inverted|rotated) bits)$"
)
_SIZE = r"bit|byte|size|length|\blen\b| per "
_ROLE_WORDS = re.compile(
    rf"\b(ber|fer|per|bler|err\w*|bits?|({_FRAME})s?|total|num|number|of|count|rate|ratio|sent)\b"
)
_UNIT = r"^(unit|dut|device|modem|board|serial|sn)( (no|nr|number|id|name))?$"
_NO_LABEL = (
    rf"{_RATIO}|{_FRAME_RATIO}|{_ERRORS}|{_BITS}|^(status|note|clumping|slips|fra|fe|frames)$"
    r"|deviation|predict"
)


@dataclass(frozen=True)
class Curve:
    """One curve's columns. `arrived` counts the frames that were received without error."""

    axis: Column
    counts_frames: bool
    ratio: Column | None = None
    errors: Column | None = None
    trials: Column | None = None
    arrived: Column | None = None

    @property
    def name(self) -> str:
        return (self.ratio or self.errors or self.arrived or self.axis).title


def is_error_rates(table: Table) -> bool:
    """Whether the table names a column as an error curve's."""
    columns = table.numeric
    if any(axis_of(c) not in (None, "dbm") or c.says(f"{_RATIO}|{_FRAME_RATIO}") for c in columns):
        return True
    counted = any(c.says(_LOST) or c.says(_FRAME) for c in columns if c.is_count)
    return counted and any(c.says(f"bits|{_FRAME}") for c in columns) and len(table.columns) > 2


def is_success(column: Column) -> bool:
    """Whether a ratio is that of the frames which arrived."""
    arrived = column.says(f"{_ARRIVED}|success") and column.says(_FRAME) and not column.says(_LOST)
    return arrived or column.says(_SUCCESS)


def curve_names(table: Table, frames: bool = False) -> list[str]:
    """Those of the curves that stand side by side."""
    return [curve.name for curve in _preferred(table, axis_column(table), frames)]


def choose_curve(table: Table, flags: Flags, frames: bool) -> tuple[Curve, str | None]:
    """The curve to read, and --channel if it is still to be used. `frames` prefers an FER."""
    if flags.columns:
        return _named_curve(table, flags.columns), flags.channel
    axis = axis_column(table, flags.axis)
    curves = _preferred(table, axis, frames)
    if not curves:
        table.refuse_text()
        raise table.error(
            f"no bit error rates or frame error rates were found; it has {table.listing()}. "
            "Give --columns SNR,BER or SNR,ERRORS,BITS"
        )
    if (wanted := flags.channel) is not None and not wanted.isdecimal():
        every = [*bit_curves(table, axis), *frame_curves(table, axis)]
        for names in ([each.name for each in every], [_key(each.name) for each in every]):
            if wanted.strip() and (index := find_name(names, wanted)) is not None:
                return every[index], None
    if len(curves) == 1:
        return curves[0], wanted
    names = [curve.name for curve in curves]
    if wanted is None:
        raise table.error(f"it holds the curves {', '.join(names[:12])}; choose one with --channel")
    return curves[choose_channel(table.source, names, wanted)], None


def _named_curve(table: Table, wanted: tuple[str, ...]) -> Curve:
    axis, *rest = table.chosen(wanted, "SNR,BER", "SNR,ERRORS,BITS")
    if len(rest) == 1:
        return Curve(axis, rest[0].says(_FRAME_RATIO) or _is_of_frames(rest[0]), rest[0])
    return Curve(axis, _is_of_frames(rest[1]), None, *rest)


def _preferred(table: Table, axis: Column, frames: bool) -> list[Curve]:
    of_bits, of_frames = bit_curves(table, axis), frame_curves(table, axis)
    is_named = any(c.errors or (c.ratio and c.ratio.says(_RATIO)) for c in of_bits)
    return of_frames if of_frames and (frames or not is_named) else of_bits


def _is_of_frames(column: Column) -> bool:
    return column.says(rf"{_FRAME_RATIO}|{_FRAME}|^(fra|fe)$")


def _candidates(table: Table, axis: Column) -> list[Column]:
    return [c for c in table.numeric if c is not axis and not axis_of(c) and not c.says(_DERIVED)]


def bit_curves(table: Table, axis: Column) -> list[Curve]:
    columns = [c for c in _candidates(table, axis) if not _is_of_frames(c)]
    ratios = [c for c in columns if c.says(_RATIO)] or [c for c in columns if is_ratio(c)]
    rest = [column for column in columns if column not in ratios and not column.says(" per ")]
    errors = [column for column in rest if column.says(_ERRORS)]
    bits = [column for column in rest if column.says(_BITS) and column not in errors]
    if len(rest) == 2 and not rest[0].name and all(column.is_count for column in rest):
        errors, bits = ([column] for column in sorted(rest, key=lambda c: np.nansum(c.values)))
    if not (bits or stated_trials(table, frames=False) or ratios):
        return []
    return _paired(table, Curve(axis, False), ratios, errors, bits)


def frame_curves(table: Table, axis: Column) -> list[Curve]:
    columns = _candidates(table, axis)
    if not any(map(_is_of_frames, columns)):
        return []
    ratios = [c for c in columns if c.says(_FRAME_RATIO) or (c.unit == "%" and _is_of_frames(c))]
    if any(c.says(_RATIO) or c.says("^be$|bit") for c in columns if not _is_of_frames(c)):
        columns = list(filter(_is_of_frames, columns))  # a bare "errors" counts bits
    rest = [c for c in columns if c not in ratios and not c.says(_SIZE) and c.is_count]
    errors = [column for column in rest if column.says(_LOST)]
    arrived = [column for column in rest if column.says(_ARRIVED) and column not in errors]
    sent = [column for column in rest if column.says(_SENT) and column not in errors + arrived]
    if not (sent or stated_trials(table, frames=True) or ratios):
        return []
    curve = Curve(axis, True, arrived=arrived[0] if len(arrived) == 1 and len(ratios) < 2 else None)
    # Frames that never arrive are in no count of CRC errors, so "received" comes first.
    found = _paired(table, curve, ratios, [] if curve.arrived and sent else errors, sent)
    return found or ([replace(curve, trials=_single(sent))] if curve.arrived else [])


def stated_trials(table: Table, frames: bool) -> float | None:
    """The bits or frames of each point, from a line above the table."""
    noun = f"({_FRAME})s" if frames else "bits"
    return table.number_setting(rf"(n |num |total )?{noun}( per point)?")


def _paired(
    table: Table, blank: Curve, ratios: list[Column], errors: list[Column], trials: list[Column]
) -> list[Curve]:
    """A curve for each ratio, or else each error count, with the columns that share its name."""
    heads = ratios or errors
    if len(heads) == 1:
        return [
            replace(blank, ratio=_single(ratios), errors=_single(errors), trials=_single(trials))
        ]
    curves = []
    for head in heads:
        own_errors, own_trials = (
            [c for c in each if _key(c.name) == _key(head.name)] for each in (errors, trials)
        )
        wrong = _single(own_errors) if ratios else head
        shared = [column for column in trials if wrong and not _key(column.name)]
        curves.append(
            replace(
                blank,
                axis=_axis_before(table, blank.axis, head, heads),
                ratio=head if ratios else None,
                errors=wrong,
                trials=_single(own_trials or shared),
            )
        )
    return curves


def _axis_before(table: Table, axis: Column, head: Column, heads: list[Column]) -> Column:
    """Where each curve has an axis of its own, the one that stands before this curve."""
    earlier = [each.number for each in heads if each.number < head.number]
    for start in sorted(earlier, reverse=True):
        between = [c for c in table.numeric if start < c.number < head.number and axis_of(c)]
        if between:
            return next((c for c in between if axis_of(c) == axis_of(axis)), between[0])
    first = [c for c in table.numeric if c.number < head.number and axis_of(c)]
    return first[0] if first and axis not in first else axis


def _key(heading: str) -> str:
    """What tells a curve's heading from the others'.

    >>> _key("BER (unit A)"), _key("unit_A_bit_errors")
    ('unit a', 'unit a')
    """
    return " ".join(_ROLE_WORDS.sub("", re.sub(r"[\W_]+", " ", heading.lower())).split())


def _single(columns: list[Column]) -> Column | None:
    return columns[0] if len(columns) == 1 else None


def row_labels(table: Table, measured: np.ndarray, curve: Curve) -> np.ndarray:
    """Each row's curve: by the columns that name a unit, or that tell repeated SNRs apart."""
    axes = [curve.axis, *(column for column in table.numeric if axis_of(column) in SNR_KINDS)]
    if axis_of(curve.axis) not in SNR_KINDS:
        axes = axes[:1]
    levels = min((axis.values[measured].tolist() for axis in axes), key=lambda each: len(set(each)))
    curves = np.full(len(table.lines), "", object)
    counts = (curve.ratio, curve.errors, curve.trials, curve.arrived)

    def distinct(names: np.ndarray) -> int:
        return len(set(zip(names[measured], levels, strict=True)))

    for column in sorted(table.columns, key=lambda column: not column.says(_UNIT)):
        if column in (*counts, *axes) or column.says(_NO_LABEL):
            continue
        cells = [column.words.get(row, f"{value:.15g}") for row, value in enumerate(column.values)]
        labels = np.array([f"{column.title} {cell}" for cell in cells], object)
        split = np.where(curves == "", labels, curves + ", " + labels)
        groups = len(set(split[measured]))
        is_label = groups <= len(levels) / 2 and distinct(split) > distinct(curves)
        if is_label or (column.says(_UNIT) and groups > len(set(curves[measured]))):
            curves = split
    return curves
