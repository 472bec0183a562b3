"""A plan in symbols: one for each model value and each setting, named as a claims file does."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy as sp

from formulations.arithmetic import Array
from formulations.arrangement import Affine
from formulations.checks import precise
from formulations.checks.outcomes import Condition
from formulations.checks.precise import Given, Real, mp
from formulations.likelihood import Observation
from formulations.problem import Problem
from formulations.stress import TEMPERATURE_SCALES, Stress
from formulations.symbols import COUNT, PROBABILITY, TIME, TIME_POWER, Expr, positive, real
from formulations.values import Values, feature


def identifier(name: str) -> str:
    return re.sub(r"\W", "_", name)


def exact(number: float) -> Expr:
    """A fraction for a number with few digits, so that proofs can use it; otherwise a Float."""
    if number == round(number) and abs(number) < 1e12:
        return sp.Integer(round(number))
    near = Fraction(number).limit_denominator(1000)
    return sp.Rational(near) if abs(near - number) < 1e-14 * abs(number) else sp.Float(number)


def physical(stress: Stress, s: Expr) -> Expr:
    use, top = exact(stress.use), exact(stress.max)
    if stress.relation == "arrhenius":
        shift = exact(TEMPERATURE_SCALES[stress.unit][0])
        return 1 / ((1 - s) / (use + shift) + s / (top + shift)) - shift
    return (
        use * sp.exp(s * sp.log(top / use)) if stress.relation == "power" else use + s * (top - use)
    )


def standardised(stress: Stress, level: Expr) -> Expr:
    def scale(x: Expr) -> Expr:
        if stress.relation == "arrhenius":
            return 1 / (x + exact(TEMPERATURE_SCALES[stress.unit][0]))
        return sp.log(x) if stress.relation == "power" else x

    use = scale(exact(stress.use))
    return (scale(level) - use) / (scale(exact(stress.max)) - use)


@dataclass(frozen=True, eq=False)
class Stage:
    """A point of the plan. `local` gives the likelihood's symbols in those of the plan."""

    levels: tuple[Expr, ...]
    units: Expr
    observation: Observation
    local: Mapping[Expr, Expr]


