"""The forward algorithm, dynamic occupancy and the multi-state model."""

import itertools
import json

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from cases import UNCOMPILED, least_deviance, random_case, seeds
from hypothesis import given
from oracles import assert_mean
from scipy import special, stats

import bnp_ecology as be
from bnp_ecology.cli import main
from bnp_ecology.likelihoods import hidden_markov
from bnp_ecology.likelihoods.process import Inputs
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.processes.cjs import process as cjs
from bnp_ecology.processes.dynamic.process import DynamicProcess
from bnp_ecology.processes.multistate.process import MultistateProcess
from bnp_ecology.processes.occupancy import process as occupancy
from bnp_ecology.results.goodness import misfits

pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
MOVEMENT = np.array([[0.7, 0.2, 0.1], [0.1, 0.6, 0.3], [0.25, 0.25, 0.5]])


def random_chain(seed):
    rng = np.random.default_rng(seed)
    rows, steps, states, groups = 2, rng.integers(2, 5), rng.integers(2, 4), 2
    active = (np.arange(steps) >= rng.integers(steps, size=(rows, 1))).astype(np.int8)
    transition = rng.dirichlet(np.ones(states), (rng.choice([1, rows]), rng.choice([1, steps - 1]), states))
    emission = rng.normal(size=(rows, steps, states, groups))
    emission[:, :, 1:][rng.random((rows, steps, states - 1)) < 0.3] = -np.inf
    return active, rng.dirichlet(np.ones(states), rng.choice([1, rows])), transition, emission


def by_paths(active, initial, transition, log_emission):
    """The joint probability of the observations and each state, as (row, step, state, group)."""
    rows, steps, states, _ = log_emission.shape
    initial, transition = (
        np.broadcast_to(initial, (rows, states)),
        np.broadcast_to(transition, (rows, steps - 1, states, states)),
    )
    joint = np.zeros(log_emission.shape, complex)
    for h in range(rows):
        times = np.flatnonzero(active[h])
        for path in map(list, itertools.product(range(states), repeat=len(times))):
            chance = initial[h, path[0]] * transition[h, times[:-1], path[:-1], path[1:]].prod()
            joint[h, times, path] += chance * np.exp(log_emission[h, times, path]).prod(axis=0)
    return joint


@given(seeds)
def test_value_smoothing_and_gradient_match_every_path(seed):
    active, *arrays = random_chain(seed)
    joint, weights = by_paths(active, *arrays).real, np.array([[0.3, 0.7], [1.0, 0.0]])
    total = joint[:, -1].sum(axis=1)
    np.testing.assert_allclose(hidden_markov.LIKELIHOOD(active, *arrays), np.log(total), atol=1e-12)
    expected = np.where(active[..., None], np.einsum("htsk,hk->hts", joint, weights / total), np.nan)
    np.testing.assert_allclose(
        hidden_markov.smoothed(active, *arrays, membership=weights), expected, atol=1e-12
    )
    for position, gradient in enumerate(hidden_markov.gradient(active, *arrays, weights)[:2]):
        direction = np.random.default_rng(seed).normal(size=gradient.shape)
        nudged = [array + 1e-30j * direction if i == position else array for i, array in enumerate(arrays)]
        slope = (np.log(by_paths(active, *nudged)[:, -1].sum(axis=1)).imag * weights).sum() / 1e-30
        assert (gradient * direction).sum() == pytest.approx(slope, abs=1e-9)


@pytest.mark.parametrize("mode", ["NUMBA", "JAX"])
def test_the_op_in_each_back_end(mode):
    active, *arrays = random_chain(4)
    inputs = [pt.tensor(shape=array.shape) for array in arrays]
    matrix = hidden_markov.LIKELIHOOD(active, *inputs)
    found = pytensor.function(inputs, [matrix, *pt.grad(matrix.sum(), inputs)], mode=mode)(*arrays)
    expected = [
        hidden_markov.LIKELIHOOD(active, *arrays),
        *hidden_markov.gradient(active, *arrays, np.ones((2, 2))),
    ]
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-10)


@given(seeds)
def test_special_cases_are_cjs_and_occupancy(seed):
    y, phi, p = random_case("cjs", seed, False)
    staying = [np.stack([phi, phi / 2], axis=-1), np.eye(2)[None, None], np.ones((1, 1, 1))]
    multistate = MultistateProcess((1.0,) * (y.shape[1] - 1), ("a", "b"))
    np.testing.assert_allclose(
        multistate.log_likelihood(y, staying, p), cjs.LIKELIHOOD(y, phi, p), atol=1e-12
    )
    y, psi, p = random_case("occupancy", seed, False)
    closed = [psi, np.zeros((1, 1)), np.zeros((1, 1))]
    np.testing.assert_allclose(
        DynamicProcess((1, y.shape[1] - 1)).log_likelihood(y, closed, p),
        occupancy.LIKELIHOOD(y, psi, p),
        atol=1e-12,
    )


