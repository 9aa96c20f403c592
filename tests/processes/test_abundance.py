"""Closed and open populations, against sums over every life that an animal could have had."""

import itertools
from collections import Counter

import numpy as np
import pymc as pm
import pytest
from cases import seeds
from hypothesis import given
from scipy import optimize, stats

import bnp_ecology as be
from bnp_ecology.likelihoods.process import Inputs
from bnp_ecology.models.building import specification_of
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.processes.closed.process import ClosedProcess
from bnp_ecology.processes.jolly_seber.process import JollySeberProcess

pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
H, DP = be.Homogeneous(), be.DirichletProcess()


def lives(entry, survival, away):
    """Each course of an animal, with its chance: when it enters, and in which seasons it is there."""
    size = len(entry)
    for first, last in itertools.combinations_with_replacement(range(size), 2):
        stay = entry[first] * np.prod(survival[first:last]) * (1 - survival[last] if last < size - 1 else 1)
        for absences in itertools.product([0, 1], repeat=last - first):
            there = np.zeros(size, int)
            there[first : last + 1] = [1, *(1 - np.array(absences, int))]
            yield first, there, stay * np.prod([away if gone else 1 - away for gone in absences])


def by_life(y, seasons, p, *course):
    """The joint chance of a history and of each life."""
    for first, there, chance in lives(*course):
        caught = p * np.repeat(there, seasons)
        yield first, there, chance * np.prod(np.where(y == 1, caught, 1 - caught)[y >= 0])


def mixed(y, seasons, ps, weights, *course):
    return sum(
        w * each[2] for p, w in zip(ps, weights, strict=True) for each in by_life(y, seasons, p, *course)
    )


def open_data(seed, seasons, animals=25):
    rng = np.random.default_rng(seed)
    y = (rng.random((animals, sum(seasons))) < 0.4).astype(float)
    y[rng.random(y.shape) < 0.1] = np.nan
    y[np.arange(animals), rng.integers(sum(seasons), size=animals)] = 1
    return be.CaptureData(
        y,
        seasons=seasons,
        intervals=rng.choice([0.5, 1, 2], len(seasons) - 1),
        lost=rng.random(animals) < 0.2,
        covariates={"sex": rng.permutation(np.resize(["F", "M"], animals)), "mass": rng.normal(size=animals)},
        visit_covariates={"rain": rng.normal(size=len(seasons)).repeat(seasons)},
    )


@given(seed=seeds)
def test_the_open_likelihood_is_the_sum_over_lives(seed):
    rng = np.random.default_rng(seed)
    seasons = (2, *rng.integers(1, 3, rng.integers(1, 4)).tolist())
    intervals, entry = rng.choice([0.5, 1, 2], len(seasons) - 1), rng.dirichlet(np.ones(len(seasons)))
    phi, away, p = rng.random(len(seasons) - 1), rng.random(), rng.random(sum(seasons))
    y = rng.choice([-1, 0, 0, 1], (5, sum(seasons))).astype(np.int8)
    process = JollySeberProcess(seasons, tuple(intervals), tuple(map(str, range(len(seasons)))), True)
    found = process.log_likelihood(y, [phi[None], entry[None, None], np.full((1, 1), away)], p[None, :, None])
    exact = [mixed(each, seasons, [p], [1], entry, phi**intervals, away) for each in y]
    np.testing.assert_allclose(np.exp(found[:, 0]), exact, rtol=1e-10)


def test_the_model_divides_by_the_chance_of_being_seen_had_none_been_lost():
    data, seasons = open_data(1, (2, 1, 2)), (2, 1, 2)
    entry, ps, gaps = np.array([0.5, 0.2, 0.3]), [0.2, 0.7], data.intervals[data.intervals > 0]
    model = be.jolly_seber_model(data, be.FiniteMixture(2), emigration="~ 1")
    held = pm.do(model, {"phi": 0.8, "emigration": 0.3, "entry": entry, "p": np.array(ps)})
    course = (seasons, ps, [0.5, 0.5], entry, 0.8**gaps, 0.3)
    seen = np.array([1 - mixed(np.minimum(y, 0), *course) for y in data.histories])
    exact = np.log([mixed(y, *course) for y in data._followed()] / seen)
    np.testing.assert_allclose(held.logp(held["y"], sum=False)[0].eval(mode="FAST_COMPILE"), exact, rtol=1e-9)
    assert held["N_expected"].eval(mode="FAST_COMPILE") == pytest.approx((1 / seen).sum())


