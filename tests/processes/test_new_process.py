"""A process that the package does not ship gets the sampler and the verbs from its description alone."""

import numpy as np
import pymc as pm
import pytest
from cases import UNCOMPILED
from oracles import assert_mean
from scipy.special import expit, logit, logsumexp

import bnp_ecology as be
from bnp_ecology.likelihoods.parameters import Parameter, Real
from bnp_ecology.likelihoods.process import DEFINED, Process
from bnp_ecology.likelihoods.registry import process_for
from bnp_ecology.models.building import build
from bnp_ecology.models.specification import Specification
from bnp_ecology.numerics.expressions import shifted
from bnp_ecology.priors import Prior
from bnp_ecology.processes.simulating import blank, simulate

SITES, VISITS = 120, 5
FORMULAS = {"psi": "~ x + (1 | region)", "boost": "~ x"}


@pytest.fixture(scope="module")
def process():
    class Breeding(Process):
        """A site is empty, occupied, or has breeders, which are easier to detect."""

        name = "breeding"
        parameters = (
            Parameter("psi", "the probability that a site is occupied"),
            Parameter("breeds", "the probability of breeding at an occupied site"),
            Real("boost", "what breeding adds to the log-odds of detection", Prior("normal", (2.0, 0.5))),
        )

        def initial(self, at):
            return [1 - at.psi, at.psi * (1 - at.breeds), at.psi * at.breeds]

        def emission(self, at):
            louder = shifted(at.p, at.boost)
            return [[1, 0], [1 - at.p, at.p], [1 - louder, louder]]

    yield Breeding
    del DEFINED[Breeding.name]


def by_state(y, psi, breeds, boost, p):
    """For each hidden state, its chance together with the histories (..., visit). NaN is no visit."""
    seen, missed = (y == 1).sum(axis=-1), (y == 0).sum(axis=-1)
    states = ((1 - psi, 0 * p), (psi * (1 - breeds), p), (psi * breeds, expit(logit(p) + boost)))
    return np.stack([share * chance**seen * (1 - chance) ** missed for share, chance in states])


def simulated(process, sites, visits):
    parameters = [np.full((1, 1), value) for value in (0.7, 0.4, 2.0)]
    return simulate(process(), blank(sites, visits), parameters, 0.3, None, random_seed=1)


@pytest.fixture(scope="module")
def data(process):
    rng = np.random.default_rng(2)
    y = np.where(rng.random((SITES, VISITS)) < 0.05, np.nan, simulated(process, SITES, VISITS))
    covariates = {"x": rng.normal(size=SITES), "region": [f"r{site % 6}" for site in range(SITES)]}
    return be.OccupancyData(y, covariates=covariates)


@pytest.fixture(scope="module")
def fit(process, data, quick_fit):
    return quick_fit(build(Specification(process, data, be.Homogeneous(), formulas=FORMULAS)))


@pytest.fixture(scope="module")
def by_hand(fit, data):
    """The parameters as (draw, site), and the chance of each state with each site's history."""
    draws = fit["posterior"].to_dataset().stack(sample=("chain", "draw")).transpose("sample", ...)
    x, region = data.covariates["x"].to_numpy(), np.arange(SITES) % 6
    coefficients = draws["psi_coef"].values
    values = {name: draws[name].values[:, None] for name in ("breeds", "boost", "p")}
    values["psi"] = expit(
        coefficients[:, :1] + coefficients[:, 1:] * x + draws["psi_region_effect"].values[:, region]
    )
    values["boost"] = values["boost"] + draws["boost_coef"].values * (x - x.mean())
    return values, by_state(data.y, **values)


def test_the_model_has_the_likelihood_of_enumeration(process, data):
    model = build(Specification(process, data, be.Homogeneous()))
    values = {"psi": 0.6, "breeds": 0.3, "boost": 1.5, "p": 0.25}
    found = pm.logp(pm.do(model, values)["y"], np.nan_to_num(data.y, nan=-1).astype("int8"))
    np.testing.assert_allclose(found.eval(**UNCOMPILED), np.log(by_state(data.y, **values).sum(axis=0)))


def test_simulated_histories_have_their_chances(process):
    histories, counts = np.unique(simulated(process, 50_000, 3), axis=0, return_counts=True)
    expected = 50_000 * by_state(histories, 0.7, 0.4, 2.0, 0.3).sum(axis=0)
    assert len(histories) == 8
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()


def test_the_collapsed_sampler_agrees_with_a_grid(process, data, quick_fit):
    fit = quick_fit(build(Specification(process, data, be.Homogeneous())), draws=2000)
    assert fit.attrs["sampler"] == "collapsed"
    nodes, weights = np.polynomial.legendre.leggauss(36)
    shares, boosts = (nodes + 1) / 2, 2 + 2.5 * nodes
    grid = dict(zip(("psi", "breeds", "boost", "p"), np.ix_(shares, shares, boosts, shares), strict=True))
    log_density = sum(np.ix_(*[np.log(weights)] * 4)) - 2 * (grid["boost"] - 2) ** 2
    whole = dict(zip(grid, np.broadcast_arrays(*grid.values()), strict=True))
    for history, count in zip(*np.unique(np.sort(data.histories), axis=0, return_counts=True), strict=True):
        log_density = log_density + count * np.log(by_state(history, **whole).sum(axis=0))
    density = np.exp(log_density - logsumexp(log_density))
    for name, values in grid.items():
        assert_mean(fit["posterior"][name], (density * values).sum())


def test_summary_and_waic(fit, by_hand):
    assert fit.attrs["sampler"] == "collapsed"
    expected = {"psi", "breeds", "boost", "p", "psi_coef[x]", "boost_coef[x]", "psi_region_effect_sd"}
    assert expected <= set(be.summary(fit).index)
    likelihood = by_hand[1].sum(axis=0)
    elpd = (np.log(likelihood.mean(axis=0)) - np.log(likelihood).var(axis=0, ddof=1)).sum()
    assert be.waic(fit).elpd == pytest.approx(elpd, abs=0.05)


@pytest.mark.parametrize("name", ["psi", "boost"])
def test_predictions(fit, by_hand, name):
    np.testing.assert_allclose(be.predict(fit, name)["mean"], by_hand[0][name].mean(axis=0))


def test_both_occupied_states_count_as_occupied(fit, by_hand):
    occupied = 1 - by_hand[1][0] / by_hand[1].sum(axis=0)
    np.testing.assert_allclose(be.latent_states(fit)["occupied"], occupied.mean(axis=0))


def test_the_checks_pass_it_and_fail_a_single_state(fit, data, quick_fit):
    checks = be.goodness_of_fit(fit)
    assert checks.loc[["history frequencies", "detection counts", "heterogeneity"], "passed"].all()
    # Of five checks on a true model, one often fails by chance. Bonferroni's bound holds for them all.
    assert checks["p_value"].min() > 0.05 / len(checks)
    plain = quick_fit(be.occupancy_model(data, be.Homogeneous()))
    assert not be.goodness_of_fit(plain).loc["heterogeneity", "passed"]


def test_a_dirichlet_process_fit_is_saved_and_opened(process, data, quick_fit, tmp_path):
    fit = quick_fit(build(Specification(process, data, be.DirichletProcess(), formulas=FORMULAS)))
    assert fit.attrs["sampler"] == "collapsed"
    be.save(fit, tmp_path / "fit.nc")
    assert be.predict(be.load(tmp_path / "fit.nc")).equals(be.predict(fit, "psi"))


def test_it_does_not_become_the_default_for_its_data(process, data):
    assert process_for(data).name == "occupancy"
