"""A planning question as plain data, in physical units."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from formulations.stress import Stress
from formulations.values import Values


@dataclass(frozen=True)
class Free:
    """A value for the solver to choose: a multiple of `step` from `min` to `max`."""

    min: float | None = None
    max: float | None = None
    step: float | None = None


Setting: TypeAlias = float | Free


@dataclass(frozen=True)
class Point:
    levels: tuple[Setting, ...]
    units: Setting | None = None
    share: Setting | None = None
    tested: int = 0
    time: Setting | None = None
    until: Setting | None = None


@dataclass(frozen=True)
class Design:
    """`[plan]`. Exactly one of `points`, `levels` and `layout` is given."""

    points: tuple[Point, ...] = ()
    levels: tuple[tuple[Setting, ...], ...] = ()
    layout: str | None = None
    whole: bool = True
    stepped: bool = False
    interval: Setting | None = None
    inspections: Setting | None = None
    duration: Setting | None = None
    until_failure: bool = False


@dataclass(frozen=True)
class Limits:
    units: float | None = None
    duration: float | None = None
    budget: float | None = None
    min_units: float | None = None
    min_share: float = 0.0
    chamber_units: float | None = None
    min_failures: float = 0.0


@dataclass(frozen=True)
class Costs:
    per_unit: float = 0.0
    per_measurement: float = 0.0
    per_time: float = 0.0
    per_chamber_time: float = 0.0


@dataclass(frozen=True)
class Goal:
    criterion: Literal["variance", "D", "A"] = "variance"
    estimate: str = "mean-life"
    probability: float | None = None
    # The reverse question: the least of this that reaches the precision factor.
    minimise: Literal["cost", "units", "duration"] | None = None
    precision: float | None = None
    confidence: float = 0.95
    over_scenarios: Literal["average", "worst-case"] = "average"


@dataclass(frozen=True)
class Scenario:
    """One set of planning values. The objective is Σ weight × criterion, or the largest term."""

    values: Values
    weight: float = 1.0


@dataclass(frozen=True)
class Spec:
    stresses: tuple[Stress, ...]
    values: Values  # the central planning values
    design: Design
    limits: Limits = field(default_factory=Limits)
    costs: Costs = field(default_factory=Costs)
    goal: Goal = field(default_factory=Goal)
    scenarios: tuple[Scenario, ...] = ()  # if the values are uncertain
