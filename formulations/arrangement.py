"""Lays a `[plan]` out as variables: which are shared, and how they are tied together."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from formulations import life
from formulations.errors import Fault, raise_faults
from formulations.spec import Free, Point, Setting, Spec
from formulations.stress import Stress
from formulations.variables import Variable

# The shares of the low, middle and high level; None is free.
LAYOUTS: dict[str, tuple[float | None, ...]] = {
    "optimum": (None, None),
    "compromise": (None, 0.2, None),
    "4:2:1": (4 / 7, 2 / 7, 1 / 7),
    "equal": (1 / 3, 1 / 3, 1 / 3),
}
MOST_SET_POINTS = 100_000
SHORTEST = 1e-6  # a free interval, duration or step is at least this part of its longest


@dataclass(frozen=True)
class Affine:
    """constant + Σ weight × variable."""

    weights: Mapping[int, float]
    constant: float = 0.0

    def __sub__(self, other: Affine) -> Affine:
        keys = {*self.weights, *other.weights}
        weights = {i: self.weights.get(i, 0) - other.weights.get(i, 0) for i in sorted(keys)}
        return Affine(weights, self.constant - other.constant)


def _of(index: int | None, otherwise: float = 1.0) -> Affine:
    return Affine({}, otherwise) if index is None else Affine({index: 1.0})


@dataclass(frozen=True)
class Ratio:
    """least·N - slack ≤ a point's units ≤ most·N + slack, where N is the units used."""

    least: float = 0.0
    most: float = 1.0
    slack: float = 0.0