def test_an_animal_unseen_for_thousands_of_occasions():
    y = np.array([[1, *[0] * 3000, 1]], np.int8)
    parameters = [np.full((1, 1, 2), 0.5), np.eye(2)[None, None], np.zeros((1, 1, 1))]
    found = MultistateProcess((1.0,) * 3001, ("a", "b")).log_likelihood(
        y, parameters, np.full((1, 1, 1), 0.5)
    )
    assert found[0, 0] == pytest.approx(3001 * np.log(0.25))


@pytest.mark.parametrize(
    ("process", "template", "parameters"),
    [
        (DynamicProcess((2, 1, 2)), [0, 0, -1, 0, 0], [[[0.6]], [[0.2, 0.4]], [[0.3]]]),
        (
            MultistateProcess((1, 2, 1), ("a", "b", "c")),
            [2, 0, -1, 0],
            [[[[0.9, 0.8, 0.6]]], [[MOVEMENT]], [[[0.5, -1]]]],
        ),
    ],
    ids=["dynamic", "multistate"],
)
def test_simulated_histories_follow_the_likelihood(process, template, parameters):
    inputs = Inputs(list(map(np.array, parameters)), np.array([[[0.3, 0.8]]]), np.array([[0.4, 0.6]]))
    drawn = process.simulate(np.random.default_rng(1), np.tile(np.int8(template), (30_000, 1)), inputs)
    histories, counts = np.unique(drawn, axis=0, return_counts=True)
    chances = np.exp(process.log_likelihood(histories, inputs.parameters, inputs.p)) @ inputs.weights[0]
    assert chances.sum() == pytest.approx(1)
    assert stats.chisquare(counts, 30_000 * chances).pvalue > 0.001


def test_published_maxima(data_file, reference):
    crossbills = be.dynamic_occupancy_model(
        be.read_occupancy(data_file("field/crossbill.csv"), seasons=9), be.Homogeneous()
    )
    expected, (deviance, best) = reference("field")["crossbill.csv, dynamic"], least_deviance(crossbills)
    assert deviance == pytest.approx(expected.pop("minus_2_loglik"), abs=0.01)
    assert {name: special.expit(best[f"{name}_interval__"]) for name in expected} == pytest.approx(
        expected, abs=1e-3
    )
    geese = be.multistate_model(be.read_captures(data_file("field/geese.csv"), states=3), be.Homogeneous())
    expected, (deviance, best) = reference("field")["geese.csv, multistate"], least_deviance(geese)
    assert deviance == pytest.approx(expected["minus_2_loglik"], abs=0.01)
    np.testing.assert_allclose(special.expit(best["phi_interval__"]), expected["phi"], atol=1e-3)
    np.testing.assert_allclose(
        special.expit(best["p_interval__"] + np.r_[0, best["p_offset"]]), expected["p"], atol=1e-3
    )


