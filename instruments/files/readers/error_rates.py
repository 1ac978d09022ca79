"""Tables of bit or frame error rates, measured or simulated elsewhere."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.units import format_quantity
from instruments.files.flags import Flags, choose_channel, find_name
from instruments.files.readers import rate_axis, rate_columns, rate_headings
from instruments.files.readers.rate_axis import Use
from instruments.files.readers.rate_columns import Curve
from instruments.files.tables.reader import read_tables
from instruments.files.tables.table import Column, Table, only_table
from instruments.files.text import PathLike, line_list, note

if TYPE_CHECKING:
    from dsp.link import Link

MOST_ROWS = 10_000
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|mean|average)\b", re.IGNORECASE)
_STATUSES = {"ok", "no-sync", "lost-bits", "clipped", "slipped", "cut-short"}  # of a run's points
_UNIT = r"^(unit|dut|device|modem|board|serial|sn)( (no|nr|number|id|name))?$"
_ROUNDING = 0.006  # of a ratio that is printed with three digits


@dataclass(frozen=True, eq=False)
class ErrorRates:
    """Points by rising `axis_db`. Errors and bits are NaN where the file has only a ratio.

    With `counts_frames`, `ber`, `errors` and `bits` are the FER, frame errors and frames.
    """

    source: str
    name: str
    axis: str | None  # "snr", "ebn0", "esn0", "cn0" or "dbm"; None if the file does not say
    axis_db: Reals
    ber: Reals
    errors: Reals
    bits: Reals
    bits_per_symbol: float | None = None  # where Es/N0 stands beside Eb/N0
    clumping: Reals | None = None  # by how much errors that come together widen the variance
    curves: tuple[str, ...] = ()  # each row's curve, as "unit A", if the table holds several
    counts_frames: bool = False
    tallies: dict[str, Reals] = field(default_factory=dict)  # what the error rate leaves out
    invalid_db: tuple[float, ...] = ()  # where a count was tried, and its status says it failed
    missing_db: tuple[float, ...] = ()  # where a row has no rate, and does not say why
    columns: str = ""  # which were used, as "BER against Eb/N0 (dB)"
    unused: tuple[str, ...] = ()  # the other columns that could hold rates

    def snr_db(self, link: Link) -> Reals:
        """The axis as the link's SNR."""
        if self.axis == "dbm":
            raise InputError(
                f"{self.source}: its axis is a power, not an SNR; subtract the noise power"
            )
        if self.axis == "cn0":
            rate = format_quantity(link.symbol_rate, "Bd")
            note(f"{self.source}: its axis becomes an SNR through link.symbol_rate, {rate}")
            return self.axis_db - 10 * math.log10(link.nyquist_bandwidth)
        offsets = {
            "snr": 0.0,
            "ebn0": link.snr_over_ebn0_db,
            "esn0": 10 * math.log10(link.symbol_rate / link.nyquist_bandwidth),
        }
        if self.axis is None and any(offsets.values()):
            raise InputError(
                f"{self.source} does not say whether its axis is SNR, Eb/N0 or Es/N0; "
                "give --axis snr, ebn0 or esn0"
            )
        carried = link.bit_rate / link.symbol_rate
        implied = link.describes_signal and self.bits_per_symbol
        if implied and abs(implied / carried - 1) > 0.03:
            note(
                f"{self.source}: its Es/N0 and Eb/N0 imply {self.bits_per_symbol:.3g} bits a "
                f"symbol, and {link.scheme} carries {carried:.3g}; is it coded, or another scheme?"
            )
        return self.axis_db + offsets[self.axis or "snr"]


def read_error_rates(path: PathLike, *, frames: bool = False, **flags: Any) -> ErrorRates:
    """Of a table that has both, the BER; or with `frames`, the FER."""
    known = Flags(**flags)
    return rates_from_table(*only_table(read_tables(Path(path), known), known), frames=frames)


