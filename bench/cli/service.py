"""Predict a service channel in the data's notch, and what each costs the other."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated, Any

from typer import Option

from bench.cli.options import Axis, BenchFile, Format, OutputFormat, Overrides, Snr, Sweep
from bench.cli.output import note, print_rows, warn
from bench.config import load_config
from dsp.errors import InputError
from dsp.rates import ServiceChannel, predict
from procedures.points.family import swept
from procedures.points.scale import Scale
from procedures.settings import Measure

Row = dict[str, Any]

_USUAL_TARGET = 1e-6


def command(
    bench: BenchFile = None,
    overrides: Overrides = None,
    snr: Snr = None,
    axis: Axis = None,
    sweep: Sweep = None,
    target: Annotated[
        float | None, Option(metavar="BER", help="Give the losses at this BER; 1e-6 by default.")
    ] = None,
    format: OutputFormat = Format.table,
) -> None:
    if snr is not None and target is not None:
        raise InputError("give only one of --snr and --target")
    config = load_config(bench, overrides, snr=snr, axis=axis, sweep=sweep)
    config.require_link()
    target, rows = _USUAL_TARGET if target is None else target, []
    remarks: list[str] = []
    for member in swept(config.link, config.measure.sweep):
        if member.link.code:
            raise InputError("link.code: a service channel's costs are predicted without a code")
        both = ServiceChannel(member.link)
        if snr is None:
            found = [_costs(both, config.measure, target, remarks)]
        else:
            found = list(_rates(both, config.measure, remarks))
        rows += [member.key | row for row in found]
    title = f"{config.link.scheme} and its service channel"
    title += f", at a BER of {target:g}" * (snr is None)
    if format != Format.table:
        note(title)
    print_rows(rows, format, title)
    for remark in dict.fromkeys(remarks):
        warn(remark)


def _costs(both: ServiceChannel, measure: Measure, target: float, remarks: list[str]) -> Row:
    costs, row = both.costs(target), {"service_bit_rate": round(both.service.bit_rate, 1)}
    for name, value in costs._asdict().items():
        if name.endswith("_snr_db"):
            if math.isinf(value):
                remarks.append(f"inf: no SNR brings the {name.split('_')[0]} BER to {target:g}")
            name, value = (
                name.replace("snr", measure.axis),
                Scale.of_link(both.link, measure).to_axis(value),
            )
        row[name] = round(value, 4) + 0
    remarks += predict(both.link, costs.data_snr_db).notes
    return {name: None if math.isnan(value) else value for name, value in row.items()}


def _rates(both: ServiceChannel, measure: Measure, remarks: list[str]) -> Iterator[Row]:
    levels = list(measure.snr or ())
    snrs = [Scale.of_link(both.link, measure).to_snr(level) for level in levels]
    data = predict(both.link, snrs)
    remarks += data.notes
    columns = {
        f"{measure.axis}_db": levels,
        "data_ber": data.ber,
        "data_ber_alone": predict(both.data_alone, snrs).ber,
        "service_ber": both.service_ber(snrs),
        "service_ber_alone": both.service_ber(snrs, alone=True),
    }
    for values in zip(*columns.values(), strict=True):
        yield dict(zip(columns, values, strict=True))
