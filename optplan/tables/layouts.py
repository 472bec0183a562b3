"""Bring a table of degradation readings, in any layout, to one entry a reading."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from optplan.tables.findings import quoted
from optplan.tables.header import match_columns
from optplan.tables.labels import is_remark, label, time_in
from optplan.tables.measures import quantity_of
from optplan.tables.numbers import Cells, is_number
from optplan.tables.table import Table, check_named_columns, indices

# Some cells, and for each cell of the values the index of the one among them that applies to it.
Spread = tuple[Cells, NDArray[np.intp]]
_SET_LAYOUT = 'Set data.layout to "unit-rows" (times across) or "unit-columns" (times down)'


@dataclass(frozen=True)
class Entries:
    """The cells that may hold readings, and those that say whose, when and at what stress."""

    layout: str
    values: Cells
    times: Spread
    units: Spread | None
    stresses: dict[str, Spread]


def arrange(table: Table) -> Entries:
    """Work out the table's layout, unless it is stated, and return its entries."""
    layout = table.source.layout
    stress_rows = _stress_rows(table) if layout in ("auto", "unit-columns") else {}
    check_named_columns(table, stress_rows)
    chosen = _detect(table, bool(stress_rows)) if layout == "auto" else layout
    if chosen == "unit-rows":
        return _unit_rows(table)
    return _long(table) if chosen == "long" else _unit_columns(table, stress_rows)


def _candidates(table: Table) -> list[int]:
    return [column for column in table.spare() if not is_remark(table.headers[column])]


def _stress_rows(table: Table) -> dict[str, int]:
    """Return the rows next to the header that give a stress for each column."""
    if "value" in table.columns or ("time" in table.columns and "unit" in table.columns):
        return {}
    count = len(table.source.stresses) + 1
    near = table.above[-count:] + table.body[:count]
    corner = table.columns.get("time", table.columns.get("unit", 0))
    matched = match_columns(table.texts(near, [corner]), (), table.source)
    return {
        stress: near[found[0]]
        for stress, found in matched.items()
        if stress not in table.columns and ("time" in table.columns or near[found[0]] in table.body)
    }


def _detect(table: Table, has_stress_rows: bool) -> str:
    columns = table.columns
    if "value" in columns or ("time" in columns and "unit" in columns):
        return "long"
    if has_stress_rows:
        return "unit-columns"
    spare = [table.headers[column] for column in _candidates(table)]
    times = [found for header in spare if (found := time_in(header))]
    if "time" not in columns:
        if not times or all(map(is_number, table.headers)):  # or there is no header at all
            return "long"
        counting = [text for text, _ in times] == [str(n + 1) for n in range(len(times))]
        if counting and "0" in table.texts(table.body[:1], [columns.get("unit", 0)]):
            _ambiguous(table)
        return "unit-rows"
    if any(unit or text == "0" for text, unit in times):
        _ambiguous(table)
    # Units are named as a series: 1, 2 or A, B or "Unit 1", "Unit 2" or "LED left", "LED right".
    bare = [label(header).bare for header in spare]
    series = all(len(name) == 1 or any(map(str.isdigit, name)) for name in bare)
    series = series or len({header.split()[0].casefold() for header in spare}) == 1
    return "unit-columns" if len(spare) > 1 and series else "long"


def _ambiguous(table: Table) -> None:
    cause = "the headers may be reading times or the names of units"
    table.findings.fault(table.header_row, None, cause, _SET_LAYOUT)
    table.findings.check()


def _by_row(table: Table, width: int) -> tuple[NDArray[np.intp], dict[str, Spread]]:
    """Return each entry's row in the body, and the stresses that have a column."""
    row = np.repeat(np.arange(len(table.body)), width)
    return row, {s: (table.column(s), row) for s in table.source.stresses if s in table.columns}


