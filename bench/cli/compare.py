"""Judge a BER table or an analyzer trace from elsewhere against the prediction."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bench.cli import file_options as files
from bench.cli import options
from bench.cli.measuring import measure
from bench.cli.options import Format
from bench.config import load_config
from instruments.files.flags import Flags
from instruments.files.measurement import read_measurement
from instruments.files.readers.error_rates import ErrorRates
from instruments.files.text import notes_to

Carrier = Annotated[
    str | None,
    Option("--carrier", metavar="HZ", help="Where a trace's carrier lies; by default it is found."),
]
Data = Annotated[
    str | None,
    Option(
        "--data", metavar="random|pattern", help="Predict for random data, or for link.pattern."
    ),
]


@files.file_options(files.TRACE)
def command(
    file: Annotated[Path, Argument(metavar="FILE", help="A BER or FER table, or a trace.")],
    out: options.RunFolder = None,
    bench: options.BenchFile = None,
    overrides: options.Overrides = None,
    carrier: Carrier = None,
    data: Data = None,
    title: options.Title = None,
    format: options.OutputFormat = Format.table,
    *,
    flags: files.FileFlags,
) -> None:
    config, known = load_config(bench, overrides, title=title), Flags(**flags)
    axis = known.axis
    changes = {"procedure.compare.file": str(file.absolute())}
    changes |= {f"procedure.compare.flags.{key}": value for key, value in known.table().items()}
    if data:
        changes["procedure.compare.data"] = data
    if carrier:
        changes["procedure.compare.carrier"] = carrier
    with notes_to(lambda note: None):  # the run reads the file again, and keeps its notes
        frames = bool(config.dut and config.dut.counts_frames)
        measured = read_measurement(file, known, config.link.scheme, frames)
    if isinstance(measured, ErrorRates) and (axis or measured.axis) in ("snr", "ebn0"):
        changes["measure.axis"] = axis or measured.axis or ""
    measure("compare", config.changed(changes), out, format)
