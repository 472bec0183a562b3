"""The `[plan]` table, and the checks that its parts make sense together."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

from formulations.errors import Fault, InputError, raise_faults, suggest
from formulations.models.base import Model
from formulations.spec import Costs, Design, Free, Limits, Point, Setting
from formulations.stress import Stress
from optplan.instance.document import Key, place
from optplan.instance.fields import Wrong, check_setting, validated
from optplan.instance.sections import MOST_POINTS, PlanTable, PointTable
from optplan.instance.stresses import read_level

FOREVER = "until-failure"


def _level(stress: Stress, value: Any, key: Key, faults: list[Fault]) -> Setting:
    try:
        if value is None:
            raise Wrong("it is missing", 'Give a number, "use", "max" or "free"')
        found = check_setting(value, "use", "max")
        if not isinstance(found, Free):
            return read_level(stress, found)
        lo, hi = (
            None if end is None else read_level(stress, end) for end in (found.min, found.max)
        )
        return Free(lo, hi, found.step)
    except Wrong as error:
        faults.append(error.at(key))
        return Free()


def _point(value: Any, key: Key, stresses: Sequence[Stress], faults: list[Fault]) -> Point:
    try:
        table = validated(PointTable, value, key)
    except InputError as error:
        faults += error.faults
        table = PointTable()
    if not isinstance(value, dict):
        return Point(())
    known = [*(stress.name for stress in stresses), *PointTable.model_fields]
    for name in (name for name in value if name not in known):
        faults.append(Fault(place((*key, name)), "this key is unknown", suggest(name, known)))
    unstressed = "use" if table.time == 0 else None  # measured before it meets any stress
    levels = [_level(s, value.get(s.name, unstressed), (*key, s.name), faults) for s in stresses]
    return Point(
        tuple(levels), table.units, table.share, int(table.tested), table.time, table.until
    )


def read_design(value: Any, stresses: Sequence[Stress]) -> Design:
    faults: list[Fault] = []
    try:
        table = validated(PlanTable, value, ("plan",))
    except InputError as error:  # go on with the keys that are right, to report the rest too
        faults += error.faults
        if not isinstance(value, dict):
            raise
        wrong = {fault.place.split(".")[1].split("[")[0] for fault in faults}
        kept = {k: v for k, v in value.items() if k in PlanTable.model_fields and k not in wrong}
        table = validated(PlanTable, kept, ("plan",))
    listed = enumerate(table.points or [])
    points = tuple(_point(item, ("plan", "points", k), stresses, faults) for k, item in listed)
    factors = []
    if table.levels is not None:
        names = [stress.name for stress in stresses]
        for name in (name for name in table.levels if name not in names):
            faults.append(Fault(f"plan.levels.{name}", "it is no stress", suggest(name, names)))
        for stress in stresses:
            key = ("plan", "levels", stress.name)
            if not (items := table.levels.get(stress.name, [])):
                faults.append(Fault(place(key), "it has no levels", 'List them: ["free", "max"]'))
            factors.append(tuple(_level(stress, v, (*key, k), faults) for k, v in enumerate(items)))
        if (count := math.prod(map(len, factors))) > MOST_POINTS:
            cause = f"they cross into {count:,} points, past the limit of {MOST_POINTS}"
            faults.append(Fault("plan.levels", cause, "Use fewer levels"))
    if not faults and (given := bool(points) + bool(factors) + bool(table.layout)) != 1:
        cause = "it has more than one" if given else "it has none"
        faults.append(Fault("plan", f"{cause} of points, levels and layout", "Give exactly one"))
    if table.inspections is not None and table.duration is not None:
        cause = "the test already lasts interval × inspections"
        faults.append(Fault("plan.duration", cause, "Remove it; limits.duration caps the length"))
    raise_faults(faults)
    return Design(
        points=points,
        levels=tuple(factors),
        layout=table.layout,
        whole=table.allocation == "whole",
        stepped=table.loading == "step",
        interval=table.interval,
        inspections=None if table.inspections == FOREVER else table.inspections,
        duration=None if table.duration == FOREVER else table.duration,
        until_failure=FOREVER in (table.inspections, table.duration),
    )


def _schedule_faults(design: Design, model: Model) -> Iterator[Fault]:
    given = [k for k in ("interval", "inspections", "duration") if getattr(design, k) is not None]
    if design.until_failure and model.data != "lifetimes":
        cause = "only a life test can run until failure"
        yield Fault("plan", cause, "Give a number of inspections, or each specimen's time")
    elif model.data == "specimens":
        for key in given:
            cause = "a specimen is measured only once"
            yield Fault(f"plan.{key}", cause, "Remove it, and give each point a time")
    elif model.data == "paths" and "duration" in given:
        cause = "degradation is read at inspections, not watched"
        yield Fault("plan.duration", cause, "Give interval and inspections instead")
    elif "interval" in given and "duration" in given:
        yield Fault("plan.duration", "an inspected test has none", "Give inspections instead")
    elif not design.until_failure and "duration" not in given:
        watched = ", or a duration to watch" * (model.data == "lifetimes" and not given)
        for key in sorted({"interval", "inspections"} - set(given)):
            yield Fault(f"plan.{key}", "it is missing", f'Give a number or "free"{watched}')
    if design.stepped and not model.memoryless:
        cause = f"a {model.kind} unit's state would depend on the earlier steps"
        remedy = 'Step loading needs kind = "exponential"; use constant loading'
        yield Fault("plan.loading", cause, remedy)
    elif design.stepped and len(design.points) < 2:
        yield Fault("plan.loading", "it needs two or more steps", "List them in plan.points")


def _point_faults(design: Design, model: Model, k: int) -> Iterator[Fault]:
    point, where = design.points[k], f"plan.points[{k + 1}]"
    if (point.time is None) == (model.data == "specimens"):
        if point.time is None:
            yield Fault(f"{where}.time", "it is missing", 'Give a time, or "free"')
        else:
            yield Fault(f"{where}.time", "only a destructive test has it", "Remove it")
    if (point.until is None) == (design.stepped and k < len(design.points) - 1):
        if point.until is None:
            yield Fault(f"{where}.until", "it is missing", 'Give the step\'s end, or "free"')
        else:
            cause = "the last step ends with the test" if design.stepped else "only a step has it"
            yield Fault(f"{where}.until", cause, 'Remove it, or check plan.loading = "step"')
    if point.units is not None and point.share is not None:
        yield Fault(where, "it has both units and share", "Keep one")
    units = point.units.step if isinstance(point.units, Free) else point.units
    if design.whole and units is not None and units != round(units):
        remedy = 'Round it, or set plan.allocation = "shares"'
        yield Fault(f"{where}.units", f"{units:g} is not a whole number", remedy)
    if design.whole and isinstance(point.share, Free) and point.share.step:
        yield Fault(f"{where}.share.step", "whole units need not fit it", "Give units a step")
    if point.tested:
        settings = (*point.levels, point.time, design.interval, design.inspections, design.duration)
        if design.stepped or any(isinstance(setting, Free) for setting in settings):
            cause = "units already run have fixed levels and a fixed schedule, at constant stress"
            yield Fault(f"{where}.tested", cause, "Pin this point's levels and the schedule")
        if isinstance(point.units, float) and point.units < point.tested:
            yield Fault(f"{where}.units", "it is below tested", "Count the tested units in it")


def _limit_faults(design: Design, model: Model, limits: Limits, costs: Costs) -> Iterator[Fault]:
    if not design.whole and limits.units is None:
        yield Fault("limits.units", "it is missing, and shares are shares of it", "Add it")
    if limits.min_failures and model.data != "lifetimes":
        yield Fault("limits.min_failures", "a degradation test counts no failures", "Remove it")
    if limits.budget is not None and costs == Costs():
        yield Fault("limits.budget", "nothing costs anything", "Add [costs], or remove the budget")
    if design.until_failure:
        priced = {
            "limits.duration": limits.duration,
            "costs.per_time": costs.per_time,
            "costs.per_chamber_time": costs.per_chamber_time,
            "costs.per_measurement": design.interval is not None and costs.per_measurement,
        }
        for key in (key for key, value in priced.items() if value):
            cause = "a test run until failure has no set length"
            yield Fault(key, cause, "Remove it, or end the test at a time")
    if design.stepped:
        pins = {(point.units, point.share) for point in design.points} - {(None, None)}
        if len(pins) > 1:
            cause = "every unit passes through every step, but the points' units differ"
            yield Fault("plan.points", cause, "Give units once, or the same at each point")
        if limits.min_share:
            cause = "every unit passes through every step"
            yield Fault("limits.min_share", cause, "Use limits.min_failures to keep each step")


def check_design(
    design: Design, stresses: Sequence[Stress], model: Model, limits: Limits, costs: Costs
) -> None:
    """Refuse combinations that make no sense, with the reason."""
    faults = [*_schedule_faults(design, model), *_limit_faults(design, model, limits, costs)]
    faults += [f for k in range(len(design.points)) for f in _point_faults(design, model, k)]
    if design.layout and len(stresses) > 1:
        faults.append(Fault("plan.layout", "layouts are for one stress", "Use points or levels"))
    raise_faults(faults)
