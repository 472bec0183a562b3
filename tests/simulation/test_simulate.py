"""Simulated precision against the predicted one, and against exact small-sample theory."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from scipy import special, stats
from typer.testing import CliRunner

import optplan
from optplan.cli import app

INSTANCES = Path(__file__).parents[2] / "instances"
B10 = {"probability": 0.1}
SPEED, LIFE = {"at_use": 0.5, "load": 1.5}, {"at_use": 20, "load": -2}
READ = {"interval": 2, "inspections": 3}
PATHS = {"threshold": 20, "time_power": 0.8}
WIENER = {"kind": "wiener", "drift": SPEED, "diffusion": 0.4, **PATHS}
EXPONENTIAL = {"kind": "exponential", "life": LIFE}
SPECIMENS = {"kind": "destructive", "rate": SPEED, "scale": 0.5, **PATHS}


def points(units: int, **first: Any) -> list[dict[str, Any]]:
    return [{"load": 0.3, "units": units, **first}, {"load": 1, "units": units}]


def instance(model: Any, plan: Any, goal: Any = None, **tables: Any) -> dict[str, Any]:
    stress = {"load": {"relation": "linear", "use": 0, "max": 1}}
    plan = {"points": points(100), **plan}
    return {"stress": stress, "model": model, "plan": plan, "goal": goal or {}, **tables}


AGED = {"points": [{"load": s, "time": t, "units": 70} for s, t in ((0, 0), (0.3, 9), (1, 9))]}
STEPS = {"loading": "step", "points": points(300, until=6)}
LARGE = {
    "wiener": instance(WIENER, READ, B10),
    "wiener, every noise": instance(
        WIENER | {"unit_variation": 0.2, "measurement_error": 0.3}, READ, B10
    ),
    "gamma": instance(
        {"kind": "gamma", "shape": SPEED, "rate": {"at_use": 2, "load": -0.3}, **PATHS}, READ
    ),
    "inverse gaussian": instance(
        {"kind": "inverse-gaussian", "drift": SPEED, "shape": 3, **PATHS}, READ, B10
    ),
    "weibull specimens": instance(SPECIMENS | {"distribution": "weibull"}, AGED, B10),
    "lognormal specimens": instance(SPECIMENS | {"distribution": "lognormal"}, AGED, B10),
    "weibull, watched": instance(
        {"kind": "weibull", "shape": 2, "life": LIFE}, {"duration": 10}, B10
    ),
    "weibull, inspected to the end": instance(
        {"kind": "weibull", "shape": 2, "life": LIFE},
        {"interval": 2, "inspections": "until-failure"},
        B10,
    ),
    "lognormal, inspected": instance(
        {"kind": "lognormal", "sigma": 0.8, "life": LIFE}, READ | {"inspections": 6}
    ),
    "exponential, to the end": instance(EXPONENTIAL, {"duration": "until-failure"}),
    "steps, watched": instance(EXPONENTIAL, STEPS | {"duration": 9}),
    "steps, inspected": instance(EXPONENTIAL, STEPS | {"interval": 3, "inspections": 4}),
    "steps, to the end": instance(
        EXPONENTIAL, STEPS | {"interval": 3, "inspections": "until-failure"}
    ),
    "singular": instance(WIENER, READ | {"points": [{"load": 0, "units": 150}]}, B10),
}


@pytest.mark.parametrize("runs", [200, pytest.param(4000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", LARGE)
def test_a_large_sample_agrees_with_the_prediction(name: str, runs: int) -> None:
    result = optplan.simulate(LARGE[name], runs=runs, jobs=1)
    errors = result.monte_carlo_errors
    assert (result.runs, result.failed_fits, result.trusted) == (runs, 0, True)
    error = errors["simulated_log_variance"]
    assert error == pytest.approx(result.log_variance * (2 / runs) ** 0.5, rel=0.4)
    assert result.simulated_log_variance == pytest.approx(result.log_variance, abs=3.5 * error)
    # With 200 units, coverage is still up to about half a point short of its limit.
    assert result.coverage == pytest.approx(0.95, abs=0.005 + 3.5 * (0.95 * 0.05 / runs) ** 0.5)
    assert result.log_variance == pytest.approx(optplan.evaluate(LARGE[name]).log_variance)


def test_three_exponential_lives_follow_the_exact_law() -> None:
    """The estimate over the truth is Gamma(3)/3, and its reported variance is always 1/3."""
    plan = {"duration": "until-failure", "points": [{"load": 0, "units": 3}]}
    result = optplan.simulate(instance(EXPONENTIAL, plan), runs=5000, jobs=1)
    law, reach = stats.gamma(3, scale=1 / 3), 1.959964 / 3**0.5
    exact = {
        "simulated_log_variance": special.polygamma(1, 3),
        "log_bias": special.digamma(3) - np.log(3),
        "coverage": law.cdf(np.exp(reach)) - law.cdf(np.exp(-reach)),
    }
    for key, value in exact.items():
        assert result[key] == pytest.approx(value, abs=3.5 * result.monte_carlo_errors[key])
    assert result.log_variance == pytest.approx(1 / 3)
    assert result.simulated_interval == pytest.approx(20 * law.ppf([0.025, 0.975]), rel=0.08)
    assert result.trusted is False and "too low" in result.warnings[0]


def test_a_fit_fails_just_when_a_level_has_no_failure() -> None:
    result = optplan.simulate(
        instance(EXPONENTIAL, {"duration": 3, "points": points(4)}), runs=2000, jobs=1
    )
    none = np.exp(-4 * 3 / (20 * np.exp(-2 * np.array([0.3, 1]))))
    assert result.failed_fits / 2000 == pytest.approx(1 - (1 - none).prod(), abs=0.035)
    assert f"{result.failed_fits} of the 2,000 fits failed" in result.warnings[1]


def test_twelve_adhesive_bonds_are_too_few(tmp_path: Path) -> None:
    page = tmp_path / "runs.html"
    options = ["--set", "limits.units=12", "--runs", "300", "--json", "--report", str(page)]
    done = CliRunner().invoke(app, ["simulate", str(INSTANCES / "adhesive-bond.toml"), *options])
    result = json.loads(done.stdout)
    assert sum(point["units"] for point in result["plan"]["points"]) == 12
    assert result["trusted"] is False and result["failed_fits"] > 30
    assert result["warnings"][0].startswith("Do not trust the large-sample precision")
    assert page.read_text().count("<img") == 1 and "Do not trust" in page.read_text()


def test_when_every_fit_fails_nothing_is_made_up() -> None:
    """A lone rise can be matched exactly by its own shape and rate."""
    model = {"kind": "gamma", "shape": SPEED, "rate": {"at_use": 2, "load": -0.3}, **PATHS}
    plan = {
        "interval": 5,
        "inspections": 1,
        "points": [{"load": 0.3, "units": 9}, {"load": 1, "units": 1}],
    }
    result = optplan.simulate(instance(model, plan), runs=60, jobs=1)
    assert (result.failed_fits, result.simulated_log_variance, result.trusted) == (60, None, False)
    assert (
        "in 60 the likelihood had no maximum" in result.warnings[1]
        and "shape.load" in result.warnings[1]
    )
    assert "60 of the fits failed" in str(result) and result.figures() == {}


def test_rises_too_small_for_a_gauge_are_pointed_out() -> None:
    model = {"kind": "gamma", "threshold": 20, "shape": {"at_use": 0.001, "load": 2}, "rate": 1}
    result = optplan.simulate(instance(model, READ), runs=20, jobs=1)
    assert any("no gauge" in text and "count as censored" in text for text in result.warnings)


def test_shares_are_rounded_and_the_prediction_is_for_the_whole_units() -> None:
    shares = [
        {"load": 0.3, "share": 0.64},
        {"load": 0.5, "share": 0.01},
        {"load": 1, "share": 0.35},
    ]
    source = instance(
        WIENER, READ | {"allocation": "shares", "points": shares}, limits={"units": 11}
    )
    result = optplan.simulate(source, runs=20, jobs=1)
    whole = READ | {"points": [{"load": 0.3, "units": 7}, {"load": 1, "units": 4}]}
    assert [point["units"] for point in result.plan["points"]] == [7, 0, 4]
    assert result.log_variance == pytest.approx(
        optplan.evaluate(instance(WIENER, whole)).log_variance
    )
    assert result.trusted is None and "rounded" in result.warnings[-1]


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_saved_plan_and_a_seed_fix_the_result(tmp_path: Path, workers: int) -> None:
    source, saved = LARGE["gamma"], tmp_path / "plan.json"
    saved.write_text(json.dumps({"plan": READ | {"points": points(20)}}))
    one, two, other = (
        optplan.simulate(source, plan=saved, runs=210, seed=seed, jobs=jobs).to_dict()
        for seed, jobs in ((7, 1), (7, workers), (8, 1))
    )
    assert one == two and one["log_bias"] != other["log_bias"]
    assert one["log_variance"] == pytest.approx(5 * optplan.evaluate(source).log_variance)
    with pytest.raises(optplan.InputError, match="already an input"):
        optplan.simulate(source, plan=saved, report=saved)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 1}, "--runs"),
        ({"runs": 10**7}, "1,000,000"),
        ({"seed": -1}, "--seed"),
        ({"jobs": 0}, "--jobs"),
        ({"plan": 3}, "path or a dict"),
        ({"overrides": {"plan": None}}, "plan: it is missing"),
        ({"overrides": {"plan.points": points(1_000_000)}}, "past the limit"),
        ({"overrides": {"plan.points[1].units": 0}}, r"cannot identify drift\."),
    ],
)
def test_bad_input(options: dict[str, Any], message: str) -> None:
    with pytest.raises(optplan.InputError, match=message):
        optplan.simulate(LARGE["wiener"], **options)
