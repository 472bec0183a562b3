"""Likelihood-ratio limits for a noise term at or near 0, where a standard error misleads."""

from __future__ import annotations

import math

from formulations.estimation.batch import Batch
from formulations.estimation.coordinates import Setup
from formulations.estimation.fits import Fits, refit

_TOLERANCE = 2e-3  # in standard errors


def noise_limits(fits: Fits, batch: Batch, index: int, z: float) -> tuple[float, float]:
    """The values of one free noise term at which the best log-likelihood is z²/2 lower."""
    space, best = fits.space, float(fits.numbers.value[0, index])
    found, parameter = Setup(fits.values(), space.free), space.free[index]
    u = fits.maxima.unknowns[0].copy()
    u[index] = abs(u[index]) + 1.0
    larger = float(space.numbers(u)[index])

    def excess(value: float) -> float:
        height = refit(found.pinning({parameter: value}), batch).maxima.height[0]
        return min(math.sqrt(2 * max(fits.maxima.height[0] - height, 0.0)), 100.0) - z

    def crossing(inside: float, low: float, outside: float, high: float) -> float:
        for step in range(40):
            share = low / (low - high) if step % 3 < 2 else 0.5  # chords, and a halving for safety
            middle = inside + share * (outside - inside)
            if abs(now := excess(middle)) < _TOLERANCE:
                break
            if now < 0:
                inside, low = middle, now
            else:
                outside, high = middle, now
        return middle

    lower = 0.0
    if best > 0 and (high := excess(1e-4 * best)) > 0:
        lower = crossing(best, -z, 1e-4 * best, high)
    inside, low = best, -z
    for _ in range(8):
        if (high := excess(larger)) > 0:
            return lower, crossing(inside, low, larger, high)
        inside, low, larger = larger, high, 4 * larger
    return lower, math.inf
