"""What the models of repeated degradation readings share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import sympy as sp

from formulations.arithmetic import Array, Index
from formulations.models.base import Local, Model, likelihood_of
from formulations.observations import Readings
from formulations.symbols import COUNT, INDEX, TIME, TIME_POWER, Expr, positive

INCREMENT = positive("y")
SPAN = positive("Delta")  # the increment of t^c
LEGEND = {INCREMENT: "the rise between two readings", SPAN: "the rise of t^c between them"}


@dataclass(frozen=True)
class Increments:
    """Readings as differences, with each quantity's value repeated for every reading."""

    starts: Index  # each unit's first reading
    rise: Array
    span: Array
    values: Mapping[str, Array]


def increments(values: Local, data: Readings) -> Increments:
    first = np.diff(data.unit, prepend=-1) != 0
    each = {
        name: value[..., data.unit] if np.shape(value)[-1:] > (1,) else value
        for name, value in values.items()
    }
    before = np.where(first, 0.0, np.roll(data.time, 1))
    span = data.time ** each["time_power"] - before ** each["time_power"]
    rise = data.degradation - np.where(first, 0.0, np.roll(data.degradation, 1))
    return Increments(np.flatnonzero(first), rise, span, each)


def columns(values: Local, times: Array) -> tuple[dict[str, Array], Array]:
    """Return the values with one row a unit, and the spans between the times."""
    each = {name: np.reshape(value, (-1, 1)) for name, value in values.items()}
    return each, np.diff(times ** each["time_power"], prepend=0.0)


@dataclass(frozen=True)
class PathModel(Model):
    """Degradation that starts at 0 and is read at several times."""

    data = "paths"

    @property
    def power(self) -> Expr:
        return sp.S.One if self.linear else TIME_POWER


@dataclass(frozen=True)
class RisingProcess(PathModel):
    """A process with independent positive increments, stated for one INCREMENT over a SPAN."""

    legend: ClassVar[Mapping[Expr, str]] = LEGEND

    @property
    def span(self) -> dict[Expr, Expr]:
        if self.linear:
            return {SPAN: TIME}
        return {SPAN: TIME**self.power * (INDEX**self.power - (INDEX - 1) ** self.power)}

    @property
    def totals(self) -> dict[Expr, Expr]:
        return {SPAN: (TIME * COUNT) ** self.power}

    @abstractmethod
    def below(self) -> Expr:
        """The probability that the rise over SPAN is less than INCREMENT."""

    def log_likelihood(self, values: Local, data: Readings) -> Array:
        steps, stated = increments(values, data), likelihood_of(self)
        flat = steps.rise == 0
        rise = (
            steps.rise if data.resolution is None else np.where(flat, data.resolution, steps.rise)
        )
        given = {INCREMENT: rise, SPAN: steps.span}
        terms = self.compute(stated.log_likelihood, steps.values, given, stated)
        if flat.any():

            def chosen(value: Array) -> Array:
                return np.broadcast_to(value, terms.shape)[..., flat]

            local = {name: chosen(value) for name, value in steps.values.items()}
            given = {symbol: chosen(value) for symbol, value in given.items()}
            terms[..., flat] = np.log(self.compute(self.below(), local, given))
        return np.add.reduceat(terms, steps.starts, axis=-1)
