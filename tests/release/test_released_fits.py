"""Fits that the release saved give its answers, and new fits have its variables and its posterior."""

import numpy as np
import pytest
import release_cases as cases
import release_facts as facts

import bnp_ecology as be
from bnp_ecology.models.posterior import Posterior

# Some 40 means are compared, so a sound sampler exceeds this with fewer than one seed in a thousand.
MOST_ERRORS = 4.5


@pytest.mark.parametrize("name", cases.SAVED_MODELS)
def test_a_saved_fit_gives_the_released_answers(name):
    current = facts.answers(be.load(cases.RECORDS / f"{name}.nc"))
    for question, released in facts.recorded("answers")[name].items():
        assert current[question] == pytest.approx(released, rel=1e-6, abs=1e-9), question


@pytest.mark.parametrize("name", facts.recorded("columns"))
def test_results_keep_their_columns(name):
    current = facts.result_columns(be.load(cases.RECORDS / f"{name}.nc"))
    assert not facts.lost(facts.recorded("columns")[name], current)


@pytest.mark.parametrize("name", cases.SAVED_MODELS)
@pytest.mark.slow
def test_a_new_fit_has_the_released_variables(name):
    assert not facts.lost(facts.recorded("layouts")[name], facts.layout(cases.short_fit(name)))


def with_means_over_all_units(fit):
    """The release averaged a rate over all units, at risk or not."""
    draws = {name: variable.values for name, variable in fit["posterior"].data_vars.items()}
    for name, predictor in Posterior.of(fit).specification.predictors.items():
        if predictor.among:
            fit["posterior"][name].values[:] = predictor._mean_over_data(draws)
    return fit


@pytest.mark.parametrize("name", cases.SAMPLED_MODELS)
def test_a_new_fit_has_the_released_posterior(name):
    current = facts.posterior_means(with_means_over_all_units(cases.fit(cases.SAMPLED_MODELS[name](), 500)))
    for variable, released in facts.recorded("means")[name].items():
        difference = np.subtract(current[variable]["mean"], released["mean"])
        error = np.hypot(current[variable]["error"], released["error"])
        assert (abs(difference) < MOST_ERRORS * error).all(), (variable, difference / error)
