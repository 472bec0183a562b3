"""Scores a pinned plan from its physical settings, as the user will read them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from formulations import life
from formulations.arithmetic import Array
from formulations.arrangement import Arrangement
from formulations.errors import Fault, raise_faults
from formulations.problem import Problem
from formulations.recheck import Precision, recheck, unidentified
from formulations.space import Space
from formulations.spec import Limits, Spec
from optplan.planning.planned import PlannedTest, planned_test
from optplan.planning.search import cannot_identify
from solvers.reverse import LIMIT_OF, with_limit


@dataclass(frozen=True)
class Score:
    test: PlannedTest
    problem: Problem  # with everything pinned and no limits, at the central planning values
    x: Array
    precision: Precision
    objective: float  # over the scenarios, if there are any
    scenarios: list[float]  # the criterion in each
    estimate: float

    @property
    def cost(self) -> float:
        return float(self.problem.space.cost(self.x))


def _unlimited(spec: Spec) -> Spec:
    limits = Limits(units=None if spec.design.whole else spec.limits.units, min_units=0)
    return replace(spec, limits=limits)


def score(test: PlannedTest) -> Score:
    spec = _unlimited(test.spec)
    central = Problem(replace(spec, scenarios=()))
    x = central.space.declared[0]
    objective, (precision,) = recheck(central, x)
    each: list[Precision] = []
    if spec.scenarios:
        objective, each = recheck(Problem(spec), x)
    if not math.isfinite(objective):
        worst = max([precision, *each], key=lambda p: p.criterion)
        names = unidentified(central, worst, central.gradients[0]) or central.names
        raise cannot_identify(names, spec)
    goal, values = spec.goal, spec.values
    estimate = np.exp(life.log_life(values.model, values.at_use(), goal.estimate, goal.probability))
    return Score(
        test, central, x, precision, objective, [p.criterion for p in each], float(estimate)
    )


def tidied(problem: Problem, x: Array) -> Array:
    """Clear a solver's dust: shares that are all but 0, and a last digit over a limit."""
    space, x = problem.space, problem.space.canonical(x)
    units, lo = x[space.units], space.declared[0][space.units]
    dust = (units > lo) & (units - lo < 1e-6 * units.sum()) & ~space.grid.discrete[space.units]
    if dust.any():
        clean = x.copy()
        clean[space.units] = np.where(dust, lo, units)
        clean[space.settings + units.argmax()] += (units - lo)[dust].sum()
        close = recheck(problem, clean)[0] <= recheck(problem, x)[0] * (1 + 1e-8)
        x = clean if close and problem.feasible(clean[None])[0] else x
    lengths = [i for i in space.lengths if space.free[i] and not space.grid.discrete[i]]
    for shrink in (1e-15, 1e-13, 1e-11, 1e-9) if lengths and not space.spec.design.stepped else ():
        usage = space.usage(x, space.limits)
        if any(usage[key][0] > usage[key][1] for key in ("budget", "duration") if key in usage):
            x[lengths] = np.maximum(x[lengths] * (1 - shrink), space.declared[0][lengths])
    if (longest := space.arrangement.longest) is not None:
        times = [i for i in space.arrangement.times if i is not None and not space.grid.discrete[i]]
        x[times] = np.minimum(x[times], x[longest])
    return x


def _with_implied_units(spec: Spec) -> Spec:
    """Pin the units that follow from limits.units: those of stated shares, and of steps."""
    design, count = spec.design, spec.limits.units
    if design.stepped and count and not any(p.units or p.share for p in design.points):
        space = Space(spec)
        total = count if space.empty else math.floor(space.total) if design.whole else count
        design = replace(design, points=tuple(replace(p, units=total) for p in design.points))
    shares = [point.share for point in design.points]
    if design.whole and count and shares and all(isinstance(share, float) for share in shares):
        wanted = np.array(shares, float) * count
        whole = np.floor(wanted + 1e-9)
        whole[np.argsort(whole - wanted, kind="stable")[: round(wanted.sum() - whole.sum())]] += 1
        pairs = zip(design.points, whole.tolist(), strict=True)
        design = replace(design, points=tuple(replace(p, units=n, share=None) for p, n in pairs))
    return replace(spec, design=design)


def free_names(spec: Spec) -> list[str]:
    variables = Arrangement(_unlimited(_with_implied_units(spec))).variables
    return [variable.name for variable in variables if variable.hi > variable.lo]


def pinned_test(spec: Spec) -> PlannedTest:
    """The test of a plan in which nothing is free; otherwise an error that names what is."""
    free, spec = free_names(spec), _with_implied_units(spec)
    remedy = "Pin it, take the plan from a result with --plan, or use solve"
    raise_faults(Fault(name, "it is free, and evaluate chooses nothing", remedy) for name in free)
    problem = Problem(_unlimited(spec))
    test = planned_test(problem, problem.space.declared[0])
    return replace(test, spec=replace(test.spec, limits=spec.limits))


def vector_of(spec: Spec, test: PlannedTest) -> Array | None:
    """The test as a plan of the spec, or None if the spec's `[plan]` does not allow it."""
    if spec.goal.minimise:  # the limit that is minimised need not be given: let it allow the test
        key, space = LIMIT_OF[spec.goal.minimise], Space(_unlimited(test.spec))
        used = space.usage(space.declared[0], with_limit(spec, key, 1.0).limits)[key][0]
        spec = with_limit(spec, key, getattr(spec.limits, key) or float(used))
    space, own = Space(spec), Space(_unlimited(test.spec))
    wanted = own.inputs(own.declared[0])
    same = spec.design.whole, spec.design.until_failure, spec.design.interval is None
    if same != (test.spec.design.whole, test.spec.design.until_failure, test.interval is None):
        return None
    tested = [point.tested for point in space.arrangement.points]
    if wanted.shape != space.input_offset.shape or tested != test.tested.tolist():
        return None
    matrix = space.input_map.reshape(-1, space.settings)
    settings = np.linalg.lstsq(matrix, (wanted - space.input_offset).ravel())[0]
    missed = (wanted - space.input_offset).ravel() - matrix @ settings
    settings = settings + np.linalg.lstsq(matrix, missed)[0]  # times and levels differ in size
    x = np.r_[settings, own.declared[0][own.units]]
    if space.arrangement.longest is not None:
        x[space.arrangement.longest] = test.duration
    fits = np.allclose(space.inputs(x), wanted, rtol=1e-9, atol=1e-9)
    return x if fits and space.keeps_limits(x[None])[0] else None
