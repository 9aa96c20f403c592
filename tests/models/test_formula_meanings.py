"""A formula means what it does in R, or says that it does not. Expected columns are worked out by NumPy."""

import datetime

import numpy as np
import pandas as pd
import pytest
from cases import least_deviance
from scipy import special

import bnp_ecology as be
from bnp_ecology.models import record
from bnp_ecology.models.building import specification_of
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.cjs.process import CJSProcess
from bnp_ecology.processes.occupancy.process import OccupancyProcess

ONE_P = be.Homogeneous()
pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
UNIT = np.arange(24)
X, Z, YEAR = np.sin(UNIT), 2 + np.cos(3 * UNIT), 2001 + UNIT % 4
HABITAT = np.array(["bog", "field", "wood"])[UNIT % 3]
Y = (np.sin(np.arange(96.0) ** 2) > 0).reshape(24, 4).astype(int)
DATES = pd.date_range("2020-06-01", periods=24)
COLUMNS = {
    "x": X,
    "z": Z,
    "year": YEAR,
    "habitat": HABITAT,
    "elev m": Z,
    "a.b": X,
    "wet": X > 0,
    "day": DATES,
}


def sites(ids=None, **more):
    return be.OccupancyData(Y, ids=ids, covariates=COLUMNS | more)


def predictor(formula, data=None):
    return Specification(OccupancyProcess, data or sites(), ONE_P, formulas={"psi": formula}).predictors[
        "psi"
    ]


def matrix(formula):
    found = predictor(formula)
    return found.matrix[found.design.index[:, 0]]


TERMS = {
    "I(x^2)": X**2,
    "I(-x^2)": -(X**2),
    "I(2^x^2)": 2 ** (X**2),
    "I(z^-1)": 1 / Z,
    "I(x - z - 1)": X - Z - 1,
    "I(x / z * 2)": X / Z * 2,
    "I((x > 0) + (z > 2))": (X > 0) * 1 + (Z > 2),
    "I((x > 0) - (z > 2))": (X > 0) * 1 - (Z > 2),
    "I(x > 0 & z > 2 | year == 2001)": ((X > 0) & (Z > 2)) | (YEAR == 2001),
    "I(!x > 0 & z > 2)": (X <= 0) & (Z > 2),
    "I(!habitat %in% c('bog', \"wood\"))": HABITAT == "field",
    "I(year %in% 2002:2003)": np.isin(YEAR, [2002, 2003]),
    "I(year.isin([2002, 2004]))": YEAR % 2 == 0,
    "isin(year, (2002, 2004))": YEAR % 2 == 0,
    "I(year %% 2 + year %/% 2)": YEAR % 2 + YEAR // 2,
    "I(wet == TRUE)": X > 0,
    "ifelse(habitat == 'bog', x, 0)": X * (HABITAT == "bog"),
    "ifelse(x > 0, log(x), 0)": np.log(np.where(X > 0, X, 1)),
    "ifelse(x > 0, 'up', 'down')": X > 0,
    "as.numeric(habitat != 'bog')": HABITAT != "bog",
    "as.numeric(as.character(factor(year)))": YEAR,
    "sqrt (`elev m`)": np.sqrt(Z),
    "log(z, base = 2)": np.log2(Z),
    "abs(a.b)": abs(X),
    "sin(2 * pi * x)": np.sin(2 * np.pi * X),
    "pmin(x, 0)": np.minimum(X, 0),
    "I((x - mean(x, na.rm = TRUE)) / sd(x))": (X - X.mean()) / X.std(ddof=1),
    "scale(x, scale = F)": X - X.mean(),
    "I(day >= as.Date('2020-06-11'))": UNIT >= 10,
    "I(day < '2020-06-11')": UNIT < 10,
    "poly(x, 2, raw = TRUE)": np.c_[X, X**2],
    "factor(year)": YEAR[:, None] == [2002, 2003, 2004],
    "factor(habitat, levels = c('wood', 'bog', 'field'))": HABITAT[:, None] == ["bog", "field"],
    "relevel(factor(habitat), ref = 'field')": HABITAT[:, None] == ["bog", "wood"],
    "C(habitat, contr.treatment('wood'))": HABITAT[:, None] == ["bog", "field"],
    "C(habitat, contr.sum)": (HABITAT[:, None] == ["bog", "field"]) - 1 * (HABITAT == "wood")[:, None],
    "cut(x, c(-Inf, 0, Inf))": X > 0,
    "x %in% habitat": X[:, None] * (HABITAT[:, None] == ["bog", "field", "wood"]),
    "(x + z)^2": np.c_[X, Z, X * Z],
}


