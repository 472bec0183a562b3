"""How large a data file may be."""

from __future__ import annotations

from formulations.errors import refuse

MOST_BYTES = 50_000_000
MOST_EXPANDED_BYTES = 200_000_000
MOST_CELLS = 5_000_000
MOST_ROWS = 1_048_576
MOST_COLUMNS = 16_384
MOST_FAULTS = 20
HEADER_ROWS = 200  # the header is looked for in this many rows


def check_size(place: str, size: int, limit: int, what: str) -> None:
    """Refuse a file that has more than `limit` of something."""
    if size > limit:
        raise refuse(
            place,
            f"the file has more than the limit of {limit:,} {what}",
            "Save only the rows and columns that are needed",
        )
