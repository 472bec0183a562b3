"""Scores a benchmark's runs against one another."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from statistics import geometric_mean
from typing import NamedTuple

from optplan.studies.runner import Row

NEAR = 1e-4  # a plan this close to the best counts as reaching it
MEASURES = ("seconds_to_best", "seconds_to_proof")
# How far a bound may pass a plan by rounding: ours, and a peer's with its coarser tolerances.
_SLACK = {"bound": 1e-6, "claimed_bound": 1e-5}
_BLANK: Row = {
    **dict.fromkeys(("instance", "solver", "seed")),
    "status": "unknown",
    "stopped": "finished",
    **dict.fromkeys(("objective", "gap_to_best", "bound", "gap", "claimed_bound", "claimed_gap")),
    "contradicted": False,
    **dict.fromkeys(("seconds", "derivation_seconds", *MEASURES, "peak_memory_mb", "error")),
    "warnings": [],
}


def _scored(run: Row, best: float | None) -> Row:
    row = {key: run.get(key, default) for key, default in _BLANK.items()}
    if run.get("closed"):
        row["seconds_to_proof"] = row["seconds"]
    if best is None:
        return row
    if row["objective"] is not None:
        row["gap_to_best"] = excess = row["objective"] / best - 1
        if excess <= NEAR:
            times = (seconds for seconds, value in run["history"] if value <= best * (1 + NEAR))
            row["seconds_to_best"] = next(times, row["seconds"])
    above = any((row[key] or 0.0) > best * (1 + slack) for key, slack in _SLACK.items())
    if above or run.get("no_plan"):
        row |= {"contradicted": True, "status": "feasible" if row["objective"] else "unknown"}
    return row


def scored_rows(runs: Sequence[Row]) -> list[Row]:
    """Compare each run with the best rechecked plan that any run found for its instance."""
    best: dict[str, float] = {}
    for run in runs:
        if run.get("objective") is not None:
            best[run["instance"]] = min(best.get(run["instance"], math.inf), run["objective"])
    return [_scored(run, best.get(run["instance"])) for run in runs]


class Timing(NamedTuple):
    whole: float  # from the parsed file
    solver: float  # without the derivation
    missed: bool  # so the times are the limit's


Timings = dict[str, dict[tuple[str, int], Timing]]  # by solver, then by instance and seed


def timings(rows: Sequence[Row], measure: str, time_limit: float) -> Timings:
    """The times of the runs that a measure applies to. One that never got there has the limit."""
    ran = [row for row in rows if row["stopped"] not in ("refused", "interrupted")]
    if measure == "seconds_to_best":
        solvable = {row["instance"] for row in rows if row["objective"] is not None}
        ran = [row for row in ran if row["instance"] in solvable]
    else:
        keys = ("bound", "claimed_bound", measure)
        provers = {row["solver"] for row in rows if any(row[key] is not None for key in keys)}
        ran = [row for row in ran if row["solver"] in provers]
    found: Timings = {}
    for row in ran:
        derivation = row["derivation_seconds"] or 0.0
        missed = row[measure] is None or (row["contradicted"] and measure == "seconds_to_proof")
        own = max(time_limit if missed else row[measure] - derivation, 1e-6)
        case = row["instance"], row["seed"]
        found.setdefault(row["solver"], {})[case] = Timing(derivation + own, own, missed)
    return found


def ratios(rows: Sequence[Row], time_limit: float) -> Iterator[Row]:
    """Each solver's time over the first one's, as geometric means over the runs they share."""
    order = list(dict.fromkeys(row["solver"] for row in rows))
    for measure in MEASURES:
        found = timings(rows, measure, time_limit)
        names = [name for name in order if name in found]
        for name in names[1:]:
            first = found[names[0]]
            if pairs := [(own, first[case]) for case, own in found[name].items() if case in first]:
                yield {
                    "measure": measure,
                    "solver": name,
                    "baseline": names[0],
                    "ratio": geometric_mean(a.whole / b.whole for a, b in pairs),
                    "ratio_without_derivation": geometric_mean(
                        a.solver / b.solver for a, b in pairs
                    ),
                    "runs": len(pairs),
                    "at_limit": sum(a.missed for a, _ in pairs),
                    "baseline_at_limit": sum(b.missed for _, b in pairs),
                }


def profile(found: Timings) -> tuple[dict[str, list[float]], int]:
    """Each solver's times as multiples of the fastest on the same case, and the count of cases."""
    fastest: dict[tuple[str, int], float] = {}
    for own in found.values():
        for case, timing in own.items():
            if not timing.missed:
                fastest[case] = min(fastest.get(case, timing.solver), timing.solver)
    multiples = {
        name: sorted(t.solver / fastest[case] for case, t in own.items() if not t.missed)
        for name, own in found.items()
    }
    return multiples, len({case for own in found.values() for case in own})
