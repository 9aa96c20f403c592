"""Real parameters, averages, predictions and the view of a fit, against sums done by hand."""

import pickle
import warnings
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit

import bnp_ecology as be
from bnp_ecology.results.estimates import estimates_of

YEARS = [str(year) for year in range(2001, 2006)]
FLOOD = np.array([0, 1, 1, 0, 0])


def fitted(model, draws=300):
    with warnings.catch_warnings(action="ignore"):
        return be.fit(model, draws, tune=200, chains=2, cores=1, random_seed=1, progressbar=False)


def flat(fit, name):
    values = fit["posterior"][name].values
    return values.reshape(-1, *values.shape[2:])


@cache
def animals(change=None):
    rng = np.random.default_rng(1)
    first = rng.integers(4, size=300)
    y = be.simulate_captures(300, 5, phi=0.7, p=0.7, first=first, random_seed=1).y.astype(float)
    sex = np.where((first == 0) & (change == "late males"), "F", rng.choice(["F", "M"], 300))
    table = pd.DataFrame(
        {"sex": sex, "mass": rng.normal(20, 3, 300), "colony": rng.choice(["<b>", "c", "d"], 300)}
    )
    if change == "gap":
        y[:, 2] = np.nan
    rows = np.flatnonzero(np.nansum(y, axis=1))[:: -1 if change == "reversed" else 1]
    return be.CaptureData(
        y[rows],
        ids=[f"a{row}" for row in rows],
        occasions=YEARS,
        covariates={name: column.to_numpy()[rows] for name, column in table.items()},
        visit_covariates={"flood": FLOOD},
        intervals=[1, 1, 1, 2] if change == "long last" else None,
    )


@cache
def cjs(phi=None, p=None, change=None):
    with warnings.catch_warnings(action="ignore"):
        return fitted(be.cjs_homogeneous(animals(change), phi=phi, p=p))


def marked(fit, *columns):
    table = be.estimates(fit).astype(object).fillna("")
    return table.loc[table["note"].str.startswith("not identified"), ["parameter", *columns]].values.tolist()


def test_a_yearly_covariate_names_its_years():
    fit = cjs("~ flood")
    table, draws = be.estimates(fit, "phi", prob=0.8), expit(flat(fit, "phi_coef") @ [[1, 1], [0, 1]])
    assert list(table) == ["time", "flood", "mean", "sd", "median", "lower", "upper", "note"]
    assert table["time"].tolist() == ["2001, 2004", "2002, 2003"]
    expected = [draws.mean(0), draws.std(0), *np.quantile(draws, [0.5, 0.1, 0.9], axis=0)]
    np.testing.assert_allclose(table.iloc[:, 2:7].T, expected)
    assert estimates_of(fit, "phi", each_step=True)["flood"].tolist() == FLOOD[:4].tolist()


def test_a_continuous_covariate_is_held_at_its_mean():
    fit = cjs("~ sex + mass")
    table = be.estimates(fit, "phi")
    mass = table["mass"][0]
    assert mass == pytest.approx(animals().covariates["mass"].mean(), abs=0.2)
    assert set(table["note"]) == {"at the mean of mass"}
    np.testing.assert_allclose(
        table["mean"], expit(flat(fit, "phi_coef") @ [[1, 1], [0, 1], [mass] * 2]).mean(0)
    )


@pytest.mark.parametrize(
    ("phi", "p", "expected"),
    [
        ("~ sex * time", "~ time", [["phi", "2004", "F"], ["phi", "2004", "M"], ["p", "2005", ""]]),
        ("~ time", "~ sex * time", [["phi", "2004", ""], ["p", "2005", "F"], ["p", "2005", "M"]]),
        ("~ sex * time", "~ sex", []),
        # Only the males have a last p of their own.
        ("~ sex * time", "~ I(sex == 'M' & time == 2005)", [["phi", "2004", "M"], ["p", "2005", "M"]]),
    ],
)
def test_what_the_design_cannot_identify_is_marked(phi, p, expected):
    assert marked(cjs(phi, p), "time", "sex") == expected


