"""When the units of a plan are on test."""

from __future__ import annotations

import itertools

from optplan.planning.planned import PlannedTest


def periods(test: PlannedTest) -> list[tuple[float, float]]:
    """Each point's start and end. The end of a test that runs until failure is infinite."""
    if test.untils is not None:
        return list(itertools.pairwise([0.0, *test.untils.tolist(), test.duration]))
    ends = [test.duration] * len(test.units) if test.times is None else test.times.tolist()
    return [(0.0, end) for end in ends]
