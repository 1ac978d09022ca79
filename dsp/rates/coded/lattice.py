"""A smooth curve through rates that are costly to find.

The rates are found at SNRs that depend on the link alone, and only when they are first needed. An
interval is halved until a parabola fits it, so an answer does not depend on what else was asked.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

DEEPEST = 1e-13  # from here on the curve is continued, as a rate in Gaussian noise goes on
STEP_DB, _WIDER_FROM_DB, _WIDEST_DB = 4.0, 36.0, 108.0  # counted from the origin
_NEAR_CEILING, _LOWEST_DB = 0.7, -90.0
_FINEST_DB, _FINEST_END = 0.125, 1 / 16  # the second is a share of the step
_MOST_BEND_DB, _MOST_RISE = 0.06, 0.6  # of an interval that one parabola spans
_FLAT = 0.97  # rates in this ratio, or nearer, lie on a floor or on the curve's top
_CONTINUATION_ERROR = 0.2  # of the change in the rate's logarithm


@dataclass(frozen=True)
class Node:
    """A rate, and its relative standard error. One that is not resolved ends the curve."""

    snr_db: float
    rate: float
    uncertainty: float
    is_resolved: bool = True

    @property
    def height(self) -> float:
        """Nearly straight in the SNR, from a rate of 1 down."""
        return math.log(-math.log(max(self.rate, 1e-300) / 2))


class Lattice:
    """A curve that falls from `ceiling`. Its nodes are counted from `origin_db`."""

    def __init__(
        self, node: Callable[[float], Node], origin_db: float, ceiling: float, step_db: float
    ) -> None:
        self._known, self._origin_db = cache(node), origin_db
        self._ceiling, self._step_db = ceiling, step_db

    def _node(self, snr_db: float) -> Node:
        return self._known(self._origin_db + round(snr_db - self._origin_db, 6))

    @cached_property
    def _first_db(self) -> float:
        """Where the curve is near its ceiling. In impulsive noise that may be far down."""
        snr_db = self._origin_db
        while self._node(snr_db).rate < _NEAR_CEILING * self._ceiling and snr_db > _LOWEST_DB:
            snr_db -= 2 * self._step_db
        return snr_db

    def at(self, snr_db: float) -> Node:
        """The curve's value. Beyond its end, this is the last node, marked as not resolved."""
        if snr_db < self._first_db:
            first = self._node(self._first_db)
            left = (self._ceiling - first.rate) * 10 ** ((snr_db - self._first_db) / 20)
            return replace(first, snr_db=snr_db, rate=self._ceiling - max(left, 0.0))
        nodes = self._around(lambda node: snr_db <= node.snr_db)
        return _between(nodes, snr_db) if len(nodes) > 1 else self._beyond(nodes[0], snr_db)

    def reaching(self, target: float) -> Node:
        """Where the curve falls to a rate: at ±inf if it stays above that, or starts below."""
        from scipy.optimize import brentq

        if self._node(self._first_db).rate <= target:
            return Node(-math.inf, target, 0.0)
        first, *others = nodes = self._around(lambda node: node.rate <= target)
        if others:
            ends = first.snr_db, others[-1].snr_db
            snr_db = brentq(lambda x: math.log(_between(nodes, x).rate / target), *ends, xtol=1e-6)
            return _between(nodes, snr_db)
        if first.rate > DEEPEST:
            return self._beyond(first, math.inf)
        further_db = 10 * math.log10(math.log(target / 2) / math.log(first.rate / 2))
        return self._beyond(first, first.snr_db + further_db)

    def _beyond(self, last: Node, snr_db: float) -> Node:
        if last.rate <= DEEPEST:
            log = math.log(max(last.rate, 1e-300) / 2)
            change = log * (10 ** (min(snr_db - last.snr_db, 100) / 10) - 1)
            uncertainty = math.hypot(last.uncertainty, _CONTINUATION_ERROR * max(change, -700))
            return Node(snr_db, last.rate * math.exp(change), uncertainty)
        is_top = last.snr_db > self._origin_db + _WIDEST_DB - 1e-6
        if is_top and last.rate > _FLAT * self._node(last.snr_db - 2 * STEP_DB).rate:
            return replace(last, snr_db=snr_db)
        return replace(last, is_resolved=False)

    def _around(self, has_passed: Callable[[Node], bool]) -> tuple[Node, ...]:
        """The three nodes of the parabola that holds a place; or the last node, if none does."""
        low = self._node(self._first_db)
        while True:
            along_db = low.snr_db - self._origin_db
            if low.rate <= DEEPEST or along_db > _WIDEST_DB - 1e-6 or not low.is_resolved:
                return (low,)
            step_db = self._step_db if along_db < _WIDER_FROM_DB - 1e-6 else 2 * STEP_DB
            high = self._node(low.snr_db + step_db)
            high = replace(high, rate=min(high.rate, low.rate))
            if not high.is_resolved or has_passed(high):
                break
            low = high
        while True:
            is_narrow = high.snr_db - low.snr_db < 1.01 * _FINEST_END * step_db
            if not high.is_resolved and (is_narrow or low.rate <= DEEPEST):
                return (low,)
            middle = self._middle(low, high)
            if high.is_resolved and _fits(low, middle, high):
                return low, middle, high
            if not middle.is_resolved or has_passed(middle):
                high = middle
            else:
                low = middle

    def _middle(self, low: Node, high: Node) -> Node:
        snr_db = (low.snr_db + high.snr_db) / 2
        if not high.is_resolved:
            middle = self._node(snr_db)
            return replace(middle, rate=min(middle.rate, low.rate))
        uncertainty = max(low.uncertainty, high.uncertainty)
        halfway = Node(snr_db, _rate_at((low.height + high.height) / 2), uncertainty)
        if _is_straight(low, high) or not (middle := self._node(snr_db)).is_resolved:
            return halfway
        return replace(middle, rate=min(max(middle.rate, high.rate), low.rate))


def _rate_at(height: float) -> float:
    return 2 * math.exp(-math.exp(height))


def _is_straight(low: Node, high: Node) -> bool:
    """Whether the curve is too flat or too deep between two nodes to need a third."""
    return high.rate > _FLAT * low.rate or low.rate <= DEEPEST


def _fits(low: Node, middle: Node, high: Node) -> bool:
    width_db, rise = high.snr_db - low.snr_db, high.height - low.height
    if width_db < 1.01 * _FINEST_DB or _is_straight(low, high):
        return True
    bend = abs(middle.height - low.height - rise / 2)
    scatter = math.hypot(middle.uncertainty, low.uncertainty / 2, high.uncertainty / 2)
    scatter /= math.exp(middle.height)
    return rise <= _MOST_RISE and bend <= max(_MOST_BEND_DB * rise / width_db, 2 * scatter)


def _between(nodes: tuple[Node, ...], snr_db: float) -> Node:
    low, middle, high = nodes
    if snr_db <= low.snr_db or snr_db >= high.snr_db:
        return low if snr_db <= low.snr_db else high
    along, rise = (snr_db - low.snr_db) / (high.snr_db - low.snr_db), high.height - low.height
    bend = min(max(middle.height - low.height - rise / 2, -rise / 4), rise / 4)  # so that it falls
    height = low.height + along * rise + 4 * along * (1 - along) * bend
    uncertainty = float(np.interp(along, [0, 0.5, 1], [each.uncertainty for each in nodes]))
    return Node(snr_db, min(_rate_at(height), low.rate), uncertainty)
