"""Phrases that the results of `fit` and `simulate` share."""

from __future__ import annotations

from formulations.spec import Goal
from optplan.presentation.blocks import number


def goal_name(goal: Goal) -> str:
    """As "B10 life" or "mean life"."""
    if goal.probability:
        return f"B{100 * goal.probability:g} life"
    return goal.estimate.replace("-", " ")


def between(lower: float | None, upper: float | None) -> str:
    """An interval, of which only the upper end can be missing alone."""
    if lower is None:
        return "-"
    return f"{number(lower)} to {'any' if upper is None else number(upper)}"
