"""Sensitivity varies the priors of formulas, and watches more than the headline."""

import numpy as np
import pymc as pm
import pytest
from cases import UNCOMPILED, sites

import bnp_ecology as be
from bnp_ecology.models.building import specification_of
from bnp_ecology.reporting.findings import Subject, gather
from bnp_ecology.reporting.wording import _on_priors
from bnp_ecology.results.refitting import _other_widths
from bnp_ecology.sampling.settings import Settings

ONE_P = be.Homogeneous()
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_each_wider_prior_has_three_times_the_spread():
    formulas = {"psi": "~ x + (1 | habitat)", "p": "~ wind"}
    own = {"p_coef": pm.Normal.dist(0, 0.5), "psi_habitat_effect_sd": pm.Exponential.dist(2)}
    model = be.occupancy_model(sites(), ONE_P, **formulas, priors=own)
    changes = _other_widths(specification_of(model))
    wider = changes["coefficients 3 times as wide"] | changes["spreads 3 times as wide"]
    drawn = [
        pm.draw(
            [m["psi_coef"][1], m["p_coef"][0], m["psi_habitat_effect_sd"]], 20, random_seed=1, **UNCOMPILED
        )
        for m in (model, be.occupancy_model(sites(), ONE_P, **formulas, priors=wider))
    ]
    np.testing.assert_allclose(drawn[1], 3 * np.array(drawn[0]))


def test_a_rare_habitat_moves_though_the_mean_does_not(quick_fit):
    y = be.simulate_occupancy(200, 4, psi=0.6, p=0.7, random_seed=1).y.copy()
    y[:3] = 0
    data = be.OccupancyData(y, covariates={"habitat": ["scree"] * 3 + ["bog"] * 197})
    fit = quick_fit(be.occupancy_model(data, ONE_P, psi="~ habitat"), 2000)
    table = be.sensitivity(fit, cores=1)
    wider = table.loc["coefficients 3 times as wide"]
    assert wider["median"] == pytest.approx(table.loc["as fitted", "median"], abs=0.01)
    assert not wider["stable"]
    assert wider["most_moved"].startswith("psi at habitat scree")
    assert wider["moved_to"] < wider["moved_from"]
    assert table.loc[["as fitted", "p ~ Beta(2, 2)"], "stable"].all()
    settings = Settings.checked(2000, None, 2, 1, 1, False)
    findings = gather(Subject.of({"mine": fit}, None), settings, lambda step: None)
    judgement = _on_priors(findings, table)
    assert not judgement.is_fine
    assert "psi at habitat scree" in judgement.answer