def test_the_product_is_the_share_of_the_last_release_that_came_back():
    y = animals().y
    share = y[y[:, 3] == 1, 4].mean()
    for change in (None, "long last"):
        (product,) = be.estimates(cjs("~ time", "~ time", change), "phi * p").itertuples()
        assert product.mean == pytest.approx(share, abs=product.sd / 2)


def test_the_product_for_the_dippers(data_file):
    table = pd.read_csv(data_file("field/dipper.csv"))
    with warnings.catch_warnings(action="ignore"):
        fit = fitted(be.cjs_homogeneous(be.CaptureData(table.iloc[:, :7]), phi="~ time", p="~ time"), 1000)
    # The prior pulls it a little from the maximum likelihood value, whose standard error is 0.05.
    assert be.estimates(fit, "phi * p")["median"].item() == pytest.approx(0.53, abs=0.015)


def test_sparse_cohorts_are_not_taken_for_a_fault_of_the_design(data_file):
    data = be.read_captures(data_file("field/dipper.inp"))
    with warnings.catch_warnings(action="ignore"):
        fit = fitted(be.cjs_homogeneous(data, phi="~ cohort * time", p="~ time"), 50)
    assert len(be.estimates(fit, "phi")) == 21
    assert marked(fit, "time") == [["phi", data.occasions[5]]] * 6 + [["p", data.occasions[6]]]


def test_survival_across_a_missed_occasion_is_a_product():
    fit = cjs("~ time", change="gap")
    assert marked(fit, "time") == [["phi", "2002"], ["phi", "2003"]]
    draws = be.predict(fit, "phi", draws=True).sel(occasion=["2002", "2003"]).prod("occasion")
    assert be.estimates(fit, "phi * phi")["mean"].item() == pytest.approx(float(draws.mean()))


@pytest.mark.parametrize(
    ("phi", "note"),
    [("~ sex * time", "not identified: no data"), ("~ sex + time", "no data: from the formula")],
)
def test_a_cell_without_data(phi, note):
    table = be.estimates(cjs(phi, change="late males"), "phi").set_index(["time", "sex"])
    assert table["note"][table["note"] != ""].to_dict() == {("2001", "M"): note}


def test_weights_and_sorting():
    fits = {"sex": cjs("~ sex + mass"), "flood": cjs("~ flood"), "time": cjs("~ time", "~ time")}
    table, scores = be.compare(fits), [be.waic(fit) for fit in fits.values()]
    support = np.exp([score.elpd - scores[0].elpd for score in scores])
    np.testing.assert_allclose(table["weight"], support / support.sum())
    np.testing.assert_allclose(table["p_eff"], [score.p for score in scores])
    assert list(table.index) == list(fits)
    assert list(be.compare(fits, sort=True).index) == list(table["weight"].nlargest(3).index)


@pytest.mark.filterwarnings("ignore::bnp_ecology.ConvergenceWarning")
@pytest.mark.parametrize("change", [None, "reversed"])
def test_an_average_is_the_mixture_at_each_year_and_sex(change):
    fits = {"flood": cjs("~ flood"), "sex": cjs("~ sex", change=change), "time": cjs("~ time", "~ time")}
    average = be.average(fits, weights={"time": 1, "sex": 1, "flood": 2})
    table = be.estimates(average, "phi")
    assert table[["time", "sex"]].values.tolist() == [[year, sex] for year in YEARS[:4] for sex in "FM"]
    predicted = be.predict(average, "phi", table[["time", "sex"]])
    for row in table.itertuples():
        step = YEARS.index(row.time)
        flood = flat(fits["flood"], "phi_coef") @ [1, FLOOD[step]]
        sex = flat(fits["sex"], "phi_coef") @ [1, row.sex == "M"]
        time = flat(fits["time"], "phi_coef") @ [1, *(np.arange(1, 4) == step)]
        mixture = expit(np.r_[flood, flood, sex, time])
        assert (row.mean, row.sd) == pytest.approx((mixture.mean(), mixture.std()))
        assert (mixture <= row.upper + 1e-12).mean() == pytest.approx(0.975, abs=3 / len(mixture))
        assert predicted["mean"][row.Index] == pytest.approx(row.mean)
        assert row.note.startswith("not identified in models with 25%") == (row.time == "2004")
    by_unit = be.predict(average, "phi", keep_columns=True).groupby(["time", "sex"], observed=True)["mean"]
    np.testing.assert_allclose(by_unit.first(), table["mean"])
    draws = be.predict(average, "phi", table[["time", "sex"]], draws=True)
    assert (
        abs(draws.mean(("chain", "draw")) - table["mean"]) < 4 * table["sd"] / draws.sizes["draw"] ** 0.5
    ).all()
    assert not marked(be.average(fits, weights={"time": 1e-4, "sex": 1, "flood": 1}))


