"""Finds a U that is good over a whole region, for plans with many points free to move.

Each point is allowed to split its units among several conditions, its columns. That problem is
convex, and by the equivalence theorem its U is best when no other condition gains more than
those in use. So conditions that gain more are sought, and take the place of idle columns.
"""

from __future__ import annotations

import numpy as np

from formulations.arithmetic import Array, Mask
from solvers.allocation import Relaxed, relax
from solvers.branching import Advice, centres
from solvers.dual_bound import filled
from solvers.protocol import Run
from solvers.repair import complete
from solvers.tree import Nodes

_SAMPLES = 24  # around each of the columns that lead the search


class Columns:
    refines = True
    effort = 20

    def __init__(self, run: Run, accuracy: float, private: Mask) -> None:
        self.run, self.accuracy, self.private = run, accuracy, private
        self.mobile = np.flatnonzero(private.any(1))
        self.each = 8 if len(self.mobile) <= 2 else 6 if len(self.mobile) <= 5 else 4
        self.group = np.repeat(np.arange(len(private)), np.where(private.any(1), self.each, 1))
        self.starts = np.flatnonzero(np.diff(self.group, prepend=-1))
        self.slots = self.starts[self.mobile, None] + np.arange(self.each)
        space = run.problem.space
        self.variables = np.abs(space.input_map * space.free[: space.settings]).argmax(2)[private]

    def first(self) -> Array:
        """Random columns for the root."""
        problem = self.run.problem
        low, high = problem.input_ranges(problem.space.lo[None], problem.space.hi[None])
        spread = self.run.random.uniform(-0.5, 1.5, (1, len(self.group), low.shape[2]))
        return low[:, self.group] + spread.clip(0, 1) * (high - low)[:, self.group]

    def advise(self, nodes: Nodes, root: bool) -> Advice:
        space, x = self.run.problem.space, centres(self.run.problem.space, nodes)
        relaxed, columns = self._generate(nodes, x, root)
        units = np.add.reduceat(relaxed.units, self.starts, axis=1)
        self._offer(relaxed, columns, x, units)
        # A private setting is worth cutting as far as its point is split among distant columns.
        weights = relaxed.units[..., None] / (units[:, self.group, None] + 1e-300)
        mean = np.add.reduceat(weights * columns, self.starts, axis=1)
        spread = np.add.reduceat(
            weights * (columns - mean[:, self.group]) ** 2, self.starts, axis=1
        )
        spread = (spread * (units / nodes.total[:, None])[..., None])[:, self.private]
        short = np.clip(1 - relaxed.values / self.run.threshold, 0, 1)[:, None]
        scores, cuts, which = np.full(x.shape, np.nan), np.full(x.shape, np.nan), self.variables
        scores[:, which] = np.sqrt(spread * short) / (space.hi - space.lo)[which]
        lo, hi = nodes.lo[:, which], nodes.hi[:, which]
        cuts[:, which] = np.clip(mean[:, self.private], 0.9 * lo + 0.1 * hi, 0.1 * lo + 0.9 * hi)
        miss = np.abs(units - np.round(units))
        rounding = (miss**2 / np.maximum(units, 0.5)).sum(1) / units.sum(1)
        found = relaxed.values, relaxed.floors, relaxed.duals, units, rounding
        return Advice(*found, columns, scores, cuts)

    def _generate(self, nodes: Nodes, x: Array, thorough: bool) -> tuple[Relaxed, Array]:
        """Improve each node's columns until it is clear whether its bound can be enough."""
        run, problem = self.run, self.run.problem
        inputs, ends = problem.space.inputs(x), problem.input_ranges(nodes.lo, nodes.hi)
        low, high = (np.where(self.private, end, inputs) for end in ends)
        columns = nodes.columns.copy()
        if thorough and run.best is not None:
            columns[:, self.starts] = problem.space.inputs(problem.space.canonical(run.best))
        columns = np.clip(columns, low[:, self.group], high[:, self.group])
        ranges, rows, best = problem.unit_ranges(nodes.boxes), np.arange(len(x)), None
        threshold = min(run.threshold, 1e300)
        for left in reversed(range(40 if thorough else 8)):
            own = ranges[0][rows], ranges[1][rows], ranges[2][rows]
            matrices = problem.matrices(columns[rows])
            found = relax(
                problem.criterion,
                matrices,
                own,
                group=self.group,
                accuracy=self.accuracy,
                threshold=None if thorough else threshold,
            )
            gains = (matrices * (found.duals @ found.duals.mT)[:, None]).sum((-3, -2, -1))
            better, more = self._climb(columns[rows], found, low[rows], high[rows])
            top = np.maximum.reduceat(gains, self.starts, axis=1)
            top[:, self.mobile] = np.maximum(top[:, self.mobile], more.max(2))
            floors = found.numerators / filled(top[..., None], *own)[:, 0]
            best = best or Relaxed(*(part.copy() for part in found))
            for kept, new in zip(best, found._replace(floors=floors), strict=True):
                kept[rows] = new
            margin = found.values - threshold
            going = np.where(margin > 0, floors - threshold < 0.6 * margin, thorough)
            going &= floors < found.values * np.where(margin > 0, 1 - 2 * self.accuracy, 0.995)
            if not (left and going.any()) or run.over():
                break
            idle = np.argsort(found.units[going][:, self.slots], axis=2)[..., : better.shape[2]]
            rows = rows[going]
            columns[rows[:, None, None], self.starts[self.mobile, None] + idle] = better[going]
        assert best is not None
        return best, columns

    def _climb(
        self, columns: Array, found: Relaxed, low: Array, high: Array
    ) -> tuple[Array, Array]:
        """Climb from some columns and from afar: new conditions and their gains, for each point."""
        random, count = self.run.random, self.each // 2
        low, high = low[:, self.mobile, None, None], high[:, self.mobile, None, None]
        weights = found.units[:, self.slots]
        order = np.argsort(-weights * random.random(weights.shape), axis=2)[..., :count]
        leaders = np.take_along_axis(columns[:, self.slots], order[..., None], axis=2)
        shape = (*leaders.shape[:3], _SAMPLES, leaders.shape[3])
        for widest in (0.5, 0.08):
            sizes = widest * 10 ** random.uniform(-1.7, 0, (*shape[1:4], 1))
            sizes[:, -1] = sizes[:, -1] if widest < 0.5 else 1.0
            steps = sizes * random.standard_normal(shape[1:]) * (random.random(shape[1:]) < 0.75)
            steps[..., 0, :] *= widest == 0.5
            samples = np.clip(leaders[..., None, :] + steps * (high - low), low, high)
            flat = samples.reshape(len(samples), -1, shape[-1])
            gains = self.run.problem.gains(flat, found.duals).reshape(shape[:4])
            chosen = gains.argmax(3)[..., None, None]
            leaders = np.take_along_axis(samples, chosen, axis=3)[..., 0, :]
        return leaders, gains.max(3)

    def _offer(self, relaxed: Relaxed, columns: Array, x: Array, units: Array) -> None:
        """Try plans in which each point takes one of its columns, drawn by their units."""
        run, rows = self.run, np.flatnonzero(relaxed.values < self.run.threshold)
        if not len(rows):
            return
        rows = np.resize(rows[np.argsort(relaxed.values[rows])], 32)
        weights = relaxed.units[rows][:, self.slots]
        picks = np.tile(self.starts, (len(rows), 1))
        picks[:, self.mobile] += (weights / run.random.exponential(size=weights.shape)).argmax(2)
        plans = x[rows]
        plans[:, self.variables] = columns[rows[:, None], picks][:, self.private]
        totals = np.maximum(units[rows].sum(1).round() * (np.arange(len(rows)) % 2), 1.0)
        run.offer(*complete(run.problem, plans, totals, run.value))
