"""Split CSV and TSV text into cells."""

from __future__ import annotations

import csv
import io
from contextlib import suppress
from itertools import islice

from formulations.errors import InputError, refuse
from optplan.tables import limits
from optplan.tables.grid import Grid, Rating, Rows, cell_name

_DELIMITERS = ",;\t|"


def split_text(text: str, name: str, rate: Rating) -> Grid:
    """Return the cells of `text`, split at the delimiter that gives the best header."""
    lines = text.count("\n")
    limits.check_size(name, lines, limits.MOST_ROWS, "rows")
    ratings = {}
    for candidate in (sign for sign in _DELIMITERS if sign == "," or sign in text):
        with suppress(InputError):
            ratings[candidate] = rate(_split(text, candidate, name, limits.HEADER_ROWS))
    delimiter = max(ratings, key=ratings.__getitem__, default=",")
    limits.check_size(name, lines + text.count(delimiter), limits.MOST_CELLS, "cells")
    rows = _split(text, delimiter, name, None)
    if '"' in text:
        _check_quotes(rows, delimiter, name)
    return Grid(name, rows, delimiter)


def _split(text: str, delimiter: str, name: str, most_rows: int | None) -> Rows:
    if most_rows is not None:
        text = text[:1_000_000]
    rows: Rows = []
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows.extend(islice(reader, most_rows))
    except csv.Error:
        raise refuse(
            f"{name}, {cell_name(len(rows))}",
            f"a cell is longer than the limit of {csv.field_size_limit():,} characters",
            "Look for a quotation mark that is not closed",
        ) from None
    return rows


def _check_quotes(rows: Rows, delimiter: str, name: str) -> None:
    """Refuse a quoted cell that has swallowed the rows after it, and their readings."""
    for index, row in enumerate(rows):
        if "\n" not in "".join(row):
            continue
        for column, cell in enumerate(row):
            if any(
                line.count(delimiter) >= max(len(row) - 2, 1) and any(map(str.isdigit, line))
                for line in cell.split("\n")[1:]
            ):
                raise refuse(
                    f"{name}, {cell_name(index, column)}",
                    "a quotation mark opens a cell that takes in the next rows",
                    "Close or remove the quotation mark",
                )
