"""Take the cells from an xlsx workbook."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from formulations.errors import InputError, refuse, suggest
from optplan.tables import limits
from optplan.tables.findings import listed, quoted
from optplan.tables.grid import UNCOMPUTED, Grid, Rating, Rows, Stored

_FORMULA = re.compile(rb"[<:]f[ >/]")


def is_workbook(content: bytes) -> bool:
    """Say whether the content is a zip archive, as xlsx is, or an older Office file."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(content: bytes, name: str, sheet: str | int | None, rate: Rating) -> Grid:
    """Return the named sheet, or else the only visible one that holds a table of data."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            return _read(content, name, sheet, rate)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise refuse(
            name,
            "this is not a readable xlsx workbook: it is damaged, has a password, "
            "or is in another format such as xls or ods",
            "Open it in a spreadsheet and save it as xlsx or CSV",
        ) from error


def _read(content: bytes, name: str, sheet: str | int | None, rate: Rating) -> Grid:
    has_formulas = _survey(content, name)

    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
        chosen = _find(book.worksheets, name, rate) if sheet is None else _named(book, sheet)
        rows: Rows = []
        blank: set[tuple[int, int]] = set()
        for index, cells in enumerate(_cells(chosen, name)):
            rows.append([_text(cell.value) for cell in cells])
            if has_formulas:
                # A formula whose saved result is empty text has the type "str".
                blank.update(
                    (index, column)
                    for column, cell in enumerate(cells)
                    if cell.value is None and cell.data_type != "str"
                )
    if blank:
        with closing(load_workbook(io.BytesIO(content), read_only=True)) as book:
            for index, cells in enumerate(_cells(book[chosen.title], name)):
                for column, cell in enumerate(cells):
                    if cell.data_type == "f" and (index, column) in blank:
                        rows[index][column] = UNCOMPUTED
    return Grid(f"{name}, sheet {quoted(chosen.title)}", rows)


def _survey(content: bytes, name: str) -> bool:
    """Check the limits before any XML is parsed, and say whether there may be formulas."""
    cells, has_formulas = 0, False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        expanded = sum(part.file_size for part in archive.infolist())
        limits.check_size(name, expanded, limits.MOST_EXPANDED_BYTES, "bytes when expanded")
        for part in archive.infolist():
            if part.filename.endswith(".xml"):
                with archive.open(part) as file:
                    xml = file.read(part.file_size)
                cells += xml.count(b"</c>")
                has_formulas = has_formulas or bool(_FORMULA.search(xml))
    limits.check_size(name, cells, limits.MOST_CELLS, "cells")
    return has_formulas


def _named(book: Any, sheet: str | int) -> Any:
    sheets = book.worksheets
    if isinstance(sheet, int) and 1 <= sheet <= len(sheets):
        return sheets[sheet - 1]
    for candidate in sheets:
        if candidate.title.strip().casefold() == str(sheet).strip().casefold():
            return candidate
    raise refuse(
        "data.sheet",
        f"the workbook has no sheet {sheet!r} (positions count from 1)",
        suggest(str(sheet), (candidate.title for candidate in sheets)),
    )


def _find(sheets: list[Any], name: str, rate: Rating) -> Any:
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    ratings = []
    for sheet in visible:
        head = islice(_cells(sheet, name), limits.HEADER_ROWS)
        ratings.append(rate([[_text(cell.value) for cell in cells] for cells in head]))
    tables = [sheet.title for sheet, rating in zip(visible, ratings, strict=True) if rating[0]]
    if len(tables) > 1:
        raise refuse(
            name,
            f"several sheets hold a table of data: {listed([quoted(title) for title in tables])}",
            "Name one in data.sheet",
        )
    return visible[ratings.index(max(ratings))]


def _cells(sheet: Any, name: str) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut rows off
    total = 0
    for count, cells in enumerate(sheet.iter_rows(), start=1):
        total += len(cells)
        limits.check_size(name, count, limits.MOST_ROWS, "rows")
        limits.check_size(name, total, limits.MOST_CELLS, "cells")
        yield cells


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(value)
    return "" if value is None else str(value)
