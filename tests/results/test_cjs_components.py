"""The named tests and the m-array, against R2ucare's published figures, SciPy and simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bnp_ecology as be
from bnp_ecology.results.cjs_advice import TRANSIENCE_TERM
from bnp_ecology.results.contingency import independence


def simulated(seed, animals=900, transients=0.0, after_capture=0.5, losses=0.0, skipped=0.0):
    """Written out here, so that the tests do not rest on the package's simulator."""
    rng, width = np.random.default_rng(seed), 6
    first, y = rng.integers(width - 1, size=animals), np.zeros((animals, width))
    alive, lost = np.zeros(animals, bool), np.zeros(animals, bool)
    for t, phi in enumerate([0.9, 0.8, 0.7, 0.85, 0.75, 0.8]):
        alive &= rng.random(animals) < phi
        looked = (first >= t) | (rng.random(animals) >= skipped * (t in (2, 4)))
        caught = alive & looked & (rng.random(animals) < np.where(y[:, t - 1] == 1, after_capture, 0.5))
        y[:, t] = np.where(looked, caught | (first == t), np.nan)
        lost |= caught & (rng.random(animals) < losses)
        alive = (alive & ~lost) | ((first == t) & (rng.random(animals) >= transients))
    return be.CaptureData(y, lost=lost)


def test_the_dippers_give_the_figures_of_r2ucare(data_file):
    table = be.cjs_tests(be.read_captures(data_file("field/dipper.csv")), by="sex")
    # From its vignette for the females, and its own tests for the males. It rounds each term of a sum.
    published = {
        ("F", "3.SR"): (4.985, 5, 0.418),
        ("F", "3.Sm"): (2.041, 3, 0.564),
        ("F", "2.CT"): (3.250, 4, 0.517),
        ("F", "overall"): (10.276, 12, 0.592),
    }
    for row, figures in published.items():
        assert table.loc[row, ["statistic", "df", "p_value"]].tolist() == pytest.approx(figures, abs=0.001)
    assert table.loc[("M", "3.SR"), ["statistic", "df"]].tolist() == pytest.approx([6.778, 5], abs=0.001)
    assert table.loc["F"].loc[["3.SR", "2.CT"], "z"].tolist() == pytest.approx([1.428, -0.901], abs=0.006)
    assert table.xs("2.CL", level="test")["df"].tolist() == [0, 0, 0]
    assert "Most tables are sparse" in table.loc[("F", "overall"), "advice"]
    summed = table.loc[[("F", "overall"), ("M", "overall")], ["statistic", "df"]].sum()
    assert table.loc[("all", "overall"), "c_hat"] == pytest.approx(summed["statistic"] / summed["df"])


def test_sparse_tables_get_fishers_p_value():
    tables = [np.reshape(cells, (2, 2)) for cells in itertools.product([0, 1, 3, 20], repeat=4)]
    for table in [each for each in tables if each.sum(axis=0).all() and each.sum(axis=1).all()]:
        pearson = stats.chi2_contingency(table, correction=False)
        test = stats.fisher_exact(table) if pearson.expected_freq.min() < 2 else pearson
        assert independence(table).p_value == pytest.approx(test.pvalue, rel=1e-6)


@pytest.mark.parametrize("design", [{}, {"losses": 0.3, "skipped": 0.4}], ids=["plain", "losses and gaps"])
def test_false_alarms_are_at_the_stated_rate(design):
    runs = 120
    tables = pd.concat([be.cjs_tests(simulated(seed, 2500, **design)) for seed in range(runs)])
    by_test = tables.assign(alarm=tables["p_value"] < 0.05).groupby("test")
    assert by_test["alarm"].sum().max() <= stats.binom.isf(0.001, runs, 0.05)
    error = np.sqrt(2 / by_test["df"].mean() / runs)
    assert (abs(by_test["c_hat"].mean() - 1) < 4 * error).all()
    assert (abs(by_test["z"].mean().dropna()) < 4 / np.sqrt(runs)).all()


