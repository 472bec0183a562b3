"""Symbolic proofs that two expressions are equal, and short forms of how they differ.

Both sides become rational functions of their symbols and of whatever else is in them. Equality
there is a proof. Every attempt has a time limit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from operator import add, mul
from typing import Any, TypeVar

import sympy as sp
from sympy.polys.fields import FracField
from sympy.polys.polyerrors import BasePolynomialError

from formulations.checks.deadline import within
from formulations.symbols import Expr, plain

T = TypeVar("T")
Pair = tuple[Expr, Expr]

PATIENCE = 3.0  # seconds of processor time an attempt
_MOST_BULK = 1000  # of an exponent: SymPy cannot be stopped inside one huge power
_LONGEST = 240  # characters of a difference or ratio worth showing


class NoClosedForm(Exception):
    """A quantity can only be computed."""


def resolved(expression: Expr, definitions: Mapping[Expr, Expr]) -> Expr:
    """Replace shorthand symbols by their values, and special functions by their meaning."""
    while expression.free_symbols & definitions.keys():
        expression = expression.xreplace(definitions)
    return plain(expression)


def bulk(expression: Expr) -> float:
    """A bound on the coefficients that multiplying the expression out can give."""
    if expression.is_Number:
        return min(float(abs(expression)), 1e30) if expression.is_finite else 1e30
    if expression.is_Add or expression.is_Mul:
        return min((sum if expression.is_Add else math.prod)(map(bulk, expression.args)), 1e30)
    if expression.is_Pow and expression.exp.is_Number:
        digits = math.log10(max(bulk(expression.base), 1)) * max(float(expression.exp), 0)
        return float(10 ** min(digits, 30))
    return 1.0


def substituted(expression: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """`xreplace` for a user's formula, which stops before SymPy works out a huge power."""
    done = dict(values)

    def rebuild(part: Expr) -> Expr:
        if part not in done:
            args = tuple(map(rebuild, part.args))
            grows = part.is_Pow or isinstance(part, sp.exp | sp.gamma | sp.loggamma | sp.polygamma)
            if grows and args != part.args and bulk(args[-1]) > _MOST_BULK:
                raise NoClosedForm
            done[part] = part if args == part.args else part.func(*args)
        return done[part]

    return rebuild(expression)


def _parts(expressions: Iterable[Expr]) -> set[Expr]:
    seen, waiting = set(), list(expressions)
    while waiting:
        if (part := waiting.pop()) not in seen:
            seen.add(part)
            waiting += part.args
    return seen


def _exponent(part: Expr) -> Expr | None:
    """The log of an exponential, or of a power of something positive that is not a whole one."""
    if isinstance(part, sp.exp) or part is sp.E:
        return part.args[0] if part.args else sp.S.One
    if part.is_Pow and not part.exp.is_Integer and part.base.is_positive:
        return part.exp * sp.log(part.base)
    return None