class Arrangement:
    """The variables of a plan: settings first, then the units of each group.

    A group is a set of units that are treated alike: one point, or all of a step-stress test.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.variables: list[Variable] = []
        self.at_least: list[tuple[Affine, float]] = []  # each expression is at least the number
        self.apart: list[tuple[int, int, float]] = []  # two variables differ by at least this
        # Sets of interchangeable points, each point as its variables. The first ones ascend.
        self.twins: list[list[list[int]]] = []
        self.faults: list[Fault] = []
        design = spec.design
        self.interval = self._add("plan.interval", "time", design.interval)
        self.inspections = self._add("plan.inspections", "count", design.inspections)
        self.duration = self._add("plan.duration", "time", design.duration)
        self.points, self.levels = self._conditions()
        self.places = [f"plan.points[{k + 1}]" for k in range(len(self.points))]
        pairs = list(zip(self.places, self.points, strict=True))
        self.times = [self._add(f"{place}.time", "time", p.time) for place, p in pairs]
        self.longest = self._longest()
        self.untils = self._untils() if design.stepped else []
        self.settings = len(self.variables)
        self.ratios = self._units()
        self._find_twins()
        raise_faults(self.faults)

    def _add(
        self, name: str, kind: Literal["time", "count"], setting: Setting | None
    ) -> int | None:
        if setting is None:
            return None
        if isinstance(setting, Free):
            whole = float(kind == "count")
            step, top = setting.step or whole, math.inf if setting.max is None else setting.max
            least = 0.0 if name.endswith(".time") else step
            variable = Variable(name, kind, max(setting.min or 0.0, least), top, step)
        else:
            variable = Variable(name, kind, setting, setting)
        return self._keep(variable)

    def _longest(self) -> int | None:
        """Where a destructive test's length is priced, make it one variable that all times obey."""
        spec, times = self.spec, [i for i in self.times if i is not None]
        lo, hi = (
            max((getattr(self.variables[i], end) for i in times), default=0) for end in ("lo", "hi")
        )
        priced = spec.costs.per_time + spec.costs.per_chamber_time and spec.limits.budget
        if hi == lo or not (priced or spec.goal.minimise in ("cost", "duration")):
            return None
        index = self._keep(Variable("plan.points (the last time)", "time", lo, hi))
        self.at_least += [(_of(index) - _of(i), 0.0) for i in times]
        return index

    def _keep(self, variable: Variable) -> int:
        lo, hi, step = variable.lo, variable.hi, variable.step
        if variable.stress:
            lo, hi = variable.stress.physical(lo), variable.stress.physical(hi)
            if step and (hi - lo) / step > MOST_SET_POINTS:
                cause = f"its step gives more than the limit of {MOST_SET_POINTS:,} set points"
                self.faults.append(Fault(variable.name, cause, "Use a larger step, or none"))
        if lo > hi or (step and hi < math.inf and math.ceil(lo / step - 1e-7) > hi / step + 1e-7):
            what = f"multiple of {step:g}" if step else "value"
            cause = f"no {what} lies between {lo:g} and {hi:g}"
            self.faults.append(Fault(variable.name, cause, "Widen its range"))
        self.variables.append(variable)
        return len(self.variables) - 1

    def _level(self, name: str, stress: Stress, setting: Setting) -> int:
        if not isinstance(setting, Free):
            s = float(stress.standardised(setting))
            return self._keep(Variable(name, "level", s, s, 0.0, stress, setting))
        lowest = next(x for x in (setting.min, stress.min, stress.use) if x is not None)
        lowest = lowest if stress.min is None else max(lowest, stress.min)
        highest = stress.max if setting.max is None else min(setting.max, stress.max)
        lo, hi = (float(stress.standardised(end)) for end in (lowest, highest))
        return self._keep(Variable(name, "level", lo, hi, setting.step or stress.step or 0, stress))

    def _conditions(self) -> tuple[list[Point], list[list[Affine]]]:
        design, stresses = self.spec.design, self.spec.stresses
        if design.layout:
            return self._layout(design.layout, stresses[0])
        if design.levels:
            factors = [self._factor(*pair) for pair in zip(stresses, design.levels, strict=True)]
            levels = [[_of(i) for i in row] for row in itertools.product(*factors)]
            return self._unlisted(len(levels)), levels
        return list(design.points), [
            [
                _of(self._level(f"plan.points[{k + 1}].{stress.name}", stress, level))
                for stress, level in zip(stresses, point.levels, strict=True)
            ]
            for k, point in enumerate(design.points)
        ]

    def _unlisted(self, count: int) -> list[Point]:
        """Points that the file does not list. Their own times are free."""
        time = Free() if self.spec.values.model.data == "specimens" else None
        until = Free() if self.spec.design.stepped else None
        return [Point((), time=time, until=until if k < count - 1 else None) for k in range(count)]

    def _factor(self, stress: Stress, settings: tuple[Setting, ...]) -> list[int]:
        name = f"plan.levels.{stress.name}"
        found = [self._level(f"{name}[{k + 1}]", stress, s) for k, s in enumerate(settings)]
        for (i, first), (j, second) in itertools.combinations(zip(found, settings, strict=True), 2):
            if isinstance(first, Free) and first == second and not self.spec.design.stepped:
                self.at_least.append((_of(j) - _of(i), stress.min_gap))
            elif isinstance(first, Free) or isinstance(second, Free):
                self.apart.append((i, j, stress.min_gap))
        return found

    def _layout(self, name: str, stress: Stress) -> tuple[list[Point], list[list[Affine]]]:
        low = self._level(f"plan.layout (low {stress.name})", stress, Free())
        high = self._level(f"plan.layout (high {stress.name})", stress, stress.max)
        levels, shares = [_of(low), _of(high)], LAYOUTS[name]
        if len(shares) == 3:
            halfway = Affine({low: 0.5, high: 0.5})
            if stress.step:  # the middle level is a set point next to halfway
                middle = _of(self._level(f"plan.layout (middle {stress.name})", stress, Free()))
                bottom = stress.physical(self.variables[low].lo)
                reach = stress.standardised(bottom + stress.step) - self.variables[low].lo
                self.at_least += [(middle - halfway, -reach / 2), (halfway - middle, -reach / 2)]
                self.at_least += [(middle - _of(low), 1e-6), (_of(high) - middle, 1e-6)]
                halfway = middle
            levels.insert(1, halfway)
        points = [
            replace(p, share=s) for p, s in zip(self._unlisted(len(shares)), shares, strict=True)
        ]
        rows = [[level] for level in levels]
        if points[0].time is not None:  # destructive: specimens at time 0 fix the initial level
            start = self._level(f"plan.layout (initial {stress.name})", stress, stress.use)
            return [Point((), time=0.0), *points], [[_of(start)], *rows]
        return points, rows

    def _untils(self) -> list[int]:
        """Where there are inspections, an `until` is counted in them."""
        found: list[int] = []
        horizon = self._horizon()
        for place, point in zip(self.places[:-1], self.points, strict=False):
            name, until = f"{place}.until", point.until
            if self.interval is not None:
                until = self._in_inspections(name, until, self.variables[self.interval])
            self._add(name, "time" if self.interval is None else "count", until)
            last = self.variables[-1]
            if last.hi == math.inf and self.spec.design.until_failure:
                start = self.variables[found[-1]].hi if found else 0.0
                self.variables[-1] = replace(last, hi=max(last.lo, start) + horizon)
            found.append(len(self.variables) - 1)
        end = self.inspections if self.interval is not None else self.duration
        ends = [_of(None, 0.0), *(_of(i) for i in [*found, end] if i is not None)]
        tops = [self.variables[i].hi for i in [*found, end] if i is not None]
        least = 1.0 if self.interval is not None else SHORTEST * min(horizon / 50, *tops)
        self.at_least += [(b - a, least) for a, b in itertools.pairwise(ends)]
        return found

    def _horizon(self) -> float:
        """A step this long leaves under 1e-15 of the units, so a longer one adds nothing."""
        spec = self.spec
        levels = [
            [self.variables[i] for i in level.weights] for row in self.levels for level in row
        ]
        lowest = min(v.lo for level in levels for v in level)
        corners = np.array(list(itertools.product((lowest, 1.0), repeat=len(spec.stresses))))
        every = [spec.values, *(scenario.values for scenario in spec.scenarios)]
        median = max(life.log_life(v.model, v.at(corners), "quantile", 0.5).max() for v in every)
        longest = 70 * math.exp(min(median, 600))
        if self.interval is None:
            return longest
        interval = self.variables[self.interval]
        return float(np.ceil(min(longest / (interval.lo or SHORTEST * interval.hi or 1), 1e15)))

    def _in_inspections(self, name: str, until: Setting | None, interval: Variable) -> Setting:
        if until is None or until == Free():
            return Free()
        if interval.lo != interval.hi:
            cause = "it must fall on an inspection, and the interval is free"
            self.faults.append(Fault(name, cause, 'Pin the interval, or write until = "free"'))
            return Free()
        given = until.step if isinstance(until, Free) else until
        count = given and given / interval.lo
        if count and abs(count - round(count)) > 1e-6 * count:
            cause = f"{given:g} is not a multiple of the interval, {interval.lo:g}"
            self.faults.append(Fault(name, cause, "The stress can change only at an inspection"))
        if not isinstance(until, Free):
            return float(round(count or 0))
        lo, hi = (end and end / interval.lo for end in (until.min, until.max))
        return Free(lo, hi, count and round(count))

    def _units(self) -> list[Ratio]:
        design, limits = self.spec.design, self.spec.limits
        pairs = list(zip(self.places, self.points, strict=True))
        if design.stepped:  # one group, which any point may pin
            pairs = [next((p for p in pairs if p[1].units or p[1].share), pairs[0])]
        stated = [p.share for _, p in pairs if isinstance(p.share, float)]
        # Rounding N·share moves it by up to a half, or more if every share is stated.
        slack = max(0.5, 1 - 1 / len(pairs)) if len(stated) == len(pairs) else 0.5
        ratios = []
        for place, point in pairs:
            lo = max(float(design.whole) if limits.min_units is None else limits.min_units, 0)
            hi = point.tested + (limits.chamber_units or math.inf)
            lo, step, ratio = max(lo, point.tested), float(design.whole), Ratio()
            units, share = point.units, point.share
            if share is not None and (design.whole or design.layout):
                ends = (share.min or 0, share.max or 1) if isinstance(share, Free) else (share,) * 2
                exact = isinstance(share, Free) or not design.whole
                ratio = Ratio(ends[0], ends[1], 0.0 if exact else slack)
                lo = 0.0 if share == 0 and limits.min_units is None else lo
            elif isinstance(share, Free):
                each = share.min, share.max, share.step
                units = Free(*(x and x * (limits.units or 0) for x in each))
            elif share is not None:
                units = share * (limits.units or 0)
            if isinstance(units, Free):
                given = limits.min_units is None and units.min is not None
                lo = max(units.min or 0.0, point.tested if given else lo)
                hi, step = hi if units.max is None else min(hi, units.max), units.step or step
            elif units is not None:
                lo, hi = max(units, limits.min_units or 0), min(units, hi)
            self.variables.append(Variable(f"{place}.units", "units", lo, hi, step))
            ratios.append(ratio)
        return ratios

    def _find_twins(self) -> None:
        if not self.spec.design.points or self.spec.design.stepped:
            return
        alike: dict[Point, list[list[int]]] = {}
        for k, point in enumerate(self.points):
            own = [i for level in self.levels[k] for i in level.weights] + [self.times[k]]
            free = [i for i in own if i is not None and self.variables[i].hi > self.variables[i].lo]
            alike.setdefault(point, []).append([*free, self.settings + k])
        self.twins = [members for members in alike.values() if len(members) > 1]

    def inputs(self) -> list[list[Affine]]:
        """For each group, the levels, time and count of each of its steps, end to end."""
        if not self.spec.design.stepped:
            shared = self.duration if self.interval is None else self.interval
            return [
                [*levels, _of(shared if time is None else time), _of(self.inspections)]
                for levels, time in zip(self.levels, self.times, strict=True)
            ]
        end = self.inspections if self.interval is not None else self.duration
        row: list[Affine] = []
        starts, stops = [None, *self.untils], [*self.untils, end]
        for levels, start, stop in zip(self.levels, starts, stops, strict=True):
            length = _of(None) if stop is None else _of(stop) - _of(start, 0.0)
            timing = [length, _of(None)] if self.interval is None else [_of(self.interval), length]
            row += levels + timing
        return [row]
