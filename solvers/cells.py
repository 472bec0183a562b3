"""Upper bounds on one group's g = tr(U'·M·U) over cells of its inputs (see `dual_bound`)."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from formulations.arithmetic import Array, Index, Mask, Number
from formulations.arithmetic.dual import Dual
from formulations.arithmetic.interval import Interval
from formulations.problem import Problem
from formulations.space import Boxes

_MOST_SHARED = 7  # beyond this many, shared settings are bounded point by point
_AT_ONCE = 60_000  # cells × scenarios × columns × corners of the levels, in memory


class Cells(NamedTuple):
    box: Index
    group: Index
    origin: Index  # the whole cell that this one is a part of
    watched: Mask  # bounded as if watched throughout (see `Problem.as_watched`)
    lo: Array
    hi: Array

    def take(self, rows: Number) -> Cells:
        return Cells(*(part[rows] for part in self))  # type: ignore[arg-type]


class Enclosed(NamedTuple):
    tops: Array  # (cells, corners of the shared settings): g is at most this
    floors: Array  # about what g reaches; it only steers the cutting
    loose: Array  # the looseness that cutting private settings cannot remove
    least_slopes: Array
    most_slopes: Array

    @property
    def slopes(self) -> Interval:
        return Interval(self.least_slopes, self.most_slopes)


class Encloser:
    def __init__(self, problem: Problem) -> None:
        self.problem, space, information = problem, problem.space, problem.information
        uses = (space.input_map != 0) & space.free[: space.settings]
        counts = np.arange(uses.shape[1]) % information.width == information.width - 1
        self.smooth = np.flatnonzero(uses.any((0, 2)) & (~counts | information.smooth_in_count))
        alone = (uses & (uses.sum((0, 1)) == 1)).any(2)
        self.private: Mask = alone & (np.count_nonzero(space.input_map, axis=2) == 1) & ~counts
        self.variable = uses.argmax(2)  # the setting that a private input is
        shared = uses[:, self.smooth] & ~self.private[:, self.smooth, None]
        self.shared = np.flatnonzero(shared.any((0, 1)))
        if len(self.shared) > _MOST_SHARED:
            self.shared = self.shared[:0]
        self.linear: Mask = uses[:, :, self.shared].any(2)[:, self.smooth]
        ends = itertools.product((False, True), repeat=len(self.shared))
        self.corners = np.array(list(ends), bool)

    def whole(self, boxes: Boxes) -> tuple[Cells, Index]:
        """One cell a group, or one for interchangeable groups whose ranges are the same."""
        space = self.problem.space
        low, high = self.problem.input_ranges(boxes.lo, boxes.hi)
        watched = self.problem.watchable & (high[:, 0, -1] > np.maximum(low[:, 0, -1], 4))
        low[watched], high[watched] = self.problem.as_watched(low[watched], high[watched])
        source = np.arange(low[..., 0].size).reshape(low.shape[:2])
        for members in space.arrangement.twins:
            for a, b in itertools.pairwise(member[-1] - space.settings for member in members):
                same = ((low[:, a] == low[:, b]) & (high[:, a] == high[:, b])).all(1)
                source[same, b] = source[same, a]
        kept, source_of = np.unique(source, return_inverse=True)
        box, group = np.divmod(kept, space.groups)
        parts = np.arange(len(kept)), watched[box], low[box, group], high[box, group]
        return Cells(box, group, *parts), source_of.reshape(source.shape)

    def corner_inputs(self, boxes: Boxes) -> Array:
        """The smooth inputs at each corner of the shared settings: (boxes, groups, corners, i)."""
        x = np.repeat(boxes.lo[:, None], len(self.corners), axis=1)
        ends = boxes.hi[:, None, self.shared], boxes.lo[:, None, self.shared]
        x[:, :, self.shared] = np.where(self.corners, *ends)
        return self.problem.space.inputs(x)[..., self.smooth].swapaxes(1, 2)

    def smear(self, cells: Cells, slopes: Interval) -> Array:
        """How far g can change across each private input. An unbounded slope ranks by width."""
        lo, hi = cells.lo[:, self.smooth], cells.hi[:, self.smooth]
        smear = slopes.magnitude() * (hi - lo)
        smear = np.where(np.isfinite(smear), smear, 1e200 * _widths(lo, hi))
        return np.where(self.private[cells.group][:, self.smooth], smear, 0.0)

    def refined(self, cells: Cells, slopes: Interval, smear: Array) -> Cells:
        """Keep only the face on which a monotone g peaks, and cut what is left in four."""
        private, space = self.private[cells.group][:, self.smooth], self.problem.space
        rises, falls = private & (slopes.lo > 0), private & (slopes.hi < 0)
        lo, hi = cells.lo[:, self.smooth], cells.hi[:, self.smooth]
        cells.lo[:, self.smooth] = np.where(rises, hi, lo)
        cells.hi[:, self.smooth] = np.where(falls, lo, hi)
        smear = smear * ~(rises | falls)
        for _ in range(2):
            smear = smear * (cells.hi > cells.lo)[:, self.smooth]
            rows = np.flatnonzero(smear.max(1) > 0)
            chosen = smear[rows].argmax(1)
            column, each = self.smooth[chosen], np.arange(len(rows))
            top = bottom = (cells.lo[rows, column] + cells.hi[rows, column]) / 2
            if space.grid.discrete[variable := self.variable[cells.group[rows], column]].any():
                x = np.tile(space.lo, (len(rows), 1))
                x[each, variable] = top
                top, bottom = (f(x)[each, variable] for f in (space.grid.down, space.grid.beyond))
            smear[rows, chosen] /= 2
            upper = cells.take(rows)
            upper.lo[each, column] = np.minimum(bottom, upper.hi[each, column])
            cells.hi[rows, column] = np.maximum(top, cells.lo[rows, column])
            cells = Cells._make(map(np.concatenate, zip(cells, upper, strict=True)))
            smear = np.concatenate([smear, smear[rows]])
        return cells

    def enclose(self, cells: Cells, directed: Array, corners: Array) -> Enclosed:
        each = directed.shape[-1] * directed.shape[-2] * 2 ** len(self.problem.spec.stresses)
        size = max(_AT_ONCE // each, 1)
        kinds = np.flatnonzero(cells.watched), np.flatnonzero(~cells.watched)
        batches = [rows[i : i + size] for rows in kinds for i in range(0, len(rows), size)]
        parts = [self._enclose(cells.take(rows), directed, corners) for rows in batches]
        order = np.argsort(np.concatenate(batches))
        found = Enclosed(*(np.concatenate(column)[order] for column in zip(*parts, strict=True)))
        if self.problem.watchable:  # the chances of short intervals are differences, and loose
            rows = np.flatnonzero(~cells.watched & ~(found.tops < 2 * found.floors).all(1))
            if len(rows):
                some = cells.take(rows)
                lo, hi = self.problem.as_watched(some.lo, some.hi)
                some = some._replace(watched=~some.watched, lo=lo, hi=hi)
                tops = self.enclose(some, directed, corners).tops
                lower = tops.mean(1) < found.tops[rows].mean(1)
                found.tops[rows[lower]] = tops[lower]
        return found

    def _enclose(self, cells: Cells, directed: Array, corners: Array) -> Enclosed:
        problem, own = self.problem, directed[cells.box]
        information = problem.watched_information if cells.watched[0] else problem.information
        inputs: list[Number] = []
        for low, high in zip(cells.lo.T[..., None, None], cells.hi.T[..., None, None], strict=True):
            inputs.append(Interval(low, None if np.array_equal(low, high) else high))
        seeded = list(inputs)
        for i, seed in zip(self.smooth, np.eye(len(self.smooth)), strict=True):
            seeded[i] = Dual(inputs[i], Interval(seed[:, None, None, None]))
        whole = information.sensitivity(seeded, own)
        lo, hi = cells.lo[:, self.smooth], cells.hi[:, self.smooth]
        value = middle = whole.value if isinstance(whole, Dual) else whole
        slopes, centre = Interval(np.zeros_like(lo)), lo
        if isinstance(whole, Dual):
            slopes = whole.slope.rearranged(np.transpose)
            # Baumann's centre makes the upper bound least. For a monotone g it is the high end.
            up, down = np.maximum(slopes.hi, 0.0), np.maximum(-slopes.lo, 0.0)
            part = up / (up + down)
            centre = np.clip(lo + np.where(part >= 0, part, 0.5) * (hi - lo), lo, hi)
            for column, i in enumerate(self.smooth):
                inputs[i] = Interval(centre[:, column, None, None])
            middle = information.sensitivity(inputs, own)
        slopes = slopes.rearranged(lambda ends: np.where(hi > lo, ends, 0.0))
        linear = self.linear[cells.group]
        rise = np.maximum(slopes.hi * (hi - centre), slopes.lo * (lo - centre))
        away = (corners[cells.box, cells.group] - centre[:, None]) * linear[:, None]
        ends = away * slopes.lo[:, None], away * slopes.hi[:, None]
        size = np.abs(middle.hi) + (slopes.magnitude() * (np.abs(lo) + np.abs(hi))).sum(1)
        base = middle.hi + (rise * ~linear).sum(1) + 1e-14 * size  # with these steps' rounding
        tops = np.maximum(base[:, None] + np.maximum(*ends).sum(2), 0.0)
        plain = np.where(value.hi >= 0, value.hi, np.inf)[:, None]
        tops = np.where(tops.mean(1, keepdims=True) < plain, tops, plain)
        floors = middle.lo[:, None] + np.minimum(*ends).sum(2)
        floors = np.fmax(floors, np.fmax(value.lo, 0)[:, None])
        loose = ((slopes.hi - slopes.lo) * (hi - lo) * linear).sum(1) + (middle.hi - middle.lo)
        widths = _widths(cells.lo, cells.hi) * ~self.private[cells.group]
        loose = np.where(np.isfinite(loose), loose, 1e200 * widths.max(1))
        return Enclosed(tops, floors, loose, slopes.lo, slopes.hi)


def _widths(lo: Array, hi: Array) -> Array:
    widths: Array = (hi - lo) / (np.abs(hi) + np.abs(lo) + 0.1)
    return widths