@np.errstate(all="ignore")  # a count may be 0, and a damaged cell may be huge
def rates_from_table(
    table: Table, flags: Flags, frames: bool = False, scheme: str = "", use: Use = "judged"
) -> ErrorRates:
    """Of curves that are all named after schemes, it reads that of `scheme`."""
    if len(table.lines) > MOST_ROWS:
        raise table.error(f"an error curve has at most {MOST_ROWS:,} rows")
    table = rate_axis.with_headings(table)
    column, curve, wanted = rate_columns.choose_curve(table, flags, frames, scheme, use)
    kind, levels = rate_axis.read_axis(table, column, flags.axis)
    axes = [column, *rate_axis.axis_columns(table)]
    others = [each for each in rate_columns.find_curves(table, axes) if each.head is not curve.head]
    framed = [each for each in others if each.counts_frames and not curve.counts_frames]
    beside = framed[0] if len(framed) == 1 else None
    ber, wrong, sent = _counts(table, curve, beside.trials if beside else None)
    headed = {rate_headings.words(each.name): each for each in table.columns}
    totals, statuses = _is_total(table, levels), _statuses(table, headed.get("status"))
    measured = ~np.isnan(ber) & (statuses == "ok") & ~totals
    in_range = abs(levels) < 200
    table.require(~measured | in_range, f"{column.title} should be a number of dB")
    if not measured.any():
        raise table.error(f"no row holds a valid error rate in {curve.head.title}")
    if left_out := table.lines[~measured & ~totals & ~np.isnan(levels)].tolist():
        where = line_list(left_out, table.place)
        note(f"{table.source}, {where}: a row with no valid count is left out")
    for line in table.lines[totals][:1]:
        note(f"{table.source}, {table.place} {line}: a row of totals is left out")
    labels = _row_labels(table, measured, axes, [curve, *(c for c in others if c.is_named)])
    names = list(dict.fromkeys(labels[measured].tolist()))
    used = [each for each in (curve.ratio, curve.errors, curve.trials) if each]
    unused = [each for each in table.columns if each not in (column, *used)]
    is_chosen = flags.columns or wanted != flags.channel or (wanted == "1" and len(names) == 1)
    if use == "judged" and not is_chosen and any(map(rate_headings.is_theory, (column, *used))):
        raise table.error(
            f"{curve.head.title} against {column.title} is theory, and no measurement can be read "
            f"from {', '.join(each.title for each in unused[:12]) or 'the table'}; "
            f"to judge the theory, give --channel {curve.head.title!r}"
        )
    has_no_trial = (curve.trials.values == 0) if curve.trials else False
    invalid = (statuses != "skipped") & ((statuses != "ok") | has_no_trial) & ~totals & in_range
    missing = np.isnan(ber) & (statuses == "ok") & ~totals & in_range & ~invalid
    is_blank = np.isnan(curve.head.values) & ~np.isin(np.arange(len(ber)), list(curve.head.marks))
    for rival in rate_columns.candidates(table, [curve, *others], frames):
        missing &= ~is_blank | np.isnan(rival.head.values)  # else the row is there for that curve
    if wanted is not None and len(names) > 1:
        names = [_choose_label(table, names, wanted)]
        for rows in measured, invalid, missing:
            rows &= labels == names[0]
    elif wanted not in (None, "1"):
        note(f"{table.source} holds one curve, {curve.head.title}; --channel is not used")
    rows = np.flatnonzero(measured)[np.argsort(levels[measured], kind="stable")]
    if len(set(zip(labels[rows], levels[rows], strict=True))) <= len(rows) / 2:
        restarts = (np.diff(table.lines) > 1) & (levels[1:] == levels[0]) & (np.diff(levels) != 0)
        table.require(np.r_[True, ~restarts], "another curve begins; add a column of labels")
        note(f"{table.source} repeats its levels; with no column of labels, they are one curve")
    clumping = headed["clumping"].values if "clumping" in headed else _clumping(beside, wrong, sent)
    tallies = {key.replace(" ", "_"): headed[key] for key in rate_headings.TALLIES if key in headed}
    heads = [each.head for each in others]
    return ErrorRates(
        table.source,
        curve.head.title,
        kind,
        levels[rows],
        ber[rows],
        wrong[rows],
        sent[rows],
        rate_axis.bits_per_symbol(axes),
        None if clumping is None else clumping[rows],
        tuple(labels[rows].tolist()) if len(names) > 1 else (),
        curve.counts_frames,
        {key: np.nan_to_num(_count(table, each))[rows] for key, each in tallies.items()},
        tuple(levels[invalid].tolist()),
        tuple(levels[missing].tolist()),
        f"{', '.join(each.title for each in used)} against {column.title}",
        tuple(c.title for c in unused if c in heads or rate_headings.quantity(c)),
    )


