"""Four rows that stand for 93 million animals."""

import tracemalloc

import numpy as np
import pytest

import bnp_ecology as be

COUNTS = np.array([30_000_000, 3_000_000, 20_000_000, 40_000_000])


def log_likelihood(phi, p):
    """Of 1010, 0110, 1100 and 1000."""
    once = 1 - phi * p
    twice = 1 - phi + phi * (1 - p) * once
    thrice = 1 - phi + phi * (1 - p) * twice
    return np.log([phi**2 * (1 - p) * p * once, phi * p * once, phi * p * twice, thrice])


def test_nothing_is_expanded_by_unit(quick_fit, tmp_path):
    path = tmp_path / "many.inp"
    path.write_text("1010 30000000;\n0110 3000000;\n1100 20000000;\n1000 40000000;\n")
    data = be.read_captures(path)
    fit = quick_fit(be.cjs_homogeneous(data))
    be.waic(fit)
    tracemalloc.start()
    try:
        fit = quick_fit(be.cjs_homogeneous(data))
        table, waic, loo = be.summary(fit), be.waic(fit), be.loo(fit)
        compared = be.compare({"one": fit, "same": fit})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < COUNTS.sum() / 2
    each = log_likelihood(*table.loc[["phi", "p"], "median"])
    # The penalty is about the number of parameters.
    assert waic.elpd == pytest.approx(COUNTS @ each - 2, abs=2)
    assert loo.elpd == pytest.approx(waic.elpd, abs=1)
    assert waic.se == pytest.approx(np.sqrt(COUNTS.sum() * np.cov(each, fweights=COUNTS)), rel=1e-3)
    assert waic.n_data_points == COUNTS.sum()
    assert compared["waic_marginal"].tolist() == pytest.approx([waic.deviance] * 2)
    be.save(fit, tmp_path / "fit.nc")
    assert be.waic(be.load(tmp_path / "fit.nc")).elpd == waic.elpd
    with pytest.raises(be.DataError, match="stick_breaking"):
        be.cjs_model(data, be.DirichletProcess("crp"))


def test_checks_of_fit_are_refused_before_they_fill_the_memory(quick_fit):
    data = be.CaptureData(["1010", "0110", "1100", "1000"], counts=COUNTS)
    with pytest.raises(be.DataError, match="93,000,000 animals are too many to simulate"):
        be.goodness_of_fit(quick_fit(be.cjs_homogeneous(data), 20))
