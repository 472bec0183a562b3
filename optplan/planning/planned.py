"""A plan with nothing free, in the terms of the laboratory."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations.arithmetic import Array
from formulations.problem import Problem
from formulations.spec import Design, Point, Spec
from formulations.variables import Variable


@dataclass(frozen=True)
class PlannedTest:
    """Arrays have one entry a point. Under step loading every point has all the units."""

    spec: Spec  # with this plan as its design
    levels: Array  # (points, stresses), physical
    units: Array  # with the tested ones; not whole under `allocation = "shares"`
    tested: Array
    times: Array | None  # when each point's specimens are measured
    untils: Array | None  # when each step but the last ends
    interval: float | None
    inspections: int | None  # None if watched, or inspected until failure
    duration: float  # infinite if run until failure

    @property
    def standardised(self) -> Array:
        each = zip(self.spec.stresses, self.levels.T, strict=True)
        return np.stack([stress.standardised(column) for stress, column in each], axis=-1)

    @property
    def total(self) -> float:
        return float(self.units[0] if self.spec.design.stepped else self.units.sum())

    def whole_units(self) -> Array:
        """The units, with shares rounded by the largest remainders."""
        if self.spec.design.stepped:
            return np.round(self.units)
        whole = np.floor(self.units + 1e-9)
        whole[np.argsort(whole - self.units, kind="stable")[: round(self.total - whole.sum())]] += 1
        return whole

    def table(self) -> dict[str, Any]:
        """The plan as a `[plan]` table."""
        design, points = self.spec.design, []
        for point in design.points:
            row: dict[str, Any] = {
                stress.name: _short(level)
                for stress, level in zip(self.spec.stresses, point.levels, strict=True)
            }
            amount = {"units": point.units, "share": point.share, "tested": point.tested or None}
            extras = {"time": point.time, "until": point.until, **amount}
            points.append(row | {k: _short(v) for k, v in extras.items() if v is not None})
        table: dict[str, Any] = {
            "points": points,
            "allocation": "whole" if design.whole else "shares",
        }
        table["loading"] = "step" if design.stepped else "constant"
        end = "until-failure" if design.until_failure else None
        if self.interval is not None:
            table |= {"interval": _short(self.interval), "inspections": end or self.inspections}
        elif self.times is None:
            table["duration"] = end or _short(self.duration)
        return table


def _short(value: Any) -> float:
    return int(value) if value == round(value) and abs(value) < 1e15 else float(value)


def _clean(value: float, variable: Variable) -> float:
    """Drop the last digits' noise from a value on a grid."""
    return float(f"{value:.13g}") if variable.step else float(value)


def _physical(problem: Problem, x: Array, weights: dict[int, float]) -> float:
    first = problem.space.variables[next(iter(weights))]
    assert first.stress is not None
    if len(weights) == 1 and first.physical is not None:
        return first.physical
    s = sum(weight * x[i] for i, weight in weights.items())
    level = float(first.stress.physical(s))
    # A level at a bound or a set point should read as the user wrote it.
    short = round(float(f"{level:.10g}"), 11 - int(np.log10(first.stress.max - first.stress.use)))
    return short + 0.0 if abs(first.stress.standardised(short) - s) < 1e-12 else level


def planned_test(problem: Problem, x: Array) -> PlannedTest:
    """Read a plan vector."""
    spec, space, laid = problem.spec, problem.space, problem.space.arrangement

    def value(index: int | None) -> float | None:
        return None if index is None else _clean(x[index], space.variables[index])

    count = len(laid.points)
    levels = [[_physical(problem, x, dict(item.weights)) for item in row] for row in laid.levels]
    units = np.broadcast_to(x[space.units], count).copy()
    interval, inspections = value(laid.interval), value(laid.inspections)
    ends = [
        float(x[i]) if interval is None else float(f"{x[i] * interval:.13g}") for i in laid.untils
    ]
    times = [value(i) for i in laid.times]
    whole, limit = spec.design.whole, spec.limits.units or 1.0
    points = tuple(
        Point(
            tuple(levels[k]),
            units=float(units[k]) if whole else None,
            share=None if whole else float(f"{units[k] / limit:.15g}"),
            tested=laid.points[k].tested,
            time=times[k],
            until=ends[k] if k < len(ends) else None,
        )
        for k in range(count)
    )
    length = 0.0 if times[0] is not None else float(space.duration(x))
    design = Design(
        points=points,
        whole=whole,
        stepped=spec.design.stepped,
        interval=interval,
        inspections=inspections,
        duration=value(laid.duration),
        until_failure=spec.design.until_failure,
    )
    return PlannedTest(
        spec=replace(spec, design=design),
        levels=np.array(levels),
        units=units,
        tested=np.array([float(point.tested) for point in points]),
        times=None if times[0] is None else np.array(times, float),
        untils=np.array(ends) if ends else None,
        interval=interval,
        inspections=None if inspections is None else round(inspections),
        duration=np.inf if design.until_failure else max(filter(None, times), default=length),
    )
