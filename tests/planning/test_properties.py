"""What must hold for any instance: invariance, monotony, and sense at the extremes."""

import copy
import itertools
import json
import math

import pytest

import optplan
from formulations.models import MODELS
from tests.samples import random_instance, shipped

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def plain(kind):
    """The first random instance of a kind with one scenario, listed points and a plan."""
    for seed in range(50):
        instance = random_instance(seed, kind=kind)
        instance["goal"]["criterion"] = "variance"
        simple = "points" in instance["plan"] and "loading" not in instance["plan"]
        if simple and "[" not in json.dumps(instance["model"]):
            result = optplan.solve(instance, gap=1e-6)
            if result.plan:
                return instance, result
    raise AssertionError(kind)


def scaled(value, factor):
    if isinstance(value, dict):
        return {key: item * factor for key, item in value.items()}
    return value if isinstance(value, str) else value * factor


def in_minutes(instance):
    new, model = copy.deepcopy(instance), instance["model"]
    per = 60 ** model.get("time_power", 1)
    times = [(new["plan"], "interval"), (new["plan"], "duration"), (new["limits"], "duration")]
    for table, key in times + [(point, "time") for point in new["plan"]["points"]]:
        if key in table:
            table[key] = scaled(table[key], 60)
    if "costs" in new:
        new["costs"]["per_time"] /= 60
    rate = {"gamma": "shape", "destructive": "rate"}.get(model["kind"], "drift")
    new["model"].get("life", new["model"].get(rate))["at_use"] *= 60 if "life" in model else 1 / per
    if model["kind"] == "wiener":
        new["model"]["diffusion"] /= per**0.5
    if model["kind"] == "inverse-gaussian":
        new["model"]["shape"] /= per**2
    return new


@pytest.mark.parametrize("kind", MODELS)
def test_units_and_order_change_no_answer(kind):
    instance, result = plain(kind)
    fahrenheit = {"relation": "arrhenius", "unit": "degF", "use": 68, "max": 212, "step": 4}
    celsius = optplan.solve(instance, gap=1e-6, overrides={"stress.heat.step": None})
    others = [
        (result, in_minutes(instance), {}, 60),
        (result, instance, {"plan.points": instance["plan"]["points"][::-1]}, 1),
        (celsius, instance, {"stress.heat": fahrenheit, "stress.heat.step": None}, 1),
    ]
    for first, other, changes, factor in others:
        again = optplan.solve(other, gap=1e-6, overrides=changes)
        assert again.log_variance == pytest.approx(first.log_variance, rel=3e-6)
        assert again.estimate == pytest.approx(first.estimate * factor, rel=1e-9)
    assert optplan.evaluate(instance, plan=result).objective == pytest.approx(
        result.objective, rel=1e-12
    )


def test_more_budget_never_makes_the_optimum_worse():
    budgets = (69, 100, 400, 401, 1500, 2500, 9000)
    found = [
        optplan.solve(shipped("led-two-level"), overrides={"limits.budget": b}) for b in budgets
    ]
    assert all(richer.bound <= poorer.objective for poorer, richer in itertools.pairwise(found))
    assert [r.objective for r in found] == sorted((r.objective for r in found), reverse=True)


def exponential(acceleration, units, low="free", duration=10):
    return {
        "stress": {"load": {"relation": "linear", "use": 0, "max": 1}},
        "model": {"kind": "exponential", "life": {"at_use": 1e4, "load": -math.log(acceleration)}},
        "plan": {"duration": duration, "points": [{"load": low}, {"load": "max"}]},
        "limits": {"units": units},
    }


@pytest.mark.parametrize("units", [2, 1_000_000])
@pytest.mark.parametrize("duration", [1e-6, 10, 1e9])
@pytest.mark.parametrize("acceleration", [1, 1e8])
def test_extreme_life_tests_match_the_closed_form(acceleration, duration, units):
    def variance(low):
        a, b = (-math.expm1(-duration * acceleration**s / 1e4) for s in (low, 1))
        first = min(max(round(units / (1 + low * math.sqrt(a / b))), 1), units - 1)
        return (1 / (a * first) + low**2 / (b * (units - first))) / (1 - low) ** 2

    best = min(variance(n / 5000) for n in range(5000))
    result = optplan.solve(exponential(acceleration, units, duration=duration))
    assert result.status == "optimal" and result.bound <= best
    assert result.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("criterion", ["variance", "D", "A"])
def test_weights_that_differ_by_1e16_keep_their_digits(criterion):
    model = {
        "kind": "wiener",
        "threshold": 1,
        "diffusion": 1e-3,
        "drift": {"at_use": 1e-6, "load": math.log(1e8)},
    }
    plan = {"interval": 100, "inspections": 1, "points": [{"load": 0.1}, {"load": "max"}]}
    instance = exponential(1, 10) | {"model": model, "plan": plan, "goal": {"criterion": criterion}}
    result = optplan.solve(instance)
    low, high = 9 * 100 * (1e-3 * 1e8**0.1) ** 2, 100 * 1e10
    wanted = {
        "variance": (1 / low + 0.01 / high) / 0.81,
        "A": (2 / low + 1.01 / high) / 0.81 + 1 / 20,
        "D": (low * 5 / 9 * high * 5 * 0.81 * 20) ** (-1 / 3),
    }
    assert result.status == "optimal" and result.objective == pytest.approx(
        wanted[criterion], rel=1e-7
    )


@pytest.mark.parametrize("name", ["adhesive-bond", "adhesive-bond-inspected"])
@pytest.mark.parametrize(
    "kind", [{}, {"model.kind": "lognormal", "model.shape": None, "model.sigma": 0.5}]
)
@pytest.mark.parametrize(
    ("at_use", "at_max", "quantile"),
    [(1e-15, 1 - 1e-15, 1e-12), (1e-12, 1e-9, 1 - 1e-12), (0.999, 0.9999, 0.5)],
)
def test_probabilities_near_0_and_1(name, kind, at_use, at_max, quantile):
    changes = kind | {
        "model.failing[1].probability": at_use,
        "model.failing[2].probability": at_max,
    }
    changes |= {"goal.probability": quantile}
    result = optplan.solve(shipped(name), overrides=changes)
    assert result.status == "optimal" and 0 < result.estimate < math.inf
    assert result.planning_values["failing"]["at_use"] == pytest.approx(at_use, rel=1e-6)
    other = optplan.solve(shipped(name), overrides=changes, solver="genetic")
    assert result.bound <= other.objective and result.objective <= other.objective * 1.0001