@pytest.mark.parametrize("term", TERMS)
def test_a_term_has_the_columns_that_r_gives(term):
    expected = np.column_stack([np.ones(24), TERMS[term]])
    np.testing.assert_allclose(matrix(f"~ {term}"), expected, atol=1e-12)
    found = predictor(f"~ {term}")
    one_row = pd.DataFrame(COLUMNS).iloc[[5]].assign(elev_m=0, C=1, scale=2, np=3)
    np.testing.assert_allclose(found.cells_of(one_row).matrix, expected[[5]], atol=1e-12)
    assert not found.design.doubts


def test_ns_spans_the_natural_splines_with_knots_at_the_quantiles():
    knots = np.quantile(X, [0, 1 / 3, 2 / 3, 1])
    cubes = np.maximum(X[:, None] - knots, 0) ** 3
    parts = (cubes[:, :3] - cubes[:, 3:]) / (knots[3] - knots[:3])
    basis, found = np.c_[np.ones(24), X, parts[:, :2] - parts[:, 2:]], matrix("~ splines::ns(x, df = 3)")
    assert found.shape == (24, 4)
    np.testing.assert_allclose(found @ np.linalg.lstsq(found, basis)[0], basis, atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "message", "remedy"),
    [
        ("~ .", "name each covariate: x, z", "~ 1 + x"),
        ("~ x / 10", r"I\(x / 10\)", "~ I(x / 10)"),
        ("~ z^0.5", r"I\(z\^0.5\)", "~ I(z^0.5)"),
        ("~ x > 0", r"such as I\(\)", "~ I(x > 0)"),
        ("~ I(0 < x < 1)", "a < x & x < b", "~ I(0 < x & x < 1)"),
        ("~ I(x > 0 && z > 2)", "Write &", "~ I(x > 0 & z > 2)"),
        ("~ I(year == 2001 | 2002)", "whole condition", "~ I(year == 2001 | year == 2002)"),
        ("~ I(year == c(2001, 2002))", "%in%", "~ I(year %in% c(2001, 2002))"),
        ("~ I(year == '2001')", "without quotes", "~ I(year == 2001)"),
        ("~ I(habitat == 'Bog')", "never 'Bog'.*bog, field, wood", "~ I(habitat == 'wood')"),
        ("~ I(habitat %in% c('bog', 'fen'))", "never 'fen'", "~ I(habitat %in% c('bog'))"),
        ("~ I(habitat > 'bog')", "no order", "~ I(habitat %in% c('field', 'wood'))"),
        ("~ as.numeric(habitat)", "used as a number", "~ as.numeric(habitat == 'wood')"),
        ("~ habitat %in% c('bog')", r"comparison in I\(\)", "~ I(habitat %in% c('bog'))"),
        ("~ s(x)", r"ns\(x, df=4\)", "~ ns(x, df=4)"),
        ("~ ordered(year)", "contr.poly", "~ C(year, contr.poly)"),
        ("~ cut(x, 3)", "the breaks themselves", "~ cut(x, c(-Inf, 0, 0.5, Inf))"),
        ("~ log(z, 2, 3)", "does not take", "~ log(z, 2)"),
        ("~ first(x)", "Write x alone", "~ x"),
    ],
)
def test_a_refusal_names_a_remedy_that_works(formula, message, remedy):
    with pytest.raises(be.DataError, match=message):
        predictor(formula)
    assert len(predictor(remedy).terms) > 1


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ x + x**2", r"I\(x\*\*2\)"),
        ("~ (1 + log(z)^2 | habitat)", r"I\(log\(z\)\*\*2\)"),
        ("~ x * x", r"I\(x\*\*2\)"),
        ("~ x - z", "not there"),
        ("~ I(year %in% c(2001, 2020))", "year is never 2020"),
        ("~ as.numeric(factor(year))", "not its position"),
        ("~ typed", "'MARSH' and 'marsh' and 'marsh.'"),
        ("~ (1 | typed)", "'MARSH' and 'marsh' and 'marsh.'"),
    ],
)
def test_doubts_are_warnings(formula, message):
    with pytest.warns(be.DataWarning, match=message):
        be.occupancy_model(sites(typed=["marsh", "MARSH", "marsh.", "wood"] * 6), ONE_P, psi=formula)


def test_levels_that_differ_in_a_sign_are_not_doubted():
    assert not predictor("~ g", sites(g=["A+", "A-", "<5", ">5", "a1-2", "a12"] * 4)).design.doubts


