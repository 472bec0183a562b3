"""Imports slow libraries on first use, and keeps their time off the solver's clock."""

from __future__ import annotations

import importlib
import sys
import time
from types import ModuleType

_importing = 0.0


def load(name: str) -> ModuleType:
    """Import a module by name."""
    global _importing
    if (module := sys.modules.get(name)) is not None:
        return module
    before, start = _importing, time.perf_counter()
    try:
        return importlib.import_module(name)
    finally:
        _importing = before + time.perf_counter() - start


def clock() -> float:
    """Return seconds on a clock that stands still during `load`."""
    return time.perf_counter() - _importing
