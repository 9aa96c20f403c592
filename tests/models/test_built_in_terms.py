"""``Time``, ``cohort`` and ``age``, against values worked out animal by animal."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from oracles import cjs_by_enumeration
from scipy.special import expit, logit

import bnp_ecology as be
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.cjs.process import CJSProcess
from bnp_ecology.processes.dynamic.process import DynamicProcess
from bnp_ecology.processes.occupancy.process import OccupancyProcess

pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
Y = np.array([[int(cell) for cell in f"{number:04b}"] for number in range(2, 16)])
GAPS, CLOCK, FIRST = np.array([1, 2, 0.5]), np.array([0, 1, 3, 3.5]), Y.argmax(axis=1)
AT_MARKING = np.arange(len(Y)) % 2 * 1.0
AGE = AT_MARKING[:, None] + CLOCK - CLOCK[FIRST][:, None]
BIRDS = be.CaptureData(Y, intervals=GAPS, occasions=["y1981", "y1982", "y1984", "y1985"])


def predictor(data, name, formula, process=CJSProcess):
    return Specification(process, data, be.Homogeneous(), formulas={name: formula}).predictors[name]


def values(data, name, term, process=CJSProcess):
    design = predictor(data, name, f"~ {term}", process).design
    return design.matrix[design.index, -1]


def test_the_likelihood_is_that_of_each_animals_own_age_and_cohort():
    model = be.cjs_model(
        BIRDS.with_covariates(initial_age=AT_MARKING),
        be.Homogeneous(),
        phi="~ I(age < 2) + Time + I(cohort == 1982)",
        p="~ cut(age, c(0, 1, Inf))",
        priors=dict.fromkeys(["phi_coef", "p_coef"], pm.Normal.dist(0, 1)),
    )
    point = model.initial_point() | {"phi_coef": np.array([0.3, -0.8, 0.2, 0.5]), "p_coef": np.array([0.7])}
    phi = expit(0.3 - 0.8 * (AGE < 2) + 0.2 * CLOCK + 0.5 * (FIRST == 1)[:, None])[:, :-1] ** GAPS
    older = AGE > 1
    p = expit(logit(0.5) + 0.7 * (older - older[np.arange(4) > FIRST[:, None]].mean()))
    expected = sum(np.log(cjs_by_enumeration(*animal)) for animal in zip(Y, phi, p, strict=True))
    found = model.compile_fn(model.observedlogp, inputs=model.value_vars, mode="FAST_COMPILE")(point)
    assert_allclose(found, expected, rtol=1e-10)


def test_a_column_keeps_its_meaning_and_can_be_the_age_at_marking():
    data = BIRDS.with_covariates(age=AT_MARKING, Time=AT_MARKING, cohort=AT_MARKING)
    for name in ("age", "Time", "cohort"):
        assert_allclose(values(data, "phi", name)[:, 0], AT_MARKING)
    followed = np.arange(3) >= FIRST[:, None]
    assert_allclose(values(data, "phi", "age(age)")[followed], AGE[:, :3][followed])


def test_new_rows_give_the_age_and_not_that_at_marking():
    found = predictor(BIRDS.with_covariates(ringed=AT_MARKING), "phi", "~ age(ringed) + I(cohort > 1981)")
    rows = pd.DataFrame({"age": [3], "ringed": [1], "cohort": [1982]})
    assert found.cells_of(rows).matrix.tolist() == [[1, 3, 1]]


def test_twelve_months_make_a_year():
    data = be.CaptureData(["1" * 14, "01" * 7], intervals=[1 / 12] * 13).with_covariates(initial_age=0)
    assert values(data, "phi", "I(age < 1)")[0].tolist() == [1] * 12 + [0]


def test_cohort_by_time_has_a_value_for_each_cell_with_animals():
    found = predictor(BIRDS, "phi", "~ cohort * time")
    assert len(found.terms) == np.linalg.matrix_rank(found.matrix[found.design.weights > 0]) == 6
    assert not found.cautions
    with pytest.warns(be.DataWarning, match="no case of cohort y1984 with time y1982"):
        found.cells_of(pd.DataFrame({"cohort": [1982, 1984], "time": 1982}))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": 1}, "needs the age at marking"),
        ({"initial_age": "adult"}, "is text"),
        ({"initial_age": -AT_MARKING}, "is -1 for the animal in row 2"),
        ({"initial_age": np.where(AT_MARKING, np.nan, 0)}, "no finite value for the animal in row 2"),
    ],
)
def test_an_unknown_age_is_not_assumed(columns, message):
    with pytest.raises(be.DataError, match=message):
        predictor(BIRDS.with_covariates(**columns), "phi", "~ age")


def test_time_counts_the_years_between_seasons_and_the_days_between_visits():
    sites = be.OccupancyData(Y, seasons=[2, 1, 1], season_labels=[2001, 2004, 2005])
    assert values(sites, "p", "Time", DynamicProcess).tolist() == [[0, 0, 3, 4]]
    assert values(sites, "extinction", "Time", DynamicProcess).tolist() == [[0, 3]]
    dated = be.OccupancyData(Y, occasions=["2020-05-01", "2020-05-03", "2020-05-10", "2020-06-01"])
    assert values(dated, "p", "Time", OccupancyProcess).tolist() == [[0, 2, 9, 31]]
    assert values(be.OccupancyData(Y), "p", "Time", OccupancyProcess).tolist() == [[0, 1, 2, 3]]
