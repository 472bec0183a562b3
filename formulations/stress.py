"""Stresses, and the standardised scale on which the models are linear."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from formulations.arithmetic import Number
from formulations.arithmetic.functions import log

BOLTZMANN = 8.617333262e-5  # eV/K
# kelvin = (level + shift) * factor
TEMPERATURE_SCALES = {"K": (0.0, 1.0), "degC": (273.15, 1.0), "degF": (459.67, 5 / 9)}


@dataclass(frozen=True)
class Stress:
    """A stress whose standardised level s is 0 at `use` and 1 at `max`."""

    name: str
    relation: Literal["arrhenius", "power", "linear"]
    use: float
    max: float
    unit: str = ""
    min: float | None = None
    step: float | None = None
    min_gap: float = 0.05

    def kelvin(self, level: Number) -> Number:
        shift, factor = TEMPERATURE_SCALES[self.unit]
        return (level + shift) * factor

    def transformed(self, level: Number) -> Number:
        """The scale whose slope is an activation energy, an exponent or a plain rate."""
        if self.relation == "arrhenius":
            return -1 / (BOLTZMANN * self.kelvin(level))
        return log(level) if self.relation == "power" else level

    @property
    def span(self) -> float:
        """A physical slope times this is the coefficient of s."""
        return float(self.transformed(self.max) - self.transformed(self.use))

    def standardised(self, level: Number) -> Number:
        return (self.transformed(level) - float(self.transformed(self.use))) / self.span

    def physical(self, s: Number) -> Number:
        x = self.transformed(self.use) + s * self.span
        if self.relation == "arrhenius":
            shift, factor = TEMPERATURE_SCALES[self.unit]
            return -1 / (BOLTZMANN * x) / factor - shift
        return np.exp(x) if self.relation == "power" else x
