"""Find the header row, and the column of each role and stress."""

from __future__ import annotations

from dataclasses import dataclass

from optplan.tables.grid import Rows
from optplan.tables.labels import Label, label, rank_as_role, rank_as_stress, time_in
from optplan.tables.limits import HEADER_ROWS
from optplan.tables.numbers import is_number
from optplan.tables.source import Source

READING_ROLES = ("unit", "time", "value")
LIFE_ROLES = ("unit", "time", "failed", "count", "time_lower", "time_upper")
_RATED_CELLS = 200


@dataclass(frozen=True)
class Header:
    """A row taken as the header."""

    row: int
    rating: tuple[int, ...]  # the first number is 0 if the row cannot be a header


def rank(header: Label, key: str, source: Source) -> int | None:
    """Return how well a header names a role or a stress, lower being better."""
    if key in source.columns:
        wanted = label(source.columns[key])
        if header.whole == wanted.whole and header.whole:
            return -3 if header.unit == wanted.unit else -2
        return -1 if wanted.whole and wanted.whole in (header.bare, header.name) else None
    if key in source.stresses:
        return rank_as_stress(header, key, source.stresses[key])
    return rank_as_role(header, key)


def match_columns(cells: list[str], roles: tuple[str, ...], source: Source) -> dict[str, list[int]]:
    """Return the columns that best name each role and stress. No column serves two of them."""
    keys = (*source.stresses, *roles)
    labels = [(column, label(cell)) for column, cell in enumerate(cells) if cell.strip()]
    offers = sorted(
        (found, order, column)
        for order, key in enumerate(keys)
        for column, header in labels
        if (found := rank(header, key, source)) is not None
    )
    best: dict[str, int] = {}
    matched: dict[str, list[int]] = {}
    taken = set()
    for found, order, column in offers:
        if column not in taken and best.setdefault(keys[order], found) == found:
            matched.setdefault(keys[order], []).append(column)
            taken.add(column)
    return matched


def find_header(rows: Rows, roles: tuple[str, ...], source: Source) -> Header:
    """Return the row that is most like a header; the first, among equals.

    Width counts, since a line of a title block, such as "Time, 12:30", is narrower than the table.
    """
    best = Header(0, (0, 0, 0))
    units_above, numbers_above = None, False
    for index, row in enumerate(rows[:HEADER_ROWS]):
        cells = [cell.strip() for cell in row[:_RATED_CELLS]]
        if not (filled := sum(map(bool, cells))):
            continue
        matched = match_columns(["" if is_number(cell) else cell for cell in cells], roles, source)
        timed = "time" in matched or "time_lower" in matched or "time_upper" in matched
        wide = "value" in roles and not timed and _spans_times(cells, matched)
        if wide and len(matched) == 1 and "unit" not in matched:
            # One stress and numbers: beneath a row of units, these are the units' levels.
            if units_above is not None and not best.rating[0]:
                best = Header(units_above, (1, filled + 2, 2))
            wide = not best.rating[0]
        elif not matched:
            wide = wide and not best.rating[1] and not numbers_above
        usable = timed or wide
        known = len(matched) + (timed and filled > 1)
        rating = (int(usable), known + filled * usable, known + (filled > 1))
        if rating > best.rating:
            best = Header(index, rating)
        if timed and len(matched) > 2 and not any(map(is_number, cells)):
            break
        units_above = index if matched == {"unit": [0]} and filled > 1 else None
        numbers_above = numbers_above or sum(map(is_number, cells)) > 1
    return best


def _spans_times(cells: list[str], matched: dict[str, list[int]]) -> bool:
    """Say whether a row could head a table that has a column for each reading time."""
    # A unit's own row is full of numbers too, so some other sign is needed.
    if not matched and cells[0]:
        return False
    times = sum(time_in(cell) is not None for cell in cells)
    return times >= (1 if "unit" in matched else 2)