def _row_labels(
    table: Table, measured: np.ndarray, axes: list[Column], curves: list[Curve]
) -> np.ndarray:
    """Each row's curve: by the columns that name a unit, or that tell repeated levels apart."""
    axes = [c for c in axes if c is axes[0] or "dbm" not in map(rate_axis.axis_of, (c, axes[0]))]
    levels = min((axis.values[measured].tolist() for axis in axes), key=lambda each: len(set(each)))
    names = np.full(len(table.lines), "", object)
    taken = [column for each in curves for column in (each.ratio, each.errors, each.trials)]

    def distinct(names: np.ndarray) -> int:
        return len(set(zip(names[measured], levels, strict=True)))

    for column in sorted(table.columns, key=lambda column: not column.says(_UNIT)):
        if column in (*taken, *axes) or rate_headings.is_tally(column) or column.says("deviation"):
            continue
        cells = _label_cells(column)
        labels = np.array([f"{column.title} {cell or '(blank)'}" for cell in cells], object)
        split = np.where(names == "", labels, names + ", " + labels)
        groups = len(set(split[measured]))
        is_label = groups <= len(levels) / 2 and distinct(split) > distinct(names)
        if is_label or (column.says(_UNIT) and groups > len(set(names[measured]))):
            is_given = np.array([bool(cell) or not column.says(_UNIT) for cell in cells])
            table.require(is_given | ~measured, f"{column.title} is empty; fill it in each row")
            names = split
    return names


def _label_cells(column: Column) -> list[str]:
    """A label that is written once, as in merged cells, also holds for the empty cells below."""
    text = column.marks | column.words
    numbers = ["" if math.isnan(value) else f"{value:.15g}" for value in column.values]
    cells = [" ".join(text.get(row, number).split()) for row, number in enumerate(numbers)]
    if not cells[0] or any(cell and cell == below for cell, below in itertools.pairwise(cells)):
        return cells
    return list(
        itertools.accumulate(cells[1:], lambda above, cell: cell or above, initial=cells[0])
    )


def _choose_label(table: Table, names: list[str], wanted: str) -> str:
    short = [name.rpartition(" ")[2] for name in names]
    is_named = wanted in short or find_name(names, wanted) is None  # unit 2, not the second unit
    is_short = len(set(short)) == len(short) and is_named
    return names[choose_channel(table.source, short if is_short else names, wanted)]


def _counts(table: Table, curve: Curve, frames: Column | None) -> tuple[Reals, Reals, Reals]:
    """The ratio, errors and trials of each row, each from the other two where it is missing."""
    blank, noun = np.full(len(table.lines), np.nan), "frames" if curve.counts_frames else "bits"
    stated = _ratio(table, curve.ratio) if curve.ratio else blank
    wrong = _count(table, curve.errors) if curve.errors else blank
    if curve.trials:
        sent = _count(table, curve.trials, curve.errors)
    else:
        sent = np.full_like(blank, rate_columns.stated_trials(table, curve.counts_frames) or np.nan)
    if curve.errors and curve.counts_frames and rate_columns.counts_arrivals(curve.errors):
        wrong = sent - wrong
        table.require(~(wrong < 0), "more frames were received than sent")
    table.require(~(wrong > sent), f"there are more errors than {noun}")
    counted = wrong / sent
    table.require(
        ~(abs(np.log(stated / counted)) > math.log(2)) | (stated == 0),
        f"the ratio is not errors over {noun}; choose the right ones with --columns",
    )
    wrong = np.where(np.isnan(wrong), np.round(stated * sent), wrong)
    implied = np.where(stated > 1e-18, np.round(wrong / stated), np.nan)
    sent = np.where(np.isnan(sent), _in_whole_frames(implied, frames), sent)
    known = (sent > 0) & (sent < 1e18) & ~np.isnan(wrong)
    stated = np.where(sent == 0, np.nan, stated)
    wrong, sent = np.where(known, wrong, np.nan), np.where(known, sent, np.nan)
    return np.where(known, wrong / sent, stated), wrong, sent


