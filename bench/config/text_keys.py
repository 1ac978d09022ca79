"""Which keys hold text, so that a value such as 4471E812 is not taken for a number."""

from __future__ import annotations

from collections.abc import Iterator
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from dsp.spec import Kinded


def kinds_at(table: type[BaseModel], key: str) -> set[type]:
    """The types that a dotted key of the table may have; none if it is unknown.

    >>> from dsp.link import Link
    >>> kinds_at(Link, "channel.0.file"), kinds_at(Link, "rolloff"), kinds_at(Link, "colour")
    ({<class 'str'>}, {<class 'float'>}, set())
    """
    annotations: list[Any] = [table]
    for step in key.split("."):
        inner = [found for outer in annotations for found in _inside(outer, step)]
        annotations = [choice for each in inner for choice in _choices(each)]
    return {get_origin(each) or each for each in annotations}


def _inside(annotation: Any, step: str) -> list[Any]:
    """The annotations of one entry of a table or a list."""
    origin = get_origin(annotation)
    if origin is dict:
        return [get_args(annotation)[1]]
    if origin in (tuple, list):
        return [get_args(annotation)[0]]
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        return []
    members = annotation.kinds().values() if issubclass(annotation, Kinded) else [annotation]
    return [each.model_fields[step].annotation for each in members if step in each.model_fields]


def _choices(annotation: Any) -> Iterator[Any]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from _choices(arguments[0])
    elif origin in (Union, UnionType):
        for argument in arguments:
            yield from _choices(argument)
    elif origin is Literal:
        yield from map(type, arguments)
    elif annotation is not NoneType:
        yield annotation
