"""States in formulas, parameters equal across states, and fixed values."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bnp_ecology as be
from bnp_ecology.models.posterior import Posterior
from tests.cases import UNCOMPILED
from tests.oracles import assert_mean, cjs_by_enumeration

pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
H = be.Homogeneous()
MOVES = [[0.6, 0.4, 0.0], [0.2, 0.5, 0.3], [0.1, 0.3, 0.6]]
# Past one interval an animal can reach the third state through the second.
NEVER_1_TO_3 = "fixed(0, state == 1 & to_state == 3)"


@pytest.fixture(scope="module")
def movers():
    y = be.simulate_multistate(150, 4, phi=[0.8, 0.6, 0.7], movement=MOVES, p=0.6, random_seed=1).y
    return be.CaptureData(y, states=3, intervals=[1, 2, 1], covariates={"x": np.arange(150) % 3 - 0.5})


@pytest.fixture(scope="module")
def marked():
    return be.simulate_captures(120, 4, phi=0.7, p=0.6, random_seed=2)


def in_each_cell(fit, name, times):
    """(time, x, *dims) in the fit's first draw."""
    one = Posterior.of(fit.isel(chain=[0], draw=[0]))
    rows = pd.MultiIndex.from_product([times, [-0.5, 0.5, 1.5]], names=["time", "x"]).to_frame(index=False)
    predictor = one.specification.predictors.get(name)
    cells = predictor and predictor.cells_of(rows)
    predicted = predictor and predictor.evaluate(one.values, cells)
    values = one.specification.real_values(name, one.values, cells, predicted)[0]
    return np.broadcast_to(values, (len(rows), *values.shape[1:])).reshape(len(times), 3, *values.shape[1:])


def by_hand(data, phi, movement, p):
    total = 0.0
    for history, x in zip(data.histories, (data.covariates["x"] + 0.5).astype(int), strict=True):
        first = np.flatnonzero(history)[0]
        alive, dead = np.eye(3)[history[first] - 1], 0.0
        for t in range(first, 3):
            survives = phi[t, x] ** data.intervals[t]
            alive, dead = (alive * survives) @ movement[t, x], dead + alive @ (1 - survives)
            if code := history[t + 1]:
                alive, dead = alive * p[t, x] * np.eye(3)[code - 1], 0.0
            else:
                alive = alive * (1 - p[t, x])
        total += np.log(alive.sum() + dead)
    return total


CONSTRAINED = {
    "interactions": {"phi": "~ state * time", "p": "~ state:x", "movement": "~ state:to_state:x"},
    "equal": {"phi": "~ x - state", "p": "~ time - state", "movement": "~ -state"},
    "fixed cells": {
        "phi": "~ time + fixed(1, state == 2 & time == 1)",
        "p": "~ (1 | state:time) + fixed(0.5, state == 1 & x > 0)",
        "movement": f"~ time + {NEVER_1_TO_3} + fixed(0.25, state == 2 & to_state == 1)",
    },
    "numbers": {"priors": {"phi": {"1": 1, "3": 0.7, "2": 0.6}, "movement": MOVES}, "p": "~ x"},
}


@pytest.fixture(scope="module", params=CONSTRAINED)
def fitted(request, movers, quick_fit):
    model = be.multistate_model(movers, H, **CONSTRAINED[request.param])
    return request.param, model, quick_fit(model, 30)


def real_parameters(fit):
    return (
        in_each_cell(fit, "phi", [1, 2, 3]),
        in_each_cell(fit, "movement", [1, 2, 3]),
        in_each_cell(fit, "p", [2, 3, 4]),
    )


def test_the_sampler_and_the_model_have_the_likelihood_of_the_real_parameters(fitted, movers):
    _, model, fit = fitted
    expected = by_hand(movers, *real_parameters(fit))
    assert fit.attrs["sampler"] == "collapsed"
    assert fit["sample_stats"]["total_log_likelihood"][0, 0] == pytest.approx(expected, abs=1e-6)
    point = {rv.name: fit["posterior"][rv.name].values[0, 0] for rv in model.free_RVs}
    plain = pm.model.transform.conditioning.remove_value_transforms(model)
    assert plain.compile_logp(plain.observed_RVs, **UNCOMPILED)(point) == pytest.approx(expected)
    assert np.isfinite(model.compile_dlogp(**UNCOMPILED)(model.initial_point())).all()


def test_the_constraints_hold(fitted):
    case, _, fit = fitted
    phi, movement, p = real_parameters(fit)
    np.testing.assert_allclose(movement.sum(axis=-1), 1)
    if case == "interactions":
        assert len(np.unique(phi.round(9))) == len(np.unique(p.round(9))) == 9
        assert fit["posterior"].sizes["phi_term"] == 6
    elif case == "equal":
        assert [len(np.unique(each.round(9))) for each in (phi, movement, p)] == [3, 2, 3]
    elif case == "fixed cells":
        assert (phi[0, :, 1] == 1).all()
        assert (phi[1:] < 1).all()
        assert (p[:, 1:, 0] == 0.5).all()
        assert (movement[..., 0, 2] == 0).all()
        assert (movement[..., 1, 0] == 0.25).all()
        assert (fit["posterior"]["movement"][..., 0, 2] == 0).all()
    else:
        assert phi[0, 0].tolist() == [1, 0.6, 0.7]
        assert movement[0, 0].tolist() == MOVES


def test_every_verb_works(fitted, tmp_path):
    _, _, fit = fitted
    be.save(fit, tmp_path / "fit.nc")
    loaded = be.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(be.estimates(loaded), be.estimates(fit))
    assert np.isfinite(be.waic(loaded).elpd)
    assert np.isfinite(be.summary(loaded)["median"]).all()
    assert be.goodness_of_fit(loaded, replicates=20)["observed"].notna().any()
    assert float(be.latent_states(loaded)["alive"].max()) == pytest.approx(1)
    assert "log_prior" in be.to_arviz(loaded).children


