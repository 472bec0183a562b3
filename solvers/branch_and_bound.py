"""Branch and bound over levels, times, schedule and units, with a proof that can be replayed."""

from __future__ import annotations

import numpy as np

from formulations.arithmetic import Array
from formulations.problem import Problem, weighted_sum
from solvers import local_search
from solvers.allocation import Relaxed, relax
from solvers.branching import branch, middles, relative_widths, setting_scores
from solvers.columns import Columns, Generated
from solvers.dual_bound import DualBound
from solvers.polish import Polisher
from solvers.protocol import FINEST_GAP, Run
from solvers.repair import complete, round_units, unit_ranges
from solvers.tree import Nodes, Tree

MOST_BYTES = 400_000_000  # of open nodes and proof
_MANY_PRIVATE = 4  # with this many settings that belong to one point each, use columns


def refusal(problem: Problem) -> str | None:
    return None


def solve(run: Run) -> None:
    search(run, Polisher(run))


def search(run: Run, polisher: Polisher) -> None:
    tree = Tree(run.problem, run.options.keep_proof)
    if run.problem.space.empty:
        run.bound, run.proof = np.inf, tree.proof()
        return
    try:
        _Search(run, tree, polisher).finish()
    finally:  # a step that is cut short only adds to the proof, so run.bound still follows from it
        run.proof = tree.proof() if run.options.keep_proof else None


