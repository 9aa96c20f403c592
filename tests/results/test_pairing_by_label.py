"""Simulators, distributions and verbs pair labelled things by label."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bnp_ecology as be
from bnp_ecology.likelihoods.registry import process_for
from bnp_ecology.models import record
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification
from bnp_ecology.sampling.identifiability import cautions_about
from tests.cases import HISTORIES, UNCOMPILED, made_up

NAMES = pd.Index(list("abcdefg"), name="site")
Y = pd.DataFrame(HISTORIES, NAMES, ["may", "june", "july"])
PSI = pd.Series(np.linspace(0.2, 0.8, 7), NAMES)
P = pd.DataFrame(np.linspace(0.1, 0.9, 21).reshape(7, 3), NAMES, Y.columns)


def test_simulators_pair_their_parameters():
    def sites(p, **more):
        return be.simulate_occupancy(7, 3, psi=PSI, p=p, random_seed=1, **more).y

    assert_array_equal(sites(P.iloc[::-1]), sites(P.to_numpy()))
    p, weights = pd.Series({"shy": 0.0, "bold": 1.0}), pd.Series({"bold": 0.0, "shy": 1.0})
    assert not sites(p, weights=weights).any()
    movement = pd.DataFrame({"south": [0, 1], "north": [1, 0]}, ["north", "south"])
    phi = pd.Series({"south": 0, "north": 1})
    data = be.simulate_multistate(2, 3, phi=phi, movement=movement, p=1.0, random_seed=1)
    assert_array_equal(data.y, [[1, 1, 1], [2, 0, 0]])
    phi = pd.Series({2001: 0.5, 2002: 0.9})
    with pytest.raises(be.DataError, match="different orders"):
        be.simulate_captures(5, 3, phi=phi, p=0.5, intervals=pd.Series({2002: 1, 2001: 2}))


@pytest.mark.parametrize("observed", [Y, be.OccupancyData(Y)])
def test_occupancy_pairs_its_parameters_with_the_data(observed):
    with pm.Model() as model:
        be.Occupancy("y", PSI.iloc[::-1], P.iloc[::-1, ::-1], observed=observed)
    chance = PSI * P.where(Y == 1, 1 - P).prod(axis=1) + (1 - PSI) * (Y.sum(axis=1) == 0)
    assert_allclose(model.compile_logp(sum=False, **UNCOMPILED)({})[0], np.log(chance))


def test_cjs_pairs_its_parameters_with_the_data():
    y = pd.DataFrame([[1, 1, 0], [0, 1, 1]], ["a", "b"], [2001, 2002, 2003])
    phi = pd.DataFrame({2002: [0.9, 0.6], 2001: [0.1, 0.7]}, ["b", "a"])
    with pm.Model() as model:
        be.CJS("y", phi, pd.Series({2003: 0.2, 2002: 0.5, 2001: 1.0}), observed=y)
    chance = [0.7 * 0.5 * (1 - 0.6 * 0.2), 0.9 * 0.2]
    assert_allclose(model.compile_logp(sum=False, **UNCOMPILED)({})[0], np.log(chance))


def test_a_coordinate_in_another_order_is_refused():
    data = be.OccupancyData(Y)
    with (
        pm.Model(coords={"site": NAMES[::-1], "visit": Y.columns}),
        pytest.raises(be.DataError, match=r"data\.units"),
    ):
        be.Occupancy("y", 0.5, 0.5, observed=data, dims=("site", "visit"))
    with pm.Model(coords={"site": data.units, "visit": Y.columns}) as model:
        be.Occupancy("y", 0.5, 0.5, observed=data, dims=("site", "visit"))
    assert model.named_vars_to_dims["y"] == ("site", "visit")


def test_compare_pairs_units_by_their_ids():
    fit, other = made_up()[0], made_up(offset=0.02)[0]

    def table(second):
        models = {
            name: be.occupancy_finite_mixture(be.OccupancyData(y), 2, weights="estimated")
            for name, y in (("one", Y), ("two", second))
        }
        return be.compare({"one": fit, "two": other}, model=models)

    assert table(Y)["delta_se"].max() > 0
    assert_allclose(table(Y.iloc[::-1])["delta_se"], table(Y)["delta_se"])
    with pytest.raises(be.DataError, match="different data"):
        table(Y.set_axis(NAMES[::-1]))


def test_units_are_found_by_number_or_text():
    data = be.OccupancyData(HISTORIES, ids=range(107, 100, -1))
    fit, model = made_up()[0], be.occupancy_finite_mixture(data, 2, weights="estimated")
    every = be.detection_distribution(fit, model=model)["together"]
    chosen = be.detection_distribution(fit, units=["101", "104"], model=model)["together"]
    assert_allclose(chosen, every.sel(unit=[101, 104], other_unit=[101, 104]))
    mask = data.units < 103
    with pytest.raises(be.DataError, match=r"data.units\[mask\]"):
        be.detection_distribution(fit, units=mask, model=model)
    assert list(be.detection_distribution(fit, units=data.units[mask], model=model)["unit"]) == [102, 101]


def test_histories_without_a_miss_get_a_caution_until_the_zeros_are_written():
    y = be.simulate_occupancy(40, 4, psi=0.9, p=0.6, random_seed=1).y

    def cautions(y):
        model = be.occupancy_finite_mixture(be.OccupancyData(y), 2, weights="estimated")
        return " ".join(cautions_about(Posterior.of(made_up()[0], model)))

    assert "p is 1 by construction" in cautions(np.where(y == 0, np.nan, y))
    assert "by construction" not in cautions(y)


def test_seasons_and_notes_are_kept_with_a_fit():
    y = pd.DataFrame(np.eye(4), columns=["y2019_1", "y2021_1", "y2019_2", "y2021_2"])
    data = be.OccupancyData(y, covariates={"x": [1, 2, None, 3]}, drop_missing="x")
    process = process_for(data)
    restored = record.from_dataset(
        record.to_dataset(Specification(process, data, be.Homogeneous(), None, None))
    )
    assert restored.coords["season"] == ["2019", "2021"]
    assert (restored.data.notes, restored.data.occasions) == (data.notes, data.occasions)
    assert_array_equal(restored.data.y, data.y)
