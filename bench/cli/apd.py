"""Analyse a noise APD, fit a model to it, or predict error rates in that noise."""

from __future__ import annotations

from typing import Annotated, Any

import typer
from typer import Argument, Option

from bench.cli import apd_inputs as inputs
from bench.cli import file_options as files
from bench.cli import options
from bench.cli.apd_pictures import Folder, Pictures, Plot
from bench.cli.apd_predict import predict
from bench.cli.options import Format
from bench.cli.output import print_facts, print_rows, warn
from dsp.errors import InputError
from dsp.noise import APD, Fit, fit_apd
from procedures.apd.bursts import (
    burst_statistics,
    recorded_bursts,
    time_rows,
    times_figure,
)
from procedures.apd.figures import MODEL_NAMES, apd_figure, statistics

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None)

File = Annotated[
    str,
    Argument(
        metavar="FILE",
        help="An APD table, an NTIA sensor archive, a recording, or example:class-a or -b.",
    ),
]


@app.command()
@files.file_options(files.APD)
def show(
    file: File,
    bursts: Annotated[
        bool,
        Option("--bursts", help="Print and plot the bursts' length and spacing at each level."),
    ] = False,
    filter: inputs.Filter = None,
    offset: inputs.Offset = None,
    plot: Plot = None,
    out: Folder = None,
    force: options.Force = False,
    format: options.OutputFormat = Format.table,
    *,
    flags: files.FileFlags,
) -> None:
    """Print an APD's rms, Vd, peak, Fa, background and impulses, and plot it on Rayleigh axes."""
    pictures = Pictures(plot, out, force, by_default=format == Format.table)
    apd, recording = inputs.read_site(file, flags, filter, offset)
    if bursts and apd.crossing_rates is None:
        raise InputError(f"{apd.label} has no crossing rates; for a recording, give --filter")
    facts, cautions = burst_statistics(apd)
    found, distributions = recorded_bursts(apd, recording.pieces()) if recording else ({}, None)
    figures = {"apd": lambda: apd_figure(apd)}
    if times := times_figure(apd):
        figures["bursts"] = lambda: times
    if distributions:
        figures["distributions"] = lambda: distributions
    if bursts:
        print_rows(time_rows(apd), format, f"{apd.label}; levels are in {apd.unit}")
        figures["apd"] = figures.pop("apd")  # --plot saves the first
    else:
        _print(statistics(apd) | facts | found, apd.cautions() + cautions, format, apd.label)
    pictures.make(apd, figures, [facts | found], cautions)


@app.command()
@files.file_options(files.APD)
def fit(
    file: File,
    model: Annotated[
        str, Option(metavar="NAME", help="class-a, class-b or gaussian; by default the best fit.")
    ] = "auto",
    filter: inputs.Filter = None,
    offset: inputs.Offset = None,
    plot: Plot = None,
    out: Folder = None,
    force: options.Force = False,
    format: options.OutputFormat = Format.table,
    *,
    flags: files.FileFlags,
) -> None:
    """Fit Middleton's Class A or Class B, and say how well it fits."""
    pictures = Pictures(plot, out, force, by_default=format == Format.table)
    apd, _ = inputs.read_site(file, flags, filter, offset)
    found = fit_apd(apd, model)
    facts, cautions = _facts_of(found, apd), apd.cautions()
    if found.quality != "good":
        cautions.append(
            f"{MODEL_NAMES[found.noise.kind]} is only a {found.quality} fit: at "
            f"{found.worst_level_db:g} {apd.unit} it is off by a factor of "
            f"{1 + found.worst_misfit:.3g}; predict from the APD itself"
        )
    _print(facts, cautions, format, apd.label)
    pictures.make(apd, {"apd": lambda: apd_figure(apd, found)}, [facts], cautions)


app.command()(predict)


def _facts_of(found: Fit, apd: APD) -> dict[str, Any]:
    parameters = found.noise.table()
    return {
        "model": parameters.pop("kind"),
        **parameters,
        "unit": apd.unit,
        "reference_db": found.reference_db,
        "rms_db": apd.rms_db,
        "quality": found.quality,
        "misfit": found.misfit,
        "worst_misfit": found.worst_misfit,
        "worst_level_db": found.worst_level_db,
        "levels": found.levels,
    }


def _print(facts: dict[str, Any], cautions: list[str], format: Format, title: str) -> None:
    print_facts(facts | {"warnings": cautions} if format == Format.json else facts, format, title)
    for caution in cautions:
        warn(caution)
