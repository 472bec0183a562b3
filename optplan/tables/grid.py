"""The cells of a text file or a worksheet, before any of them has a meaning."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

Rows = list[list[str]]
# How much like a header the best of some rows is. The first number is 0 if none is one.
Rating = Callable[[Rows], tuple[int, ...]]

UNCOMPUTED = "=(formula)"  # stands for a formula that was saved without its result


class Stored(str):
    """A number that a workbook stores as a number, so that its point is a decimal point."""

    __slots__ = ()


@dataclass(frozen=True)
class Grid:
    """Rows of cells as a spreadsheet numbers them, empty rows included."""

    name: str  # the file, and the sheet if there is one
    rows: Rows
    delimiter: str = ""  # empty for a worksheet


def column_name(column: int) -> str:
    """Return a spreadsheet's letters for a column counted from 0."""
    rest, letter = divmod(column, 26)
    return (column_name(rest - 1) if rest else "") + chr(ord("A") + letter)


def cell_name(row: int, column: int | None = None) -> str:
    """Return "row 12" or "row 12, column C" for indices counted from 0."""
    return f"row {row + 1}" + ("" if column is None else f", column {column_name(column)}")
