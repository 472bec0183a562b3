"""The number of runs and the seed, as `fit --bootstrap` and `simulate` take them."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Integral

from formulations.errors import Fault

MOST_RUNS = 1_000_000


def count_faults(option: str, runs: object, least: int, seed: object) -> Iterator[Fault]:
    for name, value, low, high in (
        (option, runs, least, MOST_RUNS),
        ("--seed", seed, 0, 2**64 - 1),
    ):
        if isinstance(value, bool) or not (
            isinstance(value, Integral) and low <= int(value) <= high
        ):
            remedy = f"Give a whole number from {low} to {high:,}"
            yield Fault(name, f"it is {str(value)[:30]}", remedy)
