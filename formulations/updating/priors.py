"""What is believed about a unit's model values before it is read."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from formulations.arithmetic import Array
from formulations.arithmetic.special import scipy_special

FARTHEST = 150.0  # no value's log is followed further than this from its centre


@dataclass(frozen=True)
class Factor:
    """One independent uncertain number x, sampled as z = log x if `logarithmic` and else as x.

    The numbers are min and max, mean and sd, median and sigma, or shape and rate. A uniform or
    normal distribution of a number that has a log is cut off at 0.
    """

    distribution: str
    numbers: tuple[float, ...]
    logarithmic: bool
    origin: float  # z at the central values
    loadings: Mapping[str, float]  # how far each quantity's log moves with z

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """Draw z, one from each of `count` equally likely ranges, in a random order."""
        special, (first, second) = scipy_special(), self.numbers
        p = (random.permutation(count) + 0.5) / count
        if self.distribution == "uniform":
            least = max(first, 0.0) if self.logarithmic else first
            x = least + p * (second - least)
        elif self.distribution == "normal":
            kept = special.ndtr(first / second) if self.logarithmic else 1.0
            x = first - second * special.ndtri(p * kept)
        elif self.distribution == "lognormal":
            x = first * np.exp(np.clip(second * special.ndtri(p), -FARTHEST, FARTHEST))
        else:
            x = special.gammaincinv(first, p) / second
        return np.log(np.maximum(x, 1e-300)) if self.logarithmic else x

    def log_density(self, z: Array) -> Array:
        """The log density of z, up to a constant."""
        first, second = self.numbers
        x = np.exp(z) if self.logarithmic else z
        if self.distribution == "uniform":
            density = np.where((first <= x) & (x <= second), 0.0, -np.inf)
        elif self.distribution == "normal":
            density = -0.5 * ((x - first) / second) ** 2
        elif self.distribution == "lognormal":
            density = -0.5 * (np.log(x / first) / second) ** 2 - np.log(x)
        else:
            density = (first - 1) * np.log(x) - second * x
        return density + z if self.logarithmic else density


@dataclass(frozen=True)
class Priors:
    """The values at a unit's condition. Each one's log is linear in the factors."""

    centre: Mapping[str, float]
    factors: tuple[Factor, ...] = ()

    @property
    def uncertain(self) -> list[str]:
        return [name for name in self.centre if any(name in f.loadings for f in self.factors)]

    def sole(self, name: str, distribution: str) -> tuple[float, float, float] | None:
        """If all that is uncertain is `name` = scale × x, and x has this distribution.

        Returns the distribution's two numbers and the scale.
        """
        if len(self.factors) != 1 or self.uncertain != [name]:
            return None
        (factor,) = self.factors
        direct = factor.logarithmic and math.isclose(factor.loadings[name], 1, rel_tol=1e-9)
        if factor.distribution != distribution or not direct:
            return None
        return factor.numbers[0], factor.numbers[1], self.centre[name] / math.exp(factor.origin)

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """Draw the factors: (count, factors). With none, one row stands for all."""
        if not self.factors:
            return np.empty((1, 0))
        return np.column_stack([factor.draw(random, count) for factor in self.factors])

    def _shifts(self, z: Array) -> Array:
        loadings = [[f.loadings.get(name, 0.0) for name in self.centre] for f in self.factors]
        moved = z - np.array([factor.origin for factor in self.factors])
        shifts: Array = moved @ np.reshape(loadings, (len(self.factors), len(self.centre)))
        return shifts

    def values(self, z: Array) -> dict[str, Array]:
        """Each quantity's value for each row of factors."""
        ratios = np.exp(np.clip(self._shifts(z), -FARTHEST, FARTHEST)).T
        return {name: self.centre[name] * r for name, r in zip(self.centre, ratios, strict=True)}

    def log_density(self, z: Array) -> Array:
        total = np.where((np.abs(self._shifts(z)) < FARTHEST).all(1), 0.0, -np.inf)
        for factor, column in zip(self.factors, z.T, strict=True):
            total += factor.log_density(column)
        return total
