"""Model values given as a list, a range or a prior, and the scenarios that stand for them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations.arithmetic.special import scipy_special
from formulations.errors import raise_faults, refuse, suggest
from optplan.instance.document import Key, Table, assign, overridden, place
from optplan.instance.fields import Wrong, check_number, choose

MOST_SCENARIOS = 250
# Each distribution's keys. A range { min, max } is uniform.
PRIORS = {
    "uniform": ("min", "max"),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sigma"),
    "gamma": ("shape", "rate"),
}


@dataclass(frozen=True)
class Prior:
    """A distribution by name, with its numbers in the order of PRIORS; or a "list" of values."""

    name: str
    numbers: tuple[float, ...]

    @property
    def centre(self) -> float:
        if self.name in ("list", "uniform"):
            return sum(self.numbers) / len(self.numbers)
        return self.numbers[0] / (self.numbers[1] if self.name == "gamma" else 1)

    def nodes(self, count: int) -> list[tuple[float, float]]:
        """Values and weights of a Gauss rule; for a range, the one that includes its ends."""
        if self.name == "list":
            return [(value, 1 / len(self.numbers)) for value in self.numbers]
        first, second = self.numbers
        if self.name == "uniform":
            legendre = np.polynomial.Legendre.basis(count - 1)
            at = np.r_[-1, legendre.deriv().roots(), 1]
            at, weights = first + (at + 1) / 2 * (second - first), 1 / legendre(at) ** 2
        elif self.name == "gamma" and first < 100:
            at, weights = scipy_special().roots_genlaguerre(count, first - 1)
            at = at / second
        else:
            at, weights = np.polynomial.hermite_e.hermegauss(count)
            if self.name == "gamma":  # its Laguerre weights overflow, and it is nearly normal
                at = scipy_special().gammaincinv(first, scipy_special().ndtr(at)) / second
            elif self.name == "normal":
                at = first + second * at
            else:
                at = first * np.exp(np.clip(second * at, -200, 200))
        return list(zip(at.tolist(), (weights / weights.sum()).tolist(), strict=True))


def read_prior(value: Any) -> Prior:
    if isinstance(value, list):
        return Prior("list", tuple(check_number(item) for item in value))
    if not isinstance(value, dict):
        raise Wrong("this is no prior", 'Write { prior = "normal", mean = ..., sd = ... }')
    name = choose(value.get("prior", "uniform"), PRIORS)
    for key in [*value, *PRIORS[name]]:
        if key not in (*PRIORS[name], "prior"):
            raise Wrong("this key is unknown here", suggest(key, PRIORS[name]), (key,))
        if key not in value:
            raise Wrong("it is missing", f"Give both {' and '.join(PRIORS[name])}", (key,))
    first, second = (
        check_number(value[key], *([] if key in ("min", "max", "mean") else [0]), strictly=True)
        for key in PRIORS[name]
    )
    if name == "uniform" and first >= second:
        raise Wrong(f"its min, {first:g}, is not below its max, {second:g}", "Swap them")
    return Prior(name, (first, second))


def _leaves(value: Any, key: Key) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, dict):
        if key and ("prior" in value or ({"min", "max"} & set(value) and len(value) <= 2)):
            yield key, value
        else:
            for name, item in value.items():
                yield from _leaves(item, (*key, name))
    elif isinstance(value, list) and value:
        if all(isinstance(item, int | float) for item in value):
            yield key, value
        else:
            for i, item in enumerate(value):
                yield from _leaves(item, (*key, i))


def find_priors(model: Table) -> dict[Key, Prior]:
    """The uncertain values of a `[model]` table, by their keys in it."""
    found, faults = {}, []
    for key, value in _leaves(model, ()):
        try:
            found[key] = read_prior(value)
        except Wrong as error:
            faults.append(error.at(("model", *key)))
    raise_faults(faults)
    return found


def pinned(model: Table, numbers: dict[Key, float]) -> Table:
    table = overridden(model, None)
    for key, number in numbers.items():
        assign(table, key, number)
    return table


def combinations(priors: dict[Key, Prior], points: int) -> list[tuple[dict[Key, float], float]]:
    """Every combination of the priors' nodes, with its weight."""
    nodes = [prior.nodes(points) for prior in priors.values()]
    check_count(math.prod(map(len, nodes)), ", ".join(place(("model", *key)) for key in priors))
    return [
        (dict(zip(priors, (v for v, _ in choice), strict=True)), math.prod(w for _, w in choice))
        for choice in itertools.product(*nodes)
    ]


def check_count(count: int, where: str) -> None:
    if count > MOST_SCENARIOS:
        cause = f"they give {count:,} scenarios, past the limit of {MOST_SCENARIOS}"
        raise refuse(
            where, cause, "Set uncertainty.points = 2, or pin the values that matter least"
        )
