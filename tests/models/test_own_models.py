"""The package's parts inside models that users write."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from cases import CASES, SITES, few_sites, random_case
from oracles import assert_mean, exact_dirichlet_process

import bnp_ecology as be
from bnp_ecology.likelihoods.ops import LikelihoodOp


@pytest.mark.parametrize("method", ["sticks", "labels"])
@pytest.mark.slow
def test_a_dirichlet_process_from_the_parts(method, quick_fit):
    with pm.Model() as model:
        psi, alpha, p = pm.Uniform("psi"), pm.Gamma("alpha", 2, 3), pm.Uniform("p", shape=12)
        if method == "sticks":
            be.Occupancy("y", psi, p, weights=be.stick_breaking("weights", alpha, 12), observed=few_sites())
        else:
            be.Occupancy(
                "y", psi, p[be.CRP("labels", alpha, max_groups=12, shape=6)][:, None], observed=few_sites()
            )
    fit, exact = quick_fit(model, 1500), exact_dirichlet_process("occupancy", SITES, alpha=(2, 3))
    assert_mean(fit["posterior"]["psi"], exact["shared"])
    assert_mean(fit["posterior"]["alpha"], exact["alpha"])
    assert list(be.summary(fit).index) == ["psi", "alpha"]
    kind, other = ("marginal", "conditional")[:: 1 if method == "sticks" else -1]
    assert be.waic(fit, kind).n_data_points == 6
    with pytest.raises(be.DataError, match="has only"):
        be.waic(fit, other)


@pytest.mark.slow
def test_added_terms_reach_the_posterior_through_numpyro(quick_fit):
    with be.occupancy_model(
        few_sites(), be.DirichletProcess(max_groups=12), priors={"alpha": pm.Gamma.dist(2, 3)}
    ) as model:
        pm.Potential("belief", 2 * pt.log1p(-model["psi"]))
        pm.Binomial("census", 4, model["psi"], observed=1)
    fit = quick_fit(model, 2000, nuts_sampler="numpyro", nuts={"chain_method": "sequential"})
    exact = exact_dirichlet_process("occupancy", SITES, alpha=(2, 3), shared=(2, 6))
    assert_mean(fit["posterior"]["psi"], exact["shared"])
    assert_mean(fit["posterior"]["n_groups"] == 1, exact[1])
    assert fit.attrs["as_built"] == 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", CASES)
def test_jax_agrees_with_numba(name, seed):
    y, *parameters = random_case(name, seed, False)
    inputs = [pt.tensor(shape=parameter.shape) for parameter in parameters]
    matrix = LikelihoodOp(CASES[name][0].name)(y, *inputs)
    value, *gradients = pytensor.function(inputs, [matrix, *pt.grad(matrix.sum(), inputs)], mode="JAX")(
        *parameters
    )
    np.testing.assert_allclose(value, CASES[name][0](y, *parameters), atol=1e-12)
    for found, expected in zip(
        gradients, CASES[name][0].gradient(y, *parameters, np.ones(value.shape)), strict=True
    ):
        np.testing.assert_allclose(found, expected, atol=1e-10)
