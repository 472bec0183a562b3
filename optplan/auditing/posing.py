"""The planning problem whose mathematics is shown or checked."""

from __future__ import annotations

from dataclasses import replace

from formulations.errors import InputError
from formulations.loading import load
from formulations.problem import Problem
from optplan.instance import Instance
from optplan.planning.question import Question, pose


def posed(instance: Instance) -> tuple[Question, Problem]:
    """A resource that is minimised may have no limit. Twice the least that will do stands in."""
    question = pose(instance)
    try:
        return question, Problem(question.spec)
    except InputError:
        resource = question.spec.goal.minimise
        if not resource:
            raise
        least = load("optplan.planning.api").solve(question.instance, gap=0.05)["objective"]
        if not least:
            raise
    reverse = load("solvers.reverse")
    key, limit = reverse.LIMIT_OF[resource], float(f"{2 * least:.2g}")
    note = (
        f"The least {resource} is sought, so limits.{key} = {limit:g} stands in to bound the plans."
    )
    spec = reverse.with_limit(question.spec, key, limit)
    return replace(question, spec=spec, warnings=(*question.warnings, note)), Problem(spec)