def by_time(term, labels):
    data = be.CaptureData(["11111", "10101"], occasions=labels)
    found = Specification(CJSProcess, data, ONE_P, formulas={"phi": f"~ {term}"}).predictors["phi"]
    return found.matrix[found.design.index[0], 1].tolist()


@pytest.mark.parametrize("labels", [range(1981, 1986), [f"year_{year}" for year in range(1981, 1986)]])
def test_time_compares_with_the_number_in_its_label(labels):
    for term in (
        "(time==1982)+(time==1983)",
        "time==1982|time==1983",
        "time>1981 & 1984>time",
        "time.isin([1982, 1983])",
    ):
        assert by_time(f"I({term})", labels) == [0, 1, 1, 0]
    assert by_time("I(time - 1981)", labels) == [0, 1, 2, 3]
    for term in ("time == 2", "time == 1985", "time != 2", "time > 2", "time %in% 1983:1985"):
        with pytest.raises(be.DataError, match="where the parameter enters the likelihood"):
            by_time(f"I({term})", labels)


def test_times_without_numbers_keep_their_order():
    months = ["may", "june", "july", "august", "september"]
    assert by_time("I(time > 'june')", months) == [0, 0, 1, 1]
    assert by_time("as.numeric(time)", months) == [1, 2, 3, 4]


def test_the_flood_model_of_the_dippers(data_file):
    model = be.cjs_model(
        be.read_captures(data_file("field/dipper.inp")), ONE_P, phi="~ I((time==2)+(time==3))"
    )
    best, (coefficients,) = least_deviance(model)[1], model.replace_rvs_by_values([model["phi_coef"]])
    found = coefficients.eval(
        {v: best[v.name] for v in model.value_vars}, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    np.testing.assert_allclose(special.expit(found.cumsum()), [0.607, 0.469], atol=1e-3)


def test_a_random_intercept_leaves_the_fixed_one_out():
    assert predictor("~ 0 + habitat + (1 | year)").terms == [
        f"habitat[{h}]" for h in ("bog", "field", "wood")
    ]


def test_levels_are_labelled_in_full():
    found = predictor("~ (1 | factor(route))", sites(route=1200001 + UNIT % 3))
    assert found.coords["psi_route_effect_level"] == ["1200001", "1200002", "1200003"]


@pytest.mark.parametrize("name", ["site", "pond"])
def test_the_id_is_a_factor(name):
    ids = pd.Index([f"s{unit}" for unit in UNIT], name="pond")
    specification = specification_of(be.occupancy_model(sites(ids), ONE_P, p=f"~ (1 | {name})"))
    assert record.from_dataset(record.to_dataset(specification)).coords[f"p_{name}_effect_level"] == list(ids)


@pytest.mark.parametrize(
    "text", ["pond,y1,y2\na,1,0\nb,0,0\n", "pond,visit,detected\na,1,1\na,2,0\nb,1,0\nb,2,0\n"]
)
def test_the_id_column_of_a_file_keeps_its_name(text, tmp_path):
    (tmp_path / "ponds.csv").write_text(text)
    options = {"id": "pond"} | ({"occasion": "visit"} if "visit" in text else {})
    model = be.occupancy_model(be.read_occupancy(tmp_path / "ponds.csv", **options), ONE_P, p="~ (1 | pond)")
    assert model.coords["p_pond_effect_level"] == ("a", "b")


def test_new_rows(quick_fit):
    fit = quick_fit(
        be.occupancy_model(sites(), ONE_P, psi="~ (1 | habitat) + (1 | year)", p="~ day + x"), 20, tune=20
    )
    new = be.predict(fit, "psi", {"habitat": None, "year": None})
    for row in ({"habitat": "fen", "year": 2030}, {"habitat": np.nan, "year": "next", "a": [1], "b": [1, 2]}):
        pd.testing.assert_frame_equal(be.predict(fit, "psi", row), new)
    np.testing.assert_allclose(
        be.predict(fit, "psi", {"habitat": "bog", "year": "2001"}), be.predict(fit).iloc[[0]]
    )
    with pytest.warns(be.DataWarning, match="though the fit saw 'bog'"):
        be.predict(fit, "psi", {"habitat": "Bog", "year": 2001})
    for day in ("2020-06-03", datetime.date(2020, 6, 3), DATES[2], [np.datetime64("2020-06-03")]):
        np.testing.assert_allclose(
            be.predict(fit, "p", {"day": day, "x": X[2]}), be.predict(fit, "p").iloc[[2]]
        )
    with pytest.raises(be.DataError, match="not as dates"):
        be.predict(fit, "p", {"day": DATES[2], "x": DATES[2]})
