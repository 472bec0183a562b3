"""Small instances with field readings."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import pytest

Make = Callable[..., dict[str, Any]]


@pytest.fixture(scope="session")
def field() -> Make:
    """Build an instance from a model, whose stressed values are given at use, and readings."""

    def make(
        times: Sequence[float], values: Sequence[float], stressed: dict[str, Any], **model: Any
    ) -> dict[str, Any]:
        tables = {name: {"at_use": value} for name, value in stressed.items()}
        next(iter(tables.values()))["load"] = 2.0
        readings = [{"time": t, "value": y} for t, y in zip(times, values, strict=True)]
        return {
            "stress": {"load": {"relation": "linear", "use": 0, "max": 1}},
            "model": model | tables,
            "update": {"initial": 0, "readings": readings},
        }

    return make
