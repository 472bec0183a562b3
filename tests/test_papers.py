"""The papers' printed plans have the recomputed values, and solving reaches the best known."""

from __future__ import annotations

from typing import Any

import pytest

from tests.papers import TABLES, Row, rows, summary


def _every_row(quick: dict[str, tuple[int, ...]]) -> list[Any]:
    """All the rows. Those that `quick` does not list, by table and position, are slow."""
    return [
        pytest.param(
            row,
            id=f"{TABLES[title][0]}-{k + 1}",
            marks=() if k in quick.get(title.split(",")[0], ()) else pytest.mark.slow,
        )
        for title in TABLES
        for k, row in enumerate(rows(title))
    ]


_EVALUATED = {
    "Kim et al.": (0, 12, 26),
    "Choi and Lee": (0, 5),
    "Chen et al.": (3, 29),
    "Limon": (0, 7),
}
_SOLVED = {"Kim et al.": (7, 12), "Choi and Lee": (5,), "Chen et al.": (3,)}


@pytest.mark.parametrize("row", _every_row(_EVALUATED))
def test_printed_plan_has_the_recomputed_value(row: Row) -> None:
    if row.recomputed is not None:
        assert row.evaluated() == pytest.approx(row.recomputed, rel=1.5e-4)
    else:  # the plan is optimal but for the rounding of its shares, or has the printed value
        value = row.evaluated()
        assert value >= row.best * (1 - 1e-4)
        assert value <= row.best * 1.005 or abs(value - row.printed) <= row.digit


@pytest.mark.parametrize("row", _every_row(_SOLVED))
def test_solving_reaches_the_best_known_value(row: Row) -> None:
    result = row.solved()
    assert result["status"] == "optimal"
    assert row.measure(result) <= row.best * 1.0001
    assert row.measure(result) >= row.best * 0.99  # far less would mean another question


def test_every_line_of_every_table_is_a_row() -> None:
    assert [len(rows(title)) for title in TABLES] == [27, 81, 81, 34, 8]


def test_summary_counts_what_reproduces_and_what_is_optimal() -> None:
    (line,) = summary("Kim", rows("Kim et al., Table 3")[12:13])
    assert line == "| Kim | 1 | 1 | 1.000 | 0 | 1.026 | 1 |"