def test_a_ruled_out_move_leaves_the_other_moves_dirichlet(quick_fit):
    """Each animal is seen just after its one move, so the posterior is conjugate."""
    counts = {(1, 1): 5, (1, 2): 2, (2, 1): 1, (2, 2): 3, (2, 3): 4, (3, 3): 2}
    data = be.CaptureData(list(counts), counts=list(counts.values()), states=3)
    priors = {"phi": 1, "p": 1}
    draws = quick_fit(be.multistate_model(data, H, movement=f"~ {NEVER_1_TO_3}", priors=priors), 4000)
    assert_mean(draws["posterior"]["movement"].values[..., 0, 1], 3 / 9)
    assert_mean(draws["posterior"]["movement"].values[..., 1, 2], 5 / 11)


def test_a_fixed_last_p_gives_the_posterior_by_quadrature(marked, quick_fit):
    x, w = np.polynomial.legendre.leggauss(40)
    x, (rows, counts) = (x + 1) / 2, np.unique(marked.histories, axis=0, return_counts=True)
    log = [
        [
            counts
            @ np.log([cjs_by_enumeration(row, np.full(3, phi), np.array([p, p, p, 1])) for row in rows])
            for p in x
        ]
        for phi in x
    ]
    weights = np.exp(log - np.max(log)) * np.outer(w, w)
    fit = quick_fit(be.cjs_model(marked, H, p="~ fixed(1, time == 4)"), 3000)
    assert_mean(fit["posterior"]["phi"], weights.sum(axis=1) @ x / weights.sum())
    assert_mean(fit["posterior"]["p"], weights.sum(axis=0) @ x / weights.sum())


@pytest.mark.filterwarnings("error::bnp_ecology.errors.IdentifiabilityWarning")
def test_fixing_the_last_p_ends_its_confounding_with_survival(marked):
    model = be.cjs_model(marked, H, phi="~ time", p="~ time + fixed(1, time == 4)")
    assert model.coords["p_term"] == ("time[T.3]",)
    assert be.cjs_model(marked, H, p="~ time + fixed(0.5, time == 2)").coords["p_term"] == ("time[T.4]",)


def test_a_fixed_p_leaves_occupancy_its_conjugate_posterior(quick_fit):
    data = be.OccupancyData([[1, 1], [0, 0]], counts=[7, 3])
    fit = quick_fit(be.occupancy_model(data, H, priors={"p": 1}), 3000)
    assert_mean(fit["posterior"]["psi"], stats.beta(8, 4).mean())
    assert be.summary(fit).index.tolist() == ["psi"]
    assert (fit["posterior"]["p"] == 1).all()


@pytest.mark.parametrize("form", [be.DirichletProcess(), be.LogitNormal(), be.RoyleNichols()], ids=str)
def test_fixed_cells_hold_for_every_group(form, quick_fit):
    data = be.simulate_occupancy(60, 3, psi=0.6, p=0.5, random_seed=3)
    fit = quick_fit(be.occupancy_model(data, form, p="~ fixed(0.3, time == 2)"), 20)
    posterior = Posterior.of(fit)
    pool, recorded = posterior.specification.pool, fit["sample_stats"]["total_log_likelihood"].values.ravel()
    for piece in posterior.pieces(pool.examples):
        np.testing.assert_allclose(piece.inputs.p[:, :, 1, 0], 0.3)
        np.testing.assert_allclose(piece.log_mixed @ pool.counts, recorded[piece.draws], atol=0.02)


def test_a_covariate_named_state_keeps_its_meaning(movers):
    data = be.CaptureData(
        movers.y, states=3, covariates={"state": np.where(np.arange(150) % 2, "Ohio", "Utah")}
    )
    assert be.multistate_model(data, H, phi="~ state").coords["phi_term"] == ("state[T.Utah]",)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"p": 1}}, r"animal \d+, with the history .* cannot happen"),
        ({"movement": "~ fixed(0, state == 1 & to_state == 2)"}, "cannot happen"),
        ({"movement": "~ fixed(0.6, state == 1 & to_state != 1)"}, "add to 1.2 for state 1"),
        ({"phi": "~ fixed(1, time == 1) + fixed(0.5, state == 1)"}, "both 1 and 0.5"),
        ({"phi": "~ fixed(1, x > 9)"}, "fixes no cell"),
        ({"phi": "~ fixed(1, x < 9)"}, "fixes every cell"),
        ({"phi": "~ fixed(1, x)"}, "does not say which cells"),
        ({"phi": "~ fixed(2, time == 1)"}, "from 0 to 1"),
        ({"phi": "~ x:fixed(1, time == 1)"}, "term of its own"),
        ({"phi": "~ x", "priors": {"phi": 0.5}}, "both a formula and a number"),
        ({"priors": {"phi": [0.5, 0.5]}}, r"shape \(3,\)"),
        ({"priors": {"phi": {"1": 0.5}}}, "fixes the whole"),
        ({"priors": {"phi": 1.5}}, "between 0 and 1"),
        ({"priors": {"movement": np.full((3, 3), 0.3)}}, "add to 1"),
        ({"p": "~ state + trap"}, "both trap and state"),
        ({"form": be.DirichletProcess(), "priors": {"p": 0.5}}, "Homogeneous"),
    ],
)
def test_what_cannot_be_fitted_is_refused(movers, options, message):
    with pytest.raises(be.DataError, match=message):
        be.multistate_model(movers, **{"form": H} | options)
