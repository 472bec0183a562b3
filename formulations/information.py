"""Carries a unit's local information to all the parameters, by the chain rule.

M(x) = J(x)'·I(x)·J(x), where row a of J holds the features on which local parameter a depends.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from formulations import life
from formulations.arithmetic import Array, Number
from formulations.arithmetic.dual import Dual
from formulations.arithmetic.functions import exp, square
from formulations.arithmetic.interval import Interval, as_interval
from formulations.arithmetic.multilinear import Multilinear
from formulations.arithmetic.sums import Switches
from formulations.likelihood import Observation
from formulations.spec import Spec
from formulations.unit import Entries, failure_chance, unit_information
from formulations.values import Term, Values, feature

# Each quantity's constant, or its coefficients, in any number type.
Numbers = Mapping[str, "Number | Mapping[Term, Number]"]


class Piece(NamedTuple):
    """What a unit tells at one condition. A step-stress test has one piece a step."""

    features: Number  # one for each term; with intervals, a Multilinear
    entries: Entries


def observation_of(spec: Spec) -> Observation:
    return Observation(spec.design.interval is not None, not spec.design.until_failure)


class Information:
    """A group's information per unit, as a function of its inputs (see `Space.inputs`)."""

    def __init__(self, spec: Spec, scenarios: Sequence[Values]) -> None:
        self.model, self.scenarios = spec.values.model, scenarios
        self.width = len(spec.stresses) + 2  # inputs a step
        self.observation = seen = (
            observation_of(spec) if self.model.data == "lifetimes" else Observation()
        )
        self.unit = unit_information(self.model, seen)
        self.endless = 0  # inspections to add one by one in a test without an end
        if not seen.censored and self.unit.likelihood.summed:
            self.endless = self._enough_inspections()
        self.smooth_in_count = self.unit.smooth_in_count
        parameters, estimated = spec.values.parameters, self.model.estimated
        self.terms = list(dict.fromkeys(term for _, term in parameters))
        # J = Σ feature × loading, along the likelihood's directions: (terms, local, parameters).
        self.loadings = np.zeros((len(self.terms), len(estimated), len(parameters)))
        inverse = np.linalg.inv(self.unit.basis)
        for j, (quantity, term) in enumerate(parameters):
            self.loadings[self.terms.index(term), :, j] = inverse[:, estimated.index(quantity)]
        self.arrays = self.numbers(lambda column: np.array(column))
        self._intervals = dict(self.numbers(lambda c: Interval(np.array(c)[None, :, None])))
        self._stressed = names = list(spec.values.coefficients)
        table = [
            [[v.coefficients[n].get(t, 0.0) for v in scenarios] for n in names] for t in self.terms
        ]
        self._coefficients = np.array(table)[None, ..., None]

    def _enough_inspections(self) -> int:
        """After these, intervals are so short on the log scale that the unit is as if watched.

        Treating it so overstates the information by under 1e-5 of it.
        """
        quartiles = [
            [life.log_life(self.model, v.at_use(), "quantile", p) for p in (0.25, 0.75)]
            for v in self.scenarios
        ]
        return min(math.ceil(300 / min(float(np.diff(quartiles).min()), 1.5)), 5000)

    def numbers(self, convert: Number) -> Numbers:
        """Convert each model value, as a list over the scenarios, to a number type."""
        first, every = self.scenarios[0], self.scenarios
        return {
            q.name: {
                term: convert([values.coefficients[q.name][term] for values in every])
                for term in first.coefficients[q.name]
            }
            if q.role == "stressed"
            else convert([values.constants[q.name] for values in every])
            for q in self.model.quantities
        }

    def _steps(
        self, inputs: Sequence[Number], numbers: Numbers | None
    ) -> list[tuple[Number, dict[str, Number], Number, Number]]:
        """Each step's features, quantities, time and count. No numbers means intervals."""
        steps = []
        for start in range(0, len(inputs), self.width):
            *levels, time, count = inputs[start : start + self.width]
            if numbers is None:
                features: Number = Multilinear(levels, self.terms)
                logs = features(self._coefficients, np.abs(self._coefficients))
                local = self._intervals | dict(zip(self._stressed, logs, strict=True))
            else:
                features, local = [feature(term, levels) for term in self.terms], dict(numbers)
                for name in self._stressed:
                    parts = [b * features[self.terms.index(t)] for t, b in local[name].items()]
                    local[name] = sum(parts[1:], parts[0])
            steps.append((features, local, time, count))
        return steps

    def pieces(self, inputs: Sequence[Number], numbers: Numbers | None) -> list[Piece]:
        *earlier, last = self._steps(inputs, numbers)
        censored = unit_information(self.model, Observation(self.observation.inspected))
        found: list[Piece] = []
        hazard = None
        for step in (*earlier, last):
            features, local, time, count = step
            if step is not last:
                entries = censored(local, time, count)
            else:
                entries = self._without_end(local, time) if self.endless else self.unit(*step[1:])
            if hazard is not None:  # without memory, only the units that get here matter
                reached = exp(-hazard)
                entries = {place: reached * entry for place, entry in entries.items()}
            if step is not last:
                own = self._hazard(local, time * count)
                hazard = own if hazard is None else hazard + own
            found.append(Piece(features, entries))
        return found

    def _hazard(self, local: Mapping[str, Number], age: Number) -> Number:
        """A memoryless unit's cumulative hazard. Its one quantity is the log of its mean life."""
        (log_life,) = local.values()
        return age * exp(-log_life)

    def _without_end(self, local: Mapping[str, Number], time: Number) -> Entries:
        count: Number = float(self.endless)
        first = next(iter(local.values()))
        if isinstance(first, Interval | Dual):
            count = Interval(count)
        elif not isinstance(first, np.ndarray):
            count = Switches([1.0] * self.endless)
        early = self.unit(local, time, count)
        whole, watched = (
            unit_information(self.model, Observation(False, censored))(
                local, time * self.endless, 1.0
            )
            for censored in (False, True)
        )
        return {place: early[place] + (whole.get(place, 0.0) - watched[place]) for place in early}

    def chances(self, inputs: Sequence[Number], numbers: Numbers | None) -> list[Number]:
        """The chance that a unit of a life test fails in each step."""
        steps, found = self._steps(inputs, numbers), []
        reached: Number = 1.0
        for step in steps:
            _, local, time, count = step
            age = time * (sum(count.on) if isinstance(count, Switches) else count)
            endless = step is steps[-1] and not self.observation.censored
            chance = 1.0 if endless else failure_chance(self.model)(*local.values(), age)[0]
            found.append(reached * chance)
            if step is not steps[-1]:
                reached = reached * exp(-self._hazard(local, age))
        return found

    # ---- With floats

    def factors(self, inputs: Array) -> list[tuple[Array, Array]]:
        """Each piece's features (..., terms) and local information (..., scenarios, d, d)."""
        size, found = self.loadings.shape[1], []
        with np.errstate(all="ignore"):
            pieces = self.pieces(list(np.moveaxis(inputs, -1, 0)[..., None]), self.arrays)
        for piece in pieces:
            features = np.empty((*inputs.shape[:-1], len(self.terms)))
            for t, value in enumerate(piece.features):
                features[..., t : t + 1] = value
            local = np.zeros((*inputs.shape[:-1], len(self.scenarios), size, size))
            for (a, b), entry in piece.entries.items():
                local[..., a, b] = local[..., b, a] = entry
            found.append((features, local))
        return found

    def failure_chances(self, inputs: Array) -> Array:
        """(..., points) for inputs (..., groups, inputs), in the scenario with fewest failures."""
        with np.errstate(all="ignore"):
            chances = self.chances(list(np.moveaxis(inputs, -1, 0)[..., None]), self.arrays)
        shape = (*inputs.shape[:-1], len(self.scenarios))
        return np.concatenate([np.broadcast_to(c, shape).min(-1) for c in chances], axis=-1)

    # ---- With intervals

    def most_chances(self, lo: Array, hi: Array) -> Array:
        """Upper bounds on `failure_chances`, as (cells, steps), for boxes of one group's inputs."""
        inputs = [Interval(lo[:, i, None, None], hi[:, i, None, None]) for i in range(lo.shape[1])]
        shape = (len(lo), len(self.scenarios), 1)
        tops = [np.fmin(as_interval(c).hi, 1.0) for c in self.chances(inputs, None)]
        return np.concatenate([np.broadcast_to(top, shape).min(1) for top in tops], axis=1)

    def directed(self, duals: Array) -> Array:
        """J·U by feature, and bounds on its terms: (boxes, 2, terms, local, scenarios, columns)."""
        pairs = (self.loadings, duals), (np.abs(self.loadings), np.abs(duals))
        return np.stack([np.einsum("tap,bspr->btasr", *pair) for pair in pairs], axis=1)

    def sensitivity(self, inputs: Sequence[Number], directed: Array) -> Number:
        """Enclose Σ tr(U'·M·U) over the scenarios. Inputs have the shape (cells, 1, 1)."""
        parts = []
        for features, entries in self.pieces(inputs, None):
            along = features(directed[:, 0], directed[:, 1])
            for (a, b), entry in entries.items():
                parts.append((square(along[a]) if a == b else along[a] * along[b] * 2.0) * entry)
        result = sum(parts[1:], parts[0])
        if isinstance(result, Dual):
            return Dual(result.value.sum((-2, -1)), result.slope.sum((-2, -1)))
        return result.sum((-2, -1))
