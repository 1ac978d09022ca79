"""Declare commands as a manual prints them, and find the one that a header names.

In `[:SOURce#]:BANDwidth|BWIDth` capitals are the short form, brackets hold what may be left out,
`|` parts synonyms, and `#` is the number of the channel that takes the command. What stands in
`<>` is handed to the command as its first arguments.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar, overload

from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.scpi.message import Argument
from instruments.simulated.scpi.values import Complain, Kind, Number, Raw, short_form

T = TypeVar("T")
Method = TypeVar("Method", bound=Callable[..., Any])

_MARKS = {"[": "(?:", "]": ")?", "?": r"\?", "*": r"\*", "<": "(", ">": ")"}
_MARKS |= {"#": r"(?P<channel>\d{0,3})", "<#>": r"(\d{0,3})"}


def header_regex(pattern: str) -> str:
    """
    >>> bool(re.fullmatch(header_regex("[:SENSe]:BANDwidth|BWIDth?"), ":SENS:BWIDTH?"))
    True
    """

    def translate(token: re.Match[str]) -> str:
        if token[0] in _MARKS:
            return _MARKS[token[0]]
        forms = [f"{name.upper()}|{short_form(name)}" for name in token[0].split("|")]
        return f"(?:{'|'.join(forms)})"

    return re.sub(r"[\w|]+|<#>|[][#?*<>]", translate, pattern)


@dataclass(frozen=True)
class Command:
    """A header, the kinds of its arguments, and what it does to its instrument or channel."""

    pattern: str
    kinds: tuple[Kind[Any], ...]
    required: int
    endless: bool  # it takes all the arguments that are left, as they came
    action: Callable[..., Any]

    def run(self, target: object, arguments: list[Argument], complain: Complain) -> Any:
        kinds = self.kinds
        if len(arguments) < self.required:
            raise ScpiError(-109)
        if len(arguments) > len(kinds) and not self.endless:
            raise ScpiError(-108)
        values = [kind.read(given, complain) for kind, given in zip(kinds, arguments, strict=False)]
        return self.action(target, *values, *arguments[len(kinds) :])


def command(pattern: str, *kinds: Kind[Any]) -> Callable[[Method], Method]:
    """Mark a method as a command, or as a query if the pattern ends in `?`. May be stacked."""

    def mark(method: Method) -> Method:
        _, *parameters = inspect.signature(method).parameters.values()
        required = sum(parameter.default is parameter.empty for parameter in parameters)
        endless = any(parameter.kind == parameter.VAR_POSITIONAL for parameter in parameters)

        def action(target: object, *values: object) -> Any:
            return getattr(target, method.__name__)(*values)  # so that a subclass may override it

        made = Command(pattern, kinds, required, endless, action)
        vars(method).setdefault("commands", []).append(made)
        return method

    return mark


class Setting(Generic[T]):
    """A value with a command that sets it and a query that reads it; `*RST` restores the default.

    `adjust` names a method that is given each new value and returns the one to keep.
    """

    def __init__(self, pattern: str, kind: Kind[Any], default: T, adjust: str = "") -> None:
        self._kind, self._default, self._adjust = kind, default, adjust
        ends = (Raw(),) if isinstance(kind, Number) else ()
        self.commands = [
            Command(pattern, (Raw(),), 1, False, self._set),
            Command(f"{pattern}?", ends, 0, False, self._query),
        ]

    @overload
    def __get__(self, target: None, owner: type) -> Self: ...
    @overload
    def __get__(self, target: Panel, owner: type) -> T: ...
    def __get__(self, target: Panel | None, owner: type) -> Any:
        return self if target is None else target.changed.get(self, self._default)

    def __set__(self, target: Panel, value: T) -> None:
        target.changed[self] = value

    def _set(self, target: Panel, argument: Argument) -> None:
        default = isinstance(argument, str) and argument.upper() in ("DEF", "DEFAULT")
        if default and isinstance(self._kind, Number):
            value = self._default
        else:
            value = self._kind.read(argument, target.complain)
        self.__set__(target, getattr(target, self._adjust)(value) if self._adjust else value)

    def _query(self, target: Panel, *end: Argument) -> str:
        value = self._kind.read(end[0], target.complain) if end else self.__get__(target, Panel)
        return self._kind.write(value)


class Panel:
    """Something with settings and commands: an instrument, or one of its channels."""

    def __init__(self, complain: Complain) -> None:
        self.complain = complain
        self.changed: dict[Setting[Any], Any] = {}

    def restore(self) -> None:
        """Go back to the defaults."""
        self.changed.clear()

    @classmethod
    def commands(cls) -> Iterator[Command]:
        """Those of a subclass come first, and so win."""
        for ancestor in cls.__mro__:
            for member in vars(ancestor).values():
                yield from getattr(member, "commands", ())
