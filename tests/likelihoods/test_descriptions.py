"""What follows from a hidden chain's description, and the closed forms that must agree with it."""

import numpy as np
import pytest
from cases import random_case, seeds
from hypothesis import given
from scipy import stats

import bnp_ecology as be
from bnp_ecology.likelihoods.process import Process
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.processes.cjs.process import CJSProcess
from bnp_ecology.processes.multistate.process import MultistateProcess
from bnp_ecology.processes.occupancy.process import OccupancyProcess

pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")


@pytest.mark.parametrize("name", ["cjs", "occupancy"])
@given(seed=seeds)
def test_closed_forms_are_the_description(name, seed):
    y, shared, p = random_case(name, seed, False)
    rng = np.random.default_rng(seed)
    process = (
        CJSProcess(tuple(rng.choice([0.5, 1, 2], y.shape[1] - 1))) if name == "cjs" else OccupancyProcess()
    )
    membership = rng.dirichlet(np.ones(p.shape[2]), len(y))
    for method, *more in (("log_likelihood",), ("smooth", membership)):
        closed, derived = (
            getattr(kind, method)(process, y, [shared], p, *more) for kind in (type(process), Process)
        )
        np.testing.assert_allclose(closed, derived, atol=1e-12)


@pytest.mark.parametrize("trap", [False, True])
@pytest.mark.parametrize(
    ("process", "template", "parameters"),
    [
        (OccupancyProcess(), [0, -1, 0, 0], [[[0.6]]]),
        (CJSProcess((1, 2, 1, 0.5)), [0, 1, 0, -1, 0], [[[0.9, 0.8, 0.7, 0.6]]]),
        (
            MultistateProcess((1, 2, 1), ("a", "b")),
            [2, 0, 0, 0],
            [[[[0.9, 0.7]]], [[[[0.7, 0.3], [0.4, 0.6]]]], [[[0.5]]]],
        ),
    ],
    ids=["occupancy", "cjs", "multistate"],
)
def test_draws_from_the_description_follow_its_likelihood(process, template, parameters, trap):
    size, parameters = 30_000, list(map(np.array, parameters))
    p = np.broadcast_to(np.linspace(0.3, 0.7, len(template)), (size, len(template)))
    drawn = Process.draw(
        process,
        np.random.default_rng(1),
        np.tile(np.int8(template), (size, 1)),
        parameters,
        p,
        p / 2 if trap else None,
    )
    histories, counts = np.unique(drawn, axis=0, return_counts=True)
    caught_before = np.pad(histories > 0, ((0, 0), (1, 0)))[:, :-1]
    own_p = np.where(caught_before & trap, p[:1] / 2, p[:1])[..., None]
    chances = np.exp(process.log_likelihood(histories, parameters, own_p))[:, 0]
    assert chances.sum() == pytest.approx(1)
    assert stats.chisquare(counts, size * chances).pvalue > 0.001


@pytest.mark.parametrize(
    ("part", "wrong", "message"),
    [
        ("initial", lambda self, at: [1, at.psi], "row 0 of Mistyped.initial add to"),
        ("initial", lambda self, at: [1 - at.p, at.p], "belongs in the emission"),
        ("emission", lambda self, at: [[1, 0], [at.p, at.p]], "row 1 of Mistyped.emission add to"),
        ("emission", lambda self, at: [[1], [1 - at.p, at.p]], "does not have the shape"),
    ],
)
def test_a_mistyped_description_is_refused(part, wrong, message):
    mistyped = type("Mistyped", (OccupancyProcess,), {part: wrong})()
    with pytest.raises(be.DataError, match=message):
        Process.log_likelihood(
            mistyped, np.zeros((1, 2), np.int8), [np.full((1, 1), 0.5)], np.full((1, 1, 1), 0.5)
        )


def long_histories(name):
    """Each has a unit whose likelihood is far too small for a float, under any p that suits the others."""
    rng = np.random.default_rng(1)
    if name == "captures":
        y = be.simulate_captures(20, 900, phi=0.999, p=0.9, first=rng.integers(50, size=20), random_seed=1).y
        y[0], y[0, [0, -1]] = 0, 1
        return be.CaptureData(y)
    y = be.simulate_occupancy(20, 1500, psi=0.7, p=0.8, random_seed=1).y
    y[:2], y[0, 0], y[1, -1], y[2, 500:1000] = 0, 1, 1, np.nan
    return be.OccupancyData(
        y,
        covariates={"x": rng.normal(size=20)},
        visit_covariates={"w": rng.normal(size=1500)},
        seasons=3 if name == "seasons" else None,
    )


@pytest.mark.parametrize(
    ("factory", "name", "p"),
    [
        (be.cjs_model, "captures", None),
        *(
            (factory, name, p)
            for factory, name in ((be.occupancy_model, "sites"), (be.dynamic_occupancy_model, "seasons"))
            for p in ("~ x", "~ w")
        ),
    ],
)
def test_the_samplers_kernel_survives_long_histories(factory, name, p, quick_fit):
    fit = quick_fit(factory(long_histories(name), be.Homogeneous(), p=p), 10, tune=60)
    posterior = Posterior.of(fit)
    pool, recorded = posterior.specification.pool, fit["sample_stats"]["total_log_likelihood"].values.ravel()
    for piece in posterior.pieces(pool.examples):
        assert np.exp(piece.log_mixed.min()) == 0
        np.testing.assert_allclose(piece.log_mixed @ pool.counts, recorded[piece.draws], rtol=1e-9)


def test_a_long_interval_is_taken_in_full(quick_fit):
    """Intervals in days are beyond the range of any log-odds."""
    y = be.simulate_multistate(60, 4, phi=0.7, movement=np.full((2, 2), 0.5), p=0.6, random_seed=1).y
    data = be.CaptureData(y, states=2, intervals=[365, 730, 365])
    result = quick_fit(be.multistate_model(data, be.Homogeneous()), 20)
    posterior, recorded = Posterior.of(result), result["sample_stats"]["total_log_likelihood"].values.ravel()
    pool = posterior.specification.pool
    for piece in posterior.pieces(pool.examples):
        np.testing.assert_allclose(piece.log_mixed @ pool.counts, recorded[piece.draws], atol=1e-6, rtol=0)