def _in_whole_frames(bits: Reals, frames: Column | None) -> Reals:
    """Bits from a rounded ratio, made exact where they fit frames of one length."""
    lengths = bits / frames.values if frames else np.empty(0)
    lengths = lengths[np.isfinite(lengths)]
    if frames is None or len(lengths) < 2:
        return bits
    length = np.round(np.median(lengths))
    return length * frames.values if np.all(abs(lengths / length - 1) < 2 * _ROUNDING) else bits


def _clumping(frames: Curve | None, wrong: Reals, sent: Reals) -> Reals | None:
    """How much the bit errors cluster, from the frames among which they fell.

    If r times fewer frames failed than independent errors would hit, the errors came in bursts
    of r on average. Bursts of geometric length multiply a count's variance by 2r - 1.
    """
    if not (frames and frames.errors and frames.trials):
        return None
    failed, count = frames.errors.values, frames.trials.values
    failed = count - failed if rate_columns.counts_arrivals(frames.errors) else failed
    burst = -np.expm1(sent / count * np.log1p(-wrong / sent)) * count / failed
    return np.where((failed > 0) & (burst > 1) & (burst < 1e12), 2 * burst - 1, 1.0)


def _ratio(table: Table, column: Column) -> Reals:
    bounds = [row for row, word in column.words.items() if word.startswith(("<", "≤"))]
    words = {row: word for row, word in column.words.items() if row not in bounds}
    values = table.numbers(replace(column, words=words), gaps=True)
    is_negated = column.name.startswith(("-", "−"))
    if rate_headings.says(column, r"\b(log|lg)\b") and (is_negated or np.any(values < 0)):
        values = 10 ** np.minimum(-values if is_negated else values, 1)
    divisor = rate_headings.divisor(column)
    title = " ".join(map(" ".join, table.above[:-1])).lower()
    if divisor == 1 and re.search(rf"\bin ({rate_headings.PERCENT})", title):
        raise table.error(f"its title speaks of percent; add (%) to {column.title}, or remove that")
    values = values / divisor
    table.require(~((values < 0) | (values > 1)), f"{column.title} lies outside 0..1")
    if rate_headings.quantity(column) == "arrived":
        return 1 - table.numbers(replace(column, values=values), gaps=True)
    values[bounds] = 0  # "<1e-9" says that no error was seen
    return values


def _count(table: Table, column: Column, errors: Column | None = None) -> Reals:
    values = table.numbers(column, gaps=True)
    if (factor := rate_headings.multiplier(column, errors)) > 1:
        values = np.round(np.minimum(values, 1e18) * factor)
    whole = (values >= 0) & (values < 1e18) & (values == np.round(values))
    table.require(whole | np.isnan(values), f"{column.title} should be a count: 0, 1, 2, ...")
    return values


def _is_total(table: Table, levels: Reals) -> np.ndarray:
    """Rows headed as a summary. Several that have levels are a curve, as "average"."""
    totals = np.zeros(len(table.lines), bool)
    for column in table.columns:
        totals[[row for row, word in column.words.items() if _TOTAL.match(word)]] = True
    return totals if np.count_nonzero(totals) == 1 else totals & np.isnan(levels)


def _statuses(table: Table, column: Column | None) -> np.ndarray:
    """Each row's. A status column is heeded if it ever says "ok", or another word of a run's."""
    words = {row: word.lower() for row, word in column.words.items()} if column else {}
    words = words if _STATUSES & set(words.values()) else {}
    return np.array([words.get(row, "ok") for row in range(len(table.lines))])