def test_an_average_warns_and_refuses():
    short = cjs("~ flood").isel(draw=slice(10))
    with pytest.warns(be.ConvergenceWarning) as caught:
        be.average({"short": short, "sex": cjs("~ sex")})
    assert any("'short' has a weight of" in str(each.message) for each in caught)
    with pytest.raises(be.DataError, match="differ in their intervals"):
        be.average({"a": cjs("~ time", "~ time"), "b": cjs("~ time", "~ time", "long last")})
    with pytest.raises(be.DataError, match="from 0 up"):
        be.average({"a": cjs("~ flood")}, weights={"a": -1})


def test_draws_keep_their_chains_under_a_dirichlet_process():
    fit = fitted(be.cjs_model(animals(), phi="~ flood"), 100)
    draws, posterior = be.predict(fit, "phi", {"flood": [1]}, draws=True, keep_columns=True), fit["posterior"]
    np.testing.assert_allclose(draws[..., 0], expit(posterior["phi_coef"].sum("phi_term")))
    assert draws["flood"].item() == 1
    expected = (posterior["p"] * posterior["weights"]).sum("group")
    np.testing.assert_allclose(be.predict(fit, "p", {"x": [0]}, draws=True)[..., 0], expected, atol=1e-4)


def test_random_effects_are_left_out_or_averaged_over():
    fit = cjs("~ flood + (1 + flood | colony)")
    assert len(be.estimates(fit, "phi")) == 6
    draws = {
        how: be.predict(fit, "phi", {"flood": [1]}, random_effects=how, draws=True).values.ravel()
        for how in ("omit", "average")
    }
    centre = flat(fit, "phi_coef").sum(axis=1)
    np.testing.assert_allclose(draws["omit"], expit(centre))
    a, b = flat(fit, "phi_colony_effect_sd"), flat(fit, "phi_colony_flood_effect_sd")
    sd = np.sqrt(a**2 + b**2 + 2 * a * b * flat(fit, "phi_colony_correlation")[:, 0])
    expected = integrate.quad_vec(lambda z: expit(centre + sd * z) * stats.norm.pdf(z), -8, 8)[0]
    np.testing.assert_allclose(draws["average"], expected, atol=1e-6)


@pytest.mark.parametrize("sd", [0.1, 3, 8, 30])
def test_the_average_over_random_effects_holds_for_any_spread(sd):
    fit = cjs("~ (1 | colony)").copy(deep=True)
    fit["posterior"]["phi_colony_effect_sd"] = 0 * fit["posterior"]["phi_colony_effect_sd"] + sd
    centre = flat(fit, "phi_coef")[:, 0]
    expected = integrate.quad_vec(lambda z: expit(centre + sd * z) * stats.norm.pdf(z), -8, 8)[0]
    average = be.predict(fit, "phi", pd.DataFrame(index=[0]), random_effects="average", draws=True)
    np.testing.assert_allclose(average.values.ravel(), expected, atol=1e-6)