@pytest.mark.parametrize(
    ("truth", "test", "sign", "word", "term"),
    [
        ({"transients": 0.4}, "3.SR", 1, "transience", TRANSIENCE_TERM),
        ({"after_capture": 0.8}, "2.CT", -1, "trap-happiness", "trap"),
        ({"after_capture": 0.2}, "2.CT", 1, "trap-shyness", "trap"),
    ],
)
def test_each_fault_is_found_and_named(truth, test, sign, word, term):
    for seed in range(10):
        row = be.cjs_tests(simulated(seed, 2000, **truth)).loc[test]
        assert row["p_value"] < 0.05
        assert sign * row["z"] > 2
        assert word in row["advice"]
        assert f"Add {term} to" in row["advice"]


def test_the_advice_recovers_the_truth(quick_fit):
    data = simulated(1, 3000, transients=0.4, after_capture=0.8)
    fit = quick_fit(be.cjs_homogeneous(data, phi=f"~ {TRANSIENCE_TERM}", p="~ trap"))
    slopes = fit["posterior"]["p_coef"]
    assert abs(slopes.mean() - np.log(4)) < 4 * slopes.std()
    assert be.summary(fit).filter(like="time_since_first", axis=0)["upper"].item() < 0
    pd.testing.assert_frame_equal(be.cjs_tests(fit), be.cjs_tests(data))


def test_counts_blank_occasions_and_states_change_nothing():
    y = simulated(2).y
    plain = be.cjs_tests(be.CaptureData(y))
    rows, counts = np.unique(y, axis=0, return_counts=True)
    pd.testing.assert_frame_equal(be.cjs_tests(be.CaptureData(rows, counts=counts)), plain)
    pd.testing.assert_frame_equal(be.cjs_tests(be.CaptureData(np.insert(y, [3, 6], np.nan, axis=1))), plain)
    merged = be.cjs_tests(be.CaptureData(y * np.random.default_rng(1).integers(1, 3, y.shape), states=2))
    pd.testing.assert_frame_equal(merged.drop(columns="advice"), plain.drop(columns="advice"))
    assert "states were merged" in merged.loc["overall", "advice"]


@pytest.mark.parametrize("histories", [["11", "10"], ["1110", "0100", "1100", "0110", "1011"]])
def test_too_few_data_cannot_tell(histories):
    table = be.cjs_tests(be.CaptureData(histories))
    assert not table["conclusive"].any()
    assert table["advice"].str.startswith("Cannot tell").all()


def test_m_array_by_hand():
    data = be.CaptureData(["1100", "1011", "1000", "0110"], counts=[2, 1, 4, 3], lost=[1, 0, 0, 0])
    assert be.m_array(data).to_numpy().tolist() == [[7, 2, 1, 0, 4], [3, 0, 3, 0, 0], [4, 0, 0, 1, 3]]
    moves = be.m_array(be.CaptureData([[1, 2, 0], [2, 0, 1]], states=2))
    assert moves.loc[("1", "1"), "2 in 2"] == moves.loc[("1", "2"), "3 in 1"] == 1
    assert moves["never"].tolist() == [0, 0, 0, 1]


def test_groups_lose_no_animal():
    data = be.CaptureData(["110", "101", "100"], covariates={"sex": ["all", "F", None]})
    assert be.m_array(data, by="sex")["released"].sum() == be.m_array(data)["released"].sum()
    assert be.cjs_tests(data, by="sex").index.unique("sex").tolist() == ["F", "all", "not recorded", "all'"]


def test_bad_arguments_are_explained():
    with pytest.raises(be.DataError, match="takes capture histories"):
        be.cjs_tests(be.OccupancyData([[0, 1], [1, 1]]))
    with pytest.raises(be.DataError, match=r"these data have none.*'sex'"):
        be.m_array(be.CaptureData(["110"]), by="sex")