@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.parametrize("is_open", [False, True])
def test_replicates_are_of_animals_that_were_seen(is_open, lasting):
    process = JollySeberProcess((3, 1, 2), (1.0, 2.0), ("a", "b", "c"), True) if is_open else ClosedProcess()
    process = process.with_lasting_response() if lasting else process
    parameters = [np.full((1, 1), 0.8), np.array([[[0.5, 0.2, 0.3]]]), np.full((1, 1), 0.3)] * is_open
    p, template = np.array([[[1e-9, 0.2, 0.6]]]), np.int8([0, 0, 0, 0, -1, 0])
    inputs, size = Inputs(parameters, p, np.array([[0.9, 0.06, 0.04]]), np.minimum(1.4 * p, 1)), 40_000
    drawn = process.simulate(np.random.default_rng(1), np.tile(template, (size, 1)), inputs)
    histories, counts = np.unique(drawn, axis=0, return_counts=True)
    own_p = process.detection_given_history(histories, inputs)
    chances = np.exp(process.log_likelihood(histories, parameters, own_p)) @ inputs.weights[0]
    seen = process.visibility(template[None], parameters, p)[0] @ inputs.weights[0]
    assert len(histories) == 2**5 - 1
    assert chances.sum() == pytest.approx(seen)
    assert stats.chisquare(counts, size * chances / chances.sum()).pvalue > 0.001


def test_a_lasting_response_ends_with_the_season():
    process = JollySeberProcess((3, 3), (1.0,), ("a", "b")).with_lasting_response()
    assert process.responds(np.int8([[1, 0, 1, 0, 1, 0]])).tolist() == [
        [False, True, True, False, False, True]
    ]


@pytest.mark.parametrize(
    ("form", "seasons", "options"),
    [
        (DP, (2, 1, 2), {}),
        (H, (1,) * 20, {"phi": "~ mass", "p": "~ trap + (1 | time)"}),
        (DP, (2, 1, 2), {"emigration": "~ sex", "p": "~ caught_before + rain", "entry": "~ sex + rain"}),
        (H, (1, 1, 1, 1), {"entry": "~ 1"}),
        (H, (1, 1), {}),
        (be.LogitNormal(), (9, 9), {"priors": {"entry": [0.4, 0.6]}}),
        (DP, (6,), {}),
        (DP, (300,), {}),
        (be.FiniteMixture(2, "estimated"), (6,), {"p": "~ caught_before + mass"}),
        (be.BetaMixture(), (6,), {"p": "~ time"}),
    ],
    ids=str,
)
def test_the_sampler_has_the_models_likelihood(form, seasons, options, quick_fit):
    data = open_data(2, seasons) if len(seasons) > 1 else closed_data(seasons[0])
    factory = be.jolly_seber_model if len(seasons) > 1 else be.closed_model
    result = quick_fit(factory(data, form, **options), 20, tune=100)
    posterior, recorded = Posterior.of(result), result["sample_stats"]["total_log_likelihood"].values.ravel()
    pool = posterior.specification.pool
    for piece in posterior.pieces(pool.examples):
        np.testing.assert_allclose(piece.log_mixed @ pool.counts, recorded[piece.draws], atol=0.02, rtol=0)
    draws = result["posterior"]
    assert (draws["N"] >= data.n_units).all()
    if "n_groups" in draws:
        assert 1 <= draws["n_groups"].min() <= draws["n_groups"].max() <= data.n_units
    if "recruits" in draws:
        np.testing.assert_array_equal(draws["recruits"].values.sum(axis=-1), draws["N"])


