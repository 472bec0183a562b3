"""The set of plans that keep the limits. Plans and boxes of plans are rows of arrays."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from formulations.arithmetic import Array, Mask, Number
from formulations.arrangement import SHORTEST, Affine, Arrangement
from formulations.errors import Fault, raise_faults
from formulations.spec import Limits, Spec
from formulations.variables import TOLERANCE, Grid

MOST_INSPECTIONS = 100_000
MOST_UNITS = 10_000_000


class Boxes(NamedTuple):
    """Ranges of plans, narrowed to what the limits allow."""

    lo: Array
    hi: Array
    total: Array  # the most units in any plan of the box
    alive: Mask  # False where the box provably holds no plan

    def take(self, rows: Number) -> Boxes:
        return Boxes(*(part[rows] for part in self))  # type: ignore[arg-type]


def _dense(rows: list[Affine], width: int) -> tuple[Array, Array]:
    matrix = np.zeros((len(rows), width))
    for line, row in zip(matrix, rows, strict=True):
        line[list(row.weights)] = list(row.weights.values())
    return matrix, np.array([row.constant for row in rows])


class Space:
    def __init__(self, spec: Spec) -> None:
        self.spec, self.limits, self.costs = spec, spec.limits, spec.costs
        self.arrangement = laid = Arrangement(spec)
        self.variables, self.grid = laid.variables, Grid(laid.variables)
        self.settings, self.units = laid.settings, slice(laid.settings, None)
        self.groups = len(laid.ratios)
        self.tested = float(sum(point.tested for point in laid.points))
        self.time_rate = spec.costs.per_time + spec.costs.per_chamber_time * len(laid.points)
        self.least, self.most, self.slack = np.array(
            [(r.least, r.most, r.slack) for r in laid.ratios], float
        ).T
        self.has_ratios = bool(self.least.any() or (self.most < 1).any() or spec.limits.min_share)
        rows = laid.inputs()
        matrix, offset = _dense([item for row in rows for item in row], laid.settings)
        self.input_map = matrix.reshape(self.groups, -1, laid.settings)
        self.input_offset = offset.reshape(self.groups, -1)
        pairs = [pair for members in laid.twins for pair in itertools.pairwise(members)]
        self.symmetry = [(Affine({b[0]: 1.0, a[0]: -1.0}), 0.0) for a, b in pairs]
        self.lengths = [i for i in (laid.interval, laid.duration, *laid.times) if i is not None]
        self.lengths = self.lengths if laid.longest is None else [laid.longest]
        self.declared = np.array([(v.lo, v.hi) for v in laid.variables], float).T
        self.lo, self.hi, self.total, self.empty = self._root()
        self.free = self.hi > self.lo

    def _root(self) -> tuple[Array, Array, float, bool]:
        laid, (lo, hi) = self.arrangement, self.declared
        root = self.narrow(lo[None], hi[None], passes=6)
        if root.alive[0]:
            raise_faults(self._unbounded(root.hi[0], float(root.total[0])))
            for i in (laid.interval, laid.duration):
                if i is not None and lo[i] == 0:
                    lo[i] = SHORTEST * root.hi[0, i]
            root = self.narrow(lo[None], hi[None], passes=6)
        if root.alive[0]:
            return root.lo[0], root.hi[0], float(root.total[0]), False
        floor = self.grid.up(lo)
        return floor, floor, float(floor[self.units].sum()), True

    def _unbounded(self, hi: Array, total: float) -> list[Fault]:
        faults, cause = list[Fault](), "it is free and nothing bounds it"
        for variable, top in zip(self.variables[: self.settings], hi, strict=False):
            count = variable.kind == "count"
            if top == math.inf and not (variable.name.endswith("until") and faults):
                also = "a least interval with " if count else ""
                remedy = f"Give it a max, or set {also}limits.duration, or a budget that prices it"
                faults.append(Fault(variable.name, cause, remedy))
            elif variable.name == "plan.inspections" and top > MOST_INSPECTIONS:
                over = f"it can reach {top:,.0f}, past the limit of {MOST_INSPECTIONS:,}"
                faults.append(Fault(variable.name, over, "Give it a lower max"))
        if total > MOST_UNITS:
            cause = "the number of units is free and nothing bounds it"
            if total < math.inf:
                cause = f"the plan can have {total:,.0f} units, past the limit of {MOST_UNITS:,}"
            faults.append(Fault("limits.units", cause, "Set limits.units"))
        return faults

    # ---- What a plan is

    def inputs(self, x: Array) -> Array:
        """Each group's levels, time and count: (..., groups, inputs)."""
        flat = x[..., : self.settings] @ self.input_map.reshape(-1, self.settings).T
        return flat.reshape(x.shape[:-1] + self.input_offset.shape) + self.input_offset

    def measurements(self, x: Array) -> Number:
        """How often each unit is measured. A watched unit never is; a specimen is once."""
        index = self.arrangement.inspections
        return float(self.arrangement.times[0] is not None) if index is None else x[..., index]

    def duration(self, x: Array) -> Array:
        """How long the test lasts; 0 for one that runs until failure, which has no set length."""
        if self.spec.design.until_failure:
            return np.zeros(x.shape[:-1])
        longest: Array = x[..., self.lengths].max(-1)
        return longest if self.arrangement.interval is None else longest * self.measurements(x)

    def cost_items(self, x: Array) -> dict[str, Array]:
        costs, new, duration = (
            self.costs,
            x[..., self.units].sum(-1) - self.tested,
            self.duration(x),
        )
        return {
            "units": costs.per_unit * new,
            "measurements": costs.per_measurement * new * self.measurements(x),
            "time": costs.per_time * duration,
            "chambers": costs.per_chamber_time * duration * len(self.arrangement.points),
        }

    def cost(self, x: Array) -> Array:
        result: Array = np.sum(list(self.cost_items(x).values()), axis=0)
        return result

    def usage(self, x: Array, limits: Limits) -> dict[str, tuple[Array, float]]:
        """For each limit that is set, what the plans use of it and what it allows."""
        units = x[..., self.units]
        tested = [point.tested for point in self.arrangement.points][: self.groups]
        found = {
            "units": (units.sum(-1), limits.units),
            "duration": (self.duration(x), limits.duration),
            "budget": (self.cost(x), limits.budget),
            "chamber_units": ((units - tested).max(-1), limits.chamber_units),
            "min_units": (units.min(-1), limits.min_units or None),
            "min_share": (
                units.min(-1) / np.maximum(units.sum(-1), 1e-9),
                limits.min_share or None,
            ),
        }
        return {name: (used, limit) for name, (used, limit) in found.items() if limit is not None}

    def keeps_limits(self, x: Array) -> Mask:
        """Check plans against the limits directly, without `narrow`."""
        lo, hi = self.declared
        units, allowed = x[..., self.units], TOLERANCE * np.maximum(np.abs(x), 1e-3)
        total = units.sum(-1, keepdims=True)
        inside = (x >= lo - allowed) & (x <= hi + allowed)
        good: Mask = (inside & (np.abs(self.grid.nearest(x) - x) <= allowed)).all(-1)
        slack = self.slack + TOLERANCE * total
        good &= ((units >= self.least * total - slack) & (units <= self.most * total + slack)).all(
            -1
        )
        good &= total[..., 0] >= 1 - TOLERANCE
        for name, (used, limit) in self.usage(x, self.limits).items():
            sign = -1 if name.startswith("min_") else 1
            good &= sign * (used - limit) <= TOLERANCE * limit
        for row, least in self.arrangement.at_least:
            value = row.constant + sum(w * x[..., i] for i, w in row.weights.items())
            good &= value >= least - TOLERANCE * max(abs(least), 1e-3)
        for i, j, gap in self.arrangement.apart:
            good &= np.abs(x[..., i] - x[..., j]) >= gap - TOLERANCE
        return good

    def canonical(self, x: Array) -> Array:
        """Put one plan's interchangeable points in ascending order."""
        x = x.copy()
        for members in self.arrangement.twins:
            block = x[members]
            x[members] = block[np.lexsort(block.T[::-1])]
        return x

    # ---- What the limits imply

    def narrow(
        self,
        lo: Array,
        hi: Array,
        *,
        passes: int = 2,
        at_least: Number = 1.0,
        margin: float = 2 * TOLERANCE,
        ordered: bool = False,
    ) -> Boxes:
        """Shrink boxes without losing any plan of `at_least` units that keeps the limits.

        The margin, far above rounding error, loosens every limit. With `ordered`, of plans that
        differ only by swapping interchangeable points, only the ascending one need be kept.
        """
        lo, hi = lo.copy(), hi.copy()
        rows = self.arrangement.at_least + (self.symmetry if ordered else [])
        with np.errstate(all="ignore"):
            for _ in range(passes):
                self._narrow_settings(lo, hi, rows, max(margin, 0.0))
                lo, hi = self.grid.up(lo), self.grid.down(hi)
                fewest = np.maximum(lo[:, self.units].sum(1), at_least)
                fewest, total = self._narrow_resources(lo, hi, fewest, 1 + margin)
                lo, hi = self.grid.up(lo), self.grid.down(hi)
            fewest = np.maximum(fewest, lo[:, self.units].sum(1))
            alive = (lo <= hi + TOLERANCE * np.maximum(np.abs(lo), 1e-3)).all(1)
            alive &= (fewest <= total * (1 + TOLERANCE)) & (lo < np.inf).all(1)
        return Boxes(lo, np.maximum(lo, hi), total, alive)

    def _narrow_settings(
        self, lo: Array, hi: Array, rows: list[tuple[Affine, float]], margin: float
    ) -> None:
        for row, least in rows + rows[-2::-1]:
            need = least - row.constant - margin * max(abs(least), 1e-3)
            tops = {i: w * (hi if w > 0 else lo)[:, i] for i, w in row.weights.items()}
            for i, weight in row.weights.items():
                others = sum(top for j, top in tops.items() if j != i)
                edge = (need - others - 1e-6 * margin * np.abs(others)) / weight
                if weight > 0:
                    lo[:, i] = np.fmax(lo[:, i], edge)
                else:
                    hi[:, i] = np.fmin(hi[:, i], edge)
        for i, j, gap in self.arrangement.apart:
            for low, high in ((i, j), (j, i)):
                forced = hi[:, low] - lo[:, high] < gap - 2 * TOLERANCE  # `low` cannot be above
                lo[forced, high] = np.maximum(lo[:, high], lo[:, low] + gap - margin)[forced]
                hi[forced, low] = np.minimum(hi[:, low], hi[:, high] - gap + margin)[forced]

    def _narrow_resources(
        self, lo: Array, hi: Array, fewest: Array, loose: float
    ) -> tuple[Array, Array]:
        limits, costs, laid = self.limits, self.costs, self.arrangement
        budget = math.inf if limits.budget is None else limits.budget * loose
        low, high = lo[:, self.units], hi[:, self.units]  # views
        new = np.maximum(fewest - self.tested, 0.0)
        each = costs.per_unit + costs.per_measurement * self.measurements(lo)
        longest = np.full(len(lo), (limits.duration or math.inf) * loose)
        if self.time_rate:
            longest = np.minimum(longest, (budget - each * new) / self.time_rate)
        if not self.spec.design.until_failure:
            count = lo[:, laid.inspections] if laid.inspections is not None else 1.0
            hi[:, self.lengths] = np.minimum(hi[:, self.lengths], (longest / count)[:, None])
        if laid.inspections is not None and laid.interval is not None:
            interval = lo[:, laid.interval]
            price = costs.per_measurement * new + self.time_rate * interval
            most = np.fmin(longest / interval, (budget - costs.per_unit * new) / price)
            hi[:, laid.inspections] = np.fmin(hi[:, laid.inspections], most)
        left = budget - self.time_rate * self.duration(lo)
        affordable = np.where(left < 0, -1.0, self.tested + np.divide(left, each))
        total = np.fmin(np.minimum(high.sum(1), (limits.units or math.inf) * loose), affordable)
        if self.has_ratios:
            by_ratio = np.fmin((high + self.slack) / self.least, np.divide(high, limits.min_share))
            total = np.fmin(total, np.fmin.reduce(by_ratio, axis=1) * loose)
            fewest = np.fmax(fewest, np.fmax.reduce((low - self.slack) / self.most, axis=1) / loose)
            low[:] = np.maximum(low, self.share_floor(fewest / loose))
            high[:] = np.fmin(high, self.most * total[:, None] * loose + self.slack)
        if self.spec.design.whole:
            total = np.floor(total + 1e-7)
        high[:] = np.minimum(high, (total - low.sum(1))[:, None] + low)
        return fewest, total

    def share_floor(self, total: Array) -> Array:
        """The fewest units that the shares allow each group, in a plan of `total` units."""
        each = total[:, None]
        return np.asarray(np.maximum(self.least * each - self.slack, self.limits.min_share * each))
