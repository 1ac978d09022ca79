"""The `bench` command.

`COMMANDS` gives each command's line in the help. The module of the same name defines `command` (a
function) or `app` (a group of them), and is imported only when that command is chosen.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from bench.cli.output import complain, plain_warnings, tolerate_legacy_consoles
from dsp.errors import InputError
from instruments.errors import InstrumentError

BAD_INPUT, INSTRUMENT_FAULT, INTERRUPTED = 2, 3, 130

COMMANDS = {
    "apd": "Analyse a noise APD, fit a model to it, or predict error rates in that noise.",
    "check": "Test each connection, and say what is wrong and what to try.",
    "compare": "Judge a BER table or an analyzer trace from elsewhere against the prediction.",
    "discover": "List this computer's serial, USB and GPIB ports, and its sound cards.",
    "init": "Write a commented bench.toml to start from.",
    "inspect": "Describe a file: an APD, a recording, a trace, error rates or S-parameters.",
    "list": "List the procedures, drivers, schemes, channel elements and kinds of noise.",
    "off": "Switch every output of the bench file off, and read each back.",
    "predict": "Print the link's expected error rates, or the SNR that reaches a target.",
    "replay": "Play a run's transcript back through the drivers, with no instrument.",
    "report": "Draw a run's report again, or overlay several runs.",
    "resume": "Finish a run that was interrupted.",
    "run": "Measure with a procedure, and write the run's folder and report.",
    "service": "Predict a service channel in the data's notch, and what each costs the other.",
    "sim": "Serve the simulated bench to other programs.",
    "simulate": "Count the link's errors by Monte Carlo, with no instruments.",
    "snr": "Estimate a measured signal's SNR, gain and delay against its reference.",
    "validate": "Recompute the published tables, beside their exact and printed values.",
    "waveform": "Export the link's waveform and its bits, for a generator or for another modem.",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Carry out one command line and return its exit status."""
    words = [str(word) for word in (sys.argv[1:] if arguments is None else arguments)]
    tolerate_legacy_consoles()
    try:
        _refuse_second_sweep(words)
        with plain_warnings():
            _build_app(chosen=words[0] if words else "")(words or ["--help"], prog_name="bench")
    except SystemExit as stop:
        if isinstance(stop.code, str):
            complain(stop.code)
            return 1
        return stop.code or 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except (InputError, InstrumentError, OSError) as error:
        complain("\n".join([_describe(error), *getattr(error, "__notes__", [])]))
        return INSTRUMENT_FAULT if isinstance(error, InstrumentError) else BAD_INPUT
    return 0


def _refuse_second_sweep(words: Sequence[str]) -> None:
    """The parser would keep only the last."""
    if sum(word.partition("=")[0] == "--sweep" for word in words) > 1:
        raise InputError(
            "--sweep is given twice, and only one key can be swept; fix the other key with --set, "
            "and make one run for each of its values"
        )


def _build_app(chosen: str) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # the help speaks of [link], which is no markup
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_bench)
    for name, summary in COMMANDS.items():
        if name != chosen:
            app.command(name, short_help=summary)(lambda: None)
            continue
        module = import_module(f"{__name__}.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name, help=module.__doc__)
        else:
            app.command(name, help=module.command.__doc__ or module.__doc__)(module.command)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        from instruments.version import product_version

        print("modembench", product_version())
        raise typer.Exit


def _bench(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Measure a modem's error rate beside its prediction. Start with: bench run ber-curve

    Exit status: 0 pass, 1 fail or inconclusive, 2 bad input, 3 instrument fault, 128+n after
    signal n.
    """


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)
