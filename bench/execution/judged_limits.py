"""Each limit is judged, or refused, or named as not judged. None is dropped."""

from __future__ import annotations

import difflib
import math

from bench.config import Config
from bench.execution.notebook import RunNotebook
from bench.execution.procedure_catalogue import Procedure, packaged_procedures
from procedures.results import Kind, Quantity

_SLIP_OF_THE_FINGER = 0.8  # how alike two keys are, by difflib's ratio


def refuse_unjudged_limits(procedure: Procedure, config: Config) -> None:
    """Before a run: refuse a misspelt limit, and one for this run alone that it cannot judge."""
    if (measured := procedure.measures) is None:
        return
    for key, quantity in config.limits.written.items():
        if quantity.key in _keys(measured):
            continue
        known = {key[: len("max_")] + name for name in _known_keys()}
        meant = difflib.get_close_matches(key, known, 1, _SLIP_OF_THE_FINGER)
        if meant and key not in known:
            raise config.error(f"limits.{key}", f"unknown key; did you mean {meant[0]!r}?")
        if key in config.demanded_limits:
            raise config.error(
                f"limits.{key}", f"it cannot be judged: {_lacks(procedure, quantity)}"
            )


def account_for_limits(procedure: Procedure, notebook: RunNotebook) -> None:
    """After a run: a result that is owed and was not measured is no pass."""
    record = notebook.run_record
    judged = {key for result in record.results.values() for key in result.judges}
    owed = _keys(tuple(each for each in procedure.measures or () if each.kind is Kind.MAIN))
    for key, quantity in notebook.limits.written.items():
        if key in judged or key in record.not_judged or quantity.name in record.results:
            continue
        if key in record.demanded or quantity.key in owed:
            notebook.result(quantity, math.nan, note=f"limits.{key} needs it")
        else:
            record.not_judged[key] = _lacks(procedure, quantity)


def _lacks(procedure: Procedure, quantity: Quantity) -> str:
    return f"{procedure.name} gives no result {quantity.name}"


def _keys(quantities: tuple[Quantity, ...]) -> set[str]:
    return {quantity.key for quantity in quantities}


def _known_keys() -> set[str]:
    return {key for each in packaged_procedures() for key in _keys(each.measures or ())}
