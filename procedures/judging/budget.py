"""The uncertainty budget of a run's figure. docs/methods/uncertainty.md explains each term."""

from __future__ import annotations

import math
from collections.abc import Iterator

from dsp.statistics import DIVISORS, Budget, Term, deviations, mismatch_db, widened
from procedures.judging.residuals import LINEARITY_SPAN_DB, kept_residuals, noise_cost_db
from procedures.notebook import Notebook
from procedures.points.point import Point, counted, read_points
from procedures.points.scale import Scale
from procedures.results import SENSITIVITY, Quantity

Interval = tuple[float, float]


def budget_of(notebook: Notebook, quantity: Quantity, value: float, interval: Interval) -> Budget:
    """For a figure whose interval allows for the count and the scatter of the readings."""
    confidence, points = notebook.measure.confidence, _erring(notebook)
    reach = max(value - interval[0], interval[1] - value)
    statistical = reach / deviations(confidence)
    if not math.isfinite(statistical):
        terms = [Term("counting", None, "the count gives only a bound")]
    elif readings := min(_readings_db(points), statistical):
        counting = math.sqrt(statistical**2 - readings**2)
        terms = [
            Term("counting", counting, "the errors that were counted"),
            Term("readings", readings, "the scatter of the analyzer's readings"),
        ]
    else:
        terms = [Term("counting", statistical, "the errors that were counted")]
    highest_db = max((point.x for point in points), default=LINEARITY_SPAN_DB)
    return Budget.of([*terms, *_bench_terms(notebook, quantity, highest_db)], confidence)


def guarded(notebook: Notebook, quantity: Quantity, value: float, interval: Interval) -> Interval:
    """The interval of the expanded uncertainty. It keeps any lopsidedness of the count's."""
    budget = budget_of(notebook, quantity, value, interval)
    statistical = math.hypot(*(term.db or 0.0 for term in budget.terms if _is_statistical(term)))
    statistical *= deviations(budget.confidence)
    _warn_of_unknown(notebook, budget)
    return widened(value, *interval, math.sqrt(max(budget.expanded_db**2 - statistical**2, 0.0)))


def guard_band_db(notebook: Notebook, quantity: Quantity, snr_db: float) -> float:
    """By how much a test at one point must tighten its limit. It allows for its own count."""
    if not notebook.limits.guard_band:
        return 0.0
    budget = Budget.of(_bench_terms(notebook, quantity, snr_db), notebook.measure.confidence)
    _warn_of_unknown(notebook, budget)
    return budget.expanded_db


def _warn_of_unknown(notebook: Notebook, budget: Budget) -> None:
    unknown = [term.name for term in budget.terms if term.db is None and not _is_statistical(term)]
    if unknown:
        notebook.warn(f"the guard band leaves out what is not known: {', '.join(unknown)}")


def _is_statistical(term: Term) -> bool:
    return term.name in ("counting", "readings")


def _bench_terms(notebook: Notebook, quantity: Quantity, snr_db: float) -> list[Term]:
    """A term of the user's takes the place of an unknown one of the same name."""
    given = notebook.uncertainty
    terms = list(_measured_terms(notebook, quantity, snr_db))
    terms += [
        Term(key.replace("_", " "), db, "from the self-test")
        for key, db in (given.residuals or {}).items()
    ]
    if given.mismatch is not None:
        db = math.hypot(*(mismatch_db(*pair) for pair in given.mismatch))
        terms.append(Term("mismatch", db, "from uncertainty.mismatch", "arcsine"))
    for key, own in given.terms.items():
        term = Term(key.replace("_", " "), None)
        label = f"{term.name} (own)" if _is_statistical(term) else term.name
        db = own.db / DIVISORS[own.distribution]
        terms.append(Term(label, db, "from uncertainty.terms", own.distribution, own.freedom))
    known = {term.name for term in terms if term.db is not None}
    return sorted(
        (term for term in terms if term.db is not None or term.name not in known),
        key=lambda term: term.db is None,
    )


def _measured_terms(notebook: Notebook, quantity: Quantity, snr_db: float) -> Iterator[Term]:
    """What the run's calibration found, and which further terms its kind of bench has."""
    if residuals := kept_residuals(notebook):
        yield from _calibration_terms(residuals, snr_db)
        for term in ("coupling", "crest factor"):
            yield Term(term, None, "run the self-test, and name it in uncertainty.selftest")
    elif quantity.key == SENSITIVITY.key:
        for term in ("generator_level", "cabling"):
            yield Term(term.replace("_", " "), None, f"give uncertainty.terms.{term}")
    elif notebook.has_instruments:
        if not notebook.uncertainty.residuals:
            yield Term(
                "analog path", None, "run the self-test, or give uncertainty.terms.analog_path"
            )
        return  # signal and noise are added before they are played, so mismatch moves both alike
    else:
        if not (notebook.dut and notebook.dut.receive):
            yield Term("setting of the SNR", None, "give uncertainty.terms.setting_of_the_SNR")
        return
    yield Term("mismatch", None, "give uncertainty.mismatch")


def _calibration_terms(residuals: dict[str, float], snr_db: float) -> Iterator[Term]:
    def term(name: str, db: float, note: str) -> Term:
        if math.isfinite(db):
            return Term(name, db, note)
        return Term(name, None, "the levels left no room to check it")

    flatness, distortion, added, step = (
        residuals.get(key, math.nan) for key in ("flatness", "distortion", "sum", "step")
    )
    yield term("noise flatness", flatness, "the noise under the signal, against its mean")
    note = f"the ISI at {snr_db:.0f} dB, if the noise's shape is a common cable's"
    yield term("slope", noise_cost_db(distortion, snr_db), note)
    # A fault of one of the two readings shows in their sum at half its size.
    yield term("power sum", 2 * added, "signal and noise together, against their sum")
    span = max(snr_db / LINEARITY_SPAN_DB, 1.0)
    yield term(
        "linearity", step * span, "a step in the generator's level, as the analyzer reads it"
    )
    if residuals.keys() & {"folding", "images"}:
        images = noise_cost_db(residuals.get("images", 0.0), snr_db)
        folded = math.hypot(residuals.get("folding", 0.0), images)
        yield term("aliasing", folded, "noise and images that the digitizer folds")


def _erring(notebook: Notebook) -> list[Point]:
    """The points of the curve against SNR that have errors, and so bear on its place."""
    points = counted(read_points(notebook.rows, Scale.of(notebook, notebook.link)))
    return [each for each in points if each.snr_db is not None and each.rate > 0]


def _readings_db(points: list[Point]) -> float:
    """Every point shares the signal's reading, and has a reading of the noise to itself."""
    shared = max((point.signal_deviation_db or 0.0 for point in points), default=0.0)
    own = math.hypot(*(point.snr_deviation_db or 0.0 for point in points)) / max(len(points), 1)
    return math.hypot(shared, own)
