"""Bounds on the prior of p hold for every unit under the continuous forms."""

import json
import zlib

import numpy as np
import pymc as pm
import pytest
from cases import UNCOMPILED
from oracles import assert_mean
from scipy import special, stats

import bnp_ecology as be
from bnp_ecology.models import record
from bnp_ecology.models.building import specification_of

COUNTS = [30, 9, 5, 4, 2]
DATA = be.OccupancyData.from_counts(COUNTS)
LOWER, UPPER = 0.2, 0.9
FORMS = [be.BetaMixture(), be.LogitNormal()]
WIDE = {"p": np.array(0.25), "p_logit_sd": np.array(2.0), "p_correlation": np.array(0.4)}


def bounded(form, prior=None):
    return be.occupancy_model(
        DATA, form, priors={"p": pm.Uniform.dist(LOWER, UPPER) if prior is None else prior}
    )


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_posterior_matches_a_grid_over_the_stretched_distribution(form, quick_fit):
    x, w = np.polynomial.legendre.leggauss(32)
    x, w, k = (x + 1) / 2, w / 2, np.arange(5)
    centre, spread = x[:, None, None], x[:, None]
    if form.name == "beta":
        size = 1 / stats.beta(1, 3).ppf(spread) - 1
        shares = stats.beta.ppf(x, centre * size, (1 - centre) * size)
    else:
        shares = special.expit(
            special.logit(centre) + stats.halfnorm(scale=1.5).ppf(spread) * special.ndtri(x)
        )
    p = (LOWER + (UPPER - LOWER) * shares)[..., None]
    psi, given_present = x[:, None, None, None], np.einsum("csnk,n->csk", p**k * (1 - p) ** (4 - k), w)
    density = ((psi * given_present + (1 - psi) * (k == 0)) ** COUNTS).prod(axis=-1)
    density *= w[:, None, None] * w[:, None] * w
    model = bounded(form)
    fit = quick_fit(model, 2000)
    assert_mean(fit["posterior"]["psi"], density.sum(axis=(1, 2)) @ x / density.sum())
    assert_mean(fit["posterior"]["p"], LOWER + (UPPER - LOWER) * density.sum(axis=(0, 2)) @ x / density.sum())

    spread = be.detection_distribution(fit)["cdf"]
    assert spread.sel(p=[LOWER - 0.01, UPPER + 0.01], method="nearest").values == pytest.approx([0, 1])
    few = fit.isel(draw=slice(3))
    pm.compute_log_likelihood(few, model=model, progressbar=False, compile_kwargs=UNCOMPILED)
    np.testing.assert_allclose(
        few["log_likelihood"]["y"].sum("unit"), few["sample_stats"]["total_log_likelihood"]
    )


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_the_bounds_of_a_prior_of_ones_own_hold_too_and_are_saved(form):
    built = specification_of(bounded(form, pm.TruncatedNormal.dist(0.3, 0.2, lower=LOWER, upper=UPPER)))
    for specification in (built, record.from_dataset(record.to_dataset(built))):
        p, _ = specification.form.groups(WIDE)
        assert LOWER <= p.min() < p.max() <= UPPER


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_a_fit_that_records_no_bounds_keeps_its_meaning(form):
    stored = record.to_dataset(specification_of(bounded(form)))
    description = json.loads(stored.attrs["json"])
    description["form"]["options"] = {"nodes": 64}
    text = json.dumps(description)
    opened = record.from_dataset(stored.assign_attrs(json=text, crc32=str(zlib.crc32(text.encode()))))
    unbounded = specification_of(be.occupancy_model(DATA, form)).form.groups(WIDE)
    for specification in (opened, record.from_dataset(record.to_dataset(opened))):
        np.testing.assert_array_equal(specification.form.groups(WIDE), unbounded)
