"""Instances and data files for the tests of fitting. Data are drawn without the models' code."""

from __future__ import annotations

import csv
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def resistor() -> Path:
    return ROOT / "instances" / "resistor-fit.toml"


@pytest.fixture(scope="session")
def shared() -> Path:
    """Public data that may not be copied into the project."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public data are not beside the project")
    return folder


@pytest.fixture
def instance(tmp_path: Path) -> Callable[..., dict[str, Any]]:
    """Write rows to a file, and return an instance with one linear stress `load` from 0 to 1."""
    written: list[Path] = []

    def make(
        model: dict[str, Any],
        rows: Iterable[Sequence[Any]],
        header: str = "unit,load,time,value",
        **tables: Any,
    ) -> dict[str, Any]:
        written.append(path := tmp_path / f"data{len(written)}.csv")
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([header.split(","), *rows])
        data = {"file": str(path), **({"initial": 0} if "value" in header else {})}
        return {
            "stress": {"load": {"relation": "linear", "use": 0, "max": 1}},
            "model": model,
            **tables,
            "data": data | tables.get("data", {}),
        }

    return make
