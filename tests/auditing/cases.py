"""Shipped instances, and changes to them that reach every model and every way of observing it."""

from __future__ import annotations

import tomllib
from typing import Any

from optplan.examples import FOLDER
from optplan.instance.document import overridden

_TABLES = {path.stem: tomllib.loads(path.read_text("utf-8")) for path in FOLDER.glob("*.toml")}
PLANNING = sorted(name for name, table in _TABLES.items() if "plan" in table)

_QUANTILE = {"goal": {"estimate": "quantile", "probability": 0.1}}
_MEAN = {"goal": {"estimate": "mean-life"}}
_LOGNORMAL = {"model.kind": "lognormal", "model.shape": None, "model.sigma": 0.8}
_EXPONENTIAL = {"model.kind": "exponential", "model.shape": None}
_INVERSE_GAUSSIAN = {
    "model": {
        "kind": "inverse-gaussian",
        "threshold": 0.7,
        "time_power": 0.8,
        "shape": 2e-4,
        "drift": {"at_use": 2e-3, "temperature": 1.5},
    }
}
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "wiener": ("semiconductor-phase1", {}),
    "wiener-correlated": ("led-two-level", {}),
    "wiener-quantile": ("led-two-level", _QUANTILE),
    "wiener-no-error": ("led-two-level", {"model.measurement_error": 0}),
    "wiener-no-diffusion": ("led-two-level", {"model.diffusion": 0, **_QUANTILE}),
    "wiener-error-only": ("led-two-level", {"model.diffusion": 0, "model.unit_variation": 0}),
    "wiener-exact-mean": ("led-two-level", {"model.unit_variation": 0, **_MEAN}),
    "wiener-many-readings": (
        "led-two-level",
        {"plan.interval": 1, "plan.inspections": 300, "limits.budget": None},
    ),
    "gamma": ("resistor-practical", {}),
    "gamma-curved": ("resistor-practical", {"model.time_power": 0.8, **_QUANTILE}),
    "gamma-trace": ("resistor-practical", {"goal.criterion": "A", "model.time_power": 1.2}),
    "inverse-gaussian": ("led-two-level", _INVERSE_GAUSSIAN),
    "inverse-gaussian-mean": ("led-two-level", _INVERSE_GAUSSIAN | _MEAN),
    "destructive-weibull": ("insulation-three-point", {}),
    "destructive-lognormal": ("insulation-free-times", {"model.distribution": "lognormal"}),
    "destructive-mean": ("insulation-three-point", {"model.time_power": 0.5, **_MEAN}),
    "destructive-nominal": ("insulation-compromise", {"goal": {"estimate": "nominal-life"}}),
    "exponential": ("diode-watched-censored", {}),
    "exponential-inspected": ("diode-hourly-censored", {}),
    "exponential-constant": ("adhesive-bond-inspected", _EXPONENTIAL),
    "weibull": ("adhesive-bond", {}),
    "weibull-inspected": ("adhesive-bond-inspected", {}),
    "weibull-uncensored": ("adhesive-bond", {"plan.duration": "until-failure", **_MEAN}),
    "weibull-endless": ("adhesive-bond-inspected", {"plan.inspections": "until-failure"}),
    "weibull-layout": (
        "adhesive-bond",
        {"plan.points": None, "plan.layout": "4:2:1", "limits.min_failures": 5},
    ),
    "weibull-scenarios": ("adhesive-bond", {"model.shape": {"min": 1.2, "max": 2.5}}),
    "lognormal": ("adhesive-bond", _LOGNORMAL),
    "lognormal-inspected": ("adhesive-bond-inspected", _LOGNORMAL | _MEAN),
}


def instance(case: str) -> dict[str, Any]:
    name, overrides = CASES[case]
    return overridden(_TABLES[name], overrides)
