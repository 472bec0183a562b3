"""Intervals that carry an enclosure of their gradient, for mean-value bounds."""

from __future__ import annotations

from typing import TYPE_CHECKING

from formulations.arithmetic import Number
from formulations.arithmetic.interval import Interval, as_interval

if TYPE_CHECKING:
    from formulations.arithmetic.functions import Unary


class Dual:
    """A function's range over a box, and its partial derivatives' along a leading axis."""

    __slots__ = ("slope", "value")
    __array_ufunc__ = None

    def __init__(self, value: Interval, slope: Interval) -> None:
        self.value = value
        self.slope = slope

    def __neg__(self) -> Dual:
        return Dual(-self.value, -self.slope)

    def __add__(self, other: Number) -> Dual:
        if type(other) is Dual:
            return Dual(self.value + other.value, self.slope + other.slope)
        return Dual(self.value + other, self.slope)

    __radd__ = __add__

    def __sub__(self, other: Number) -> Dual:
        result: Dual = self + -other
        return result

    def __rsub__(self, other: Number) -> Dual:
        return Dual(other - self.value, -self.slope)

    def __mul__(self, other: Number) -> Dual:
        if type(other) is Dual:
            slope = self.slope * other.value + other.slope * self.value
            return Dual(self.value * other.value, slope)
        return Dual(self.value * other, self.slope * other)

    __rmul__ = __mul__

    def reciprocal(self) -> Dual:
        value = self.value.reciprocal()
        return Dual(value, self.slope * -value.square())

    def __truediv__(self, other: Number) -> Dual:
        known = other if hasattr(other, "reciprocal") else Interval(other)
        return self * known.reciprocal()

    def __rtruediv__(self, other: Number) -> Dual:
        result: Dual = self.reciprocal() * other
        return result

    def square(self) -> Dual:
        twice = Interval(2 * self.value.lo, 2 * self.value.hi)
        return Dual(self.value.square(), self.slope * twice)

    def power(self, exponent: Number) -> Dual:
        rate = self.value.power(as_interval(exponent) - 1.0) * exponent
        return Dual(self.value.power(exponent), self.slope * rate)

    def apply(self, function: Unary) -> Dual:
        value = function.enclose(self.value)
        return Dual(value, self.slope * function.derivative(self.value, value))
