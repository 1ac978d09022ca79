"""The product's judgement of rows, without a run folder."""

from types import SimpleNamespace

from bench.results.record import Result
from bench.results.verdict import outcome_of
from dsp import Link
from procedures.judging.judgement import judge_curves
from procedures.limits import Limits


class Judged:
    """A notebook that keeps in memory what the judgement writes."""

    def __init__(self, rows, theory, *, is_bound=True, confidence=0.95, **limits):
        self.limits, self.measure = Limits(**limits), SimpleNamespace(confidence=confidence)
        self.results, self.marks, self.warnings = {}, {}, []
        self.link = Link(scheme="bpsk")
        self.warn = self.warnings.append
        self.loss = judge_curves(self, {"": [(theory, row) for row in rows]}, is_bound=is_bound)[""]

    def result(self, name, value, unit="", **rest):
        self.results[name] = Result(value=value, unit=unit, **rest)

    def mark(self, row, text, excused=False):
        self.marks[row["snr_db"]] = text

    @property
    def outcomes(self):
        return {name: outcome_of(result) for name, result in self.results.items()}

    @property
    def verdict(self):
        return next((v for v in ("fail", "inconclusive") if v in self.outcomes.values()), "pass")
