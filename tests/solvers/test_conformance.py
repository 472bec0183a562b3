"""What every solver must do on every problem that it accepts."""

import numpy as np
import pytest

import optplan
from formulations.recheck import recheck
from solvers.protocol import Options, Run
from solvers.registry import SOLVERS, find_solver, run_solver
from tests.samples import brute_force, problem_of, random_instance, shipped

# The papers' best known values.
CASES = {
    "led-two-level": 0.12920031,
    "diode-hourly-censored": 3.3635832,
    "resistor-practical": 0.025689977,
    "semiconductor-phase2": 0.0017954127,
}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def conforms(solver, problem, best):
    if not problem.space.empty and (reason := find_solver(solver).refusal(problem)):
        assert solver == "enumeration" and "not finite" in reason
        return
    run = run_solver(solver, Run(problem))
    assert run.stopped == "finished"
    assert run.bound is None or run.bound <= best * (1 + 1e-7)
    if best == np.inf:
        assert run.best is None
        return
    assert problem.feasible(run.best[None])[0]
    assert recheck(problem, run.best)[0] == pytest.approx(run.value, rel=1e-6)
    assert run.value == pytest.approx(best, rel=0.01 if run.bound is None else 1e-3)
    assert run.value >= best * (1 - 1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", CASES)
def test_each_solver_reaches_the_best_known_plans(name, solver):
    conforms(solver, problem_of(name), CASES[name])


@pytest.mark.parametrize(
    "seed", [*range(1, 12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 80))]
)
def test_each_solver_matches_brute_force(seed):
    instance = random_instance(seed)
    problem, best = problem_of(instance), brute_force(instance)
    for solver in SOLVERS:
        conforms(solver, problem, best)


@pytest.mark.parametrize("seed", [1, *(pytest.param(s, marks=pytest.mark.slow) for s in (2, 3, 4))])
def test_a_destructive_test_pays_for_its_longest_time(seed):
    instance = random_instance(seed, kind="destructive")
    for point in instance["plan"]["points"][:2]:
        point["time"] = {"min": 20, "max": 100, "step": 20}
    instance["costs"] = {"per_unit": 10, "per_time": 1}
    instance["limits"] = {"units": 12, "budget": 140}
    problem, best = problem_of(instance), brute_force(instance)
    assert np.isfinite(best)
    for solver in SOLVERS:
        conforms(solver, problem, best)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_same_seed_gives_the_same_plan(solver):
    name = "diode-hourly-censored" if solver == "enumeration" else "insulation-free-times"
    first, second = (optplan.solve(shipped(name), solver=solver, seed=5) for _ in range(2))
    assert first.plan == second.plan


@pytest.mark.parametrize("solver", SOLVERS)
def test_out_of_time_gives_a_plan_and_an_honest_gap(solver):
    result = optplan.solve(shipped("led-two-level"), solver=solver, time_limit=0)
    assert (result.status, result.stopped) == ("feasible", "time-limit")
    assert (
        result.bound is None
        or result.bound <= CASES["led-two-level"] <= result.objective * 1.000001
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_interruption_keeps_the_best_plan(solver):
    def interrupt(run):
        if run.best is not None:
            raise KeyboardInterrupt

    run = run_solver(solver, Run(problem_of("led-two-level"), Options(), interrupt))
    assert run.stopped == "interrupted" and np.isfinite(run.value)


@pytest.mark.parametrize("solver", ["ipopt", "genetic", "highs"])
def test_without_a_proof_the_status_is_feasible(solver):
    result = optplan.solve(shipped("adhesive-bond"), solver=solver)
    assert (result.status, result.bound, result.gap) == ("feasible", None, None)


def test_enumeration_refuses_a_large_space_with_its_count():
    instance = shipped("semiconductor-phase1") | {"limits": {"units": 1004}}
    with pytest.raises(optplan.InputError, match="167,668,501 allocations"):  # C(1003, 3)
        optplan.solve(instance, solver="enumeration")


@pytest.mark.parametrize("solver", ["highs", "enumeration"])
def test_chen_search_at_four_levels(solver):
    points = [{"temperature": level} for level in (30, 40, 50, 60)]
    changes = {"plan.points": points, "plan.interval": {"step": 50}, "limits.min_share": 0.1}
    found, best = (
        optplan.solve(shipped("led-two-level"), solver=s, gap=1e-6, overrides=changes)
        for s in (solver, "auto")
    )
    assert found.status == "optimal" and found.plan == best.plan
