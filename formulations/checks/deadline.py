"""Gives up on a symbolic computation that takes too long.

The clock is read from a trace function, which Python keeps for each thread. So this needs no
signal, second thread or process, and nothing runs on after the attempt.
"""

from __future__ import annotations

import inspect
import sys
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")


class _Late(BaseException):
    """Not an Exception, which SymPy would catch in places."""


def _can_stop(frame: FrameType) -> bool:
    """Whether an exception raised here reaches the caller: finalisers swallow theirs."""
    code = frame.f_code
    return (
        not code.co_flags & inspect.CO_GENERATOR
        and code.co_name != "__del__"
        and str(frame.f_globals.get("__name__")).startswith(("sympy.", "formulations."))
    )


def within(seconds: float, work: Callable[[], T]) -> T | None:
    """Return the work's result, or None if it needs more processor time than this."""
    end, calls = time.thread_time() + seconds, 0

    def watch(frame: FrameType, event: str, argument: Any) -> None:
        nonlocal calls
        calls -= 1
        if calls < 0:
            if time.thread_time() < end:
                calls = 40
            elif _can_stop(frame):
                raise _Late

    previous = sys.gettrace()
    sys.settrace(watch)
    try:
        return work()
    except _Late:
        return None
    finally:
        sys.settrace(previous)
