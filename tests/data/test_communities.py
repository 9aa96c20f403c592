"""Data whose rows are species at sites."""

import pickle

import numpy as np
import pandas as pd
import pytest

import bnp_ecology as be
from bnp_ecology.likelihoods.registry import process_named
from bnp_ecology.models import record
from bnp_ecology.models.specification import Specification


@pytest.fixture
def birds():
    return be.OccupancyData(
        ["10", "00", "01", "11", "00"],
        species=["wren", "wren", "tit", "tit", "owl"],
        ids=[10, 2, 2, 7, 10],
        covariates={"height": [1, 2, 2, 3, 1]},
    )


def test_labels_keep_their_order_and_ids_are_unique(birds):
    assert (birds.species, birds.sites) == (("wren", "tit", "owl"), ("10", "2", "7"))
    assert birds.covariates["site"].cat.codes.tolist() == [0, 1, 1, 2, 0]
    assert list(birds.units[:3]) == ["wren at 10", "wren at 2", "tit at 2"]
    facts = birds.describe()
    assert (facts["species"], facts["sites"], facts["species_never_seen"]) == (3, 3, ["owl"])


def test_a_covariate_named_species_makes_no_community():
    data = be.OccupancyData(["10", "01"], covariates={"species": ["oak", "ash"]})
    assert (data.species, data.sites, data._is_community()) == ((), ("1", "2"), False)
    assert "species" not in data.describe()


def test_a_community_survives_changes_pickling_and_saving(birds):
    specification = Specification(process_named("community"), birds, be.Homogeneous())
    restored = record.from_dataset(record.to_dataset(specification)).data
    for data in (restored, pickle.loads(pickle.dumps(birds)), birds.with_covariates(x=range(5))):
        assert (data.species, data.sites) == (birds.species, birds.sites)
        assert data.ids.equals(birds.ids)
    fewer = birds.subset(species=["owl", "wren"])
    assert (fewer.species, fewer.sites) == (("wren", "owl"), ("10", "2"))


def test_one_species_is_ordinary_data_labelled_by_site(birds):
    tit = birds.subset(species="tit")
    assert (list(tit.units), tit.species, list(tit.covariates)) == ([2, 7], (), ["height"])
    np.testing.assert_array_equal(tit.y, [[0, 1], [1, 1]])
    tit._require_design(False)
    with pytest.raises(be.DataError, match="needs several species"):
        tit._require_design(False, species=True)


def test_a_model_of_one_species_refuses_several(birds):
    with pytest.raises(be.DataError, match=r"3 species.*community_model.*subset\(species='wren'\)"):
        be.occupancy_model(birds)


def test_labelled_species_are_paired_by_label():
    y = pd.DataFrame([[1, 0], [0, 0]], index=["a", "b"])
    data = be.OccupancyData(y, species=pd.Series({"b": "owl", "a": "tit"}), ids=[1, 1])
    assert data.describe()["species_never_seen"] == ["owl"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"species": ["a", "b"]}, "ids= must give the site"),
        ({"species": ["a", "a"], "ids": [1, 1]}, "rows 1 and 2 are both 'a at 1'"),
        ({"species": ["a", None], "ids": [1, 1]}, "row 2: species has no label"),
        ({"species": "a", "ids": [1, 2]}, "one label for each of the 2 rows"),
        ({"species": ["a", "b"], "ids": [1, 1], "counts": [1, 2]}, "takes no counts"),
        ({"species": ["a", "b"], "ids": [1, 1], "covariates": {"site": [1, 2]}}, "Rename the covariate"),
    ],
)
def test_bad_labels_are_refused(options, message):
    with pytest.raises(be.DataError, match=message):
        be.OccupancyData(["10", "01"], **options)


def test_the_labels_cannot_be_replaced(birds):
    with pytest.raises(be.DataError, match="cannot be changed"):
        birds.with_covariates(species=None)
