"""Every row of the papers' tables as an instance, and the figures of docs/papers.md.

`python -m tests.papers` evaluates and solves every row, and prints the page's tables.
"""

from __future__ import annotations

import csv
import math
import sys
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import optplan
from optplan.examples import FOLDER
from optplan.instance.document import Table, overridden
from optplan.instance.stresses import read_stress

DATA = Path(__file__).parent / "data"
GAP = 1e-4
Line = dict[str, str]


@dataclass(frozen=True)
class Row:
    """One row of a printed table. Its figures are in the paper's own measure."""

    name: str
    instance: Table  # the paper's question
    pinned: Table  # the same with the printed plan
    measure: Callable[[optplan.Result], float]
    printed: float
    recomputed: float | None  # at the printed plan, by a separate implementation
    best: float
    digit: float  # how far from the printed figure its rounding may put the true one

    def evaluated(self) -> float:
        return self.measure(optplan.evaluate(self.pinned))

    def solved(self) -> optplan.Result:
        return optplan.solve(self.instance, gap=GAP, time_limit=600)


def _lines(name: str) -> list[Line]:
    with (DATA / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _example(name: str, changes: dict[str, Any]) -> Table:
    return overridden(tomllib.loads((FOLDER / f"{name}.toml").read_text("utf-8")), changes)


def _level(table: Table, stress: str, s: float) -> float | str:
    ends = {0.0: "use", 1.0: "max"}
    return ends.get(s) or float(read_stress(stress, table["stress"][stress]).physical(s))


def _each_point(key: str, values: list[Any]) -> dict[str, Any]:
    return {f"plan.points[{k}].{key}": value for k, value in enumerate(values, start=1)}


def _numbers(line: Line, *columns: str) -> list[float]:
    return [float(part) for column in columns for part in line[column].split("/")]


def _kim(line: Line) -> Row:
    slopes = _numbers(line, "delta2", "delta3", "delta4")
    terms = ("temperature", "voltage", "temperature*voltage")
    table = _example(
        "semiconductor-shares",
        {f"model.drift.{term}": slope for term, slope in zip(terms, slopes, strict=True)},
    )
    model, plan = table["model"], table["plan"]
    exposure = table["limits"]["units"] * plan["interval"] * plan["inspections"]
    scale = exposure * (model["drift"]["at_use"] / model["diffusion"]) ** 2
    shares = _numbers(line, "pi11", "pi13", "pi22", "pi31", "pi33")
    total = max(sum(shares), 1.0)  # rounded shares may add up to a little more
    pins = _each_point("share", [share / total for share in shares]) | {
        "plan.points[3].temperature": _level(table, "temperature", float(line["T2"])),
        "plan.points[3].voltage": _level(table, "voltage", float(line["V2"])),
    }
    printed, recomputed, best = _numbers(line, "f11_printed", "f11_at_printed_plan", "f11_best")
    return Row(
        "deltas " + ", ".join(f"{slope:g}" for slope in slopes),
        table,
        overridden(table, pins),
        lambda result: result["log_variance"] * scale,
        printed,
        recomputed,
        best,
        1e-3 * printed,
    )


def _choi_lee(line: Line) -> Row:
    q, start, at_use, at_max = _numbers(line, "q", "p_f", "p_d", "p_h")
    chances = enumerate((start, at_use, at_max), start=1)
    changes = {f"model.failing[{k}].probability": p for k, p in chances} | {"goal.probability": q}
    if "eta" in line:
        table, shares = _example("insulation-three-point", changes), _numbers(line, "pi0", "pi1")
        pins = {"plan.points[2].temperature": _level(table, "temperature", 1 - float(line["eta"]))}
    else:
        table, shares = _example("insulation-compromise", changes), _numbers(line, "p1", "p2", "p3")
        pins = {}
    total = max(sum(shares), 1.0)
    pins |= _each_point("share", [share / total for share in (*shares, total - sum(shares))])
    distance = math.log(math.log1p(-q) / math.log1p(-start))  # z(q) - z(p_f)
    return Row(
        f"q {q:g}, pf {start:g}, pd {at_use:g}, ph {at_max:g}",
        table,
        overridden(table, pins),
        lambda result: result["log_variance"] * table["limits"]["units"] * distance**2,
        float(line["var_printed"]),
        None,
        float(line["var_best"]),
        0.15,
    )


def _chen(line: Line) -> Row:
    budget, duration, units = _numbers(line, "budget", "max_duration", "max_units")
    levels = _numbers(line, "levels_degC")
    changes = {
        "limits": {"budget": budget, "duration": duration, "units": units},
        "plan.points": [{"temperature": level} for level in levels],
    }
    table = _example("led-two-level", changes)
    pins = {f"plan.{key}": float(line[key]) for key in ("interval", "inspections")}
    printed, recomputed, best = _numbers(line, "avar_printed", "avar_at_printed_plan", "avar_best")
    return Row(
        f"{len(levels)} levels, budget {budget:g}, {duration:g} h, {units:g} units",
        table,
        overridden(table, pins | _each_point("units", _numbers(line, "units"))),
        lambda result: result["log_variance"] * result["estimate"] / 4,  # on the clock √t
        printed,
        recomputed,
        best,
        1e-3 * printed,
    )


def _limon(line: Line) -> Row:
    table = _example("resistor", {"limits.budget": float(line["budget"])})
    for name in ("shape", "rate"):
        factor = float(line[f"{name}_factor"])
        table["model"][name] = {term: factor * b for term, b in table["model"][name].items()}
    crossed = [(a, b) for a in _numbers(line, "S11", "S12") for b in _numbers(line, "S21", "S22")]
    points = [
        {"temperature": _level(table, "temperature", a), "voltage": _level(table, "voltage", b)}
        | {"units": units}
        for (a, b), units in zip(crossed, _numbers(line, "units"), strict=True)
    ]
    plan = {key: float(line[key]) for key in ("interval", "inspections")} | {"points": points}
    printed, recomputed, best = _numbers(
        line, "asvar_printed", "asvar_at_printed_plan", "asvar_best"
    )
    return Row(
        f"budget {line['budget']}, shape x{line['shape_factor']}, rate x{line['rate_factor']}",
        table,
        overridden(table, {"plan": plan}),
        lambda result: result["log_variance"] * result["estimate"] ** 2,
        printed,
        recomputed,
        best,
        1e-3 * printed,
    )


# Each table's title, its file and how a line of it becomes a row.
TABLES: dict[str, tuple[str, Callable[[Line], Row]]] = {
    "Kim et al., Table 3": ("kim2018-table3", _kim),
    "Choi and Lee, Table 1": ("choi-lee-table1", _choi_lee),
    "Choi and Lee, Table 2": ("choi-lee-table2", _choi_lee),
    "Chen et al., Tables 3 and 5": ("chen2016-tables3-5", _chen),
    "Limon, Tables 6.1 and 6.2": ("limon2018-tables6", _limon),
}


def rows(title: str) -> list[Row]:
    name, build = TABLES[title]
    return [build(line) for line in _lines(name)]


def _span(ratios: list[float]) -> str:
    low, high = (f"{end:.3f}" if end < 2 else f"{end:,.1f}" for end in (min(ratios), max(ratios)))
    return low if low == high else f"{low} to {high}"


def summary(title: str, table: list[Row]) -> Iterator[str]:
    """One line of the page's table, then a note for each exception to a table that reproduces."""
    own, results = [row.evaluated() for row in table], [row.solved() for row in table]
    best = [row.measure(result) for row, result in zip(table, results, strict=True)]
    missed = [k for k, row in enumerate(table) if abs(own[k] - row.printed) > row.digit]
    cells = [
        title,
        len(table),
        len(table) - len(missed),
        _span([value / row.printed for value, row in zip(own, table, strict=True)]),
        sum(value <= 1.001 * least for value, least in zip(own, best, strict=True)),
        _span([value / least for value, least in zip(own, best, strict=True)]),
        sum(result["status"] == "optimal" for result in results),
    ]
    yield "| " + " | ".join(map(str, cells)) + " |"
    for k in missed if 2 * len(missed) < len(table) else ():
        yield f"| {title} | {table[k].name} | {table[k].printed:g} | {own[k]:.5g} |"


def main() -> None:
    lines, exceptions = [], []
    for title in TABLES:
        print(f"{title}...", file=sys.stderr)
        line, *notes = summary(title, rows(title))
        lines.append(line)
        exceptions += notes
    print(
        "| Table | Rows | Reproduce | Computed / printed "
        "| Optimal | Printed plan / best | Proved |",
        "|---|--:|--:|--:|--:|--:|--:|",
        *lines,
        "\n| Table | Row | Printed | Computed |",
        "|---|---|--:|--:|",
        *exceptions,
        sep="\n",
    )


if __name__ == "__main__":
    main()
