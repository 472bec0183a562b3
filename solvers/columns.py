"""Finds a U that is good over a whole region, for plans with many points free to move.

Each point is allowed to split its units among several conditions, its columns. That problem is
convex, and by the equivalence theorem its U is best when no other condition gains more than
those in use. So conditions that gain more are sought, and take the place of idle columns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from formulations.arithmetic import Array, Mask
from formulations.space import Boxes
from solvers.allocation import Relaxed, relax
from solvers.dual_bound import filled
from solvers.protocol import Run

_SAMPLES = 24  # around each of the columns that lead the search


class Generated(NamedTuple):
    relaxed: Relaxed  # with units for each column
    columns: Array  # (boxes, columns, inputs)


class Columns:
    def __init__(self, run: Run, private: Mask) -> None:
        self.run, self.private = run, private
        self.mobile = np.flatnonzero(private.any(1))
        self.each = 8 if len(self.mobile) <= 2 else 6 if len(self.mobile) <= 5 else 4
        self.group = np.repeat(np.arange(len(private)), np.where(private.any(1), self.each, 1))
        self.starts = np.flatnonzero(np.diff(self.group, prepend=-1))
        self.slots = self.starts[self.mobile, None] + np.arange(self.each)

    def first(self) -> Array:
        """Random columns for the root."""
        problem = self.run.problem
        low, high = problem.input_ranges(problem.space.lo[None], problem.space.hi[None])
        spread = self.run.random.uniform(-0.5, 1.5, (1, len(self.group), low.shape[2]))
        return low[:, self.group] + spread.clip(0, 1) * (high - low)[:, self.group]

    def generate(self, boxes: Boxes, centres: Array, columns: Array, thorough: bool) -> Generated:
        """Improve each box's columns until it is clear whether its bound can reach the threshold."""
        run, problem = self.run, self.run.problem
        inputs = problem.space.inputs(centres)
        low, high = (np.where(self.private, e, inputs) for e in problem.input_ranges(*boxes[:2]))
        columns = columns.copy()
        if thorough and run.best is not None:
            columns[:, self.starts] = problem.space.inputs(problem.space.canonical(run.best))
        columns = np.clip(columns, low[:, self.group], high[:, self.group])
        ranges, rows, best = problem.unit_ranges(boxes), np.arange(len(centres)), None
        accuracy = 0.05 * max(run.options.gap, 1e-6)
        for _ in range(40 if thorough else 8):
            own = ranges[0][rows], ranges[1][rows], ranges[2][rows]
            matrices = problem.matrices(columns[rows])
            found = relax(
                problem.criterion,
                matrices,
                own,
                group=self.group,
                accuracy=accuracy,
                threshold=run.threshold,
            )
            best = best or Relaxed(*(part.copy() for part in found))
            gains = _gains(matrices, found.duals)
            better, more = self._search(columns[rows], found, low[rows], high[rows])
            top = np.maximum.reduceat(gains, self.starts, axis=1)
            top[:, self.mobile] = np.maximum(top[:, self.mobile], more.max(2))
            floors = found.numerators / filled(top[..., None], *own)[:, 0]
            for kept, new in zip(best, found._replace(floors=floors), strict=True):
                kept[rows] = new
            hopeless = (found.values < run.threshold) & (
                ~np.bool_(thorough) | (floors > 0.995 * found.values)
            )
            going = ~hopeless & (
                floors - run.threshold < 0.6 * (found.values - run.threshold).clip(0)
            )
            going &= floors < found.values * (1 - 2 * accuracy)
            if not going.any() or run.over():
                break
            idle = np.argsort(found.units[going][:, self.slots], axis=2)[..., : better.shape[2]]
            rows = rows[going]
            replaced = self.starts[self.mobile, None] + idle
            columns[rows[:, None, None], replaced] = better[going]
        assert best is not None
        return Generated(best, columns)

    def _search(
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
            leaders = np.take_along_axis(samples, gains.argmax(3)[..., None, None], axis=3)[
                ..., 0, :
            ]
        return leaders, gains.max(3)

    def merged(self, found: Generated, centres: Array) -> Array:
        """Plans' settings in which each point takes one of its columns, drawn by their units."""
        space = self.run.problem.space
        weights = found.relaxed.units[:, self.slots]
        picks = (weights / self.run.random.exponential(size=weights.shape)).argmax(2)
        x = centres.copy()
        for k, slots, pick in zip(self.mobile, self.slots, picks.T, strict=True):
            for i in np.flatnonzero(self.private[k]):
                weight = space.input_map[k, i] * space.free[: space.settings]
                x[:, np.abs(weight).argmax()] = found.columns[np.arange(len(x)), slots[pick], i]
        return x

    def spreads(self, found: Generated) -> tuple[Array, Array]:
        """The mean and the standard deviation of each point's inputs over its columns."""
        weights = found.relaxed.units[..., None] + 1e-300

        def mean(values: Array) -> Array:
            total: Array = np.add.reduceat(weights * values, self.starts, axis=1)
            return total / np.add.reduceat(weights, self.starts, axis=1)

        centre = mean(found.columns)
        return centre, np.sqrt(mean((found.columns - centre[:, self.group]) ** 2))


def _gains(matrices: Array, duals: Array) -> Array:
    result: Array = (matrices * (duals @ duals.mT)[:, None]).sum((-3, -2, -1))
    return result
