"""f(z) - later·f(z - δ) for the normal hazard and its integral: a lognormal interval's share.

Both functions are rising and convex, so the difference rises with z and its range is read off the
ends. Enclosing the two terms apart would lose everything once z's range is wider than δ.
"""

from __future__ import annotations

from formulations.arithmetic import Number
from formulations.arithmetic.dual import Dual
from formulations.arithmetic.functions import Unary
from formulations.arithmetic.interval import Interval
from formulations.arithmetic.special import normal_cumulative_hazard, normal_hazard


def _step(function: Unary, z: Number, width: Number, later: Number) -> Number:
    if not isinstance(z, Interval) or z.lo is z.hi:
        return function(z) - later * function(z - width)
    low, high = (_step(function, Interval(end), width, later) for end in (z.lo, z.hi))
    return Interval(low.lo, high.hi)


def hazard_step(z: Number, width: Number, later: Number) -> Number:
    if not isinstance(z, Dual):
        return _step(normal_hazard, z, width, later)
    end, start = (normal_hazard.derivative(x, normal_hazard(x)) for x in (z.value, z.value - width))
    slope = (end - later * start).within(0.0, 1.0)
    return Dual(_step(normal_hazard, z.value, width, later), z.slope * slope)


def cumulative_hazard_step(z: Number, width: Number, later: Number) -> Number:
    if not isinstance(z, Dual):
        return _step(normal_cumulative_hazard, z, width, later)
    value = _step(normal_cumulative_hazard, z.value, width, later)
    return Dual(value, z.slope * hazard_step(z.value, width, later))
