"""A planned test as something to draw data from."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from formulations.errors import refuse
from formulations.estimation.sampling import Cohort, Experiment, LifeTest, check_size
from formulations.observations import Readings
from formulations.problem import Problem
from formulations.recheck import recheck, unidentified
from formulations.spec import Limits
from optplan.planning.periods import periods
from optplan.planning.planned import PlannedTest


def with_whole_units(test: PlannedTest) -> PlannedTest:
    """The test that can be run: shares rounded, at the central values, and with no limits."""
    units, design = test.whole_units(), test.spec.design
    each = zip(design.points, units.tolist(), strict=True)
    points = tuple(replace(point, units=count, share=None, tested=0) for point, count in each)
    spec = replace(
        test.spec,
        design=replace(design, points=points, whole=True),
        limits=Limits(min_units=0),
        goal=replace(test.spec.goal, criterion="variance"),
        scenarios=(),
    )
    return replace(test, spec=spec, units=units)


def predicted_variance(test: PlannedTest) -> float:
    """The large-sample variance of the log estimate, for a test from `with_whole_units`."""
    problem = Problem(test.spec)
    _, (precision,) = recheck(problem, problem.space.declared[0])
    if not math.isfinite(precision.log_variance):
        names = ", ".join(unidentified(problem, precision, problem.gradients[0]) or problem.names)
        cause = f"with whole units it cannot identify {names}, which the estimate needs"
        raise refuse("plan", cause, "Put at least one unit at more of its points")
    return precision.log_variance


def experiment_of(test: PlannedTest) -> Experiment:
    kind, levels, units = test.spec.values.model.data, test.standardised, test.units.astype(np.intp)
    count = test.inspections if kind == "paths" and test.inspections else 1
    check_size(test.total * count, "plan")
    if kind == "lifetimes":
        lengths = [end - start for start, end in periods(test)]
        each = zip(levels, units.tolist(), lengths, strict=True)
        return LifeTest([Cohort(*parts, test.interval) for parts in each], test.spec.design.stepped)
    unit = np.repeat(np.arange(units.sum()), count)
    if test.times is not None:
        time = np.repeat(test.times, units)
    else:
        assert test.interval is not None
        time = np.tile(test.interval * np.arange(1.0, count + 1), units.sum())
    return Readings(unit, time, np.zeros(len(time)), np.repeat(levels, units, axis=0), ())
