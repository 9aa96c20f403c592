"""The verbs on fits that count a population."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bnp_ecology as be
from bnp_ecology.models.expected_counts import expected_counts
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.strata import Strata
from bnp_ecology.results.goodness import misfits
from bnp_ecology.results.replicates import replicates
from bnp_ecology.results.shifts import largest_shift, real_estimates
from bnp_ecology.sampling.identifiability import cautions_about
from bnp_ecology.sampling.model_sets import candidates

pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.ConvergenceWarning")
ONE_P, LIMITS = be.Homogeneous(), ["median", "lower", "upper"]


def dressed(data, lost=0.0, **design):
    rng, size = np.random.default_rng(0), data.n_units
    covariates = {"sex": rng.choice(["f", "m"], size), "plot": rng.choice([1, 2, 3], size)}
    y, is_lost = data.histories, rng.random(size) < lost
    return be.CaptureData(y, covariates=covariates | {"mass": rng.normal(size=size)}, lost=is_lost, **design)


def removals(catches):
    y = np.repeat(np.eye(len(catches), dtype=int), catches, axis=0)
    return be.CaptureData(y, lost=np.ones(len(y), bool))


def warnings_of(factory, *arguments, **formulas):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = factory(*arguments, **formulas)
    return model, " ".join(str(each.message) for each in caught)


def unidentified(table, name):
    rows = table[table["parameter"] == name]
    return rows["note"].str.startswith("not identified").tolist()


@pytest.fixture(scope="module")
def closed():
    return dressed(be.simulate_closed(200, 6, p=0.25, random_seed=1))


@pytest.fixture(scope="module")
def plain(closed, quick_fit):
    return quick_fit(be.closed_model(closed, ONE_P))


@pytest.fixture(scope="module")
def by_sex(closed, quick_fit):
    return quick_fit(be.closed_model(closed, be.FiniteMixture(2), p="~ sex"))


@pytest.fixture(scope="module")
def open_data():
    return dressed(be.simulate_jolly_seber(400, 5, phi=0.7, p=0.6, random_seed=1))


@pytest.fixture(scope="module")
def opened(open_data, quick_fit):
    return quick_fit(be.jolly_seber_model(open_data, ONE_P))


@pytest.fixture(scope="module")
def robust(quick_fit):
    data = be.simulate_jolly_seber(300, 9, phi=0.7, p=0.4, seasons=3, emigration=0.2, random_seed=1)
    formulas = {"p": "~ caught_before", "entry": "~ sex", "emigration": "~ 1"}
    return quick_fit(be.jolly_seber_model(dressed(data, 0.1, seasons=3), ONE_P, **formulas))


def test_counts_come_first_with_a_total_and_no_mean(by_sex):
    table = be.estimates(by_sex).head(3)
    assert table[["parameter", "sex"]].values.tolist() == [["N", "all"], ["N", "f"], ["N", "m"]]
    np.testing.assert_allclose(table[LIMITS], be.summary(by_sex)[LIMITS].head(3))
    assert table[["mean", "sd"]].isna().all(axis=None)
    assert set(table["note"]) == {"may have no mean"}
    assert f" {table['median'][0]:.0f} " in repr(by_sex)


def test_any_covariate_divides_the_count(closed, plain):
    table, caught = be.estimates(plain, "N", by="plot"), closed.covariates["plot"].value_counts().sort_index()
    assert table["plot"].tolist() == ["all", "1", "2", "3"]
    assert table["note"][1].endswith("if plot has no effect")
    seen = 1 - (1 - plain.posterior["p"].median().item()) ** 6
    np.testing.assert_allclose(table["median"][1:], caught / seen, atol=1.5)


@pytest.mark.parametrize(
    ("name", "by", "message"),
    [("N", "age", "sex, plot, mass"), ("N", "mass", "into classes"), ("p", "sex", "numbers of animals")],
)
def test_groups_that_cannot_be_counted_are_refused(plain, name, by, message):
    with pytest.raises(be.DataError, match=message):
        be.estimates(plain, name, by=by)


def test_expected_counts_are_the_means_of_those_drawn(opened):
    posterior = Posterior.of(opened)
    model = posterior.specification
    for name, expected in expected_counts(model, posterior.values, Strata.by(model.data, [])).items():
        drawn = posterior.values[name]
        # Those drawn know who was caught when, which moves them by a fraction of their spread.
        assert (abs(expected[:, 0].mean(axis=0) - drawn.mean(axis=0)) < drawn.std(axis=0) / 2).all()


def test_an_average_mixes_the_counts(plain, by_sex):
    table = be.estimates(be.average({"a": plain, "b": by_sex}, weights={"a": 1, "b": 1}), "N")
    pooled = np.r_[plain.posterior["N"].values.ravel(), by_sex.posterior["N"].values.ravel()]
    assert table["sex"].tolist() == ["all", "f", "m"]
    assert table["median"][0] == pytest.approx(np.median(pooled), abs=1)


def test_a_set_tells_no_formula_from_a_constant():
    names = list(
        candidates(be.jolly_seber_model, None, {"entry": [None, "~ 1"], "emigration": [None, "~ 1"]})
    )
    assert (names[0], names[-1]) == ("entry(time) emigration(none)", "entry(1) emigration(1)")


def test_with_p_by_time_only_the_inner_counts_are_identified(open_data, quick_fit):
    model, said = warnings_of(be.jolly_seber_model, open_data, ONE_P, phi="~ time", p="~ time")
    table = be.estimates(quick_fit(model, 100))
    assert "decides N" in said
    assert "report neither" in said
    assert unidentified(table, "N") == [True]
    assert unidentified(table, "abundance") == [True, False, False, False, True]
    assert unidentified(table, "recruits") == [True, True, False, False, True]
    assert unidentified(table, "phi * p") == [False]


def test_a_count_that_is_not_identified_warns_when_the_model_is_built(closed, open_data, quick_fit):
    model, said = warnings_of(be.closed_model, closed, ONE_P, p="~ time * caught_before")
    assert "N is not identified" in said
    assert unidentified(be.estimates(quick_fit(model, 100)), "N") == [True]
    two_occasions = be.simulate_jolly_seber(200, 2, phi=0.7, p=0.6, random_seed=1)
    assert "N is not identified" in warnings_of(be.jolly_seber_model, two_occasions, ONE_P)[1]
    assert "N is not identified" in warnings_of(be.closed_model, removals([60, 30, 15]), p="~ time")[1]
    for formula in ("~ time + caught_before", "~ mass + (1 | time)", "~ gp(mass)"):
        assert not warnings_of(be.closed_model, closed, ONE_P, p=formula)[1]
    assert not warnings_of(be.jolly_seber_model, open_data, ONE_P, phi="~ time", p="~ time", entry="~ 1")[1]


def test_a_fixed_cell_that_settles_the_last_pair_ends_the_warning(open_data):
    fixed = " + fixed(0.6, (time == 5) & (sex == 'f'))"
    settled = warnings_of(be.cjs_model, open_data, ONE_P, phi="~ time", p="~ time" + fixed)[1]
    half = warnings_of(be.cjs_model, open_data, ONE_P, phi="~ time * sex", p="~ time" + fixed)[1]
    assert "neither" not in settled
    assert "neither" in half


def test_closed_compares_with_open_but_not_with_survival(open_data, opened, quick_fit):
    shut, cjs = (quick_fit(factory(open_data, ONE_P)) for factory in (be.closed_model, be.cjs_model))
    table = be.compare({"closed": shut, "open": opened}, sort=True)
    assert table.index[0] == "open"
    assert table.loc["open", "median"] == opened.posterior["N"].median()
    with pytest.raises(be.DataError, match="takes each animal's first as given"):
        be.compare({"open": opened, "cjs": cjs})
    with pytest.raises(be.DataError, match="do not mean the same"):
        be.average({"open": opened, "closed": shut})
    assert {"closure", "new animals by occasion"} & set(
        misfits(be.goodness_of_fit(shut, replicates=50)).index
    )
    for verb in (be.m_array, be.cjs_tests):
        pd.testing.assert_frame_equal(verb(opened), verb(open_data))


def test_waic_is_of_the_histories_given_that_they_were_seen(closed, plain):
    p, k = plain.posterior["p"].values.reshape(-1, 1), closed.histories.sum(axis=1)
    likelihood = p**k * (1 - p) ** (6 - k) / (1 - (1 - p) ** 6)
    elpd = (np.log(likelihood.mean(axis=0)) - np.log(likelihood).var(axis=0, ddof=1)).sum()
    for kind in ("marginal", "conditional"):
        assert be.waic(plain, kind).elpd == pytest.approx(elpd)
    assert be.loo(plain).elpd == pytest.approx(elpd, abs=0.1)


def test_the_bounded_count_is_that_of_a_direct_computation(closed, by_sex):
    posterior, male = Posterior.of(by_sex), (closed.covariates["sex"] == "m").to_numpy()
    (p, weights), values, caught = posterior.groups_at_average(), posterior.values, closed.n_units
    log_odds = np.log(p / (1 - p))[:, None] + (values["p_coef"] * (male - male.mean()))[..., None]
    seen = 1 - (1 + np.exp(log_odds)) ** -6.0

    def expected(bound):
        stands_for = (weights[:, None] * np.minimum(1, bound * seen)).sum(axis=2)
        return (stands_for / (weights[:, None] * seen).sum(axis=2)).sum(axis=1)

    table = be.bounded_estimate(by_sex, [1, 1.2, 2, np.inf])
    for bound in (1.2, 2):
        draws = caught + (values["N"] - caught) * (expected(bound) - caught) / (expected(np.inf) - caught)
        direct = np.quantile(np.minimum(draws, bound * caught), [0.5, 0.025, 0.975])
        np.testing.assert_allclose(table.loc[bound], direct)
    assert (table.loc[1] == caught).all()
    np.testing.assert_allclose(table.loc[np.inf], be.summary(by_sex).loc["N", LIMITS])


def test_true_models_pass_their_checks(plain, opened, robust):
    for fit in (plain, opened, robust):
        assert be.goodness_of_fit(fit, replicates=100)["p_value"].min() > 0.01


def test_a_response_to_capture_is_found_until_it_is_modelled(quick_fit):
    rng, y = np.random.default_rng(1), np.zeros((200, 6), int)
    for t in range(6):
        y[:, t] = rng.random(200) < np.where(y.any(axis=1), 0.5, 0.25)
    data = be.CaptureData(y[y.any(axis=1)])
    ignored, modelled = (
        be.goodness_of_fit(quick_fit(be.closed_model(data, ONE_P, p=p)), replicates=100)["passed"]
        for p in (None, "~ caught_before")
    )
    assert not ignored["behavioural response"]
    assert modelled["behavioural response"]


@pytest.mark.parametrize("name", ["golf_tees", "cottontail"])
def test_one_p_fails_where_detection_is_known_to_differ(name, data_file, quick_fit):
    y = pd.read_csv(data_file(f"more/{name}.csv")).filter(regex=r"^y\d").to_numpy()
    checks = be.goodness_of_fit(quick_fit(be.closed_model(be.CaptureData(y), ONE_P)))
    assert {"detection counts", "heterogeneity"} & set(misfits(checks).index)


def test_counts_of_captures_get_no_check_of_order(quick_fit):
    fit = quick_fit(be.closed_model(be.CaptureData.from_counts([60, 15, 8, 8, 10, 9], occasions=6), ONE_P))
    checks = be.goodness_of_fit(fit, replicates=50)
    assert list(checks.index) == list(misfits(checks).index) == ["detection counts", "heterogeneity"]


def test_a_removal_study_is_informed_by_depletion(quick_fit):
    falling, level = (
        Posterior.of(quick_fit(be.closed_model(removals(catches), ONE_P), 1000))
        for catches in ([90, 50, 30, 15], [40, 42, 39, 41])
    )
    assert not cautions_about(falling)
    assert "do not fall off" in cautions_about(level)[0]
    for y in replicates(falling.thinned(10), np.random.default_rng(0), 2):
        assert ((y > 0).sum(axis=2) == 1).all()


@pytest.mark.parametrize(
    ("counts", "form", "caution"),
    [
        ([40], ONE_P, "No animal was ever recaptured"),
        ([40, 2], ONE_P, "Only 2 animals were recaptured"),
        ([3000, 180, 6], ONE_P, ""),
        ([43, 16, 8, 6, 0, 2, 1], be.DirichletProcess(), "can hardly be detected"),
    ],
)
def test_warnings_say_when_the_prior_decides(counts, form, caution, quick_fit):
    fit = quick_fit(be.closed_model(be.CaptureData.from_counts(counts, occasions=18), form), 1000)
    said = " ".join(cautions_about(Posterior.of(fit)))
    assert caution in said
    assert bool(said) == bool(caution)


def test_the_robust_design_with_losses_has_every_verb(robust, tmp_path):
    be.save(robust, tmp_path / "fit.nc")
    loaded, data = be.load(tmp_path / "fit.nc"), Posterior.of(robust).specification.data
    table = be.estimates(robust)
    pd.testing.assert_frame_equal(be.estimates(loaded), table)
    assert " ".join(table["parameter"].unique()) == "N abundance recruits phi entry emigration p"
    assert not cautions_about(Posterior.of(robust))
    present = be.latent_states(loaded)["present"].values
    caught = data.histories.reshape(-1, 3, 3).any(axis=2)
    later = np.arange(3) > 2 - caught[:, ::-1].argmax(axis=1)[:, None]
    np.testing.assert_allclose(present[caught], 1)
    np.testing.assert_array_equal(np.isnan(present), later & data.lost[:, None])
    assert be.predict(loaded, "entry", {"sex": ["f"]})["mean"].sum() == pytest.approx(1)
    thinned = robust.isel(draw=slice(None, None, 10))
    assert be.to_arviz(thinned).posterior_predictive["detections"].min() == 1
    with pytest.raises(be.DataError, match=r"be\.estimates\(fit\) gives it"):
        be.predict(robust)


def test_a_count_moves_materially_by_its_ratio(plain):
    def moved(start, end):
        before = real_estimates(Posterior.of(plain))
        after = before.copy()
        before.loc["N"], after.loc["N"] = start, end
        return largest_shift(before, after)

    assert moved([38, 38, 39], [39, 38, 40])["stable"]
    assert moved([120, 90, 900], [121, 90, 1300])["stable"]
    assert moved([120, 90, 900], [200, 90, 900])["most_moved"] == "N"
    assert not moved([120, 90, 900], [200, 90, 900])["stable"]


@pytest.mark.parametrize(
    ("formula", "huggins"),
    [
        (None, 38.5),
        ("~ time", 38.4),
        ("~ caught_before", 42.3),
        ("~ sex + age + weight", 39.9),
        ("~ sex + age + weight + caught_before", 47.1),
    ],
)
def test_the_deer_mice_give_the_estimates_of_huggins(formula, huggins, data_file, quick_fit):
    fit = quick_fit(be.closed_model(be.read_captures(data_file("more/deermice.csv")), ONE_P, p=formula), 2000)
    median, lower, upper = be.estimates(fit, "N").loc[0, LIMITS]
    # A quarter of the interval is about one standard error, and N is a whole number.
    assert lower <= huggins <= upper
    assert abs(median - huggins) <= max(1, (upper - lower) / 4)
