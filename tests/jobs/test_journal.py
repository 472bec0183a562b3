"""Saved rows."""

from __future__ import annotations

from pathlib import Path

import pytest

from formulations.errors import InputError
from optplan.jobs import journal
from optplan.jobs.journal import Journal


@pytest.fixture
def path(tmp_path: Path) -> Path:
    saved = Journal(tmp_path / "rows.jsonl")
    saved.save({"budget": 1}, {"value": 0.1 + 0.2})
    saved.save({"budget": 2}, {"value": 7.5})
    return saved.path


def test_rows_are_found_by_their_inputs(path: Path) -> None:
    assert Journal(path).find({"budget": 1}) == {"value": 0.1 + 0.2}
    assert Journal(path).find({"budget": 3}) is None


def test_other_software_makes_every_row_stale(path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(journal, "_software", lambda: "another version")
    assert Journal(path).find({"budget": 1}) is None


def test_a_line_cut_short_costs_that_row_alone(path: Path) -> None:
    path.write_bytes(path.read_bytes()[:-20])
    Journal(path).save({"budget": 3}, {"value": 3})
    found = [Journal(path).find({"budget": budget}) for budget in (1, 2, 3)]
    assert found == [{"value": 0.1 + 0.2}, None, {"value": 3}]


def test_an_altered_row_is_not_used(path: Path) -> None:
    path.write_bytes(path.read_bytes().replace(b"7.5", b"7.6") + b'[1]\n{"key": []}\n\xff\n')
    assert Journal(path).find({"budget": 2}) is None
    assert Journal(path).find({"budget": 1}) is not None


def test_someone_elses_file_is_left_alone(path: Path) -> None:
    path.write_text('{"reading": 1}\n')
    with pytest.raises(InputError, match="is not a file of saved rows"):
        Journal(path)
    assert path.read_text() == '{"reading": 1}\n'
