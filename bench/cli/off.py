"""Switch every output of the bench file off, and read each back.

The signal sources go off first, and then supplies and other instruments. It goes on past an
instrument that does not answer, and then exits with status 3.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING

import typer

from bench.cli import INSTRUMENT_FAULT, options
from bench.cli.options import Format
from bench.cli.output import note, print_rows, stdout

if TYPE_CHECKING:
    from bench.config import Config
    from instruments.rack.shutdown import Shutdown


def command(
    bench: options.BenchFile = None,
    overrides: options.Overrides = None,
    format: options.OutputFormat = Format.table,
) -> None:
    from bench.config import load_config
    from bench.execution.interrupts import shielded
    from instruments.rack.shutdown import shut_down

    config = load_config(bench, overrides)
    if not _has_hardware(config):
        note(
            "Nothing was switched off: the bench is SIMULATED, and its file gives no instrument's "
            "address. For real instruments, name their file with --bench"
        )
        return
    done = []
    with shielded():  # Ctrl-C at a silent instrument must not leave the next one on
        for shutdown in shut_down(config.instruments, is_iq=config.link.connection == "iq"):
            done.append(shutdown)
            if format == Format.table:
                _print(shutdown, width=max(map(len, config.instruments)))
    if format != Format.table:
        print_rows([asdict(shutdown) for shutdown in done], format)
    if unsafe := [shutdown.role for shutdown in done if not shutdown.safe]:
        note(f"NOT SAFE: {', '.join(unsafe)}")
        raise typer.Exit(INSTRUMENT_FAULT)


def _has_hardware(config: Config) -> bool:
    """Auto mode never falls back on the simulation here, and simulated mode contacts nothing."""
    from bench.execution.session import require_hardware

    if config.bench.mode == "hardware":
        require_hardware(config)
        return True
    addressed = [role for role, table in config.instruments.items() if table.address]
    if addressed and config.bench.mode == "simulated":
        raise config.error(
            "bench.mode",
            f'it is "simulated", so nothing was sent to the {", ".join(addressed)}; to switch the '
            "real instruments off, add --set bench.mode=hardware",
        )
    return bool(addressed)


def _print(shutdown: Shutdown, width: int) -> None:
    place = " at ".join(filter(None, [shutdown.driver, shutdown.address]))
    state, style = ("safe    ", None) if shutdown.safe else ("NOT SAFE", "bold red")
    stdout.print(f"{state}  {shutdown.role:<{width}}  {place}", style=style)
    stdout.print(f"{'':<{len(state) + width + 4}}{shutdown.outcome}")
