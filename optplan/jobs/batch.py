"""What local processes and a cluster are both asked to do."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Batch:
    """Each task's index ends in exactly one call of `deliver` or `lose`."""

    function: Callable[[Any], Any]
    tasks: Sequence[Any]
    kill_after: float | None  # if set, each task has a fresh process and this many seconds
    deliver: Callable[[int, Any], None]
    lose: Callable[[int, str], None]  # with the reason
