"""Export the link's seamless loop as SigMF, CSV or WAV."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from bench.cli.options import BenchFile, Force, Format, OutputFormat, Overrides
from bench.cli.output import new_file, print_facts
from bench.config import load_config
from dsp.modulation.waveform import Waveform, build_waveform
from dsp.units import format_quantity
from instruments.files.export import files_of, write_recording

Out = Annotated[
    Path, Option("--out", metavar="FILE", help="Ends in .sigmf-meta, .sigmf, .csv or .wav.")
]
Held = Annotated[
    bool, Option("--held", help="Apply x/sin x, for a generator that holds each sample.")
]


def command(
    out: Out,
    held: Held = False,
    bench: BenchFile = None,
    overrides: Overrides = None,
    force: Force = False,
    format: OutputFormat = Format.table,
) -> None:
    """Export the link's seamless loop, scaled to a peak of 1, as SigMF, CSV or WAV.

    A quadrature scheme rides its IF carrier; --set link.connection=iq gives I and Q.
    """
    link = load_config(bench, overrides).link
    for file in files_of(out):
        new_file(file, force)
    waveform = build_waveform(link, held=held)
    written = write_recording(
        waveform.samples,
        waveform.sample_rate,
        out,
        description=_description(waveform, held),
        overwrite=force,
    )
    facts = {
        "files": [str(file) for file in written],
        "points": len(waveform.samples),
        "complex": waveform.samples.dtype.kind == "c",
        "sample_rate_hz": waveform.sample_rate,
        "carrier_hz": _carrier(waveform),
        "symbols": len(waveform.loop.symbols),
        "bits": len(waveform.loop.bits),
        "seconds": waveform.loop.duration,
    }
    print_facts(facts, format)


def _carrier(waveform: Waveform) -> float | None:
    return waveform.loop.carrier or None if waveform.loop.link.connection == "if" else None


def _description(waveform: Waveform, held: bool) -> str:
    link, carrier = waveform.loop.link, _carrier(waveform)
    return (
        f"A seamless loop of {link.pattern} in {link.scheme} at "
        + format_quantity(link.symbol_rate, "Bd")
        + (f", on a carrier of {carrier:.12g} Hz" if carrier else "")
        + (", with x/sin x" if held else "")
    )