@pytest.mark.parametrize(
    "arguments", [["dynamic", "crossbill.csv", "--seasons", "9"], ["multistate", "geese.csv"]], ids=str
)
@pytest.mark.slow
def test_field_data_converge_at_the_default_settings(arguments, data_file, capsys):
    process, name, *flags = arguments
    assert main(["fit", process, str(data_file(f"field/{name}")), *flags, "--seed", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["converged"]


def with_covariates(process):
    rng = np.random.default_rng(1)
    if process == "dynamic":
        y = be.simulate_dynamic_occupancy(
            40, 2, seasons=10, psi=0.6, colonisation=0.2, extinction=0.3, p=[0.3, 0.8], random_seed=1
        ).y
        y[rng.random(y.shape) < 0.1], y[:, 2:4] = np.nan, np.nan
        make, design = be.OccupancyData, {"seasons": [2, 2, 1, 3, *[2] * 6]}
    else:
        y = be.simulate_multistate(
            40,
            10,
            phi=[0.9, 0.8, 0.7],
            movement=MOVEMENT,
            p=[0.3, 0.8],
            first=rng.choice([0, 1, 8], 40),
            random_seed=1,
        ).y
        y[:, 3] = np.nan
        make, design = (
            be.CaptureData,
            {"states": 3, "lost": rng.random(40) < 0.2, "intervals": [1, 2, *[1] * 7]},
        )
    return make(
        y,
        covariates={"x": rng.normal(size=40)},
        visit_covariates={"wind": rng.normal(size=y.shape)},
        **design,
    )


MODELS = [
    ("dynamic", {}),
    ("dynamic", {"psi": "~ x", "extinction": "~ x", "p": "~ x"}),
    ("dynamic", {"colonisation": "~ time", "p": "~ wind + (1 | season)"}),
    ("multistate", {}),
    ("multistate", {"phi": "~ x", "p": "~ x"}),
    ("multistate", {"phi": "~ time_since_first", "movement": "~ wind", "p": "~ trap"}),
]
FACTORIES = {"dynamic": be.dynamic_occupancy_model, "multistate": be.multistate_model}


@pytest.mark.parametrize("form", [be.FiniteMixture(2), be.LogitNormal()], ids=str)
@pytest.mark.parametrize(("process", "formulas"), MODELS, ids=str)
@pytest.mark.slow
def test_pymc_and_the_sampler_share_one_likelihood(process, formulas, form, quick_fit):
    model = FACTORIES[process](with_covariates(process), form, **formulas)
    fit = quick_fit(model, 4, tune=20)
    pm.compute_log_likelihood(fit, model=model, progressbar=False, compile_kwargs=UNCOMPILED)
    np.testing.assert_allclose(
        fit["log_likelihood"]["y"].sum("unit"), fit["sample_stats"]["total_log_likelihood"]
    )
    draws = fit["posterior"].to_dataset()
    for name, recomputed in pm.compute_deterministics(
        draws, model=model, progressbar=False, compile_kwargs=UNCOMPILED
    ).items():
        np.testing.assert_allclose(draws[name], recomputed, atol=1e-9)


@pytest.mark.parametrize(("process", "formulas"), [MODELS[1], MODELS[5]], ids=str)
@pytest.mark.slow
def test_every_verb(process, formulas, quick_fit, tmp_path):
    data = with_covariates(process)
    be.save(
        quick_fit(FACTORIES[process](data, be.DirichletProcess("crp"), **formulas), 400), tmp_path / "fit.nc"
    )
    fit = be.load(tmp_path / "fit.nc")
    assert be.loo(fit).elpd == pytest.approx(be.waic(fit).elpd, abs=3)
    assert misfits(be.goodness_of_fit(fit)).empty
    assert be.detection_distribution(fit)["together"].notnull().all()
    states = be.latent_states(fit)
    if process == "dynamic":
        np.testing.assert_allclose(states["occupied"].values[np.nansum(data.y[:, :2], axis=1) > 0, 0], 1)
    else:
        animal, occasion = np.nonzero(data.histories > 0)
        np.testing.assert_allclose(
            states["alive_in_state"].values[animal, occasion, data.histories[animal, occasion] - 1], 1
        )
        np.testing.assert_allclose(
            be.predict(fit, "movement", {"wind": [-1, 1]})["mean"].groupby(level=[0, 1]).sum(), 1
        )
        assert list(be.predict(fit, "p", {"trap": 1}).index.get_level_values("state")) == ["1", "2", "3"]
    for parameter, predictor in Posterior.of(fit).specification.predictors.items():
        assert be.plots.effect(fit, predictor.design.syntax.variables[0], parameter).get_ylabel()


@pytest.mark.parametrize("process", FACTORIES)
def test_nuts_gets_the_right_gradient(process):
    model = FACTORIES[process](with_covariates(process), be.FiniteMixture(2), p="~ wind")
    density, start = model.compile_logp(**UNCOMPILED), model.initial_point()
    rng = np.random.default_rng(1)
    direction = {value.name: rng.normal(size=start[value.name].shape) for value in model.value_vars}
    ahead, behind = (
        density({name: start[name] + step * direction[name] for name in start}) for step in (1e-6, -1e-6)
    )
    slope = model.compile_dlogp(**UNCOMPILED)(start) @ np.hstack(
        [np.ravel(part) for part in direction.values()]
    )
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-5)


def test_occupancy_by_season_and_turnover(quick_fit):
    draw = quick_fit(be.dynamic_occupancy_model(with_covariates("dynamic"), be.Homogeneous()), 4)[
        "posterior"
    ].isel(chain=0, draw=0)
    psi, gain, loss = (float(draw[name]) for name in ("psi", "colonisation", "extinction"))
    settled = gain / (gain + loss)
    expected = settled + (psi - settled) * (1 - gain - loss) ** np.arange(10)
    np.testing.assert_allclose(draw["occupancy"], expected)
    np.testing.assert_allclose(draw["turnover"], gain * (1 - expected[:-1]) / expected[1:])


def test_movement_keeps_its_dirichlet_prior_where_the_data_are_silent(quick_fit):
    data = be.CaptureData(["11", "10"], states=4)
    row = quick_fit(be.multistate_model(data, be.Homogeneous()), 3000)["posterior"]["movement"].sel(state="3")
    for to in range(4):
        assert_mean(row[..., to], 1 / 4)
        assert_mean(row[..., to] ** 2, 1 / 10)


def test_readers_find_states_and_the_commands_check_the_design(tmp_path, capsys):
    path = tmp_path / "a.inp"
    path.write_text("A0B 2;\nBB0 1;\n0A0 -1;\n")
    data = be.read_captures(path)
    assert (data.states, data.histories[0].tolist()) == (("A", "B"), [1, 0, 2])
    assert main(["check", "multistate", str(path)]) == 0
    assert main(["check", "cjs", str(path)]) == 2
    assert "multi-state data, with the states A, B" in capsys.readouterr().err
    with pytest.raises(be.DataError, match="--seasons"):
        be.dynamic_occupancy_model(be.OccupancyData(["0101"]))
