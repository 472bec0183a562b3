"""Checks of what the solvers see: the gradient, the objective, the cost and the Pyomo model."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from formulations.arithmetic import Array
from formulations.checks import precise
from formulations.checks.dense import MOST_READINGS, is_correlated
from formulations.checks.findings import Finding, Tally
from formulations.checks.plans import SymbolicPlan
from formulations.checks.quantities import Computed
from formulations.errors import InputError
from formulations.loading import load
from formulations.recheck import recheck

_MOST_SCENARIOS = 3  # checked one by one
_MOST_SWITCHES = 40  # with a wider range of inspections, the Pyomo model is built for one count


def _named(plan: SymbolicPlan, x: Array) -> dict[str, float]:
    return {symbol.name: float(number) for symbol, number in plan.plan_point(x).items()}


def _scenarios(plan: SymbolicPlan) -> list[int]:
    last = len(plan.problem.scenarios) - 1
    return sorted({round(s) for s in np.linspace(0, last, _MOST_SCENARIOS).tolist()})


def check_gradient(plan: SymbolicPlan) -> Finding:
    tally = Tally("The gradient is that of the log estimate", "60-digit differences", 1e-7)
    for s in _scenarios(plan):
        point = plan.model_point(plan.problem.scenarios[s].values)
        computed, at = Computed(plan, point).gradient, {p.name: x for p, x in point.items()}
        for name, stated, own in zip(
            plan.problem.names, plan.problem.gradients[s], computed, strict=True
        ):
            tally.compare(f"the slope in {name}", stated, own, at, 1e-3 * np.abs(computed).max())
    return tally.finding()


def check_objective(plan: SymbolicPlan, plans: Array) -> Iterator[Finding]:
    problem, count = plan.problem, plan.laid.inspections
    # A life test that is inspected without end treats its late intervals as watched.
    tolerance = 1e-4 if problem.information.endless else 1e-6
    name = "The objective follows from the units' information"
    tally = Tally(name, "the chain rule and a dense inverse at 60 digits", tolerance)
    search = Tally("The search and the recheck score plans alike", "trial plans", 1e-4)
    cost = Tally("The cost is the sum of its items", "trial plans", 1e-12)
    for turn, x in enumerate(plans.copy()):
        if count is not None and is_correlated(plan.model):
            x[count] = min(x[count], MOST_READINGS // 4)
        (objective, found), at, point = recheck(problem, x), _named(plan, x), plan.plan_point(x)
        for s in _scenarios(plan)[turn :: len(plans)] or [0]:
            own = Computed(plan, point | plan.model_point(problem.scenarios[s].values))
            tally.compare("the objective", found[s].criterion, own.objective, at)
            tally.compare("log_variance", found[s].log_variance, own.log_variance, at)
            if math.isfinite(objective):
                tally.compare_information(found[s].information, own.information, at)
        search.compare("the objective", problem.objective(x[None])[0], objective, at)
        cost.compare("the cost", float(problem.space.cost(x)), precise.value(plan.cost, point), at)
    yield tally.finding()
    yield search.finding()
    if plan.cost != 0:
        yield cost.finding()


def _violation(constraints: Any) -> float:
    return max((-min(row.lslack(), row.uslack()) for row in constraints.values()), default=0.0)


def check_pyomo(plan: SymbolicPlan, plans: Array) -> Finding:
    """Load plans into the model. Its equations must hold, and its limits be the plan's."""
    problem, space, count = plan.problem, plan.problem.space, plan.laid.inspections
    name = "The Pyomo model agrees with the numeric one"
    tally = Tally(name, "its objective, equations and limits at trial plans", 1e-5)
    plans, pinned = plans.copy(), {}
    spelt_out = count is not None and not problem.information.smooth_in_count
    if count is not None and spelt_out and space.hi[count] - space.lo[count] > _MOST_SWITCHES:
        plans[:, count] = pinned[count] = float(plans[0, count])
        tally.route += f" with {pinned[count]:g} inspections"
    try:
        minlp = load("formulations.minlp").Minlp(problem, pinned)
    except InputError as error:
        return Finding(name, "undecided", error.faults[0].cause)
    model = minlp.model
    for x, value in zip(plans, problem.objective(plans).tolist(), strict=True):
        if not math.isfinite(value):
            continue
        minlp.load(x)
        at = _named(plan, x)
        tally.compare("the objective", model.objective(), value, at)
        for part in ("definition", "inverse"):
            residual = _violation(model.component(part))
            tally.compare(f"the residual of its '{part}' equations", residual, 0.0, at, 1.0)
        excess = _violation(model.limit)
        if len(model.limit) and not space.empty and not 1e-12 < excess < 1e-6:
            kept = float(problem.feasible(x[None])[0])
            tally.compare("whether the limits are kept (1 or 0)", float(excess < 1e-6), kept, at)
    if tally.worst is None:
        tally.doubt = "no trial plan has a finite objective"
    return tally.finding()
