"""Test each connection, and say what is wrong and what to try.

Every instrument is asked for its identity, and whether an output is on. No setting is changed.
"""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import typer

from bench.cli import INSTRUMENT_FAULT, options
from bench.cli.options import Format
from bench.cli.output import note, print_rows, stdout

if TYPE_CHECKING:
    from instruments.rack.check import Finding


def command(
    bench: options.BenchFile = None,
    overrides: options.Overrides = None,
    sim: options.Simulated = False,
    format: options.OutputFormat = Format.table,
) -> None:
    from bench.config import load_config
    from bench.execution.dut_port import rack_settings
    from bench.execution.session import require_hardware, simulated_bench
    from instruments.rack.check import check_connections

    config = load_config(bench, overrides, sim=sim)
    mode = config.bench.mode
    if mode == "simulated" or (mode == "auto" and not config.instruments):
        note('Checking the SIMULATED bench; for instruments, set bench.mode = "hardware"')
        with simulated_bench(config) as simulator:
            findings = check_connections(simulator.settings)
        # These simulators ended with the check, and left nothing on.
        findings = [replace(finding, live="") for finding in findings]
    else:
        require_hardware(config)
        findings = check_connections(rack_settings(config), is_iq=config.link.connection == "iq")
    if format == Format.table:
        _print(findings)
    else:
        print_rows([{**asdict(finding), "ok": finding.ok} for finding in findings], format)
    if faulty := [finding.role for finding in findings if not finding.ok]:
        note(f"Not ready: {', '.join(faulty)}")
    if live := [finding.role for finding in findings if finding.live]:
        note(f"Switched ON: {', '.join(live)}; `bench off` switches every output off")
    if faulty or live:
        raise typer.Exit(INSTRUMENT_FAULT)


def _print(findings: list[Finding]) -> None:
    width = max(len(finding.role) for finding in findings)
    for finding in findings:
        place = " at ".join(filter(None, [finding.driver, finding.address]))
        state, style = ("ok   ", None) if finding.ok else ("FAULT", "bold red")
        said = [finding.identity] if finding.ok else [finding.problem, f"-> {finding.advice}"]
        if finding.ok and not finding.address:
            said = []
        if finding.live:
            state, style, said = "ON   ", "bold red", [*said, finding.live]
        stdout.print(f"{state}  {finding.role:<{width}}  {place}", style=style)
        for line in said:
            stdout.print(f"{'':<{width + 9}}{line}")
