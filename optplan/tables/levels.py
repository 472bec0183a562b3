"""The stress levels of a file's entries, which may be written once for a block."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from optplan.tables.findings import counted, listed
from optplan.tables.numbers import Cells, parse
from optplan.tables.table import Table

_ABSOLUTE_ZERO = {"K": 0.0, "degC": -273.15, "degF": -459.67}


def last_filled(empty: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Return, for each cell, the nearest filled one at or before it, or else the first cell."""
    return np.maximum.accumulate(np.where(empty, 0, np.arange(len(empty))))


def check_stresses(table: Table, found: Mapping[str, Cells]) -> None:
    """Record a fault for each stress whose level is neither in the file nor in the instance."""
    for stress in table.source.stresses:
        if stress not in found and stress not in table.source.levels:
            table.missing(stress, ", or give its one level in data.levels")
        elif stress in found and stress in table.source.levels:
            table.findings.notes.append(f"Took the {stress} from the file, not from data.levels")


def read_levels(
    table: Table,
    found: Mapping[str, tuple[Cells, NDArray[np.intp]]],
    mark: str,
    size: int,
    unit: NDArray[np.intp] | None = None,
) -> NDArray[np.float64]:
    """Return the levels of `size` entries. `found` gives a stress's cells and each entry's cell.

    An empty cell takes the level written elsewhere for the same `unit`, or else the one before it.
    """
    levels = np.empty((size, len(table.source.stresses)))
    for position, stress in enumerate(table.source.stresses):
        if stress not in found:
            levels[:, position] = table.source.levels.get(stress, np.nan)
            continue
        cells, own = found[stress]
        values, empty = parse(cells, mark, table.findings), cells.empty()
        cold = values <= _ABSOLUTE_ZERO.get(cells.unit, -np.inf)
        cause = f"{{}} {cells.unit} is at or below absolute zero"
        cells.fault(table.findings, cold, cause, f"Check stress.{stress}.unit")
        taken = last_filled(empty)[own]
        if unit is not None and size:
            written = np.full(unit.max() + 1, -1)
            written[unit[~empty[own]]] = own[~empty[own]]
            taken = np.where(empty[own] & (written[unit] >= 0), written[unit], taken)
        unknown = np.zeros(len(empty), dtype=bool)
        unknown[own[empty[taken]]] = True
        remedy = "Write the level, at least at the start of each block"
        cells.fault(table.findings, unknown, f"the {stress} is missing", remedy)
        if blanks := len(np.unique(own[empty[own]])):
            table.findings.notes.append(
                f"Filled {counted(blanks, f'empty {stress} cell')} with the level of the block"
            )
        levels[:, position] = values[taken]
    return levels


def describe_levels(table: Table, levels: NDArray[np.float64]) -> str:
    """Return " at 2 conditions (temperature 85, 125 degC)", or nothing without stresses."""
    parts = [
        f"{stress} {listed([f'{level:g}' for level in np.unique(column)])} {unit}".strip()
        for (stress, unit), column in zip(table.source.stresses.items(), levels.T, strict=True)
    ]
    if not parts:
        return ""
    ordered = levels[np.lexsort(levels.T)]
    conditions = 1 + int(np.any(ordered[1:] != ordered[:-1], axis=1).sum())
    return f" at {counted(conditions, 'condition')} ({'; '.join(parts)})"
