"""The tools of the independent routes, against known answers."""

from __future__ import annotations

import math
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp

import optplan
from formulations.checks import algebra, precise, quadrature
from formulations.checks.deadline import within
from formulations.checks.findings import Tally
from formulations.checks.precise import mp
from tests.auditing.cases import instance

X, Y = sp.symbols("x y", positive=True)
Z = sp.Symbol("z", real=True)


def _endless() -> None:
    while True:
        sp.expand((X + Y + sp.Dummy()) ** 6)


def test_slow_work_is_given_up_in_any_thread_and_leaves_nothing_behind() -> None:
    tracer, threads = sys.gettrace(), threading.active_count()
    assert within(0.02, _endless) is None
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(within, 0.02, _endless).result() is None
    assert (sys.gettrace(), threading.active_count()) == (tracer, threads)
    assert within(60, lambda: sp.expand((X + 1) ** 2)) == X**2 + 2 * X + 1


def test_without_time_for_proofs_the_numbers_decide(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(algebra, "PATIENCE", 0.0)
    counts = optplan.audit(instance("exponential"))["counts"]
    assert (counts["proved"], counts["refuted"], counts["undecided"]) == (0, 0, 0)


@pytest.mark.parametrize(
    ("left", "right", "equal"),
    [
        (1 / X + 1 / Y, (X + Y) / (X * Y), True),
        ((sp.exp(X / 2) - sp.exp(-X / 2)) ** 2, sp.exp(X) - 2 + sp.exp(-X), True),
        ((X * Y) ** Z, sp.exp(Z * sp.log(X) + Z * sp.log(Y)), True),
        (sp.gamma(X + 1), X * sp.gamma(X), True),
        (sp.sqrt(Z**2), Z, False),
        (sp.log(Z**2), 2 * sp.log(Z), False),
        (sp.exp(X + Y), sp.exp(X) + sp.exp(Y), False),
        (X * (1 + sp.Rational(1, 10**40)), X, False),
        (2 ** ((X + 999) ** 9), X, False),
    ],
)
def test_only_identities_are_proved(left: sp.Expr, right: sp.Expr, equal: bool) -> None:
    assert algebra.prove(lambda: [(left, right)]) == equal


def test_a_proof_that_would_take_hours_is_given_up(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(algebra, "PATIENCE", 0.05)
    square = sp.expand((X + Y + Z + 1) ** 2)
    assert not algebra.prove(lambda: [((X + Y + Z + 1) ** 900, square**450)])


@pytest.mark.parametrize("shape", [1e-6, 0.5, 3e7])
def test_quadrature_finds_the_mass_of_a_skewed_or_narrow_density(shape: float) -> None:
    def log_density(u: precise.Real) -> precise.Real:
        return shape * u - mp.exp(u) - mp.loggamma(shape)

    def moments(u: precise.Real) -> list[precise.Real]:
        return [mp.exp(log_density(u) + k * u) for k in range(2)]

    found, _ = quadrature.integrate(moments, quadrature.support(log_density, -mp.inf, mp.inf))
    assert found == pytest.approx([1, shape], rel=1e-11)


def test_a_density_that_does_not_fall_off_is_noticed() -> None:
    with pytest.raises(quadrature.Diverges):
        quadrature.support(lambda u: u, -mp.inf, mp.inf)


def test_long_sum() -> None:
    (total,) = quadrature.add_up(lambda j: [1 / mp.mpf(j) ** 2], 10**15)
    assert float(total) == pytest.approx(math.pi**2 / 6, rel=1e-11)


def test_inverse_with_a_row_swap_and_of_a_singular_matrix() -> None:
    inverted, determinant = precise.inverse(np.array([[0, 2], [4, 6]], object))
    assert (inverted.astype(float).tolist(), determinant) == ([[-0.75, 0.25], [0.5, 0]], -8)
    assert precise.inverse(np.array([[1, 2], [2, 4]], object))[1] == 0


@pytest.mark.parametrize(
    ("pairs", "verdict"),
    [
        ([], "undecided"),
        ([(1, 1), (1, math.nan)], "undecided"),
        ([(1, math.nan), (1, 2)], "refuted"),
        ([(math.nan, 1)], "refuted"),
        ([(math.inf, math.inf), (0, 0), (1, 1 + 1e-10)], "agrees"),
    ],
)
def test_a_comparison_that_was_not_made_never_agrees(
    pairs: list[tuple[float, float]], verdict: str
) -> None:
    tally = Tally("name", "route", 1e-9)
    for stated, computed in pairs:
        tally.compare("quantity", stated, computed, {})
    assert tally.finding().verdict == verdict