def _long(table: Table) -> Entries:
    if "value" not in table.columns and "time" in table.columns:
        _take_only_numbers_as_values(table)
    row, stresses = _by_row(table, 1)
    if absent := [role for role in ("time", "value") if role not in table.columns]:
        for role in absent:
            table.missing(role, ", or set data.layout if each unit has a row or a column")
        for stress in table.source.stresses:
            if stress not in stresses and stress not in table.source.levels:
                table.missing(stress)
        table.findings.check()
    table.account_for_rest(())
    units = (table.column("unit"), row) if "unit" in table.columns else None
    return Entries("long", table.column("value"), (table.column("time"), row), units, stresses)


def _take_only_numbers_as_values(table: Table) -> None:
    if any(s not in {*table.columns, *table.source.levels} for s in table.source.stresses):
        return
    numeric = [
        column
        for column in _candidates(table)
        if any(map(is_number, table.texts(table.body[:1000], [column])))
    ]
    if len(numeric) == 1:
        table.columns["value"] = numeric[0]
        header = quoted(table.headers[numeric[0]])
        table.findings.notes.append(f"Took the values from {header}, the only other numbers")


def _unit_rows(table: Table) -> Entries:
    headers, findings = table.headers, table.findings
    if "unit" not in table.columns and (
        "time" in table.columns or (not headers[0] and any(table.texts(table.body, [0])))
    ):
        table.columns["unit"] = table.columns.get("time", 0)
    if "time" in table.columns:
        corner = table.columns["time"]
        table.check_unit(table.header_row, corner, label(headers[corner]).unit, "time")
    found = {column: time for column in table.spare() if (time := time_in(headers[column]))}
    if not found:
        cause = "no header is a reading time, such as 500 or '500 h'"
        findings.fault(table.header_row, None, cause, "Correct the headers, or data.layout")
        findings.check()
    for column in _candidates(table):
        if column in found:
            table.check_unit(table.header_row, column, found[column][1], "time")
        elif (column > min(found) or any(map(str.isdigit, label(headers[column]).bare))) and any(
            map(is_number, table.texts(table.body, [column]))
        ):
            cause = f"{quoted(headers[column])} stands over numbers but is not a reading time"
            remedy = "Write a time such as 500 or '500 h', or remove the column"
            findings.fault(table.header_row, column, cause, remedy)
    if table.above:  # a title such as "Time (hours)" may span the times
        for column, text in enumerate(table.texts(table.above[-1:], range(len(headers)))):
            if column in found and quantity_of(unit := label(text).unit) == "time":
                table.check_unit(table.above[-1], column, unit, "time")
    columns = list(found)
    table.account_for_rest(columns, wide=True)
    row, stresses = _by_row(table, len(columns))
    top = indices([table.header_row] * len(columns))
    times = Cells([text for text, _ in found.values()], top, indices(columns), "time")
    if "unit" in table.columns:
        units = table.column("unit")
    else:
        names = [f"row {index + 1}" for index in table.body]
        units = Cells(names, indices(table.body), indices([0] * len(names)), "unit")
    across = np.tile(np.arange(len(columns)), len(table.body))
    values = table.cells(table.body, columns, "value")
    return Entries("unit-rows", values, (times, across), (units, row), stresses)


def _unit_columns(table: Table, stress_rows: dict[str, int]) -> Entries:
    corner = table.columns.setdefault("time", table.columns.pop("unit", 0))
    taken = set(stress_rows.values())
    table.above = [row for row in table.above if row not in taken]
    table.body = [row for row in table.body if row not in taken]
    columns = _candidates(table)
    if not columns:
        cause = "no column beside the time is headed by a unit's name"
        table.findings.fault(table.header_row, None, cause, "Correct the headers, or data.layout")
        table.findings.check()
    table.account_for_rest(columns, wide=True)
    row, stresses = _by_row(table, len(columns))
    across = np.tile(np.arange(len(columns)), len(table.body))
    for stress, index in stress_rows.items():
        table.check_unit(index, corner, label(table.texts([index], [corner])[0]).unit, stress)
        stresses[stress] = (table.cells([index], columns, stress), across)
    units = table.cells([table.header_row], columns, "unit")
    values = table.cells(table.body, columns, "value")
    return Entries("unit-columns", values, (table.column("time"), row), (units, across), stresses)
