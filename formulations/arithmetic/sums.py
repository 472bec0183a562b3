"""Sums over the inspections, whose number may differ between plans or be a range."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from formulations.arithmetic import Array, Index, Number
from formulations.arithmetic.dual import Dual
from formulations.arithmetic.interval import Interval, as_interval

Body = Callable[[Sequence[Number], Number], Sequence[Number]]
MOST_TERMS = 100_000  # held in memory at once


@dataclass(frozen=True)
class Switches:
    """A count in a symbolic model: `on[j]` is 1 if there are more than j inspections, else 0."""

    on: Sequence[Number]


def runs(lengths: Index) -> tuple[Index, Index, Index]:
    """Lay runs end to end: each run's start, and each element's run and position from 1."""
    starts = np.cumsum(lengths) - lengths
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return starts, owner, np.arange(len(owner)) - starts[owner] + 1


def batches(lengths: Index) -> list[slice]:
    """Split runs into consecutive groups of about MOST_TERMS elements."""
    groups = np.cumsum(lengths) // MOST_TERMS
    edges = [0, *(np.flatnonzero(np.diff(groups)) + 1).tolist(), len(lengths)]
    return [slice(a, b) for a, b in pairwise(edges)]


def shape_of(x: Number) -> tuple[int, ...]:
    x = x.value if isinstance(x, Dual) else x
    return tuple(np.shape(x.lo if isinstance(x, Interval) else x))


def _gather(x: Number, shape: tuple[int, ...], owner: Index) -> Number:
    if isinstance(x, Dual):
        slope = x.slope.rearranged(
            lambda a: np.broadcast_to(a, (len(a), *shape)).reshape(len(a), -1)[:, owner]
        )
        return Dual(_gather(x.value, shape, owner), slope)
    if isinstance(x, Interval):
        lo = _gather(x.lo, shape, owner)
        return Interval(lo, lo if x.lo is x.hi else _gather(x.hi, shape, owner))
    return np.reshape(x, ()) if np.size(x) == 1 else np.broadcast_to(x, shape).ravel()[owner]


def _join(parts: Sequence[Number], shape: tuple[int, ...]) -> Number:
    if isinstance(parts[0], Dual):
        return Dual(_join([p.value for p in parts], shape), _join([p.slope for p in parts], shape))
    if isinstance(parts[0], Interval):
        return Interval(_join([p.lo for p in parts], shape), _join([p.hi for p in parts], shape))
    joined = np.concatenate(parts, axis=-1)
    return joined.reshape(joined.shape[:-1] + shape)


def _add_up(x: Number, starts: Index, lengths: Index, certain: Array) -> Number:
    if isinstance(x, Dual):
        return Dual(*(_add_up(part, starts, lengths, certain) for part in (x.value, x.slope)))
    if isinstance(x, Interval):  # a term that the count may not reach may also be 0
        lo, hi = x.lo * certain, x.hi * certain
        return Interval(np.minimum(lo, x.lo), np.maximum(hi, x.hi)).segment_sums(starts, lengths)
    return np.add.reduceat(x * certain, starts)


def total(body: Body, args: Sequence[Number], count: Number) -> list[Number]:
    """Return Σ body(args, j) over j = 1 … count, for each of the body's outputs."""
    if isinstance(count, Switches):
        terms = [[on * t for t in body(args, j + 1.0)] for j, on in enumerate(count.on)]
        return [sum(column) for column in zip(*terms, strict=True)]
    shape = np.broadcast_shapes(*map(shape_of, (*args, count)))
    span = as_interval(count)
    fewest, most = (np.broadcast_to(end, shape).ravel() for end in (span.lo, span.hi))
    parts = []
    for batch in batches(lengths := np.maximum(most, 1).astype(np.intp)):
        starts, owner, position = runs(lengths[batch])
        owner += batch.start
        j: Number = position.astype(float)
        certain = (j <= fewest[owner]).astype(float)
        index = Interval(j) if isinstance(count, Interval) else j
        outputs = body([_gather(arg, shape, owner) for arg in args], index)
        parts.append([_add_up(out, starts, lengths[batch], certain) for out in outputs])
    return [_join(column, shape) for column in zip(*parts, strict=True)]
