"""The default: branch and bound, with IPOPT for the plan's last digits or else a fallback."""

from __future__ import annotations

import importlib.util

from formulations.problem import Problem
from solvers import branch_and_bound, genetic, local_search
from solvers.polish import Polisher
from solvers.protocol import Run


def refusal(problem: Problem) -> str | None:
    return None


def _installed() -> bool:
    try:
        return importlib.util.find_spec("cyipopt") is not None
    except (ImportError, ValueError):
        return False


def solve(run: Run) -> None:
    polisher = Polisher(run)
    if not _installed():
        polisher.failure = "IPOPT is not installed"
    branch_and_bound.search(run, polisher)
    if polisher.failure:
        if run.options.target is None:
            genetic.solve(run)
            local_search.reallocate(run)
        run.notes.append(
            f"{polisher.failure}, so auto fell back to the genetic solver and direct search to "
            "refine the plan. The bound does not depend on IPOPT."
        )
