"""The one inequality that every proof rests on. It holds for any U, however U was found.

For every plan, criterion ≥ a(U)² / Σ units_k·g_k, where g_k = tr(U'·M_k·U) (see `Criterion`).
Over a box, each g_k is bounded from above in interval arithmetic, by the mean-value theorem:

- A setting that only one point has is maximised for that point alone, in ever smaller cells.
- A setting that points share stays a variable. The bound on g_k is convex in it, and so is the
  best filling of the units, so the largest value is at one of the box's corners.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from formulations.arithmetic import Array, Index, Mask, Number
from formulations.arithmetic.dual import Dual
from formulations.arithmetic.interval import Interval
from formulations.problem import Problem
from formulations.space import Boxes

_ROUNDING = 1e-12  # covers the few hundred float operations outside interval arithmetic
_MOST_SHARED = 7  # beyond this many, shared settings are bounded point by point
_MOST_CELLS = 6000  # for one box in one round
_AT_ONCE = 30_000  # cells × scenarios × columns in memory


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
    slopes: Interval  # (boxes, groups, inputs): of g over each whole box

    def take(self, rows: Index) -> Bounded:
        return Bounded(self.bounds[rows], self.gains[rows], self.slopes[rows])


class _Cells(NamedTuple):
    box: Index
    group: Index
    lo: Array
    hi: Array

    def take(self, rows: Number) -> _Cells:
        return _Cells(*(part[rows] for part in self))  # type: ignore[arg-type]


class DualBound:
    """Bounds one problem's criterion over boxes."""

    def __init__(self, problem: Problem) -> None:
        self.problem, space, information = problem, problem.space, problem.information
        uses = (space.input_map != 0) & space.free[: space.settings]
        slots = np.arange(uses.shape[1])
        counts = slots % information.width == information.width - 1
        self.smooth = np.flatnonzero(uses.any((0, 2)) & (~counts | information.smooth_in_count))
        alone = uses.sum((0, 1)) == 1
        self.private: Mask = (uses & alone).any(2) & (uses.sum(2) == 1) & ~counts
        shared = uses[:, self.smooth] & ~self.private[:, self.smooth, None]
        self.shared = np.flatnonzero(shared.any((0, 1)))
        if len(self.shared) > _MOST_SHARED:
            self.shared = self.shared[:0]
        self.linear: Mask = uses[:, :, self.shared].any(2)[:, self.smooth]
        self.corners = np.array(
            list(itertools.product((False, True), repeat=len(self.shared))), bool
        )

    def __call__(self, boxes: Boxes, duals: Array, wanted: Array, patience: Array) -> Bounded:
        """Bound each box with its U, given in the parameters themselves.

        Cells are refined until the bound is `wanted`, or if that is out of reach, until it is
        within the fraction `patience` of the best that this U can give. Patience 0 gives up, and
        wanting 0 never refines. Neither affects the bound's truth.
        """
        problem, count, groups = self.problem, len(duals), self.problem.space.groups
        ranges = problem.unit_ranges(boxes)
        numerator = problem.criterion.numerator(duals) * (1 - _ROUNDING)
        directed = problem.information.directed(duals)
        low, high = (
            e.reshape(count * groups, -1) for e in problem.input_ranges(boxes.lo, boxes.hi)
        )
        cells = _Cells(*np.divmod(np.arange(count * groups), groups), low, high)
        at_corners = self._corner_inputs(boxes)
        tops, floors, slopes, loose = self._enclose(cells, directed, at_corners)
        shape = (count, groups, len(self.corners))
        whole = slopes.rearranged(
            lambda a: self._spread(a, low.shape[1]).reshape(count, groups, -1)
        )
        caps, reached, settled = tops.reshape(shape), floors.reshape(shape).copy(), np.zeros(shape)
        for _ in range(40 if self.private.any() and wanted.any() else 0):
            least, most = (filled(g, *ranges).max(1) for g in (reached, caps))
            allowed = np.maximum(numerator / wanted, least * (1 + patience))
            slack = np.where((most > allowed) & (allowed > least), allowed - least, np.inf)
            slack = (0.9 * slack / ranges[2])[cells.box]
            smear = slopes.magnitude() * (cells.hi - cells.lo)[:, self.smooth]
            smear = self._finite(smear, cells) * self.private[cells.group][:, self.smooth]
            coarse = (tops - reached[cells.box, cells.group]).max(1) > slack
            coarse &= (smear.max(1) > np.minimum(0.3 * loose, 1e100)) & (ranges[1][cells[:2]] > 0)
            coarse &= (np.bincount(cells.box, coarse, count) <= _MOST_CELLS / 4)[cells.box]
            if not coarse.any():
                break
            np.maximum.at(settled, (cells.box[~coarse], cells.group[~coarse]), tops[~coarse])
            cells = self._quarter(cells.take(coarse), smear[coarse])
            tops, floors, slopes, loose = self._enclose(cells, directed, at_corners)
            np.maximum.at(reached, cells[:2], floors)
            finer = settled.copy()
            np.maximum.at(finer, cells[:2], tops)
            better = filled(finer, *ranges).max(1) < most
            caps = np.where(better[:, None, None], finer, caps)
        bounds = numerator / (filled(caps, *ranges).max(1) * (1 + _ROUNDING) + 1e-60)
        return Bounded(np.where(bounds > 0, bounds, 0.0), caps.max(2), whole)

    def _spread(self, values: Array, width: int) -> Array:
        result = np.zeros((len(values), width))
        result[:, self.smooth] = values
        return result

    def _finite(self, smear: Array, cells: _Cells) -> Array:
        """Where a slope is unbounded, let the widest side be cut first."""
        if np.isfinite(smear.sum()):
            return smear
        width = ((cells.hi - cells.lo) / (np.abs(cells.hi) + np.abs(cells.lo) + 1e-9))[
            :, self.smooth
        ]
        return np.where(np.isfinite(smear), smear, 1e200 * width)

    def _corner_inputs(self, boxes: Boxes) -> Array:
        """The smooth inputs at each corner of the shared settings: (boxes, groups, corners, i)."""
        x = np.repeat(boxes.lo[:, None], len(self.corners), axis=1)
        ends = boxes.hi[:, None, self.shared], boxes.lo[:, None, self.shared]
        x[:, :, self.shared] = np.where(self.corners, *ends)
        return self.problem.space.inputs(x)[..., self.smooth].swapaxes(1, 2)

    def _quarter(self, cells: _Cells, smear: Array) -> _Cells:
        for _ in range(2):
            chosen = smear.argmax(1)
            cut = np.arange(cells.lo.shape[1]) == self.smooth[chosen][:, None]
            middle = (cells.lo + cells.hi) / 2
            smear[np.arange(len(smear)), chosen] /= 2
            lo, hi = (
                (cells.lo, np.where(cut, middle, cells.lo)),
                (np.where(cut, middle, cells.hi), cells.hi),
            )
            parts = (cells.box,) * 2, (cells.group,) * 2, lo, hi
            cells, smear = _Cells(*map(np.concatenate, parts)), np.concatenate([smear, smear])
        return cells

    def _enclose(
        self, cells: _Cells, directed: Array, at_corners: Array
    ) -> tuple[Array, Array, Interval, Array]:
        """For each cell: g's upper bound at each corner, a value that it reaches, its slopes,
        and the looseness that cutting private settings cannot remove."""
        size = max(
            _AT_ONCE
            // (directed.shape[-1] * directed.shape[-2] * 2 ** len(self.problem.spec.stresses)),
            1,
        )
        if len(cells.box) > size:
            starts = range(0, len(cells.box), size)
            a, b, s, d = zip(
                *(
                    self._enclose(cells.take(slice(i, i + size)), directed, at_corners)
                    for i in starts
                ),
                strict=True,
            )
            joined = Interval(np.concatenate([x.lo for x in s]), np.concatenate([x.hi for x in s]))
            return np.concatenate(a), np.concatenate(b), joined, np.concatenate(d)
        sensitivity, own = self.problem.information.sensitivity, directed[cells.box]
        inputs: list[Number] = []
        for low, high in zip(cells.lo.T[..., None, None], cells.hi.T[..., None, None], strict=True):
            inputs.append(Interval(low, None if np.array_equal(low, high) else high))
        seeded = list(inputs)
        for i, seed in zip(self.smooth, np.eye(len(self.smooth)), strict=True):
            seeded[i] = Dual(inputs[i], Interval(seed[:, None, None, None]))
        whole, lo, hi = sensitivity(seeded, own), cells.lo[:, self.smooth], cells.hi[:, self.smooth]
        value = middle = whole.value if isinstance(whole, Dual) else whole
        slopes, centre = Interval(np.zeros_like(lo)), lo
        if isinstance(whole, Dual):
            slopes = whole.slope.rearranged(np.transpose)
            # Baumann's centre makes the upper bound least. It is the end at which a monotone g peaks.
            up, down = np.maximum(slopes.hi, 0.0), np.maximum(-slopes.lo, 0.0)
            part = up / (up + down)
            centre = np.clip(lo + np.where(part >= 0, part, 0.5) * (hi - lo), lo, hi)
            for column, i in enumerate(self.smooth):
                inputs[i] = Interval(centre[:, column, None, None])
            middle = sensitivity(inputs, own)
        slopes = slopes.rearranged(lambda a: np.where(hi > lo, a, 0.0))
        linear = self.linear[cells.group]
        rise = np.maximum(slopes.hi * (hi - centre), slopes.lo * (lo - centre))
        away = (at_corners[cells.box, cells.group] - centre[:, None]) * linear[:, None]
        ends = away * slopes.lo[:, None], away * slopes.hi[:, None]
        size_of = np.abs(middle.hi) + (slopes.magnitude() * (np.abs(lo) + np.abs(hi))).sum(1)
        base = middle.hi + (rise * ~linear).sum(1) + 1e-14 * size_of
        tops = np.maximum(base[:, None] + np.maximum(*ends).sum(2), 0.0)
        plain = np.where(value.hi >= 0, value.hi, np.inf)[:, None]
        tops = np.where(tops.mean(1, keepdims=True) < plain, tops, plain)
        floors = np.fmax(
            middle.lo[:, None] + np.minimum(*ends).sum(2), np.fmax(value.lo, 0)[:, None]
        )
        loose = ((slopes.hi - slopes.lo) * (hi - lo) * linear).sum(1) + (middle.hi - middle.lo)
        return tops, floors, slopes, np.where(loose >= 0, loose, 0.0)