def closed_data(occasions):
    y = be.simulate_closed(50, occasions, p=[0.1, 0.5], random_seed=1).y
    rng = np.random.default_rng(0)
    y[(rng.random(y.shape) < 0.1) & (y == 0)] = np.nan
    return be.CaptureData(y, lost=rng.random(len(y)) < 0.2, covariates={"mass": rng.normal(size=len(y))})


def test_abundance_and_recruits_are_those_of_the_lives_given_the_histories(quick_fit):
    seasons, entry, size = (2, 1, 2), np.array([0.5, 0.2, 0.3]), 8000
    few = open_data(3, seasons, 6)
    data = be.CaptureData(few.y, seasons=seasons, lost=[1, 1, 0, 0, 0, 0], counts=[1, 40, 1, 3, 30, 1])
    priors = {"phi": 0.8, "entry": entry, "p": 0.3, "emigration": pm.Uniform.dist(0.25, 0.25 + 1e-9)}
    draws = quick_fit(be.jolly_seber_model(data, H, emigration="~ 1", priors=priors), size // 2)["posterior"]
    course, exact = (seasons, 0.3, entry, np.full(2, 0.8), 0.25), Counter()
    for y, followed, count, lost in zip(
        data.histories, data._followed(), data.counts, data.lost, strict=True
    ):
        unseen, own = list(by_life(np.minimum(y, 0), *course)), list(by_life(followed, *course))
        stays = np.arange(3) <= (np.repeat(range(3), seasons)[np.flatnonzero(y == 1)[-1]] if lost else 3)
        shares = [(each, count / (1 - sum(life[2] for life in unseen)), 1) for each in unseen]
        shares += [(each, count / sum(life[2] for life in own), stays) for each in own]
        for (first, there, chance), scale, counted in shares:
            for season in range(3):
                exact["abundance", season] += scale * chance * (there * counted)[season]
            exact["recruits", first] += scale * chance
    for (name, season), mean in exact.items():
        values = draws[name].values[..., season]
        assert abs(values.mean() - mean) < 4 * values.std() / np.sqrt(size), (name, season)


def test_one_p_gives_the_exact_posterior_of_n(quick_fit):
    data, sizes = be.CaptureData.from_counts([9, 3, 1], occasions=4), np.arange(13, 20_000)
    # N! / (N - n)! / N, times the integral over p.
    logs = np.cumsum(np.log(np.r_[1, sizes[:-1] / (sizes[1:] - 13)]))
    logs += stats.betabinom.logpmf(18, 4 * sizes, 1, 1) - stats.binom.logpmf(18, 4 * sizes, 0.5)
    below = np.cumsum(np.exp(logs - 4 * sizes * np.log(2) - logs[0] + 52 * np.log(2)))
    result = quick_fit(be.closed_model(data, H), 5000)
    effective = be.summary(result).loc["N", "ess"]
    for limit in (14, 18, 25, 50):
        exact = below[limit - 13] / below[-1]
        found = (result["posterior"]["N"] <= limit).mean()
        assert abs(found - exact) < 4 * np.sqrt(exact * (1 - exact) / effective)


def test_n_is_given_by_the_groups_of_the_formula(quick_fit):
    sizes, parts = {"F": (400, 0.15), "M": (200, 0.5)}, {}
    for seed, (sex, (animals, p)) in enumerate(sizes.items()):
        parts[sex] = be.simulate_closed(animals, 6, p=p, random_seed=seed).y
    sexes = np.repeat(list(parts), [len(y) for y in parts.values()])
    data = be.CaptureData(np.vstack(list(parts.values())), covariates={"sex": sexes})
    draws = quick_fit(be.closed_model(data, H, p="~ sex"), 1000)["posterior"]
    np.testing.assert_array_equal(draws["N_by_group"].sum("stratum"), draws["N"])
    for sex, (animals, _) in sizes.items():
        own = draws["N_by_group"].sel(stratum=f"sex={sex}")
        assert abs(own.mean() - animals) < 3 * own.std()


def test_the_cost_does_not_grow_with_n(quick_fit):
    chances = stats.binom.pmf(np.arange(1, 6), 5, 0.1)
    data = be.CaptureData.from_counts(np.round(1e8 * chances).astype(int), occasions=5)
    assert be.summary(quick_fit(be.closed_model(data, H))).loc["N", "median"] == pytest.approx(1e8, rel=2e-3)


def test_a_formula_for_entry_is_against_the_first_occasion(quick_fit):
    entry = np.array([0.4, 0.05, 0.1, 0, 0.45])
    data = be.simulate_jolly_seber(3000, 5, phi=0.8, p=0.7, entry=entry, random_seed=1).relabelled(2001)
    even = quick_fit(be.jolly_seber_model(data, H, entry="~ 1"))["posterior"]["entry"].values
    np.testing.assert_allclose(even[..., 1:], even[..., 1:2].repeat(4, axis=-1))
    free = quick_fit(be.jolly_seber_model(data, H, entry="~ time + fixed(0, time == 2004)"))["posterior"]
    assert (free["entry"].sel(occasion="2004") == 0).all()
    assert (
        abs(free["entry"].mean(["chain", "draw"]) - entry) <= 4 * free["entry"].std(["chain", "draw"])
    ).all()


@pytest.mark.parametrize(
    ("file", "key", "options"),
    [
        ("field/dipper.inp", "dipper.inp, jolly-seber", {}),
        ("more/cutthroat.csv", "cutthroat.csv, jolly-seber", {}),
        ("more/robust.inp", "robust.inp, jolly-seber with emigration", {"emigration": "~ 1"}),
    ],
)
def test_field_data_reach_the_published_maxima(file, key, options, data_file, reference):
    known, data = reference("more")[key], be.read_captures(data_file(file))
    specification = specification_of(be.jolly_seber_model(data, H, **options))
    names, (rows, _, counts) = ["phi", "p", *options], specification.pool

    def deviance(x):
        values = {name: x[[i]] for i, name in enumerate(names)}
        values["entry"] = x[None, len(names) :] / x[len(names) :].sum()
        return -2 * specification.log_likelihood(specification.inputs(values, rows), rows)[0, :, 0] @ counts

    start = np.r_[[0.5] * len(names), np.full(len(known["entry"]), 0.2)]
    best = optimize.minimize(deviance, start, bounds=[(1e-9, 1 - 1e-9)] * len(start), options={"ftol": 1e-13})
    assert specification.n_units == known["units"]
    assert best.fun == pytest.approx(known["minus_2_loglik"], abs=0.01)
    np.testing.assert_allclose(best.x[: len(names)], [known[name] for name in names], atol=5e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda data: be.closed_model(data, be.DirichletProcess("crp")), "shares of the whole population"),
        (lambda data: be.closed_model(data, p="~ (1 | animal)"), "only those that were caught"),
        (lambda data: be.closed_model(data, p="~ trap + caught_before"), "Keep one"),
        (lambda data: be.closed_model(data, p="~ latest(rain)"), r"Use first\(rain\)"),
        (lambda data: be.closed_model(data, p="~ time_since_first"), "do not have"),
        (lambda data: be.jolly_seber_model(data, emigration="~ 1"), "needs the robust design"),
        (lambda data: be.closed_model(be.CaptureData(data.y, seasons=2)), "jolly_seber_model"),
        (lambda data: be.jolly_seber_model(be.CaptureData(data.y, seasons=1)), "closed_model"),
        (lambda data: be.closed_model(be.CaptureData.from_counts([3, 2], occasions=3), p="~ time"), "counts"),
    ],
)
def test_what_cannot_be_fitted_is_refused(make, message):
    with pytest.raises(be.DataError, match=message):
        make(open_data(1, (1, 1, 1, 1)))


def test_a_first_p_of_its_own_leaves_n_to_the_prior():
    with pytest.warns(be.IdentifiabilityWarning, match="decides N"):
        be.jolly_seber_model(open_data(1, (1, 1, 1, 1)), H, p="~ time")
