"""Gamma and inverse Gaussian updates, against Limon's tables and against quadrature."""

from __future__ import annotations

import numpy as np
import pytest
from scipy import integrate, special, stats

import optplan

TIMES, LEVELS, POWER = [15, 25, 35], [0.0523, 0.0874, 0.125], 0.986
SHAPE = {"prior": "gamma", "shape": 5.714, "rate": 9.2592}
RATE = {"prior": "gamma", "shape": 11.19, "rate": 0.0645}


@pytest.fixture(scope="module")
def resistor(field):
    def run(shape, rate, times=TIMES, levels=LEVELS, seed=0, **model):
        model = {"kind": "gamma", "threshold": 0.2, "time_power": POWER} | model
        instance = field(times, levels, {"shape": shape, "rate": rate}, **model)
        return optplan.update(instance, seed=seed)

    return run


def lives(unit, key):
    return [entry["remaining_life"][key] for entry in unit["updates"]]


def means(unit, name):
    return [entry["posterior"][name]["mean"] for entry in unit["updates"]]


def grid_posterior(log_prior, times, levels):
    """Weights on a grid that is even in the logs of shape and rate."""
    shape, rate = np.meshgrid(np.geomspace(1e-3, 40, 260), np.geomspace(0.1, 1e4, 260))
    logs = log_prior(shape, rate) + np.log(shape * rate)
    spans = np.diff(np.power(times, POWER), prepend=0)
    for span, rise in zip(spans, np.diff(levels, prepend=0), strict=True):
        law = stats.gamma(shape * span, scale=1 / rate)
        logs += law.logpdf(rise) if rise else law.logcdf(1e-4)
    weights = np.exp(logs - logs.max())
    kept = weights > 1e-14
    return shape[kept], rate[kept], weights[kept] / weights.sum()


def limon_prior(shape, rate):
    return 4.714 * np.log(shape) - 9.2592 * shape + 10.19 * np.log(rate) - 0.0645 * rate


def test_conjugate_means_are_table_5_1(resistor):
    (unit,) = resistor(0.63, RATE).units
    assert unit["method"] == "conjugate"
    assert means(unit, "rate") == pytest.approx([173.702, 172.785, 169.759], abs=6e-4)


def test_conjugate_remaining_life_averages_over_the_rate(resistor):
    last = resistor(0.63, RATE).units[0]["updates"][-1]
    posterior = stats.gamma(11.19 + 0.63 * 35**POWER, scale=1 / (0.0645 + 0.125))
    rates = posterior.ppf((np.arange(4000) + 0.5) / 4000)

    def failed(ahead):
        return special.gammaincc(0.63 * ((35 + ahead) ** POWER - 35**POWER), rates * 0.075).mean()

    life = last["remaining_life"]
    found = [failed(time) for time in (life["median"], *life["interval"])]
    assert found == pytest.approx([0.5, 0.025, 0.975], abs=2e-5)
    assert life["mean"] == pytest.approx(integrate.quad(lambda r: 1 - failed(r), 0, 150)[0], 1e-4)
    assert last["posterior"]["rate"]["interval"] == pytest.approx(posterior.interval(0.95))


def test_remaining_life_at_known_values_is_table_5_3_and_the_exact_one(resistor):
    (unit,) = resistor(0.63, 183.22).units
    assert lives(unit, "approximate_mean") == pytest.approx([46.16, 35.26, 23.63], abs=0.005)
    assert lives(unit, "mean") == pytest.approx([46.66, 35.85, 24.20], abs=0.005)
    assert unit["prior"]["remaining_life"]["approximate_mean"] == pytest.approx(62.47, abs=0.005)


def test_an_old_unit_has_longer_left_when_wear_slows(resistor):
    young, old = (
        resistor(5.0, 183.22, [age], [0.1], time_power=0.5).units[0]["updates"][0]["remaining_life"]
        for age in (4, 100)
    )
    assert young["approximate_mean"] == old["approximate_mean"]
    rises = np.random.default_rng(1).gamma(5 * ((100 + old["median"]) ** 0.5 - 10), size=400_000)
    assert (rises / 183.22 >= 0.1).mean() == pytest.approx(0.5, abs=0.003)
    assert old["median"] > 3 * young["median"]


def test_joint_update_agrees_with_quadrature(resistor):
    result = resistor(SHAPE, RATE)
    (unit,) = result.units
    assert (unit["method"], unit["mcmc"][-1]["converged"], result.warnings) == ("mcmc", True, [])
    printed = [(0.6317, 173.91), (0.6584, 177.26), (0.6889, 180.11)]
    for count, entry in enumerate(unit["updates"], start=1):
        shape, rate, weights = grid_posterior(limon_prior, TIMES[:count], LEVELS[:count])
        assert (weights @ shape, weights @ rate) == pytest.approx(printed[count - 1], rel=1e-4)
        for name, value in (("shape", shape), ("rate", rate)):
            found, mean = entry["posterior"][name], weights @ value
            sd = np.sqrt(weights @ (value - mean) ** 2)
            assert abs(found["mean"] - mean) < 4 * sd / entry["effective_draws"] ** 0.5
            assert found["sd"] == pytest.approx(sd, rel=0.03)
        life, age = entry["remaining_life"], entry["time"]
        ahead = np.array([life["median"], *life["interval"]])[:, None]
        spans = (age + ahead) ** POWER - age**POWER
        chances = special.gammaincc(shape * spans, rate * (0.2 - LEVELS[count - 1])) @ weights
        assert chances[0] == pytest.approx(0.5, abs=0.01)
        assert chances[1:] == pytest.approx([0.025, 0.975], abs=0.003)


