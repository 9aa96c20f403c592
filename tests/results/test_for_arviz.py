"""ArviZ's functions take the result of ``to_arviz`` with no arguments."""

import tracemalloc

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from cases import DATA, HISTORIES, animals, made_up, sites
from scipy import special, stats

import bnp_ecology as be
from bnp_ecology.results import for_arviz

pytestmark = [
    pytest.mark.filterwarnings("ignore::bnp_ecology.errors.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning"),
    pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto"),
    pytest.mark.filterwarnings("ignore:Variables .* look discrete"),
    # Its Pareto fit to a tail of tied counts can fail, and it then uses the plain ranks.
    pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:arviz_stats.base.diagnostics"),
]
PLOTS = ("trace", "ppc_dist", "ppc_rootogram", "ppc_pit", "ppc_tstat", "ppc_interval", "ppc_dist_pit")
MOVES = [[0.7, 0.3], [0.2, 0.8]]
MODELS = {
    "default": lambda: be.occupancy_model(sites(), be.DirichletProcess()),
    "flat priors": lambda: be.occupancy_model(sites(), be.Homogeneous()),
    "random effects": lambda: be.cjs_model(animals(), be.FiniteMixture(2), phi="~ sex + (1 | colony)"),
    "multistate": lambda: be.multistate_model(
        be.simulate_multistate(60, 5, phi=[0.8, 0.7], movement=MOVES, p=0.6, random_seed=1), be.Homogeneous()
    ),
    "dynamic": lambda: be.dynamic_occupancy_model(
        be.simulate_dynamic_occupancy(
            50, 3, seasons=3, psi=0.6, colonisation=0.3, extinction=0.2, p=0.5, random_seed=1
        ),
        be.Homogeneous(),
    ),
}


def mixture(data=DATA, **priors):
    return be.occupancy_model(data, be.FiniteMixture(2, "estimated"), priors=priors)


@pytest.mark.parametrize("name", MODELS)
def test_arviz_works_on_a_saved_fit(name, quick_fit, tmp_path):
    be.save(quick_fit(MODELS[name]()), tmp_path / "fit.nc")
    fit = be.load(tmp_path / "fit.nc")
    tree = be.to_arviz(fit)
    assert len(az.summary(tree)) == len(be.summary(fit))
    ours, theirs = be.loo(fit), az.loo(tree, pointwise=True)
    # They smooth tails of different lengths, and nothing else differs.
    np.testing.assert_allclose(theirs.elpd_i, ours.elpd_i, atol=0.02)
    assert np.isfinite(az.psense_summary(tree)[["prior", "likelihood"]].to_numpy(float)).all()
    for plot in PLOTS:
        getattr(az, f"plot_{plot}")(tree)
        plt.close("all")


def test_compare_ranks_as_loo_does(quick_fit):
    fits = {name: quick_fit(MODELS[name]()) for name in ("default", "flat priors")}
    table = az.compare({name: be.to_arviz(fit) for name, fit in fits.items()})
    assert list(table.index) == sorted(fits, key=lambda name: -be.loo(fits[name]).elpd)


def test_the_groups_hold_what_enumeration_gives():
    fit, likelihood, weights = made_up()
    tree = be.to_arviz(fit, model=mixture(psi=pm.Beta.dist(2, 3)))
    assert set(fit.children) == {"posterior"}
    np.testing.assert_allclose(
        tree["log_likelihood"]["detections"].values.reshape(-1, 7), np.log((likelihood * weights).sum(axis=2))
    )
    assert tree["observed_data"]["detections"].values.tolist() == np.sum(HISTORIES, axis=1).tolist()
    psi, p = fit["posterior"]["psi"].values, fit["posterior"]["p"].values
    np.testing.assert_allclose(
        tree["log_prior"]["psi"], stats.beta(2, 3).logpdf(psi) + np.log(psi * (1 - psi))
    )
    np.testing.assert_allclose(tree["log_prior"]["p"], stats.logistic.logpdf(special.logit(p)).sum(axis=2))


def test_each_replicate_belongs_to_its_draw(quick_fit):
    fit = quick_fit(MODELS["default"]())
    fit["posterior"]["psi"].values[:, ::2] = 1e-12
    seen = be.to_arviz(fit)["posterior_predictive"]["detections"].sum("unit").values
    assert not seen[:, ::2].any()
    assert seen[:, 1::2].all()


def test_many_units_thin_every_group_alike(monkeypatch):
    monkeypatch.setattr(for_arviz, "_MOST_CELLS", 7 * 1000)
    tree = be.to_arviz(made_up(draws=1500)[0], model=mixture())
    assert tree.attrs["thinned_by"] == 3
    for group in ("posterior", "log_likelihood", "log_prior", "posterior_predictive"):
        assert tree[group]["draw"].values.tolist() == list(range(0, 1500, 3))


def test_a_log_likelihood_too_large_to_hold_is_computed_when_used(monkeypatch):
    monkeypatch.setattr(for_arviz, "_MOST_CELLS", 1_000_000)
    fit, likelihood, weights = made_up()
    model = mixture(be.OccupancyData(np.tile(HISTORIES, (10_000, 1))))
    be.to_arviz(fit, model=mixture())  # so that loading the kernels is not counted
    tracemalloc.start()
    with pytest.warns(UserWarning, match=r"0\.7 GB.*be\.loo"):
        tree = be.to_arviz(fit, model=model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 70e6
    np.testing.assert_allclose(
        tree["log_likelihood"]["detections"].isel(chain=1, unit=[69_999, 3]),
        np.log((likelihood * weights).sum(axis=2))[600:, [6, 3]],
    )


def test_a_model_of_ones_own():
    fit, likelihood, weights = made_up(draws=100)
    with pm.Model() as model:
        psi, p = pm.Beta("psi", 2, 2), pm.Beta("p", 2, 2, shape=2)
        be.Occupancy("y", psi, p, weights=pm.Dirichlet("weights", np.ones(2)), observed=DATA)
    tree = be.to_arviz(fit, model=model)
    np.testing.assert_allclose(
        tree["log_likelihood"]["y"].values.reshape(-1, 7), np.log((likelihood * weights).sum(axis=2))
    )
    assert tree["posterior_predictive"]["y"].shape == (2, 100, 7)
    assert len(az.psense_summary(tree)) == 5
    az.plot_ppc_rootogram(tree)
    plt.close("all")
