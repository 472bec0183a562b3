"""The plots of a plan: where its units are tested, what they should do, and when."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations import life
from formulations.arithmetic import Array
from formulations.models.base import Local, Model
from formulations.stress import Stress
from optplan.planning.periods import periods
from optplan.planning.planned import PlannedTest
from optplan.presentation import charts
from optplan.presentation.blocks import number
from optplan.presentation.charts import BAND, GREY, INK, chart, labelled, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DRAWS = 4000
_MOST_MARKS = 60  # more inspections than this are not marked one by one
_MOST_BANDS = 6
_NEARLY_ALL = 0.99  # a test that runs until failure is drawn until this share has failed
_USE: dict[str, Any] = {"color": INK, "label": "use condition"}


@dataclass(frozen=True)
class _Group:
    """The units at one condition, or in one step."""

    levels: Array
    values: Local
    units: float
    start: float
    ends: dict[float, float]  # how many units come off the test at each time
    name: str
    colour: str

    @property
    def end(self) -> float:
        return max(self.ends)


def _count(units: float) -> str:
    return number(units, 3)


def _units(units: float) -> str:
    return f"{_count(units)} unit{'s' * (_count(units) != '1')}"


def _groups(test: PlannedTest) -> list[_Group]:
    spec, spans, stepped = test.spec, periods(test), test.spec.design.stepped
    members: dict[object, list[int]] = {}
    for k in np.flatnonzero(test.units > 1e-9 * test.total).tolist():
        members.setdefault(k if stepped else tuple(test.standardised[k].round(6)), []).append(k)
    groups = []
    for index, points in enumerate(members.values()):
        k, ends = points[0], dict.fromkeys((spans[k][1] for k in points), 0.0)
        for point in points:
            ends[spans[point][1]] += float(test.units[point])
        name = f"step {k + 1}: " * stepped + charts.condition(spec.stresses, test.levels[k])
        name += "" if max(ends) else ", not aged"
        where = test.levels[k], spec.values.at(test.standardised[k])
        groups.append(
            _Group(*where, sum(ends.values()), spans[k][0], ends, name, charts.colour(index))
        )
    return groups


def _inspections(test: PlannedTest, start: float, end: float, most: int = _MOST_MARKS) -> Array:
    """The inspections in (start, end], or none if they are too many to tell apart."""
    if test.interval is None or _horizon(test) / test.interval > most:
        return np.empty(0)
    first, last = (math.floor(time / test.interval + 1e-9) for time in (start, end))
    return test.interval * np.arange(first + 1.0, last + 1)


def _horizon(test: PlannedTest) -> float:
    """The end of the test, or the time by which nearly all its units have failed."""
    if math.isfinite(test.duration):
        return test.duration or 1.0
    values, start = test.spec.values, periods(test)[-1][0]
    levels = test.standardised[-1:] if start else test.standardised[test.units > 0]
    lives = np.exp(life.log_life(values.model, values.at(levels), "quantile", _NEARLY_ALL))
    return start + max(float(lives.max()), test.interval or 0.0)


def _write(axes: Axes, text: str, place: Any, offset: tuple[int, int]) -> None:
    """Label a place, from a few points above it or to its right."""
    axes.annotate(
        text,
        place,
        offset,
        textcoords="offset points",
        ha="left" if offset[0] else "center",
        color=INK,
        size=8.5,
        zorder=6,
        bbox={"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.7, "linewidth": 0},
    )


# ---- The points in the stress region


def _mark(axes: Axes, test: PlannedTest, groups: list[_Group], places: Array) -> None:
    """Draw a disc for each group, with one label where several lie at one place."""
    stepped, most = test.spec.design.stepped, max(group.units for group in groups)
    _, first, shared = np.unique(places, axis=0, return_index=True, return_inverse=True)
    shared = shared.ravel()
    for group, place in zip(groups, places, strict=True):
        share = group.units / most
        style: dict[str, Any] = {"color": group.colour, "mec": "white"}
        size = 10 if stepped else 7 + 10 * math.sqrt(share)
        axes.plot(*place, "o", ms=size, zorder=4.5 - share, **style)  # small ones on top
        axes.plot([], [], "o", ms=8, label=group.name, **style)
    for rank, index in enumerate(first):
        here = np.flatnonzero(shared == rank)
        units = sum(groups[i].units for i in here)
        text = _units(units) if len(test.spec.stresses) < 3 else _count(units)
        text = "step " + ", ".join(str(i + 1) for i in here) if stepped else text
        above = len(test.spec.stresses) > 1 or rank % 2 == 0 or len(first) < 4
        _write(axes, text, places[index], (0, 10 if above else -18))


def _allowed(stress: Stress) -> tuple[float, float]:
    return stress.use if stress.min is None else stress.min, stress.max


def _life_against_stress(test: PlannedTest, groups: list[_Group], time_unit: str) -> Figure:
    spec, (stress,) = test.spec, test.spec.stresses
    goal, name = spec.goal, spec.goal.estimate.replace("-", " ")
    if goal.probability is not None:
        name = f"B{100 * goal.probability:g} life"

    def lives(levels: Array) -> Array:
        local = spec.values.at(stress.standardised(levels)[:, None])
        logs = life.log_life(spec.values.model, local, goal.estimate, goal.probability)
        return np.exp(logs) + np.zeros(len(levels))

    figure, (axes,) = chart(
        f"The test points, on the line of {name} against {stress.name} that the planning values "
        "give. The dashed part is extrapolation."
    )
    tested = np.array([group.levels[0] for group in groups])
    axes.axvspan(*_allowed(stress), color=GREY, alpha=0.08, lw=0, label="allowed levels")
    lowest = min((group.levels[0] for group in groups if group.end), default=tested.min())
    for ends, dashes in (((stress.use, lowest), "--"), ((lowest, tested.max()), "-")):
        levels = np.linspace(ends[0], ends[1], 30)
        axes.plot(levels, lives(levels), dashes, color=GREY, lw=1.4)
    if 0 < test.duration < math.inf:
        axes.axhline(test.duration, color=GREY, ls=":", lw=1.2, label="length of the test")
    at_use = float(lives(np.array([stress.use]))[0])
    axes.plot(stress.use, at_use, "*", ms=13, mec="white", mew=0.6, zorder=5, **_USE)
    _write(axes, f"{number(at_use, 3)} {time_unit}", (stress.use, at_use), (11, 1))
    _mark(axes, test, groups, np.column_stack([tested, lives(tested)]))
    axes.set(yscale="log", xlabel=labelled(stress.name, stress.unit))
    axes.set_ylabel(labelled(name, time_unit))
    axes.margins(0.07, 0.14)
    return figure


def _region(test: PlannedTest, groups: list[_Group]) -> Figure:
    stresses = test.spec.stresses
    pairs = list(itertools.combinations(range(len(stresses)), 2))
    caption = "The test points in the region of allowed stresses."
    if len(pairs) > 1:
        caption += " Each panel shows two stresses, and counts all the units at each place."
    figure, panels = chart(caption, len(pairs), height=3.6 if len(pairs) == 1 else 2.5)
    levels = np.array([group.levels for group in groups])
    for axes, (i, j) in zip(panels, pairs, strict=True):
        across, up = stresses[i], stresses[j]
        shade: dict[str, Any] = {"color": GREY, "alpha": 0.1, "lw": 0, "label": "allowed levels"}
        axes.fill_between(_allowed(across), *_allowed(up), **shade)
        if test.spec.design.stepped:
            axes.plot(levels[:, i], levels[:, j], color=GREY, lw=1)
        axes.plot(across.use, up.use, "*", ms=11, mec="white", mew=0.6, zorder=5, **_USE)
        _mark(axes, test, groups, levels[:, [i, j]])
        axes.set(xlabel=labelled(across.name, across.unit), ylabel=labelled(up.name, up.unit))
        axes.margins(0.1, 0.16)
    return figure


# ---- What the units are expected to do


def _spread(model: Model, values: Local, times: Array) -> Array:
    """The mean and the 10% and 90% points of simulated readings, at times that start with 0."""
    if model.data == "paths":
        later = model.draw(np.random.default_rng(0), values, _DRAWS, times[1:])
        readings = np.column_stack([np.zeros(_DRAWS), later])
    else:  # the same specimens at every time, so that the curves are smooth
        each = (np.full(_DRAWS, time) for time in times)
        draws = [model.draw(np.random.default_rng(0), values, _DRAWS, at) for at in each]
        readings = np.column_stack(draws)
    return np.vstack([readings.mean(0), np.quantile(readings, [0.1, 0.9], axis=0)])


def _degradation(test: PlannedTest, groups: list[_Group], time_unit: str) -> Figure:
    values, banded = test.spec.values, len(groups) <= _MOST_BANDS
    caption = "The expected degradation at each condition"
    caption += ", with a band that holds 80% of the readings." if banded else "."
    figure, (axes,) = chart(caption)
    grid, top = np.linspace(0, 1, 41) ** 1.5, 0.0
    for group in groups:
        times = grid * group.end
        mean, low, high = _spread(values.model, group.values, times)
        axes.plot(times, mean, color=group.colour, label=f"{group.name}: {_units(group.units)}")
        if banded:
            axes.fill_between(times, low, high, color=group.colour, alpha=BAND, lw=0)
        read = _inspections(test, 0, group.end) if test.times is None else list(group.ends)
        axes.plot(read, np.interp(read, times, mean), "o", ms=4, color=group.colour)
        top = max(top, high.max())
    if test.times is not None or len(_inspections(test, 0, test.duration)):
        figure.caption += " Dots mark the measurements."
    times = grid * _horizon(test)
    axes.plot(times, _spread(values.model, values.at_use(), times)[0], "--", lw=1.2, **_USE)
    if (threshold := values.constants["threshold"]) < 3 * top:
        axes.axhline(threshold, color="#b00020", ls=":", label="failure threshold")
    else:
        figure.caption += f" The failure threshold, {number(threshold)}, is far above."
    axes.set(xlabel=labelled("time", time_unit), ylabel="degradation from the initial value")
    return figure


def _failures(test: PlannedTest, groups: list[_Group], time_unit: str) -> Figure:
    values, horizon, stepped = test.spec.values, _horizon(test), test.spec.design.stepped
    figure, (axes,) = chart("The share of units expected to have failed as the test goes on.")
    wide = not stepped and math.isinf(test.duration)
    grid = np.geomspace(1e-6, 1, 300) if wide else np.linspace(0, 1, 200) ** 2
    working, earliest = 1.0, horizon
    for group in groups:
        times = group.start + grid * (min(group.end, horizon) - group.start)
        read = _inspections(test, group.start, times[-1])
        # Only a model without memory is stepped, so each step starts its survivors afresh.
        curve, dots = (
            1 - working * (1 - life.failed_by(values.model, group.values, at - group.start))
            for at in (times, read)
        )
        left = 1 - curve[-1] if math.isfinite(group.end) else 0.0
        label = f"{group.name}: {_count(group.units * (working - left))} of {_units(group.units)}"
        axes.plot(times, 100 * curve, color=group.colour, label=label + " fail")
        axes.plot(read, 100 * dots, "o", ms=4, color=group.colour)
        working = left if stepped else 1.0
        earliest = min(earliest, times[np.argmax(curve > 1 - _NEARLY_ALL)])
    if len(_inspections(test, 0, horizon)):
        figure.caption += " Dots mark the inspections."
    at_use = life.failed_by(values.model, values.at_use(), grid * horizon)
    axes.plot(grid * horizon, 100 * at_use, "--", lw=1.2, **_USE)
    if wide:
        axes.set(xscale="log", xlim=(earliest, horizon))
    axes.set(xlabel=labelled("time", time_unit), ylabel="units failed (%)")
    return figure


# ---- The schedule


def _schedule(test: PlannedTest, groups: list[_Group], time_unit: str) -> Figure:
    horizon, endless = _horizon(test), math.isinf(test.duration)
    if test.interval is not None:
        times = "until all units fail" if endless else f"{test.inspections:,} in all"
        what = f"There is an inspection every {number(test.interval)} {time_unit}, {times}."
    elif test.times is not None:
        what = "Each dot gives the number of specimens that are measured then."
    else:
        what = "The units are watched " + ("until all fail." if endless else "throughout.")
    figure, (axes,) = chart(f"The schedule. {what}", height=0.9 + 0.36 * len(groups))
    for row, group in enumerate(groups):
        end = min(group.end, horizon)
        axes.barh(row, end - group.start, 0.36, group.start, color=group.colour, alpha=0.4)
        read = _inspections(test, group.start, end, 3 * _MOST_MARKS)
        if len(read) and test.spec.values.model.data == "paths":
            read = np.r_[0.0, read]
        axes.vlines(read, row - 0.26, row + 0.26, color=group.colour, lw=1.6)
        if math.isinf(group.end):
            axes.plot(horizon, row, ">", ms=11, color=group.colour)
        for time, units in group.ends.items() if test.times is not None else ():
            axes.plot(time, row, "o", ms=8, color=group.colour)
            _write(axes, _count(units), (time, row), (0, 7))
    names = [f"{group.name[:70]} ({_units(group.units)})" for group in groups]
    axes.set_yticks(range(len(groups)), names, size=8.5 if max(map(len, names)) < 45 else 7)
    axes.set(xlabel=labelled("time", time_unit), ylim=(len(groups) - 0.4, -0.7))
    axes.set_xlim(-0.02 * horizon, 1.03 * horizon)
    axes.grid(False, axis="y")
    return figure


def plan_figures(test: PlannedTest, time_unit: str) -> dict[str, Figure]:
    """Return "points", then "degradation" or "failures", then "schedule"."""
    if not (groups := _groups(test)):
        return {}
    if len(test.spec.stresses) == 1:
        figures = {"points": _life_against_stress(test, groups, time_unit)}
    else:
        figures = {"points": _region(test, groups)}
    if test.spec.values.model.data == "lifetimes":
        figures["failures"] = _failures(test, groups, time_unit)
    else:
        figures["degradation"] = _degradation(test, groups, time_unit)
    for figure in figures.values():
        legend(figure)
    return figures | {"schedule": _schedule(test, groups, time_unit)}