def test_a_seed_repeats_the_chain_whatever_the_global_state(resistor):
    def run(seed):
        np.random.seed(None)
        return resistor(SHAPE, RATE, [15], [0.0523], seed=seed).to_dict()

    first = run(3)
    assert run(3) == first


@pytest.mark.slow
def test_chains_from_many_seeds_scatter_about_the_quadrature_as_their_draws_say(resistor):
    last = [resistor(SHAPE, RATE, seed=seed).units[0]["updates"][-1] for seed in range(24)]
    found = np.array([entry["posterior"]["shape"]["mean"] for entry in last])
    error = last[0]["posterior"]["shape"]["sd"] / last[0]["effective_draws"] ** 0.5
    assert abs(found.mean() - 0.6889) < 3 * error / 24**0.5
    assert found.std(ddof=1) == pytest.approx(error, rel=0.45)


@pytest.mark.slow
def test_a_flat_step_is_censored_at_the_resolution(resistor):
    times, levels = [15, 15.5, 25], [0.0523, 0.0523, 0.0874]
    result = resistor(SHAPE, RATE, times, levels)
    shape, _, weights = grid_posterior(limon_prior, times, levels)
    assert means(result.units[0], "shape")[-1] == pytest.approx(weights @ shape, rel=0.012)
    assert any("item 2" in w and "update.resolution" in w for w in result.warnings)


@pytest.mark.slow
def test_very_vague_priors_give_the_right_posterior(resistor):
    vague = {"prior": "gamma", "shape": 0.001, "rate": 0.001}
    times = np.arange(3.0, 37, 3)
    rises = np.random.default_rng(2).gamma(0.63 * np.diff(times**POWER, prepend=0), 1 / 183)
    result = resistor(vague, vague, times[-10:], rises.cumsum()[-10:])

    def log_prior(shape, rate):
        return -0.999 * np.log(shape * rate) - 0.001 * (shape + rate)

    shape, rate, weights = grid_posterior(log_prior, times[-10:], rises.cumsum()[-10:])
    (unit,) = result.units
    assert means(unit, "shape")[-1] == pytest.approx(weights @ shape, rel=0.02)
    assert means(unit, "rate")[-1] == pytest.approx(weights @ rate, rel=0.02)
    assert unit["prior"]["remaining_life"]["mean"] is None
    # One reading cannot tell two vague values apart, and the result says so.
    assert unit["mcmc"][-1]["converged"]
    assert any("did not converge at age 9" in warning for warning in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ({"min": 100, "max": 160}, stats.uniform(100, 60)),
        ({"prior": "normal", "mean": 100, "sd": 90}, stats.norm(100, 90)),
        ({"prior": "lognormal", "median": 120, "sigma": 0.3}, stats.lognorm(0.3, scale=120)),
    ],
)
def test_each_kind_of_prior(resistor, prior, law):
    (unit,) = resistor(0.63, prior, [15], [0.0523]).units
    rate = np.arange(0.05, 900, 0.1)
    before = law.pdf(rate)
    after = before * stats.gamma.pdf(0.0523, 0.63 * 15**POWER, scale=1 / rate)
    assert unit["prior"]["posterior"]["rate"]["mean"] == pytest.approx(
        np.average(rate, weights=before), rel=1e-3
    )
    assert means(unit, "rate") == pytest.approx([np.average(rate, weights=after)], rel=0.01)


def test_inverse_gaussian_drift(field):
    prior = {"prior": "lognormal", "median": 0.004, "sigma": 0.4}
    model = {"kind": "inverse-gaussian", "threshold": 0.2, "shape": 0.003}
    (unit,) = optplan.update(field(TIMES, LEVELS, {"drift": prior}, **model)).units
    drift = np.linspace(1e-3, 0.012, 2000)
    weights = stats.lognorm.pdf(drift, 0.4, scale=0.004)
    for span, rise in zip([15, 10, 10], np.diff(LEVELS, prepend=0), strict=True):
        weights *= stats.invgauss.pdf(rise, drift / (0.003 * span), scale=0.003 * span**2)
    assert means(unit, "drift")[-1] == pytest.approx(np.average(drift, weights=weights), rel=0.008)
    ahead = lives(unit, "median")[-1]
    beyond = stats.invgauss.sf(0.075, drift / (0.003 * ahead), scale=0.003 * ahead**2)
    assert np.average(beyond, weights=weights) == pytest.approx(0.5, abs=0.015)


@pytest.mark.parametrize(("rate", "level"), [(RATE, 0.21), (183.22, 0.21), (RATE, 1.2 - 1)])
def test_a_unit_past_the_threshold_has_no_life_left(resistor, rate, level):
    result = resistor(0.63, rate, [15, 60], [0.05, level])
    before, after = result.units[0]["updates"]
    assert (before["failed_probability"], after["failed_probability"]) == (0, 1)
    assert after["remaining_life"] == {
        "median": 0,
        "interval": [0, 0],
        "mean": 0,
        "approximate_mean": 0,
    }
    assert "no life remains" in result.warnings[0]
    assert "already reached the threshold" in str(result)


@pytest.mark.slow
def test_an_uncertain_threshold_may_already_be_passed(resistor):
    (unit,) = resistor(0.63, 183.22, [35], [0.125], threshold={"min": 0.1, "max": 0.2}).units
    assert unit["updates"][0]["failed_probability"] == pytest.approx(0.25, abs=0.015)
    assert unit["updates"][0]["remaining_life"]["interval"][0] == 0


def test_readings_in_conflict_with_the_prior_are_pointed_out(resistor):
    result = resistor(0.63, RATE, [1500, 2500], [0.0523, 0.0874])
    assert "conflict" in result.warnings[0]
