"""The run sheet: a plan as a table for the laboratory, which `fit` reads once it is filled in."""

from __future__ import annotations

import csv
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from formulations.errors import refuse
from formulations.loading import load
from optplan.outputs import PathLike, check_outputs, replacing
from optplan.planning.periods import periods
from optplan.planning.planned import PlannedTest
from optplan.presentation.blocks import printable
from optplan.tables.labels import label, squeeze
from optplan.tables.measures import contradicts

SUFFIXES = (".csv", ".xlsx")
MOST_ROWS = 200_000
Cell: TypeAlias = str | float | None
_TESTED = "already tested: enter its results"


@dataclass(frozen=True)
class _Layout:
    """The columns after the unit and its condition, and each point's rows for one unit."""

    headers: list[str]
    rows: list[list[list[Cell]]]
    to_fill: int  # how many of the last columns the laboratory fills in
    instructions: list[str]


def _header(name: str, unit: str) -> str:
    """Add the unit to a name, unless that would keep the header from being read back."""
    header = f"{name} ({unit})"
    read = label(header)
    awkward = re.search(r'[,;|"\t\n]', printable(unit)) or printable(unit) != unit
    legible = read.bare == squeeze(name) and not contradicts(read.unit, unit)
    return header if unit and legible and not awkward else name


def _rounded(value: float) -> float:
    short = float(f"{value:.12g}")
    return int(short) if short.is_integer() and abs(short) < 1e15 else short


def _paths(test: PlannedTest, time_unit: str) -> _Layout:
    assert test.interval is not None and test.inspections is not None
    rows: list[list[Cell]] = [
        [_rounded(j * test.interval), None] for j in range(test.inspections + 1)
    ]
    instructions = [
        "Write each reading under 'value', as the instrument gives it.",
        "The reading at time 0 is the unit's initial value: take it before the stress is applied.",
        "If a reading is taken early or late, correct its time. If it is missed, leave it empty.",
    ]
    return _Layout([_header("time", time_unit), "value"], [rows] * len(test.units), 1, instructions)


def _specimens(test: PlannedTest, time_unit: str) -> _Layout:
    assert test.times is not None
    instructions = [
        "Age each specimen until its time, measure it once, and write the reading under 'value'.",
        "If a specimen is measured early or late, correct its time. If it is lost, leave it empty.",
        "To fit, give the initial value in data.initial, unless specimens are measured at time 0.",
    ]
    rows: list[list[list[Cell]]] = [[[_rounded(time), None]] for time in test.times.tolist()]
    return _Layout([_header("time", time_unit), "value"], rows, 1, instructions)


def _lifetimes(test: PlannedTest, time_unit: str) -> _Layout:
    """A step is a life test of its own, since only a model without memory can be stepped."""
    stepped, inspected = test.spec.design.stepped, test.interval is not None
    names = ["step starts", "step lasts"] if stepped else ["test lasts"]
    names += ["inspect every", "time_lower", "time_upper"] if inspected else ["time"]
    rows: list[list[list[Cell]]] = []
    for start, end in periods(test):
        cells: list[Cell] = [_rounded(start)] if stepped else []
        cells.append(_rounded(end - start) if math.isfinite(end) else "until failure")
        cells += [] if test.interval is None else [_rounded(test.interval)]
        rows.append([[*cells, None, None]] if end > start else [])
    if inspected:
        instructions = [
            "Under 'time_lower' write the last inspection at which the unit worked, or 0.",
            "Under 'time_upper' write the one at which it had failed; for a survivor, nothing.",
        ]
    else:
        instructions = [
            "For a failure, write when it happened under 'time', and 1 under 'failed'.",
            "For a survivor, write when it was last seen working under 'time', and 0.",
        ]
    if stepped:
        instructions += [
            "A unit has one row for each step. Count its times from the start of that step.",
            "A unit that outlives a step is a survivor in that row.",
            "Leave the rows of steps that a unit never reaches empty.",
        ]
    headers = [_header(name, time_unit) for name in names] + ["failed"] * (not inspected)
    return _Layout(headers, rows, 2, instructions)


_LAYOUTS = {"paths": _paths, "specimens": _specimens, "lifetimes": _lifetimes}


