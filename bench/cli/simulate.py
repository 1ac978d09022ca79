"""Count the link's errors by Monte Carlo, with no instruments."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Annotated, Any

from typer import Option

from bench.cli.options import Axis, BenchFile, Format, OutputFormat, Overrides, Seed, Snr, Sweep
from bench.cli.output import note, print_rows, progress_bar
from bench.config import Config, load_config
from bench.execution.cluster import dask_executor
from dsp.errors import InputError
from dsp.link import Link
from dsp.montecarlo import MOST_COUNT, PATHS, CountedCurve, ImportancePath, simulate
from dsp.rates import waterfall_snrs
from procedures.points.family import Member, swept
from procedures.points.scale import Scale

Row = dict[str, Any]

_COLUMNS = ("bits", "errors", "ber", "ber_low", "ber_high")
_SYMBOL_COLUMNS = ("ser", "rail_ser")  # which a decoder's output has not
_LOWEST_PROVOKED = 1e-12


def command(
    bench: BenchFile = None,
    overrides: Overrides = None,
    snr: Snr = None,
    axis: Axis = None,
    sweep: Sweep = None,
    errors: Annotated[
        str | None,
        Option(
            metavar="N", help="End a point at this many errors (measure.errors); inf for never."
        ),
    ] = None,
    bits: Annotated[
        str | None, Option(metavar="N", help="End a point at this many bits (measure.bits).")
    ] = None,
    precision: Annotated[
        float | None,
        Option(metavar="FRACTION", help="End a point at this precision: 0.1 is ±10 %."),
    ] = None,
    method: Annotated[
        str, Option(metavar="NAME", help=f"By default the fastest valid one of {', '.join(PATHS)}.")
    ] = "auto",
    jobs: Annotated[
        int | None,
        Option(metavar="N", min=1, help="The number of threads; by default one for each core."),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster of this scheduler.")
    ] = None,
    seed: Seed = None,
    format: OutputFormat = Format.table,
) -> None:
    config = load_config(bench, overrides, seed=seed, snr=snr, axis=axis, sweep=sweep)
    config.require_link()
    usual_errors = None if precision else config.measure.errors
    how: dict[str, Any] = {
        "errors": usual_errors if errors is None else _count("--errors", errors, endless=True),
        "bits": config.measure.bits if bits is None else _count("--bits", bits),
        "precision": precision,
        "confidence": config.measure.confidence,
        "seed": config.bench.seed,
        "method": method,
        "jobs": jobs,
    }
    members = swept(config.link, config.measure.sweep)
    levels = [_levels(config, member.link, how) for member in members]
    curves: dict[int, CountedCurve] = {}

    def keep(index: int, fraction: float, curve: CountedCurve) -> None:
        curves[index] = curve
        advance((index + fraction) / len(members))

    try:
        with ExitStack() as stack:
            if scheduler is not None:
                how["executor"], threads = stack.enter_context(dask_executor(scheduler))
                how["jobs"] = jobs or threads
            advance = stack.enter_context(progress_bar("Simulating"))
            for index, member in enumerate(members):
                scale = Scale.of_link(member.link, config.measure)
                snrs = [scale.to_snr(level) for level in levels[index]]
                curves[index] = simulate(member.link, snrs, **how, progress=partial(keep, index))
    finally:  # what was counted before an interrupt or a lost cluster still stands
        rows = [row for n in curves for row in _rows(config, members[n], levels[n], curves[n])]
        if rows:
            methods = " and ".join(dict.fromkeys(curve.method for curve in curves.values()))
            title = f"{config.link.scheme}, random data, seed {how['seed']}, method: {methods}"
            if format != Format.table:
                note(title)
            print_rows(rows, format, title)
    if method == ImportancePath.name:
        note("The errors were provoked; each counts by its weight, so ber is not errors / bits.")
    if config.link.noise.kind == "recording":
        note("Each point counts the recording once at most, and all points meet the same noise.")
    elif any(row["errors"] == 0 for row in rows):
        note("Where there are no errors, quote ber_high as the bound, or raise --bits.")


def _count(flag: str, text: str, endless: bool = False) -> int | None:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if endless and number == math.inf:
        return None
    if not (1 <= number <= MOST_COUNT and number.is_integer()):
        raise InputError(
            f"{flag}: should be a whole number from 1 to {MOST_COUNT:.0e}, not {text!r:.80}"
        )
    return int(number)


def _levels(config: Config, link: Link, how: dict[str, Any]) -> list[float]:
    """The points asked for, or else the curve as far down as the bits can show it."""
    if config.measure.snr:
        return list(config.measure.snr)
    provoked = how["method"] == ImportancePath.name
    lowest = _LOWEST_PROVOKED if provoked else min(100 / how["bits"], 1e-2)
    scale = Scale.of_link(link, config.measure)
    try:
        snrs = waterfall_snrs(link, lowest, offset_db=scale.to_snr(0.0))
    except InputError:
        raise InputError("no prediction says where this link's curve lies; give --snr") from None
    return [round(scale.to_axis(snr), 2 if link.code else 0) for snr in snrs]


def _rows(
    config: Config, member: Member, levels: list[float], curve: CountedCurve
) -> Iterator[Row]:
    for index, level in enumerate(levels):
        if curve.bits[index]:
            row = member.key | {f"{config.measure.axis}_db": level}
            names = _COLUMNS if member.link.code else (*_COLUMNS, *_SYMBOL_COLUMNS)
            row |= {name: getattr(curve, name)[index] for name in names}
            yield row | {"stop": curve.stop[index] or "interrupted"}
