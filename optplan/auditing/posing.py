"""The planning problem whose mathematics is shown or checked."""

from __future__ import annotations

from dataclasses import replace

from formulations.problem import Problem
from optplan.instance import Instance
from optplan.planning.question import Question, pose
from optplan.planning.search import bounded
from solvers.reverse import LIMIT_OF


def posed(instance: Instance) -> tuple[Question, Problem]:
    question = pose(instance)
    if (spec := bounded(question.spec)) is not question.spec:
        resource = str(spec.goal.minimise)
        limit = f"limits.{LIMIT_OF[resource]} = {getattr(spec.limits, LIMIT_OF[resource]):g}"
        note = f"The least {resource} is sought, so {limit} stands in to bound the plans."
        question = replace(question, spec=spec, warnings=(*question.warnings, note))
    return question, Problem(spec)