def _visits(test: PlannedTest) -> Iterator[tuple[Cell, int, str]]:
    """Each unit's name, a point at which it is tested, and a note."""
    units = test.whole_units().astype(int).tolist()
    if test.spec.design.stepped:
        # The reader takes one name twice at one condition for a mistake.
        repeats = len(np.unique(test.levels, axis=0)) < len(units)
        for unit, k in itertools.product(range(1, units[0] + 1), range(len(units))):
            note = "count from the start of this step; leave empty if the unit failed before it"
            yield f"{unit} step {k + 1}" if repeats else unit, k, note if k else ""
        return
    numbers = itertools.count(1)
    for k, count in enumerate(units):
        for position in range(count):
            yield next(numbers), k, _TESTED if position < test.tested[k] else ""


def _table(test: PlannedTest, layout: _Layout) -> Iterator[list[Cell]]:
    stresses = test.spec.stresses
    headers: list[Cell] = ["unit", *(_header(s.name, s.unit) for s in stresses), *layout.headers]
    noted = test.spec.design.stepped or bool(test.tested.any())
    taken = {squeeze(stress.name) for stress in stresses}
    yield headers + (["remark" if "note" in taken else "note"] if noted else [])
    levels = [[_rounded(level) for level in row] for row in test.levels.tolist()]
    for name, k, note in _visits(test):
        for cells in layout.rows[k]:
            yield [name, *levels[k], *cells, *([note or None] if noted else [])]


def _write_csv(path: Path, rows: Iterator[list[Cell]]) -> None:
    headers = next(rows)
    # Excel takes a file without a byte-order mark to be in the local code page.
    encoding = "utf-8" if all(str(header).isascii() for header in headers) else "utf-8-sig"
    with path.open("w", encoding=encoding, errors="replace", newline="") as file:
        csv.writer(file).writerows(itertools.chain([headers], rows))


def _write_workbook(path: Path, rows: Iterator[list[Cell]], layout: _Layout, first: int) -> None:
    openpyxl, styles = load("openpyxl"), load("openpyxl.styles")
    book = openpyxl.Workbook(write_only=True)
    sheet, headers = book.create_sheet("Run sheet"), next(rows)
    end = first + len(layout.headers)
    cells: list[Any] = []
    for column, header in enumerate(headers):
        letter = openpyxl.utils.get_column_letter(column + 1)
        width = 68 if column >= end else max(14, len(str(header)) + 4)
        sheet.column_dimensions[letter].width = width
        cells.append(cell := openpyxl.cell.WriteOnlyCell(sheet, header))
        cell.data_type, cell.font = "s", styles.Font(bold=True)
        shade = "FFF2CC" if end - layout.to_fill <= column < end else "E4E7EB"
        cell.fill = styles.PatternFill("solid", fgColor=shade)
    sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"
    sheet.print_options.gridLines = True
    for row in itertools.chain([cells], rows):
        sheet.append(row)
    guide = book.create_sheet("How to fill it in")
    guide.column_dimensions["A"].width = 100
    for line in ["Fill in the columns with yellow headers.", *layout.instructions]:
        guide.append([line])
    book.save(path)


def write_runsheet(test: PlannedTest, time_unit: str, path: PathLike) -> None:
    """Write every unit, its condition and its reading times to a .csv or .xlsx file.

    A user's text appears only in headers, after a stress's name or a word of ours. A name starts
    with a letter or an underscore, so no cell can be taken for a formula.
    """
    check_outputs({"runsheet": (path, SUFFIXES)})
    layout = _LAYOUTS[test.spec.values.model.data](test, time_unit)
    count = int(test.whole_units() @ [len(rows) for rows in layout.rows])
    if count > MOST_ROWS:
        cause = f"it would have {count:,} rows, past the limit of {MOST_ROWS:,}"
        raise refuse("runsheet", cause, "Plan fewer units or inspections, or ask for no run sheet")
    with replacing(path) as temporary:
        if Path(path).suffix.lower() == ".csv":
            _write_csv(temporary, _table(test, layout))
        else:
            _write_workbook(temporary, _table(test, layout), layout, 1 + len(test.spec.stresses))
