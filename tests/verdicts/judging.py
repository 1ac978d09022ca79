"""The product's judgement of rows, without a run folder."""

import math
from types import SimpleNamespace

from bench.results.record import Result
from bench.results.verdict import outcome_of
from dsp import Link
from procedures.judging.judgement import judge_curves
from procedures.limits import Limits
from procedures.points.point import read_points
from procedures.points.scale import Scale
from procedures.results import declared
from procedures.rules.data import check_data


def points_of(rows, *, frames=False, confidence=0.95):
    return read_points(rows, Scale("snr", frames, confidence, 0.0, 0.0))


class Judged:
    """A notebook that keeps in memory what the judgement writes."""

    def __init__(self, rows, theory, *, is_bound=True, confidence=0.95, **limits):
        self.limits, self.measure = Limits(**limits), SimpleNamespace(confidence=confidence)
        self.results, self.marks, self.warnings = {}, {}, []
        self.link = Link(scheme="bpsk")
        self.warn = self.warnings.append
        points = points_of(rows, confidence=confidence)
        curve = [(theory, point) for point in points]
        self.loss = judge_curves(self, {"": curve}, self.limits.target, is_bound=is_bound)[
            ""
        ].fitted
        check_data(self, points, self.limits.target)

    def result(self, name, value, *, high=None, **rest):
        quantity = declared(name)
        highs = high, self.limits.on(quantity).get(f"max_{quantity.key}")
        high = min((each for each in highs if each is not None), default=None)
        self.results[quantity.name] = Result(value=value, high=high, **rest)

    def withhold_pass(self, name, reason):
        self.results[name] = Result(value=math.nan, note=reason)

    def mark(self, row, text, excused=False):
        self.marks[row["snr_db"]] = text

    @property
    def outcomes(self):
        return {name: outcome_of(result) for name, result in self.results.items()}

    @property
    def verdict(self):
        return next((v for v in ("fail", "inconclusive") if v in self.outcomes.values()), "pass")
