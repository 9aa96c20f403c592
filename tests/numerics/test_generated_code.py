"""Recorded arithmetic, its derivatives, and the vector code that it compiles to."""

import gc

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnp_ecology.numerics.compiled import call
from bnp_ecology.numerics.expressions import (
    chance,
    evaluate,
    exp,
    log,
    pullback,
    shifted,
    symbol,
    where_equal,
)
from bnp_ecology.numerics.lanes import LANES, Code
from bnp_ecology.numerics.simd import vexp, vlog

X, Y = symbol("x"), symbol("y")
# Each keeps its result positive. The second of a pair is the same in plain NumPy.
OPERATIONS = [
    *(
        (same, same)
        for same in (lambda a, b: a + b, lambda a, b: a * b, lambda a, b: a / b, lambda a, b: a**3 + 1)
    ),
    (lambda a, b: a ** chance(b), lambda a, b: a ** (b / (1 + b))),
    (lambda a, b: 1 - chance(a), lambda a, b: 1 / (1 + a)),
    (lambda a, b: exp(-a / (1 + a)), lambda a, b: np.exp(-a / (1 + a))),
    (
        lambda a, b: -log(chance(exp(a / (1 + a)) * exp(-chance(b)))),
        lambda a, b: np.log(1 + np.exp(b / (1 + b) - a / (1 + a))),
    ),
    (lambda a, b: shifted(chance(a), log(b)), lambda a, b: a * b / (1 + a * b)),
    (lambda a, b: shifted(a / (1 + a), log(b)), lambda a, b: a * b / (1 + a * b)),
    (lambda a, b: where_equal(X, -1, a, b), lambda a, b: b),
]


def random_formula(seed, x, y, plain):
    rng, terms = np.random.default_rng(seed), [x, y]
    for _ in range(6):
        operation = OPERATIONS[rng.integers(len(OPERATIONS))][plain]
        terms.append(operation(terms[-1], terms[rng.integers(len(terms))]))
    return terms[-1]


@given(st.integers(0, 2**32 - 1))
def test_value_and_gradient_match_complex_steps(seed):
    formula = random_formula(seed, X, Y, False)
    found = evaluate([formula, *pullback([formula], [1.0], [X, Y])], {X: 0.7, Y: 1.3}, np)
    steps = [random_formula(seed, 0.7 + dx, 1.3 + dy, True) for dx, dy in ((1e-30j, 0j), (0j, 1e-30j))]
    np.testing.assert_allclose(found, [steps[0].real, *np.imag(steps) / 1e-30], rtol=1e-8, atol=1e-10)


@numba.njit
def run(address, x, out):
    call(address, (x, out))


def compiled(function, x):
    code, out = Code(numba.float64[::1], numba.float64[::1]), np.zeros(len(x))
    given_numbers, results = code.arguments
    with code.loop(len(x) // LANES) as block:
        results[block * LANES] = function(code, given_numbers[block * LANES])
    # The address must outlive its object, as when two threads compile one kernel and a cache keeps the other.
    address = code.compiled().address
    gc.collect()
    run(address, x, out)
    return out


@pytest.mark.parametrize("seed", range(4))
def test_compiled_formulas_match_numpy(seed):
    x = np.linspace(0.2, 2, 16)
    found = compiled(
        lambda code, v: evaluate([random_formula(seed, X, Y, False)], {X: v, Y: v * v}, code)[0], x
    )
    np.testing.assert_allclose(found, random_formula(seed, x, x * x, True), rtol=1e-11)


def test_vector_exp_and_log_are_accurate():
    x = np.random.default_rng(1).normal(size=5000) * np.geomspace(1e-3, 150, 5000)
    in_numba = np.transpose(numba.njit(lambda xs: [(vexp(x), vlog(np.exp(x))) for x in xs])(x))
    for exps, logs in (in_numba, (compiled(Code.exp, x), compiled(Code.log, np.exp(x)))):
        np.testing.assert_allclose(exps, np.exp(x), rtol=2e-13)
        np.testing.assert_allclose(logs, x, rtol=1e-14, atol=1e-14)
    np.testing.assert_array_equal(compiled(Code.exponent, np.exp(x)), np.frexp(np.exp(x))[1] - 1)
    np.testing.assert_array_equal(compiled(Code.power_of_two, np.rint(x)), 2 ** np.rint(x))
