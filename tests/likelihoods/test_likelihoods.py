import itertools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from cases import CASES, random_case, seeds
from hypothesis import given
from hypothesis import strategies as st
from oracles import cjs_by_enumeration
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import bnp_ecology as be
from bnp_ecology.likelihoods.ops import LikelihoodOp
from bnp_ecology.processes.cjs import process as cjs
from bnp_ecology.processes.occupancy import process as occupancy


def evaluate(graph):
    return graph.eval(mode="FAST_COMPILE")


def enumerated(name, y, shared, p):
    shared, p = np.broadcast_to(shared, (len(y), y.shape[1] - 1)), np.broadcast_to(p, (*y.shape, p.shape[2]))
    return np.log(
        [[CASES[name][1](y[h], shared[h], p[h, :, k]) for k in range(p.shape[2])] for h in range(len(y))]
    )


@pytest.mark.parametrize("name", CASES)
@given(seed=seeds, extreme=st.booleans())
def test_matches_the_sum_over_latent_states(name, seed, extreme):
    case = random_case(name, seed, extreme)
    np.testing.assert_allclose(CASES[name][0](*case), enumerated(name, *case), rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("name", CASES)
@given(seed=seeds, extreme=st.booleans())
def test_gradient_matches_complex_step_differences(name, seed, extreme):
    y, *parameters = random_case(name, seed, extreme)
    cotangent = np.random.default_rng(seed).normal(size=(len(y), parameters[1].shape[2]))
    for position, gradient in enumerate(CASES[name][0].gradient(y, *parameters, cotangent)):
        for cell in np.ndindex(gradient.shape):
            nudged = [array.astype(complex) for array in parameters]
            nudged[position][cell] += 1e-30j
            expected = (enumerated(name, y, *nudged).imag * cotangent).sum() / 1e-30
            assert gradient[cell] == pytest.approx(expected, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("name", CASES)
@given(seed=seeds, extreme=st.booleans())
def test_all_histories_add_to_one(name, seed, extreme):
    y, shared, p = random_case(name, seed, extreme)
    start = list(y[0]).index(1) + 1 if name == "cjs" else 0
    choices = [[code] if code < 0 or t < start else [0, 1] for t, code in enumerate(y[0])]
    every = np.array(list(itertools.product(*choices)))
    np.testing.assert_allclose(np.exp(CASES[name][0](every, shared[:1], p[:1])).sum(axis=0), 1)


@pytest.mark.parametrize("name", CASES)
def test_ops_run_in_numba_with_their_gradients(name):
    y, shared, p = random_case(name, 3, False)
    inputs = [pt.matrix(), pt.tensor3()]
    matrix = LikelihoodOp(CASES[name][0].name)(y, *inputs)
    value, *gradients = pytensor.function(inputs, [matrix, *pt.grad(matrix.sum(), inputs)], mode="NUMBA")(
        shared, p
    )
    np.testing.assert_allclose(value, enumerated(name, y, shared, p))
    for found, expected in zip(
        gradients, CASES[name][0].gradient(y, shared, p, np.ones_like(value)), strict=True
    ):
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("name", CASES)
def test_thousands_of_occasions_stay_finite(name):
    y = np.zeros((1, 3001), np.int8)
    y[0, 0] = name == "cjs"
    looks = 3000 if name == "cjs" else 3001
    assert CASES[name][0](y, np.ones((1, 1)), np.full((1, 1, 1), 0.9))[0, 0] == pytest.approx(
        looks * np.log(0.1)
    )


@pytest.mark.parametrize(
    "process", [cjs.CJSProcess((1.0,) * 4), cjs.CJSProcess((1, 2, 1, 0.5)), occupancy.OccupancyProcess()]
)
def test_pooled_histories_are_equally_likely(process):
    y = np.array([h for h in itertools.product([-1, 0, 1], repeat=5) if 1 in h], np.int8)
    values = process.log_likelihood(y, [np.full((1, 1), 0.7)], np.full((1, 1, 1), 0.37))[:, 0]
    _, first, index = np.unique(process.sufficient(y), axis=0, return_index=True, return_inverse=True)
    np.testing.assert_allclose(values, values[first][index])


def test_cjs_takes_losses_intervals_and_groups():
    data = be.CaptureData(
        [[1, 1, 0, 0], [0, 1, np.nan, 1], [1, 1, 0, 0]], lost=[1, 0, 0], intervals=[2, 1, 0.5]
    )
    with pm.Model() as model:
        be.CJS("y", 0.8, [0.3, 0.6], weights=[0.25, 0.75], observed=data)
    phi = 0.8 ** np.array([2, 1, 0.5])

    def mixed(likelihood):
        return 0.25 * likelihood(0.3) + 0.75 * likelihood(0.6)

    expected = [
        mixed(lambda p: phi[0] * p),
        mixed(lambda p: phi[1] * phi[2] * p),
        mixed(lambda p: cjs_by_enumeration([1, 1, 0, 0], phi, [p] * 4)),
    ]
    np.testing.assert_allclose(np.exp(evaluate(model.logp(sum=False)[0])), expected)


def test_equal_histories_with_different_parameters_are_not_pooled():
    with pm.Model() as model:
        be.Occupancy("y", [0.2, 0.9, 0.9], [[0.5, 0.1]], observed=[[1, 0], [1, 0], [0, 1]])
    np.testing.assert_allclose(
        np.exp(evaluate(model.logp(sum=False)[0])), [0.2 * 0.45, 0.9 * 0.45, 0.9 * 0.05]
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda n: be.CJS.dist(
            [0.9, 0.8, 0.6, 0.7],
            [0.2, 0.7],
            weights=[0.3, 0.7],
            shape=(n, 5),
            first=1,
            surveyed=[1, 1, 1, 0, 1],
        ),
        lambda n: be.Occupancy.dist(0.6, [0.2, 0.5, 0.8, 0.4], shape=(n, 4), surveyed=[1, 0, 1, 1]),
    ],
)
def test_draws_follow_the_log_probability(make):
    histories, counts = np.unique(pm.draw(make(20_000), random_seed=1), axis=0, return_counts=True)
    expected = 20_000 * np.exp(evaluate(pm.logp(make(len(histories)), histories)))
    assert stats.chisquare(counts, expected).pvalue > 0.001


def test_bad_parameters_are_refused():
    with pytest.raises(be.DataError, match=r"p\[:, None\]"):
        be.Occupancy.dist(0.5, np.full(10, 0.5), shape=(10, 3))
    with pytest.raises(be.DataError, match="last axis"):
        be.Occupancy.dist(0.5, [0.1, 0.2], weights=[0.2, 0.3, 0.5], shape=(10, 3))
    with pytest.raises(ParameterValueError):
        evaluate(pm.logp(be.Occupancy.dist(0.5, [0.1, 0.2], weights=[0.2, 0.3], shape=(1, 2)), [[0, 1]]))
