import json
import subprocess
import sys
import zlib
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import DATA, animals, made_up

import bnp_ecology as be
from bnp_ecology.models.posterior import Posterior

SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module")
def fit(quick_fit):
    return quick_fit(
        be.cjs_model(animals(), be.DirichletProcess("crp"), phi="~ sex + (1 | colony)", p="~ scale(effort)"),
        50,
    )


@pytest.fixture
def path(fit, tmp_path):
    be.save(fit, tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_nothing_is_lost(fit, path):
    loaded = be.load(path)
    assert loaded.equals(fit)
    assert Posterior.of(loaded).specification.data.describe() == animals().describe()
    pd.testing.assert_frame_equal(be.predict(loaded, "p"), be.predict(fit, "p"))
    assert az.from_netcdf(path)["posterior"]["phi"].shape == (2, 50)


def test_odd_names_survive(tmp_path, quick_fit):
    covariates = {"a/b": pd.Categorical(["é", "<b>", "é"], ["é", "<b>"]), "note": ["x", None, "y"]}
    data = be.OccupancyData(
        ["10", "00", "11"],
        ids=["=1+1", "007", "NA"],
        covariates=covariates,
        visit_covariates={"who": [["a", None]] * 3},
    )
    be.save(quick_fit(be.occupancy_homogeneous(data, psi="~ `a/b`"), 20), tmp_path / "odd.nc")
    loaded = Posterior.of(be.load(tmp_path / "odd.nc")).specification.data
    pd.testing.assert_frame_equal(loaded.covariates, data.covariates)
    assert (list(loaded.ids), loaded.visit_covariates["who"][0].tolist()) == (list(data.ids), ["a", None])


def test_every_verb_works_in_a_new_process(fit, path):
    code = """
import sys, bnp_ecology as be
fit = be.load(sys.argv[1])
for verb in "summary loo predict latent_states detection_distribution goodness_of_fit n_groups".split():
    getattr(be, verb)(fit)
be.compare({"a": fit}), be.sensitivity(fit, {"fixed": {"alpha": 0.2}})
print(be.waic(fit).elpd)
"""
    finished = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    assert float(finished.stdout) == pytest.approx(be.waic(fit).elpd)


def test_a_result_of_pm_sample_is_saved_with_its_model(tmp_path):
    draws, model = made_up()[0], be.occupancy_finite_mixture(DATA, 2, weights="estimated")
    draws.attrs |= {"options": {"a": 1}, "flag": True, "nothing": None}
    be.save(draws, tmp_path / "fit.nc", model=model)
    assert be.waic(be.load(tmp_path / "fit.nc")).elpd == be.waic(draws, model=model).elpd


def test_version_1_opens_for_good():
    """Never regenerate this file: it stands for what users have saved."""
    fit = be.load(SAVED / "version-1.nc")
    expected = json.loads((SAVED / "version-1.json").read_text())
    assert be.waic(fit).elpd == pytest.approx(expected["elpd"])
    assert be.summary(fit)["median"].to_dict() == pytest.approx(expected["medians"])
    assert be.predict(fit, "p")["mean"].tolist() == pytest.approx(expected["p"])


def test_a_newer_file_asks_for_an_upgrade(path):
    with h5py.File(path, "r+") as file:
        file.attrs["bnp_ecology_format"] = 99
    with pytest.raises(be.DataError, match=r"format version 99.*Upgrade"):
        be.load(path)


def test_damage_is_noticed(fit, path):
    content = path.read_bytes()
    for damaged in (
        content[: len(content) // 2],
        b"text",
        content.replace(fit["posterior"]["phi"].values[0, 3].tobytes(), np.float64(0.5).tobytes()),
        content.replace(b'"intervals": [1.0, 2.0', b'"intervals": [1.0, 3.0'),
    ):
        path.write_bytes(damaged)
        with pytest.raises(be.DataError, match="damaged"):
            be.load(path)


def test_a_formula_in_a_file_runs_no_code(path, tmp_path):
    marker = tmp_path / "ran"
    with h5py.File(path, "r+") as file:
        description = json.loads(file["specification"].attrs["json"])
        description["formulas"]["phi"] = f"~ I(open({str(marker)!r}, 'w'))"
        text = json.dumps(description)
        file["specification"].attrs.update({"json": text, "crc32": str(zlib.crc32(text.encode()))})
    with pytest.raises(be.DataError, match="may not use open"):
        be.load(path)
    assert not marker.exists()


def test_a_failed_write_leaves_the_old_file(fit, path, monkeypatch):
    def fail(self, target, **options):
        Path(target).write_bytes(b"half")
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(be.DataError, match="No space left"):
        be.save(fit, path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_version_1_fit_takes_its_model_though_long_histories_now_get_more_sticks(quick_fit):
    data = be.simulate_occupancy(20, 100, psi=0.7, p=[0.2, 0.7], random_seed=1)
    fit = quick_fit(be.occupancy_model(data, be.DirichletProcess(max_groups=24)), 20)
    with pytest.raises(be.DataError, match="did not come from"):
        be.waic(fit, model=be.occupancy_model(data))
    fit.attrs["bnp_ecology_format"] = 1
    assert be.waic(fit, model=be.occupancy_model(data)).elpd == be.waic(fit).elpd
    with pytest.raises(be.DataError, match="did not come from"):
        be.waic(fit, model=be.occupancy_model(data, priors={"alpha": 2.0}))