class _Search:
    def __init__(self, run: Run, tree: Tree, polisher: Polisher) -> None:
        self.run, self.tree, self.polisher, self.problem = run, tree, polisher, run.problem
        self.bound = DualBound(run.problem)
        self.columns = None
        if self.bound.private.sum() >= _MANY_PRIVATE:
            self.columns = Columns(run, self.bound.private)
        self.accuracy = (
            0.05 * max(run.options.gap, FINEST_GAP) if run.options.target is None else 1e-7
        )
        self.hopeless = np.inf  # plans with a bound this high are singular, for all practical use

    def finish(self) -> None:
        run, tree, space = self.run, self.tree, self.problem.space
        run.bound = 0.0
        local_search.scatter(run)
        local_search.explore(run, 6 if self.columns else 2)
        if self.columns:
            self.polisher.improve()
        columns = self.columns.first() if self.columns else np.zeros((1, 0, 0))
        root = Nodes(
            np.zeros(1, int), space.lo[None], space.hi[None], np.zeros(1), np.zeros(1), columns
        )
        tree.push(tree.narrowed(root)[0])
        size, first = 16, True
        while tree and (first or not run.over()):
            if tree.size > MOST_BYTES:
                run.stopped = "failed"
                run.notes.append("The search stopped at its memory limit; pin more of the plan.")
                break
            started, nodes = run.seconds, tree.pop(size)
            self._step(nodes, first)
            run.bound, first = max(run.bound, tree.bound), False
            # Keep a step short, so that the time limit and Ctrl-C are heard. Timing must not steer
            # an ordinary search, or the same seed would not give the same plan.
            size = (
                max(size // 2, 1)
                if run.seconds - started > 2
                else min(2 * size + 200, self._most())
            )
        run.bound = max(run.bound, tree.bound)
        self.polisher.improve()

    def _most(self) -> int:
        problem = self.problem
        work = problem.space.groups * len(problem.scenarios) * (8 + len(self.bound.corners) // 4)
        return max(80_000 // work // (20 if self.columns else 1), 4)

    @property
    def threshold(self) -> float:
        return min(self.run.threshold, self.hopeless)

    def _open(self, nodes: Nodes) -> Array:
        done = nodes.bounds >= self.threshold
        self.tree.close(nodes.bounds[done])
        return np.flatnonzero(~done)

    def _step(self, nodes: Nodes, root: bool) -> None:
        problem, space = self.problem, self.problem.space
        if not len((nodes := nodes.take(self._open(nodes))).bounds):
            return
        centres = np.clip(
            space.grid.nearest(middles(space, nodes.lo, nodes.hi)), nodes.lo, nodes.hi
        )
        generated = None
        if self.columns:
            generated = self.columns.generate(nodes.boxes, centres, nodes.columns, root)
            relaxed, nodes = generated.relaxed, nodes._replace(columns=generated.columns)
            units = np.add.reduceat(relaxed.units, self.columns.starts, axis=1)
            rounding = self._try_columns(self.columns, generated, centres, units)
        else:
            matrices, ranges = (
                problem.matrices(space.inputs(centres)),
                problem.unit_ranges(nodes.boxes),
            )
            relaxed = relax(
                problem.criterion,
                matrices,
                ranges,
                accuracy=self.accuracy,
                threshold=self.threshold,
            )
            units, rounding = relaxed.units, self._try_centres(nodes, centres, matrices, relaxed)
        if root and self.run.best is None:
            self.hopeless = 1e9 * float(relaxed.values[0])
        duals = problem.criterion.in_parameters(relaxed.duals)
        duals = np.where(np.isfinite(duals), duals, 0.0)
        refine = np.full(len(duals), generated is not None) & (
            (relaxed.floors > self.threshold) | root
        )
        wanted, patience = refine * min(self.threshold, 1e300), refine * root * 0.003
        bounded = self.bound(nodes.boxes, duals, wanted, patience)
        raised = bounded.bounds > nodes.bounds
        self.tree.record(nodes.numbers[raised], wanted[raised], patience[raised], duals[raised])
        nodes = nodes._replace(bounds=np.maximum(nodes.bounds, bounded.bounds))
        if not len(rows := self._open(nodes)):
            return
        scores, at = (
            setting_scores(self.bound, nodes, bounded, units),
            np.full(nodes.lo.shape, np.nan),
        )
        if self.columns and generated:
            self._score_columns(self.columns, generated, nodes, scores, at)
        self._score_units(nodes, relaxed.values, units, rounding, scores, at)
        stuck = ~(scores[rows].max(1) > 0)
        self.tree.close(nodes.bounds[rows[stuck]])
        rows = rows[~stuck]
        branch(self.tree, nodes.take(rows), scores[rows], at[rows], 8 if self.columns else 96)

    def _try_centres(
        self, nodes: Nodes, centres: Array, matrices: Array, relaxed: Relaxed
    ) -> Array:
        """Offer the promising centres as plans. Return what rounding loses at each."""
        problem, space, run = self.problem, self.problem.space, self.run
        loss = np.zeros(len(centres))
        if not len(rows := np.flatnonzero(relaxed.floors < run.value)):
            return loss
        units = round_units(
            problem, relaxed.units[rows], unit_ranges(problem, nodes.boxes.take(rows))
        )
        values = problem.criterion.value(weighted_sum(units, matrices[rows]))
        plans = np.hstack([centres[rows, : space.settings], units])
        improved = run.offer(plans, values)
        if len(failed := np.flatnonzero(values < run.value * (1 - 1e-5))):  # they broke a limit
            tried = np.tile(plans[failed[np.argsort(values[failed])[:12]]], (2, 1))
            totals = tried[:, space.units].sum(1)
            totals[len(totals) // 2 :] = 1.0
            improved |= run.offer(*complete(problem, tried, totals, beat=run.value))
        if improved:
            local_search.reallocate(run)
        loss[rows] = np.minimum(values / relaxed.values[rows] - 1, 1.0)
        return loss

    def _try_columns(
        self, columns: Columns, found: Generated, centres: Array, units: Array
    ) -> Array:
        run = self.run
        rows = np.flatnonzero(found.relaxed.values < run.threshold)
        if len(rows):
            rows = np.resize(rows[np.argsort(found.relaxed.values[rows])], 32)
            some = Generated(Relaxed(*(part[rows] for part in found.relaxed)), found.columns[rows])
            x, before = columns.merged(some, centres[rows]), run.value
            run.offer(
                *complete(
                    self.problem, x, units[rows].sum(1).round() * (np.arange(32) % 2), run.value
                )
            )
            if run.value < before * (1 - 1e-4):
                self.polisher.improve()
        miss = np.abs(units - np.round(units))
        result: Array = (miss**2 / np.maximum(units, 0.5)).sum(1) / units.sum(1)
        return result

    def _score_columns(
        self, columns: Columns, found: Generated, nodes: Nodes, scores: Array, at: Array
    ) -> None:
        """A private setting matters as far as its point is split among distant columns."""
        space = self.problem.space
        centre, spread = columns.spreads(found)
        share = np.add.reduceat(found.relaxed.units, columns.starts, axis=1) / nodes.total[:, None]
        short = 1 - found.relaxed.values / self.threshold
        for k, i in zip(*np.nonzero(columns.private), strict=True):
            j = int(np.abs(space.input_map[k, i] * space.free[: space.settings]).argmax())
            apart = spread[:, k, i] / (space.hi[j] - space.lo[j]) * np.sqrt(share[:, k])
            scores[:, j] = 1e-4 * scores[:, j] + (short > 0) * apart * np.sqrt(short.clip(0))
            width = nodes.hi[:, j] - nodes.lo[:, j]
            at[:, j] = np.clip(
                centre[:, k, i], nodes.lo[:, j] + 0.1 * width, nodes.hi[:, j] - 0.1 * width
            )

    def _score_units(
        self, nodes: Nodes, values: Array, units: Array, loss: Array, scores: Array, at: Array
    ) -> None:
        """Where shares alone beat the threshold, no cut across a setting can close the node."""
        space = self.problem.space
        steps = space.grid.steps[space.units]
        part = units / np.where(steps > 0, steps, np.inf)
        miss = np.abs(part - np.round(part))
        harm = miss**2 / np.maximum(part, 0.1) * (miss > 1e-5)
        harm *= relative_widths(space, nodes.lo, nodes.hi)[:, space.units] > 0
        rows = np.flatnonzero((values < self.threshold * (1 + 2 * self.accuracy)) & harm.any(1))
        which = space.settings + harm[rows].argmax(1)
        scores[rows, which] = 10 * np.maximum(loss[rows], 1 - values[rows] / self.threshold).clip(
            1e-6
        )
        at[rows, which] = units[rows, which - space.settings]
