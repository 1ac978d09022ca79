"""The flags that settle what a user's file leaves open, for every command that reads one."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, TypeAlias

from typer import Option

from dsp.errors import InputError

FileFlags: TypeAlias = dict[str, Any]
Command: TypeAlias = Callable[..., None]

_OPTIONS = {
    "channel": ("NAME", "Which channel, trace or curve of several: its name, or 1 for the first."),
    "columns": ("A,B", "The columns to read, by heading or by number from 1."),
    "sheet": ("NAME", "Which sheet of a workbook."),
    "variable": ("NAME", "Which array of a .mat or .npz file."),
    "capture": ("N|all", "Which capture or segment of a recording that has several."),
    "decimal": ("point|comma", "The decimal mark, where 1,234 could be either."),
    "encoding": ("NAME", "The text's encoding, if neither Unicode nor Western, as cp1251."),
    "level_unit": ("UNIT", "The levels' unit: dB, dBm, dBuV, V, mV, uV and others."),
    "probability": ("fraction|percent|counts", "How an APD gives its exceedances."),
    "samples": ("N", "How many samples an APD counted."),
    "bandwidth": ("HZ", "The bandwidth in which it was measured."),
    "frequency_unit": ("UNIT", "The unit of a trace's frequencies: Hz, kHz, MHz or GHz."),
    "axis": ("snr|ebn0|esn0|cn0|dbm", "An error-rate table's axis, if no heading names it."),
    "sample_format": (
        "FORMAT",
        "A raw recording's samples: cf32, ci16, ci8, cu8, rf32 and others.",
    ),
    "sample_rate": ("HZ", "A recording's sample rate."),
}
TABLE = ("channel", "columns", "sheet", "decimal", "encoding")
RECORDING = (*TABLE, "variable", "capture", "sample_format", "sample_rate")
APD: tuple[str, ...] = (*TABLE, "variable", "capture", "sample_format", "sample_rate")
APD += ("level_unit", "probability", "samples", "bandwidth")
TRACE = (*TABLE, "level_unit", "frequency_unit", "bandwidth", "axis")
ANY = tuple(_OPTIONS)


def file_options(names: tuple[str, ...]) -> Callable[[Command], Command]:
    """Give a command these flags in place of its parameter `flags`, which gets those given."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**given: Any) -> None:
            flags = {name: value for name in names if (value := given.pop(name)) is not None}
            with _naming_flags(names):
                command(**given, flags=flags)

        own = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [*(each for each in own if each.name != "flags"), *map(_parameter, names)]
        with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_flags

    return decorate


def _parameter(name: str) -> inspect.Parameter:
    metavar, help = _OPTIONS[name]
    option = Option(f"--{name.replace('_', '-')}", metavar=metavar, help=help)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, option]
    )


@contextmanager
def _naming_flags(names: tuple[str, ...]) -> Iterator[None]:
    from dsp.spec import SpecError

    try:
        yield
    except SpecError as error:
        if error.key not in names:
            raise
        raise InputError(f"--{error.key.replace('_', '-')}: {error.reason}") from None
