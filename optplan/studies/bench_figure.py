"""The performance profiles of a benchmark, after Dolan and Moré."""

from __future__ import annotations

from typing import TYPE_CHECKING

from optplan.presentation import charts
from optplan.studies.bench_scores import MEASURES, profile, timings
from optplan.studies.runner import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DASHES = ("-", "--", "-.", ":")


def profile_figure(rows: list[Row], gap: float, time_limit: float) -> Figure:
    caption = "The share of runs that each solver finishes within a multiple of the fastest time."
    figure, panels = charts.chart(caption, 2, sharey=True)
    solvers = list(dict.fromkeys(row["solver"] for row in rows))
    titles = ("Within 0.01% of the best plan", f"Proved or claimed to {100 * gap:g}%")
    for axes, measure, title in zip(panels, MEASURES, titles, strict=True):
        multiples, cases = profile(timings(rows, measure, time_limit))
        end = 2 * max([5.0, *(own[-1] for own in multiples.values() if own)])
        for name, own in multiples.items():
            k, shares = solvers.index(name), [100 * n / cases for n in range(len(own) + 1)]
            axes.step(
                [1.0, *own, end],
                [*shares, shares[-1]],
                where="post",
                color=charts.colour(k),
                linestyle=_DASHES[k % len(_DASHES)],
                label=name,
            )
        axes.set(xscale="log", xlim=(0.95, end), ylim=(-2, 102), title=title)
        axes.set_xlabel("solver time / the fastest solver's")
    panels[0].set_ylabel("runs (%)")
    charts.legend(figure)
    return figure
