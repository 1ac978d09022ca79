"""Print the link's expected error rates, or the SNR that reaches one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated, Any

from typer import Option

from bench.cli.options import Axis, BenchFile, Format, OutputFormat, Overrides, Snr
from bench.cli.output import note, print_rows, warn
from bench.config import Config, load_config
from dsp.errors import InputError
from dsp.link import Link
from dsp.rates.methods import METHODS
from dsp.rates.prediction import error_floor, predict, required_snr, waterfall_snrs

Row = dict[str, Any]


class Rate(StrEnum):
    ber = "ber"
    ser = "ser"
    rail_ser = "rail_ser"


class Data(StrEnum):
    random = "random"
    pattern = "pattern"


def command(
    bench: BenchFile = None,
    overrides: Overrides = None,
    snr: Snr = None,
    axis: Axis = None,
    target: Annotated[
        float | None, Option(metavar="RATE", help="Print the SNR that reaches this error rate.")
    ] = None,
    of: Annotated[Rate | None, Option(help="Which rate the target is; ber by default.")] = None,
    method: Annotated[
        str, Option(metavar="NAME", help=f"The best that holds, or one of {', '.join(METHODS)}.")
    ] = "auto",
    data: Annotated[
        Data, Option(help="Endless random data, or the pattern that the generator plays.")
    ] = Data.random,
    format: OutputFormat = Format.table,
) -> None:
    if target is None and of:
        raise InputError("--of says which rate --target is; add one, as --target 1e-6")
    if target is not None and snr:
        raise InputError("--target finds the SNR; leave out --snr")
    config = load_config(bench, overrides, snr=snr, axis=axis)
    how = {"method": method, "data": data.value}
    rows: list[Row] = []
    for swept, link in _family(config):
        if target is None:
            found = _curve(config, link, how)
        else:
            found = _reaching(config, link, how, target, (of or Rate.ber).value)
        rows += [swept | row for row in found]
    methods = " and ".join(dict.fromkeys(row["method"] for row in rows))
    if format != Format.json:
        rows = [{name: row[name] for name in row if name != "method"} for row in rows]
    played = "random data" if data == Data.random else config.link.pattern
    title = f"{config.link.scheme}, {played}, method: {methods}"
    if format != Format.table:
        note(title)
    print_rows(rows, format, title)


def _family(config: Config) -> Iterator[tuple[Row, Link]]:
    """The link, or one for each value of `[measure.sweep]`."""
    if (sweep := config.measure.sweep) is None:
        yield {}, config.link
        return
    for value in sweep.values:
        try:
            link = config.link.replace({sweep.parameter: value})
        except InputError as error:
            raise config.error("measure.sweep", str(error)) from None
        yield {sweep.parameter: value}, link


def _axis(config: Config, link: Link) -> tuple[str, float]:
    """The first column's name, and what to add to it to get the SNR."""
    if config.measure.axis == "ebn0":
        return "ebn0_db", link.snr_over_ebn0_db
    return "snr_db", 0.0


def _curve(config: Config, link: Link, how: Row) -> Iterator[Row]:
    name, shift = _axis(config, link)
    levels = config.measure.snr or [round(snr - shift) * 1.0 for snr in waterfall_snrs(link)]
    curve = predict(link, [level + shift for level in levels], **how)
    for remark in curve.notes:
        warn(remark)
    for index, level in enumerate(levels):
        row = {name: level} | {
            rate: getattr(curve, rate)[index] for rate in ("ser", "rail_ser", "ber")
        }
        if curve.uncertainty.max() > 1e-3:
            row["uncertainty"] = curve.uncertainty[index]
        yield row | {"method": curve.method}


def _reaching(config: Config, link: Link, how: Row, target: float, of: Any) -> Iterator[Row]:
    name, shift = _axis(config, link)
    snr_db = required_snr(link, target, of, **how)
    if math.isinf(snr_db):
        floor = error_floor(link, of, data=how["data"])
        warn(f"no SNR reaches a {of} of {target:g}: without any noise it is still {floor:.2e}")
    there = predict(link, snr_db, **how)
    for remark in there.notes:
        warn(remark)
    yield {name: snr_db - shift, of: target, "method": there.method}
