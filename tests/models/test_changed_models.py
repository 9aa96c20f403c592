"""Copies of a factory's model, changes to it, and which variables a summary reports."""

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from cases import animals, few_sites
from oracles import occupancy_by_enumeration

import bnp_ecology as be
from bnp_ecology.models.building import is_as_built, specification_of
from bnp_ecology.models.reported import reported_variables
from bnp_ecology.sampling.verdict import Verdict

SHORT = {"draws": 12, "tune": 12, "nuts_sampler": "pymc"}


@pytest.fixture(autouse=True)
def uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.mark.parametrize("name", ["", "mine"])
@pytest.mark.parametrize("kind", ["sticks", "labels", "mixture", "categorical"])
def test_variables_by_group_are_known_by_their_use(name, kind):
    with pm.Model(name) as model:
        beta, alpha = pm.Normal("beta", shape=5), pm.Gamma("alpha", 1, 1)
        psi = pm.math.sigmoid(np.ones((6, 5)) @ beta)
        p = pm.math.sigmoid(pm.Normal("centre") + pm.Normal("atoms", shape=5))
        if kind == "labels":
            labels = be.CRP("z", alpha, max_groups=5, shape=6)
            be.Occupancy("y", psi, p[labels][:, None], observed=few_sites())
        elif kind == "sticks":
            be.Occupancy("y", psi, p, weights=be.stick_breaking("w", alpha, 5), observed=few_sites())
        elif kind == "mixture":
            components = pm.Normal.dist(psi[:, None] + p)
            pm.Mixture("y", be.stick_breaking("w", alpha, 5), components, observed=np.zeros(6))
        else:
            labels = pm.Categorical("z", be.stick_breaking("w", alpha, 5), shape=6)
            pm.Normal("y", psi + p[labels], observed=np.zeros(6))
    for each in (model, model.copy()):
        assert {name.removeprefix("mine::") for name in reported_variables(each)} == {
            "beta",
            "alpha",
            "centre",
        }


@pytest.mark.parametrize(
    "form", [be.DirichletProcess(), be.DirichletProcess("crp"), be.FiniteMixture(2), be.LogitNormal()]
)
def test_a_copy_is_the_model(form):
    model = be.cjs_model(animals(), form, phi="~ sex + (1 | colony)")
    copy = model.copy().copy()
    assert is_as_built(copy)
    assert is_as_built(cloudpickle.loads(cloudpickle.dumps(model)))
    assert specification_of(copy) is specification_of(model)
    assert sorted(reported_variables(copy)) == sorted(reported_variables(model))
    assert not is_as_built(pm.do(model, {"phi_coef": np.zeros(2)}))
    with copy:
        pm.Potential("belief", pt.log(copy["phi"]))
    assert (is_as_built(copy), is_as_built(model)) == (False, True)


@pytest.mark.parametrize("change", [pm.do, pm.observe])
def test_a_changed_model_keeps_its_warnings_and_verbs(change, quick_fit, tmp_path):
    model = be.occupancy_model(few_sites(), be.DirichletProcess(max_groups=4))
    changed = change(model, {"psi": 0.75})
    fit = quick_fit(changed, **SHORT)
    assert any("long upper tail" in problem for problem in Verdict.of(fit).problems)
    assert "psi" not in be.summary(fit).index
    assert (fit["posterior"]["psi"] == 0.75).all()
    be.save(fit, tmp_path / "fit.nc")
    assert be.waic(be.load(tmp_path / "fit.nc")).elpd == be.waic(fit, model=changed).elpd
    for other in (model, change(model, {"psi": 0.5})):
        with pytest.raises(be.DataError, match="did not come from"):
            be.waic(fit, model=other)


def test_new_histories_are_the_ones_scored():
    model = be.occupancy_homogeneous(be.OccupancyData(["100", "000"], counts=[2, 1], ids=["a", "b"]))
    new = np.array([[1, 1, 1], [0, 0, 0], [0, 1, 1]], np.int8)
    changed = pm.observe(model, {"y": new})
    values = {"psi": np.full((2, 20), 0.6), "p": np.full((2, 20), 0.3)}
    draws = specification_of(model).labelled(values, {"chain": [0, 1], "draw": range(20)})
    found = be.waic(xr.DataTree.from_dict({"posterior": draws}), model=changed)
    assert not is_as_built(changed)
    assert found.elpd == pytest.approx(sum(np.log(occupancy_by_enumeration(h, 0.6, [0.3] * 3)) for h in new))


def test_a_term_added_around_a_factory_is_refused():
    with pm.Model() as outer:
        with pytest.warns(be.DataWarning, match="model of its own"):
            inner = be.occupancy_homogeneous(few_sites())
        pm.Binomial("census", 4, inner["psi"], observed=1)
    for model in (inner, outer):
        with pytest.raises(be.DataError, match="'census' uses a factory's variables"):
            be.fit(model)


def test_options_of_pm_sample_work_or_are_refused_beforehand(quick_fit):
    model = be.occupancy_homogeneous(few_sites())
    assert list(be.summary(quick_fit(model, var_names=["psi"], **SHORT)).index) == ["psi", "p"]
    with pm.Model() as own:
        pm.Normal("y", pm.Normal("a") + pm.Normal("b"), observed=[1.0])
    assert list(be.summary(quick_fit(own, var_names=["a"], **SHORT)).index) == ["a"]
    for name, value in {"var_names": ["phi"], "return_inferencedata": False}.items():
        with pytest.raises(be.DataError, match=name):
            be.fit(model, **{name: value})


def test_huge_counts_weigh_their_rows_in_the_model():
    counts = np.array([30_000_000, 20_000_000])
    model = be.occupancy_homogeneous(be.OccupancyData(["10", "00"], counts=counts))
    found = model.compile_logp(jacobian=False)({"psi_interval__": 0.0, "p_interval__": 0.0})
    assert found == pytest.approx(counts @ np.log([0.125, 0.625]), rel=1e-12)