class _Rational:
    """Converts expressions to a field of rational functions in which exp(a + b) is a product."""

    def __init__(self, expressions: Sequence[Expr]) -> None:
        self.factors: dict[Expr, list[tuple[Expr, Expr]]] = {}  # of exponentials: rest, multiple
        self.rewritten: dict[Expr, Expr] = {}
        self.roots: dict[Expr, int] = {}  # exp(rest / root) is a generator
        self.others: set[Expr] = set()
        self._seen: set[Expr] = set()
        for part in _parts(expressions):
            exponent = part.exp if part.is_Pow or isinstance(part, sp.exp) else sp.S.Zero
            if bulk(exponent) > _MOST_BULK:
                raise NoClosedForm
        for expression in expressions:
            self._collect(expression)
        powers = [sp.exp(rest / root) for rest, root in self.roots.items()]
        self.meanings = sorted({*self.others, *powers}, key=sp.default_sort_key)
        self.field = FracField([sp.Dummy() for _ in range(len(self.meanings) or 1)], sp.ZZ)
        self._known = dict(zip(self.meanings, self.field.gens, strict=False))
        self._generators = dict(self._known)
        for part in self.factors:
            self._known.pop(part, None)

    def _collect(self, part: Expr) -> None:
        if part in self._seen or part.is_Rational:
            return
        self._seen.add(part)
        if part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer):
            for arg in part.args:
                self._collect(arg)
        elif (exponent := _exponent(part)) is not None:
            terms = [t.as_coeff_Mul(rational=True) for t in sp.Add.make_args(sp.expand(exponent))]
            self.factors[part] = [(rest, multiple) for multiple, rest in terms]
            for multiple, rest in terms:
                self.roots[rest] = math.lcm(self.roots.get(rest, 1), multiple.q)
        elif (expanded := sp.expand(part)) != part and sp.expand(expanded) == expanded:
            self.rewritten[part] = expanded
            self._collect(expanded)
        else:
            self.others.add(part)

    def of(self, part: Expr) -> Any:
        if part not in self._known:
            self._known[part] = self._convert(part)
        return self._known[part]

    def _convert(self, part: Expr) -> Any:
        if part.is_Rational:
            return self.field(part.p) / part.q
        if part in self.rewritten:
            return self.of(self.rewritten[part])
        if part in self.factors:
            result = self.field.one
            for rest, multiple in self.factors[part]:
                if abs(power := int(multiple * self.roots[rest])) > _MOST_BULK:
                    raise NoClosedForm
                result *= self._generators[sp.exp(rest / self.roots[rest])] ** power
            return result
        if part.is_Pow:
            return self.of(part.base) ** int(part.exp)
        return reduce(add if part.is_Add else mul, map(self.of, part.args))

    def expression(self, fraction: Any) -> Expr:
        if len(fraction.numer) + len(fraction.denom) > 400:
            raise NoClosedForm
        meanings = dict(zip(self.field.symbols, self.meanings, strict=False))
        return sp.factor(fraction.as_expr()).xreplace(meanings)


def attempt(work: Callable[[], T]) -> T | None:
    """The result of symbolic work, or None if it is too slow or beyond SymPy."""
    beyond = (ArithmeticError, ValueError, TypeError, NotImplementedError, RecursionError)
    try:
        return within(PATIENCE, work)
    except (NoClosedForm, BasePolynomialError, *beyond):
        return None


def _equal(left: Expr, right: Expr) -> bool:
    if left == right:
        return True
    rational = _Rational([left, right])
    first, second = rational.of(left), rational.of(right)
    if first.numer * second.denom == second.numer * first.denom:
        return True
    rest = rational.expression(rational.field((first - second).numer))
    return not rest.has(sp.Float) and bool(sp.simplify(rest) == 0)


def prove(pairs: Callable[[], Iterable[Pair]]) -> bool:
    """Whether each pair is shown to be equal in time. Building the pairs counts towards it."""
    return bool(attempt(lambda: all(_equal(plain(a), plain(b)) for a, b in pairs())))


def text(expression: Expr) -> str:
    """Write an expression as a claims file would."""
    return str(sp.sstr(expression, full_prec=False)).replace("**", "^")


def discrepancy(
    pairs: Callable[[], Sequence[Pair]], names: Mapping[Expr, Expr], known: set[Expr]
) -> tuple[str | None, str | None]:
    """The difference and the ratio of the first pair, if short and in the known symbols.

    `names` maps expressions to the user's symbols for them.
    """
    found: list[str | None] = [None, None]

    def work() -> None:
        left, right = map(plain, pairs()[0])
        if not left.free_symbols | right.free_symbols <= known:
            return
        rational = _Rational([left, right])
        first, second = rational.of(left), rational.of(right)
        for slot in (1, 0) if first and second else (0,):
            short = rational.expression(first / second if slot else first - second)
            if len(text(short)) > 3 * _LONGEST:
                continue
            for meaning, name in names.items():
                short = min(short, short.subs(meaning, name), key=lambda e: len(text(e)))
            written = text(sp.powsimp(short, combine="exp"))
            found[slot] = written if len(written) <= _LONGEST else None

    attempt(work)
    return found[0], found[1]
