"""A run's uncertainty budget in words, the same in the terminal and in the report."""

from __future__ import annotations

from bench.results.record import Record
from bench.results.verdict import headline
from dsp.statistics import Budget


def shown_budget(record: Record) -> tuple[str, Budget] | None:
    """That of the headline, or else the first with a known term; and its result's name."""
    name = headline(record)
    known = {key: budget for key, budget in record.budgets.items() if term_list(budget)}
    if name in known:
        return name, known[name]
    return next(iter(known.items()), None)


def coverage(budget: Budget) -> str:
    return f"k = {budget.coverage_factor:.2f}, for {100 * budget.confidence:g} %"


def summary(budget: Budget, record: Record) -> str:
    """The expanded uncertainty, what it leaves out, and whether the verdict allows for it."""
    text = f"Expanded uncertainty ±{budget.expanded_db:.2f} dB ({coverage(budget)})."
    if budget.unknown:
        text += f" Not known, and left out: {', '.join(budget.unknown)}."
    if record.config.get("limits", {}).get("guard_band"):
        text += " The interval and the verdict allow for it."
    return text


def term_list(budget: Budget) -> str:
    """
    >>> from dsp.statistics import Term
    >>> term_list(Budget.of([Term("counting", 0.0234), Term("mismatch", None)]))
    'counting 0.023'
    """
    return ", ".join(f"{term.name} {term.db:.3f}" for term in budget.terms if term.db is not None)
