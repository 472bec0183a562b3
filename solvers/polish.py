"""Takes the best plan to its local optimum: by IPOPT, or failing that by direct search."""

from __future__ import annotations

from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.loading import load
from solvers import local_search
from solvers.protocol import Run, SolverError
from solvers.repair import complete, with_units

_MOST_TERMS = 1500  # a larger Pyomo model takes longer to differentiate than a search does to run


class Polisher:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.failure: str | None = None  # why IPOPT could not be used
        self._local: Any = None
        self._polished = np.inf

    def improve(self) -> None:
        run, space = self.run, self.run.problem.space
        if run.best is None or run.value >= self._polished or run.over():
            return
        continuous = (space.free & ~space.grid.discrete)[: space.settings].any()
        if not (continuous and self._with_ipopt()):
            local_search.explore(run, 16 if continuous else 2, radius=0.02)
        local_search.reallocate(run)
        self._polished = run.value

    def _with_ipopt(self) -> bool:
        run, problem, space = self.run, self.run.problem, self.run.problem.space
        assert run.best is not None
        information = problem.information
        count = information.endless or space.measurements(run.best)
        terms = (
            (1 if information.smooth_in_count else count) * space.groups * len(problem.scenarios)
        )
        if (
            self.failure
            or terms * (1 if problem.spec.goal.criterion == "variance" else 8) > _MOST_TERMS
        ):
            return False
        discrete = np.flatnonzero(space.grid.discrete)
        try:
            self._local = self._local or load("solvers.local_nlp").LocalNlp(run)
            if (discrete >= space.settings).any():  # first let the units follow the settings
                x = self._local.solve(run.best, discrete[discrete < space.settings])
                total = x[space.units].sum()
                rounded = np.array([np.floor(total + 1e-4), np.ceil(total - 1e-4)])
                run.offer(*complete(problem, np.array([x, x]), rounded))
                local_search.reallocate(run)
            x = self._local.solve(run.best, discrete)
            run.offer(with_units(problem, x[None], x[space.units].sum() * (1 - 1e-9)))
        except InputError:
            return False
        except SolverError as error:
            self.failure = str(error)
            return False
        return True
