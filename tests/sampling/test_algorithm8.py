import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from cases import SITES, few_sites
from oracles import assert_mean, assert_quantile, exact_dirichlet_process
from pymc.sampling.mcmc import assign_step_methods

import bnp_ecology as be

CRP = be.DirichletProcess("crp")


def assert_matches_enumeration(fit, exact):
    posterior = fit["posterior"]
    for groups in range(1, 5):
        assert_mean(posterior["n_groups"] == groups, exact[groups])
    assert_mean(posterior["labels"][..., 0].values == posterior["labels"][..., 1].values, exact["together"])
    assert_mean(posterior["psi"], exact["shared"])
    assert_mean(posterior["alpha"], exact["alpha"])


def assigned(model):
    return {
        step.name: {value.name.split("_")[0] for value in values}
        for step, values in assign_step_methods(model)[1].items()
    }


@pytest.mark.slow
def test_matches_every_partition():
    model = be.occupancy_model(
        few_sites(), CRP, priors={"p": pm.Beta.dist(2, 1), "alpha": pm.Gamma.dist(2, 3)}
    )
    assert assigned(model) == {"nuts": {"psi"}, "algorithm8": {"alpha", "p", "labels"}}
    fit = pm.sample(5000, tune=300, chains=2, cores=1, model=model, random_seed=1, quiet=True)
    assert_matches_enumeration(fit, exact_dirichlet_process("occupancy", SITES, alpha=(2, 3), base=(2, 1)))


@pytest.mark.slow
def test_accounts_for_a_potential_on_the_labels_and_an_extra_observation():
    model = be.occupancy_model(few_sites(), be.DirichletProcess("crp", max_groups=6))
    with model:
        pm.Potential("apart", -1.5 * pt.eq(model["labels"][0], model["labels"][1]))
        pm.Binomial("census", 4, model["psi"], observed=1)
    assert assigned(model)["algorithm8"] == {"labels"}
    fit = pm.sample(3000, tune=300, chains=2, cores=1, model=model, random_seed=1, quiet=True)

    def tilt(blocks):
        return np.exp(-1.5 * any(0 in block and 1 in block for block in blocks))

    assert_matches_enumeration(fit, exact_dirichlet_process("occupancy", SITES, shared=(2, 4), tilt=tilt))


@pytest.mark.slow
def test_wolves(wolves, reference, quick_fit):
    exact = reference("wolf")["wolf_capture_recapture"]["nonparametric"]
    fit = quick_fit(be.cjs_model(wolves, CRP), 3000, sampler="pymc")
    assert fit.attrs["sampler"] == "algorithm8"
    for level, expected in exact["quantiles"].items():
        assert_quantile(
            fit["posterior"]["phi"], float(level), expected, reference_draws=exact["effective_draws"]
        )
    assert_mean(fit["posterior"]["n_groups"], exact["groups_mean"], 0.02)
    assert be.waic(fit).deviance == pytest.approx(exact["waic_marginal"], abs=3)
    assert be.waic(fit, "conditional").deviance == pytest.approx(exact["waic_conditional"], abs=3)


@pytest.mark.slow
def test_warns_at_the_cap_and_ignores_the_number_of_cores():
    model, fits = be.occupancy_model(few_sites(), be.DirichletProcess("crp", max_groups=2)), []
    for cores in (1, 2):
        with pytest.warns((be.ConvergenceWarning, be.IdentifiabilityWarning)) as caught:
            fits.append(
                be.fit(
                    model,
                    50,
                    tune=50,
                    chains=2,
                    cores=cores,
                    random_seed=1,
                    progressbar=False,
                    mp_ctx="spawn",
                )
            )
        assert any("larger max_groups" in str(warning.message) for warning in caught)
    assert fits[0]["posterior"].to_dataset().equals(fits[1]["posterior"].to_dataset())
