"""From an instance to the planning problem: fitting first, then scenarios."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations import life
from formulations.errors import Fault, InputError, refuse
from formulations.loading import load
from formulations.spec import Scenario, Spec
from formulations.values import Values
from optplan.instance import Instance
from optplan.instance.document import Key, Table, place
from optplan.instance.model_table import Template, read_model
from optplan.instance.uncertain import check_count, combinations, pinned


@dataclass(frozen=True)
class Question:
    """An instance with a number for every model value."""

    instance: Instance  # with numbers in the place of "fit"
    spec: Spec
    labels: tuple[dict[str, float], ...]  # what sets each scenario apart
    warnings: tuple[str, ...] = ()
    fit: Table | None = None  # the fit's result, if there was one


def _slowing(values: Values, instance: Instance) -> Iterator[str]:
    """Warn of a stress that, alone at its max, lengthens life."""
    corners = np.vstack([np.zeros(len(instance.stresses)), np.eye(len(instance.stresses))])
    estimate = "quantile" if values.model.data == "lifetimes" else "nominal-life"
    logs = life.log_life(values.model, values.at(corners), estimate, 0.5)
    for stress, log in zip(instance.stresses, logs[1:], strict=True):
        if log > logs[0] + 1e-9:
            yield (
                f"With these planning values more {stress.name} slows ageing: life at its max is "
                f"{np.exp(log - logs[0]):.3g} times that at use. Check the sign of its coefficient "
                "in [model]; a physical slope is positive when stress ages a unit faster."
            )


def _scenario(instance: Instance, table: Table, label: dict[str, float]) -> Values:
    central = instance.template.values
    try:
        values = read_model(table, instance.stresses).values
    except InputError as error:
        which = ", ".join(f"{name} = {value:.4g}" for name, value in label.items())
        faults = (
            Fault(f.place, f"{f.cause}, in the scenario {which}", "Narrow the range or the prior")
            for f in error.faults
        )
        raise InputError(*faults) from None
    if values.model.absent != central.model.absent:
        name = min(values.model.absent ^ central.model.absent)
        raise refuse(f"model.{name}", "0 removes it from the model", "Keep its range above 0")
    return values


def _fit_scenarios(template: Template, fitted: Any) -> list[tuple[dict[Any, float], float]]:
    """Two points along each axis of the fit's covariance, which match its mean and spread."""
    variances, axes = np.linalg.eigh(fitted.covariance)
    steps = (axes * np.sqrt(np.maximum(variances, 0) * len(variances))).T
    return [
        ({u.key: u.written(fitted.moved(step)) for u in template.unknowns}, 0.5 / len(steps))
        for step in (*steps, *-steps)
    ]


def _at(table: Any, key: Key) -> Any:
    return _at(table[key[0]], key[1:]) if key else table


def pose(instance: Instance) -> Question:
    """Fit what is to be fitted, and turn uncertain values into scenarios."""
    if instance.design is None:
        raise refuse("plan", "it is missing", "Add a [plan]; `optplan example` shows how")
    warnings, result = list(instance.warnings), None
    choices = combinations(instance.priors, int(instance.uncertainty.points))
    if (template := instance.template).unknowns:
        fitted = load("optplan.fitting.api").fit_for_planning(instance)
        warnings += [f"Fit: {warning}" for warning in fitted.warnings]
        numbers = {unknown.key: unknown.written(fitted.values) for unknown in template.unknowns}
        if instance.uncertainty.from_fit:
            around = _fit_scenarios(template, fitted)
            check_count(len(around) * len(choices), "uncertainty.from_fit")
            choices = [(a | b, u * v) for a, u in choices for b, v in around]
        priors = {key: _at(instance.document["model"], key) for key in instance.priors}
        table = pinned(template.table, numbers | priors)
        instance, result = instance.changed({"model": table}), fitted.summary
    elif instance.uncertainty.from_fit:
        raise refuse("uncertainty.from_fit", 'no model value is "fit"', "Remove it, or fit some")
    question = with_scenarios(instance, choices if len(choices) > 1 else [])
    warnings += _slowing(question.spec.values, instance)
    return replace(question, warnings=tuple(warnings), fit=result)


def with_scenarios(instance: Instance, choices: list[tuple[dict[Key, float], float]]) -> Question:
    """Pose an instance for scenarios, each given as numbers for keys of `[model]` and a weight."""
    if instance.design is None or instance.template.unknowns:
        raise refuse("plan", "it is missing", "Add a [plan]; `optplan example` shows how")
    values, scenarios, labels = instance.template.values, [], []
    centre = pinned(instance.document["model"], {k: p.centre for k, p in instance.priors.items()})
    for numbers, weight in choices:
        labels.append({place(key): number for key, number in numbers.items()})
        scenarios.append(Scenario(_scenario(instance, pinned(centre, numbers), labels[-1]), weight))
    if any(not scenario.values.model.linear for scenario in scenarios):
        values = replace(values, model=replace(values.model, linear=False))
        scenarios = [replace(s, values=replace(s.values, model=values.model)) for s in scenarios]
    goal = replace(instance.goal, over_scenarios=instance.uncertainty.objective)
    parts = instance.design, instance.limits, instance.costs, goal, tuple(scenarios)
    return Question(instance, Spec(instance.stresses, values, *parts), tuple(labels))
