"""Each test does what a message says to do."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import bnp_ecology as be


def refusal(make, *arguments, **options):
    with pytest.raises(be.DataError) as caught:
        make(*arguments, **options)
    return str(caught.value)


def suggested(message, name):
    return ast.literal_eval(re.search(rf"{name}=(\[.*?\]|\d+)", message)[1])


@pytest.mark.parametrize("codes", [range(16), [0, 1, "heard at a distance"]])
def test_the_suggested_detections_are_complete(codes):
    y = [list(codes)]
    data = be.OccupancyData(y, detected=suggested(refusal(be.OccupancyData, y), "detected"))
    assert data.n_detections == len(codes) - 1


def test_a_negative_code_is_never_offered_as_a_detection_or_a_state():
    assert suggested(refusal(be.OccupancyData, [[2, -9, 0]]), "detected") == [1, 2]
    assert "write NA" in refusal(be.OccupancyData, [[2, -9, 0]], detected=[1, 2])
    assert "write NA" in refusal(be.CaptureData, [[2, -9, 0]], states=2)
    assert_array_equal(be.CaptureData([[2, "NA", 0]], states=2).y, [[2, np.nan, 0]])


def test_states_can_be_ignored_or_listed():
    y = ["AB0", "B0A"]
    message = refusal(be.cjs_model, be.CaptureData(y, states="A,B"))
    assert be.CaptureData(y, detected=suggested(message, "detected")).n_detections == 4
    assert "list every state" in refusal(be.CaptureData, [*y, "C00"], states="A,B")
    assert be.CaptureData([*y, "C00"], states="A,B,C").states == ("A", "B", "C")


def test_seasons_can_be_given_as_the_messages_say():
    y = np.eye(8)
    assert "visits in each" in refusal(be.dynamic_occupancy_model, be.OccupancyData(y))
    data = be.OccupancyData(y, seasons=suggested(refusal(be.OccupancyData, y, seasons=3), "seasons"))
    assert "dynamic_occupancy_model" in refusal(be.occupancy_model, data)
    assert len(be.dynamic_occupancy_model(data, be.Homogeneous()).coords["season"]) == 3


def test_rows_can_be_mended_as_the_messages_say():
    assert "Write NaN" in refusal(be.OccupancyData, [[1, 0], [1]])
    assert be.OccupancyData([[1, 0], [1, np.nan]]).describe()["not_surveyed"] == 1
    assert "read them as occupancy" in refusal(be.CaptureData, ["10", "00"])
    assert (be.CaptureData(["10"]).n_units, be.OccupancyData(["10", "00"]).n_units) == (1, 2)


def test_a_series_by_site_is_sent_to_covariates():
    y, wind = pd.DataFrame(np.eye(2), ["a", "b"]), pd.Series({"b": 2, "a": 1})
    assert "goes in covariates" in refusal(be.OccupancyData, y, visit_covariates={"wind": wind})
    assert list(be.OccupancyData(y, covariates={"wind": wind}).covariates["wind"]) == [1, 2]
