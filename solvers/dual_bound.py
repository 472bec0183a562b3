"""The one inequality that every proof rests on. It holds for any U, however U was found.

For every plan, criterion ≥ a(U)² / Σ units_k·g_k, where g_k = tr(U'·M_k·U) (see `Criterion`).
Over a box, each g_k is bounded from above in interval arithmetic, by the mean-value theorem:

- A setting that only one point has is maximised for that point alone, in ever smaller cells.
- A setting that points share stays a variable. The bound on g_k is convex in it, and so is the
  best filling of the units, so the largest value is at one of the box's corners.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from formulations.arithmetic import Array, Index
from formulations.arithmetic.interval import Interval
from formulations.problem import Problem
from formulations.space import Boxes
from solvers.cells import Encloser

_ROUNDING = 1e-12  # covers the few hundred float operations outside interval arithmetic


def fill(gains: Array, lower: Array, upper: Array, total: Array) -> Array:
    """The units (boxes, groups, corners) that make Σ units × gain largest, by filling greedily."""
    order = np.argsort(-gains, axis=1)
    rows, corners = np.arange(len(gains))[:, None, None], np.arange(gains.shape[2])
    room = (upper - lower)[rows, order]
    spare = (total - lower.sum(1))[:, None, None] - (np.cumsum(room, axis=1) - room)
    units = np.empty_like(gains)
    units[rows, order, corners] = np.minimum(np.maximum(spare, 0.0), room)
    return units + lower[:, :, None]


def filled(gains: Array, lower: Array, upper: Array, total: Array) -> Array:
    """The largest Σ units × gain at each corner."""
    units = fill(gains, lower, upper, total)
    result: Array = np.where(units > 0, units * gains, 0.0).sum(1)
    return result


class Bounded(NamedTuple):
    bounds: Array  # (boxes,)
    gains: Array  # (boxes, groups): upper bounds on g
    slopes: Interval  # (boxes, groups, smooth inputs): of g over each whole box

    def take(self, rows: Index) -> Bounded:
        return Bounded(self.bounds[rows], self.gains[rows], self.slopes[rows])


class DualBound:
    """Bounds one problem's criterion over boxes."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.encloser = problem, Encloser(problem)

    def __call__(self, boxes: Boxes, duals: Array, wanted: Array, patience: Array) -> Bounded:
        """Bound each box with its U, given in the parameters themselves.

        Cells are refined until the bound is `wanted`, or if that is out of reach, until it is
        within the fraction `patience` of the best that this U can give. Patience 0 gives up, and
        wanting 0 never refines. Neither affects the bound's truth.
        """
        problem, encloser, count = self.problem, self.encloser, len(duals)
        ranges = problem.unit_ranges(boxes)
        numerator = problem.criterion.numerator(duals) * (1 - _ROUNDING)
        directed, corners = problem.information.directed(duals), encloser.corner_inputs(boxes)
        cells, source = encloser.whole(boxes)  # source: the cell of each box's each group
        found = encloser.enclose(cells, directed, corners)
        slopes, caps = found.slopes[source], found.tops[source]
        reached, settled = found.floors.copy(), np.zeros_like(found.tops)
        budget = np.where(patience > 0, 200_000.0, 40.0 * 4 ** encloser.private.sum(1).max())
        for _ in range(40 if encloser.private.any() and wanted.any() else 0):
            least, most = (filled(g, *ranges).max(1) for g in (reached[source], caps))
            allowed = np.maximum(numerator / wanted, least * (1 + patience))
            slack = np.where((most > allowed) & (allowed > least), allowed - least, np.inf)
            slack = (0.9 * slack / ranges[2])[cells.box]
            smear = encloser.smear(cells, found.slopes)
            coarse = (found.tops - reached[cells.origin]).max(1) > slack
            coarse &= smear.max(1) > 0.3 * found.loose
            budget = budget - np.bincount(cells.box, coarse, count)
            coarse &= (budget >= 0)[cells.box]
            if not coarse.any():
                break
            np.maximum.at(settled, cells.origin[~coarse], found.tops[~coarse])
            cells = encloser.refined(cells.take(coarse), found.slopes[coarse], smear[coarse])
            found = encloser.enclose(cells, directed, corners)
            np.maximum.at(reached, cells.origin, found.floors)
            finer = settled.copy()
            np.maximum.at(finer, cells.origin, found.tops)
            better = filled(finer[source], *ranges).max(1) < most
            caps = np.where(better[:, None, None], finer[source], caps)
        bounds = numerator / (filled(caps, *ranges).max(1) * (1 + _ROUNDING) + 1e-60)
        return Bounded(np.where(bounds > 0, bounds, 0.0), caps.max(2), slopes)