def test_rows_with_a_missing_value_are_passed_over():
    fit, rows = cjs("~ sex + mass"), pd.DataFrame({"sex": ["F", None, "M"], "mass": [20, 21, np.nan]})
    with pytest.raises(be.DataError, match="row 1 of the new rows"):
        be.predict(fit, "phi", rows)
    table = be.predict(fit, "phi", rows, skip_missing=True, keep_columns=True)
    assert list(table)[:3] == ["sex", "mass", "mean"]
    np.testing.assert_allclose(
        table["mean"], [be.predict(fit, "phi", rows[:1])["mean"].item(), np.nan, np.nan]
    )


def test_occupancy_by_season_for_new_rows():
    y = be.simulate_dynamic_occupancy(
        80, 2, seasons=3, psi=0.5, colonisation=0.3, extinction=0.3, p=0.7, random_seed=1
    ).y
    covariates = {"x": np.linspace(-1, 1, 80), "region": list("abcd") * 20}
    data = be.OccupancyData(y, seasons=3, covariates=covariates)
    formulas = {"psi": "~ x", "colonisation": "~ season", "extinction": "~ (1 | region)"}
    fit = fitted(be.dynamic_occupancy_model(data, be.Homogeneous(), **formulas), 100)

    def by_hand(effect):
        course = [expit(flat(fit, "psi_coef") @ [1, 0.5])]
        stays = 1 - expit(flat(fit, "extinction_coef")[:, 0] + effect)
        for gain in expit(flat(fit, "colonisation_coef") @ [[1, 1], [0, 1]]).T:
            course.append(course[-1] * stays + (1 - course[-1]) * gain)
        return np.mean(course, axis=1)

    row = {"x": 0.5, "region": "b"}
    expected = by_hand(flat(fit, "extinction_region_effect")[:, 1])
    np.testing.assert_allclose(be.predict(fit, "occupancy", row)["mean"], expected)
    sd = flat(fit, "extinction_region_effect_sd")
    expected = integrate.quad_vec(lambda z: by_hand(sd * z) * stats.norm.pdf(z), -8, 8)[0]
    # 10,000 antithetic pairs, each with an SD under 0.025.
    averaged = be.predict(fit, "occupancy", row, random_effects="average")
    np.testing.assert_allclose(averaged["mean"], expected, atol=1e-3)
    over_sites = be.predict(fit, "occupancy").groupby("season")["mean"].mean()
    np.testing.assert_allclose(over_sites, be.estimates(fit, "occupancy")["mean"])


def test_states_label_their_rows():
    movement = [[0.8, 0.2], [0.3, 0.7]]
    data = be.simulate_multistate(150, 4, phi=[0.8, 0.6], movement=movement, p=0.7, random_seed=1)
    fit = fitted(be.multistate_model(data, be.Homogeneous()), 100)
    table = be.estimates(fit, "movement")
    assert table[["state", "to_state"]].values.tolist() == [[a, b] for a in data.states for b in data.states]
    np.testing.assert_allclose(table["mean"], flat(fit, "movement").mean(axis=0).ravel())
    assert not marked(fit)


def test_millions_of_tallied_sites_get_a_row_for_each_history():
    data = be.OccupancyData([[0, 0], [0, 1], [1, 0], [1, 1]], counts=[6 * 10**7, 10**7, 10**7, 2 * 10**7])
    table = be.predict(fitted(be.occupancy_homogeneous(data), 50))
    assert (table.index.name, len(table)) == ("history", 4)


def test_a_fit_shows_its_model_estimates_and_warnings(tmp_path):
    fit = cjs("~ time + colony", "~ time")
    be.save(fit, tmp_path / "fit.nc")
    for same in (fit, be.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)), fit.isel(chain=[0])):
        page = same._repr_html_().partition("<details>")[0]
        for text in ("Cormack-Jolly-Seber", "~ time + colony", "not identified", "only the product"):
            assert text in page
            assert text in repr(same)
        assert ">&lt;b&gt;</td>" in page
    assert az.summary(fit, var_names="p").shape[0] == 1
    for part in (fit["posterior"], fit.isel(draw=slice(0))):
        assert repr(part).startswith("<xarray.DataTree")
        assert "xr-wrap" in part._repr_html_()
