"""Published fits of public data, which stay outside the project."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pytest
from scipy import optimize, stats

import optplan

ARRHENIUS = {"at_use": "fit", "temperature": {"activation_energy": "fit"}}
WIENER = {"kind": "wiener", "threshold": 5, "drift": ARRHENIUS}
WIENER |= dict.fromkeys(("diffusion", "unit_variation", "measurement_error", "time_power"), "fit")


def fit(file: Path, model: dict[str, Any], use: float, stress: Any = None, **data: Any) -> Any:
    heat = {"temperature": {"relation": "arrhenius", "unit": "degC", "use": use, "max": 300}}
    stresses = heat | (stress or {}) if use else stress
    return optplan.fit({"stress": stresses, "model": model, "data": {"file": file, **data}})


def test_led_luminosity(shared: Path) -> None:
    result = optplan.fit(shared / "cases/led-fit.toml", compare=True)
    rows = {row["name"]: row for row in result.comparison}
    known = {
        "as stated": 4241.96,
        "time power 1": 3685.05,
        "no measurement error": 3691.59,
        "no unit variation": 4157.20,
        "time power fitted": 4243.89,
    }
    assert {name: rows[name]["log_likelihood"] for name in known} == pytest.approx(known, abs=5e-3)
    edge = rows["no unit variation"]
    assert edge["p_value"] / stats.chi2.sf(edge["statistic"], 1) == pytest.approx(0.5)
    free = optplan.fit(shared / "cases/led-fit.toml", overrides={"model.time_power": "fit"})
    assert free.model["time_power"] == pytest.approx(0.514, abs=5e-4)


def test_laser(shared: Path) -> None:
    model = {"kind": "inverse-gaussian", "threshold": 10, "shape": "fit", "drift": "fit"}
    result = fit(shared / "data/gaas-laser.csv", model, 80)
    assert 1000 * result.model["drift"]["at_use"] == pytest.approx(2.0379, abs=5e-5)
    assert result.aic == pytest.approx(-146.23, abs=5e-3)


def test_adhesive_bond(shared: Path) -> None:
    model = {"kind": "destructive", "distribution": "lognormal", "threshold": 0.8}
    model |= {"time_power": 0.5, "scale": "fit", "rate": ARRHENIUS}
    result = fit(
        shared / "data/adhesive-bond-b.csv", model, 50, transform="log", direction="falling"
    )
    rate = result.model["rate"]
    assert result.parameters["initial"]["estimate"] == pytest.approx(4.471, abs=5e-4)
    assert rate["at_use"] * 168**0.5 == pytest.approx(0.1025, abs=5e-5)
    assert rate["temperature"]["activation_energy"] == pytest.approx(0.6364, abs=5e-5)
    assert result.model["scale"] == pytest.approx(0.158, abs=5e-4)


def test_device_a(shared: Path) -> None:
    model = {"kind": "lognormal", "sigma": "fit", "life": ARRHENIUS}
    result = fit(shared / "data/device-a-life.csv", model, 10)
    energy = result.model["life"]["temperature"]["activation_energy"]
    found = energy, result.model["sigma"], result.log_likelihood
    assert found == pytest.approx((0.628, 0.978, -321.703), abs=5e-4)


def test_insulating_fluid(shared: Path) -> None:
    life = {"at_use": "fit", "voltage": {"exponent": "fit"}}
    stress = {"voltage": {"relation": "power", "unit": "kV", "use": 20, "max": 38}}
    model = {"kind": "weibull", "shape": "fit", "life": life}
    result = fit(shared / "data/insulating-fluid-life.csv", model, 0, stress)
    assert (result.model["shape"], result.log_likelihood) == pytest.approx(
        (0.7766, -300.8176), abs=6e-5
    )
    assert result.model["life"]["voltage"]["exponent"] == pytest.approx(17.73, abs=5e-3)


def test_interval_data_against_a_general_optimiser(shared: Path) -> None:
    file = shared / "data/ic-device-interval-life.csv"
    _, heat, lower, upper = np.genfromtxt(
        file, delimiter=",", skip_header=1, filling_values=np.inf
    ).T
    cold = (1 / (heat + 273.15) - 1 / 573.15) / 8.617333262e-5

    def loss(x: Any) -> float:
        law = stats.lognorm(x[2], scale=np.exp(x[0] + x[1] * cold))
        return float(-np.log(law.sf(lower) - law.sf(upper)).sum())

    best = optimize.minimize(loss, [6.5, 0.8, 0.5], method="Nelder-Mead", tol=1e-7)
    result = fit(file, {"kind": "lognormal", "sigma": "fit", "life": ARRHENIUS}, 100)
    assert (result.log_likelihood, result.model["sigma"]) == pytest.approx((-best.fun, best.x[2]))


def test_carbon_film_resistors(shared: Path) -> None:
    file = shared / "data/carbon-film-resistor.csv"
    with pytest.raises(optplan.InputError, match="row 103"):
        fit(
            file,
            {"kind": "gamma", "threshold": 5, "shape": ARRHENIUS, "rate": "fit"},
            50,
            initial=0,
        )
    result = fit(file, WIENER, 50, initial=0)
    assert result.converged and "diffusion lies on its boundary" in result.warnings[0]


def test_two_stress_leds_as_saved(shared: Path) -> None:
    current = {"current": {"relation": "power", "unit": "mA", "use": 350, "max": 700}}
    model = WIENER | {"drift": ARRHENIUS | {"current": "fit"}}
    file = shared / "data/led-two-stress-as-saved.csv"
    result = fit(file, model, 25, current, initial=1, direction="falling")
    assert result.converged and result.lower < result.estimate < result.upper
    assert (result.data["units"], result.data["readings"], result.data["conditions"]) == (
        36,
        144,
        3,
    )
