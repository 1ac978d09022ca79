"""List the procedures, drivers, schemes, channel elements and kinds of noise."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated

from typer import Argument

from bench.cli import options
from bench.cli.options import Format
from bench.cli.output import print_rows, stdout, warn
from dsp.errors import InputError


class Kind(StrEnum):
    procedures = "procedures"
    drivers = "drivers"
    schemes = "schemes"
    channels = "channels"
    noises = "noises"


def command(
    only: Annotated[Kind | None, Argument(metavar="[KIND]", help=", ".join(Kind) + ".")] = None,
    format: options.OutputFormat = Format.table,
) -> None:
    found = {kind: dict(_entries(kind)) for kind in ([only] if only else Kind)}
    if format != Format.table:
        rows = [
            {"kind": kind.value.removesuffix("s"), "name": name, "description": description}
            for kind, entries in found.items()
            for name, description in entries.items()
        ]
        print_rows(rows, format)
        return
    width = max(len(name) for entries in found.values() for name in entries)
    for index, (kind, entries) in enumerate(found.items()):
        stdout.print("\n" * bool(index) + kind.title(), style="bold")
        for name, description in entries.items():
            stdout.print(f"  {name:<{width}}  {description}".rstrip())


def _entries(kind: Kind) -> Iterator[tuple[str, str]]:
    import dsp.link  # noqa: F401  (it defines the interferer)
    from bench.execution.procedure_catalogue import find_procedure, procedure_names
    from dsp.channel import Element
    from dsp.modulation import all_schemes
    from dsp.noise import Noise
    from instruments.rack.catalogue import all_drivers

    if kind == Kind.procedures:
        for name in procedure_names():
            try:
                yield name, find_procedure(name).summary
            except InputError as error:
                warn(str(error))
    elif kind == Kind.drivers:
        for name, driver in all_drivers().items():
            yield name, f"{', '.join(driver.roles)}: {_summary(inspect.getmodule(driver))}"
    elif kind == Kind.schemes:
        for name, scheme in all_schemes().items():
            bits = f"{scheme.bits_per_symbol} bit{'s' * (scheme.bits_per_symbol > 1)} a symbol"
            yield name, f"{bits}, {'on a carrier' if scheme.on_carrier else 'baseband'}"
    else:
        family = Element.kinds() if kind == Kind.channels else Noise.kinds()
        yield from ((name, _summary(member)) for name, member in sorted(family.items()))


def _summary(described: object) -> str:
    return (inspect.getdoc(described) or "").partition("\n")[0]
