"""Finds each node's U from the best shares at two of its plans.

The centre suits a node whose optimum is inside it. The point nearest the best plan suits one whose
optimum is on its edge. Both are also tried as plans.
"""

from __future__ import annotations

import numpy as np

from formulations.arithmetic import Array
from formulations.problem import weighted_sum
from formulations.space import Boxes
from solvers import local_search
from solvers.allocation import Relaxed, relax
from solvers.branching import Advice, centres
from solvers.protocol import Run
from solvers.repair import complete, round_units, unit_ranges
from solvers.tree import Nodes


class Anchors:
    refines = False
    effort = 1

    def __init__(self, run: Run, accuracy: float) -> None:
        self.run, self.accuracy = run, accuracy

    def first(self) -> Array:
        return np.zeros((1, 0, 0))

    def advise(self, nodes: Nodes, root: bool) -> Advice:
        run, problem, space = self.run, self.run.problem, self.run.problem.space
        x, rows = centres(space, nodes), np.arange(len(nodes.bounds))
        if run.best is not None:
            nearest = np.clip(space.canonical(run.best), nodes.lo, nodes.hi)
            other = (nearest != x)[:, : space.settings].any(1)
            x, rows = np.vstack([x, nearest[other]]), np.r_[rows, rows[other]]
        boxes, matrices = nodes.boxes.take(rows), problem.matrices(space.inputs(x))
        relaxed = relax(
            problem.criterion,
            matrices,
            problem.unit_ranges(boxes),
            accuracy=self.accuracy,
            threshold=min(run.threshold, 1e300),
        )
        return Advice(
            rows=rows,
            values=relaxed.values,
            floors=relaxed.floors,
            duals=relaxed.duals,
            units=relaxed.units,
            rounding=self._offer(boxes, x, matrices, relaxed),
            columns=nodes.columns[rows],
            scores=np.full(x.shape, np.nan),
            cuts=np.full(x.shape, np.nan),
        )

    def _offer(self, boxes: Boxes, x: Array, matrices: Array, relaxed: Relaxed) -> Array:
        """Offer the promising anchors as plans. Return what rounding loses at each."""
        run, problem, space = self.run, self.run.problem, self.run.problem.space
        loss = np.zeros(len(x))
        if not len(rows := np.flatnonzero(relaxed.floors < run.value)):
            return loss
        units = round_units(problem, relaxed.units[rows], unit_ranges(problem, boxes.take(rows)))
        values = problem.criterion.value(weighted_sum(units, matrices[rows]))
        plans = np.hstack([x[rows, : space.settings], units])
        improved = run.offer(plans, values)
        if len(broken := np.flatnonzero(values < run.value * (1 - 1e-5))):  # they break a limit
            tried = plans[broken[np.argsort(values[broken])[:: len(broken) // 12 + 1]]]
            totals = np.r_[tried[:, space.units].sum(1), np.ones(len(tried))]
            improved |= run.offer(*complete(problem, np.vstack([tried, tried]), totals, run.value))
        if improved:
            local_search.reallocate(run)
        loss[rows] = np.minimum(values / relaxed.values[rows] - 1, 1.0)
        return loss