class SymbolicPlan:
    """Pinned stress levels and specimen times are numbers; all else is a symbol."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.spec, self.model = problem, problem.spec, problem.spec.values.model
        self.laid = problem.space.arrangement
        self.parameters = [
            (positive if q.role != "stressed" and q.logarithmic else real)(identifier(name))
            for name, (q, _) in zip(problem.names, self.spec.values.parameters, strict=True)
        ]
        self.known = {
            q.symbol: positive(q.name)
            for q in self.model.quantities
            if q.role == "known" and not (q.symbol == TIME_POWER and self.model.linear)
        }
        if self.spec.goal.probability:
            self.known[PROBABILITY] = positive("probability")
        self.settings = self._settings()  # one for each variable of the Space
        self.stages = [self._stage(k) for k in range(len(self.laid.points))]
        self.use = self.at_levels([sp.S.Zero] * len(self.spec.stresses))

    def _settings(self) -> list[Expr]:
        laid, found = self.laid, {}
        for name in ("interval", "inspections", "duration"):
            found[getattr(laid, name)] = positive(name)
        for k, row in reversed(list(enumerate(laid.levels))):
            for stress, level in zip(self.spec.stresses, row, strict=True):
                if len(level.weights) == 1:
                    found[min(level.weights)] = real(f"s_{identifier(stress.name)}[{k + 1}]")
            found[laid.times[k]] = positive(f"time[{k + 1}]")
        found |= {i: positive(f"until[{k + 1}]") for k, i in enumerate(laid.untils)}
        for k in range(len(laid.ratios)):
            name = "units" if self.spec.design.stepped else f"units[{k + 1}]"
            found[laid.settings + k] = positive(name)
        return [
            exact(v.lo) if v.lo == v.hi and (v.kind == "level" or i in laid.times) else found[i]
            for i, v in enumerate(laid.variables)
        ]

    def variable(self, index: int) -> Expr:
        """An entry of the plan vector, in which an `until` counts inspections if there are any."""
        if index in self.laid.untils and self.laid.interval is not None:
            return self.settings[index] / self.settings[self.laid.interval]
        return self.settings[index]

    def affine(self, row: Affine) -> Expr:
        terms = (exact(weight) * self.variable(i) for i, weight in row.weights.items())
        return exact(row.constant) + sp.Add(*terms)

    def at_levels(self, levels: Sequence[Expr]) -> dict[Expr, Expr]:
        """Each quantity at standardised levels."""
        local = {TIME_POWER: sp.S.One} | self.known
        for symbol, (q, term) in zip(self.parameters, self.spec.values.parameters, strict=True):
            if q.role == "stressed":
                factor = sp.exp(symbol * feature(term, levels) if term else symbol)
                local[q.symbol] = local.get(q.symbol, 1) * factor
            else:
                local[q.symbol] = symbol
        return local

    def _stage(self, k: int) -> Stage:
        laid, stepped = self.laid, self.spec.design.stepped
        levels = tuple(self.affine(level) for level in laid.levels[k])
        end = laid.duration if laid.interval is None else laid.inspections
        marks = [sp.S.Zero, *(None if i is None else self.variable(i) for i in (*laid.untils, end))]
        start, stop = marks[k : k + 2] if stepped else marks
        length = sp.S.One if stop is None else stop - start
        if (own := laid.times[k]) is not None:
            timing = {TIME: self.settings[own], COUNT: sp.S.One}
        elif laid.interval is None:
            timing = {TIME: length, COUNT: sp.S.One}
        else:
            timing = {TIME: self.settings[laid.interval], COUNT: length}
        seen = Observation()
        if self.model.data == "lifetimes":
            seen = Observation(laid.interval is not None, stop is not None)
        units = self.settings[laid.settings + (0 if stepped else k)]
        return Stage(levels, units, seen, self.at_levels(levels) | timing)

    @property
    def units(self) -> list[Expr]:
        return self.settings[self.laid.settings :]

    @property
    def duration(self) -> Expr | None:
        """How long the test lasts, unless it runs until failure."""
        if self.spec.design.until_failure:
            return None
        longest = sp.Max(*(self.settings[i] for i in self.problem.space.lengths))
        count = self.laid.inspections
        return longest if count is None else longest * self.settings[count]

    @property
    def cost(self) -> Expr:
        costs, count = self.spec.costs, self.laid.inspections
        readings = int(self.model.data == "specimens") if count is None else self.settings[count]
        new = sp.Add(*self.units) - sum(point.tested for point in self.laid.points)
        rate = exact(costs.per_time) + exact(costs.per_chamber_time) * len(self.stages)
        each = exact(costs.per_unit) + exact(costs.per_measurement) * readings
        return new * each + rate * (self.duration or 0)

    # ---- Numbers for the symbols

    def model_point(self, values: Values) -> dict[Expr, Real]:
        found = {
            symbol: values.coefficients[q.name][term]
            if q.role == "stressed"
            else values.constants[q.name]
            for symbol, (q, term) in zip(self.parameters, values.parameters, strict=True)
        }
        numbers = {**values.constants, "probability": self.spec.goal.probability}
        found |= {symbol: numbers[symbol.name] for symbol in self.known.values()}
        return {symbol: mp.mpf(number) for symbol, number in found.items()}

    def plan_point(self, x: Array) -> dict[Expr, Real]:
        numbers = [mp.mpf(number) for number in x.tolist()]
        if self.laid.interval is not None:
            for i in self.laid.untils:
                numbers[i] *= numbers[self.laid.interval]
        return {s: number for s, number in zip(self.settings, numbers, strict=True) if s.is_Symbol}

    def vector(self, point: Given) -> Array:
        variables = [self.variable(i) for i in range(len(self.settings))]
        return np.array(precise.function(variables, point)(), float)

    def condition(self, stage: Stage | None, point: Given) -> Condition:
        """A stage's condition, or with None the use condition."""
        local = stage.local if stage else self.use
        values = dict(zip(local, precise.function(list(local.values()), point)(), strict=True))
        return Condition(self.model, stage.observation if stage else Observation(), values)


def trial_plans(problem: Problem, random: np.random.Generator, count: int) -> Array:
    """Random plans within the variables' ranges, the most informative first.

    They need not keep the limits. Their steps are in order, and their free counts small.
    """
    space, shape = problem.space, (20 * count, len(problem.space.lo))
    kinds, untils = np.array([v.kind for v in space.variables]), space.arrangement.untils
    spread = random.uniform(0.05, 1.0, shape)
    spread[:, kinds == "time"] **= 2
    spread[:, space.units] *= min(1.0, 1.5 / space.groups)
    top = np.where(kinds == "count", np.minimum(space.hi, space.lo + 6 + len(untils)), space.hi)
    if untils and space.spec.design.until_failure:
        spread[:, untils] *= 10 ** random.uniform(-4, 0, (shape[0], 1))
    elif untils and space.arrangement.inspections is not None:
        top[space.arrangement.inspections] = space.hi[space.arrangement.inspections]
    top[untils] = space.hi[untils]
    x = space.lo + spread * (top - space.lo)
    x[:, untils] = np.sort(x[:, untils])
    x = np.clip(space.grid.nearest(x), space.lo, space.hi)
    disorder = np.zeros(len(x))
    for row, least in space.arrangement.at_least:
        disorder += row.constant + sum(w * x[:, i] for i, w in row.weights.items()) < least - 1e-9
    x = x[disorder == disorder.min()][: 4 * count]
    chosen: Array = x[np.argsort(problem.objective(x), kind="stable")[:count]]
    return chosen
