"""``be.Process`` and ``be.Form``: a user's description gives what the package's own gives."""

import json
import os
import pickle
import subprocess
import sys
import zlib

import numpy as np
import pymc as pm
import pytest
from oracles import assert_mean

import bnp_ecology as be
from bnp_ecology.models import record
from bnp_ecology.models.building import specification_of
from bnp_ecology.models.posterior import Posterior

pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
H = be.Homogeneous()


def process(name="Mine", **members):
    methods = {key: (lambda self, at, f=f: f(at)) if callable(f) else f for key, f in members.items()}
    return type(name, (be.Process,), methods)


def seen_or_not(at):
    return [[1 - at.p, at.p], [1, 0]]


def survives(at):
    return [[at.phi**at.interval, 1 - at.phi**at.interval], [0, 1]]


SITES = {"parameters": {"psi": ""}, "initial": lambda at: [at.psi, 1 - at.psi], "emission": seen_or_not}
Dynamic = process(
    **SITES | {"parameters": dict.fromkeys(["psi", "colonisation", "extinction"], "")},
    transition=lambda at: [[1 - at.extinction, at.extinction], [at.colonisation, 1 - at.colonisation]],
)
Survival = process(
    parameters={"phi": ""},
    conditions_on="first capture",
    initial=lambda at: [1, 0],
    transition=survives,
    emission=seen_or_not,
)
Closed = process(conditions_on="being seen", initial=lambda at: [1], emission=lambda at: [[1 - at.p, at.p]])
Dwindling = process(
    parameters={"phi": ""},
    conditions_on="being seen",
    initial=lambda at: [1, 0],
    transition=survives,
    emission=seen_or_not,
)
Breeding = process(
    "Breeding",
    parameters={"psi": "occupancy", "breeds": "breeding", "evidence": "evidence of it"},
    initial=lambda at: [1 - at.psi, at.psi * (1 - at.breeds), at.psi * at.breeds],
    emission=lambda at: [
        [1, 0, 0],
        [1 - at.p, at.p, 0],
        [1 - at.p, at.p * (1 - at.evidence), at.p * at.evidence],
    ],
)
BREEDING = {"psi": 0.7, "breeds": 0.5, "evidence": 0.6}


@pytest.mark.parametrize(
    ("own", "factory", "truth", "formulas", "fixed"),
    [
        (
            Dynamic,
            be.dynamic_occupancy_model,
            {"psi": 0.5, "colonisation": 0.3, "extinction": 0.2, "seasons": 3},
            {"extinction": "~ season"},
            {},
        ),
        (
            Survival,
            be.cjs_model,
            {"phi": 0.7, "first": np.arange(200) % 4},
            {"phi": "~ Time", "p": "~ trap"},
            {},
        ),
        (Closed, be.closed_model, {}, {"p": "~ caught_before"}, {}),
        (Dwindling, be.jolly_seber_model, {"phi": 0.7, "seasons": 3}, {}, {"entry": [1, 0, 0]}),
    ],
    ids=["dynamic", "cjs", "closed", "open"],
)
def test_a_shipped_process_written_again_has_its_posterior(own, factory, truth, formulas, fixed, quick_fit):
    data = own.simulate(200, 6, p=0.5, **truth, random_seed=1)
    data = data.relabelled(intervals=[1, 2, 1, 0.5, 1]) if own is Survival else data
    mine, theirs = (
        quick_fit(own.model(data, H, **formulas), 1000),
        quick_fit(factory(data, H, **formulas, priors=fixed), 1000, random_seed=2),
    )
    assert mine.attrs["sampler"] == "collapsed"
    for name in {"p", "N", "abundance", "phi_coef", "extinction_coef"} & set(mine["posterior"]):
        one, other = (each["posterior"][name].values.reshape(2, 1000, -1)[..., -1] for each in (mine, theirs))
        assert_mean(one - other, 0)
    assert be.waic(mine).elpd == pytest.approx(be.waic(theirs).elpd, abs=0.5)
    assert len(be.compare({"mine": mine, "theirs": theirs})) == 2
    assert len(be.estimates(mine)) >= 2
    assert be.goodness_of_fit(mine, replicates=40)["p_value"].between(0, 1).any()


@pytest.fixture(scope="module")
def breeding(quick_fit):
    return quick_fit(
        Breeding.model(Breeding.simulate(600, 5, **BREEDING, p=[0.4, 0.8], random_seed=1), evidence="~ Time")
    )


def test_a_model_that_is_not_shipped_finds_its_truth(breeding):
    table, y = be.summary(breeding, prob=0.999), Posterior.of(breeding).specification.data.y
    assert all(
        table.loc[name, "lower"] < value < table.loc[name, "upper"] for name, value in BREEDING.items()
    )
    occupied = be.latent_states(breeding)["occupied"].values
    np.testing.assert_array_equal(occupied > 1 - 1e-9, y.any(axis=1))
    assert be.bounded_estimate(breeding).loc[2, "median"] <= table.loc["psi", "median"]


def test_a_saved_fit_opens_in_a_program_without_the_class(breeding, tmp_path):
    be.save(breeding, tmp_path / "fit.nc")
    code = "import bnp_ecology as be; print(be.waic(be.load('fit.nc')).elpd)"
    printed = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, env=os.environ
    )
    assert float(printed.stdout) == pytest.approx(be.waic(breeding).elpd), printed.stderr


@pytest.mark.parametrize("step", [["eval", "psi"], ["add", "__class__", 1.0], ["pow", "psi", 1e300], ["add"]])
def test_a_stored_step_that_is_not_arithmetic_is_refused(breeding, step):
    stored = breeding[record.GROUP].to_dataset()
    description = json.loads(stored.attrs["json"])
    recipe = json.loads(description["recipe"])
    recipe["steps"][0] = step
    text = json.dumps(description | {"recipe": json.dumps(recipe)})
    with pytest.raises(be.DataError, match="not one that this version can follow"):
        record.from_dataset(stored.assign_attrs(json=text, crc32=str(zlib.crc32(text.encode()))))


def test_it_pickles_without_the_class(breeding):
    specification = Posterior.of(breeding).specification
    assert pickle.loads(pickle.dumps(specification)).process == specification.process
    assert pickle.loads(pickle.dumps(specification.process)) == specification.process


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": lambda at: [at.psi, 1]}, "add to"),
        ({"initial": lambda at: [2 * at.psi, 1 - 2 * at.psi]}, "has the chance -"),
        ({"initial": lambda at: [at.phi, 1 - at.phi]}, "at.phi, which is not among"),
        ({"initial": lambda at: [1, 0]}, "never uses at.psi"),
        ({"initial": lambda at: [max(at.psi, 0.5), 0.5]}, "no test of a value"),
        ({"emission": lambda at: [at.p, 1 - at.p]}, "list of lists"),
        ({"emission": lambda at: [[1 - at.p, 0, at.p], [1, 0, 0]]}, "cannot happen in Mine"),
        ({"transition": lambda at: [[1, 0], [0, 1]]}, "several seasons"),
        ({"parameters": ["psi"]}, "dict of meanings"),
        ({"parameters": {"psi": "", "alpha": ""}}, "named 'alpha'"),
        ({"conditions_on": "capture"}, "first capture"),
        ({"present": [2]}, "from 0 to 1"),
    ],
)
def test_a_faulty_description_is_refused(changes, message):
    with pytest.raises(be.DataError, match=message):
        process(**SITES | changes).model(be.OccupancyData(["010", "000"]))


def test_codes_that_it_lacks_are_refused():
    with pytest.raises(be.DataError, match="3 codes"):
        process(**SITES).model(be.OccupancyData(["012", "000"], states=2))


def form(mixture, **priors):
    members = {"name": "mine", "priors": {"p": pm.Uniform.dist()} | priors}
    return type("MyForm", (be.Form,), members | {"mixture": lambda self, at: mixture(at)})()


def test_a_form_is_the_mixture_that_it_gives():
    data = be.OccupancyData(["0110", "0000"])
    shy = form(lambda at: ([at.p, at.p / 4], [1 - at.shy, at.shy]), shy=pm.Beta.dist(1, 3))
    model, values = be.occupancy_model(data, shy), {"psi": 0.6, "p": 0.8, "shy": 0.3}
    exact = [0.6 * (0.7 * 0.16**2 + 0.3 * 0.16**2), 0.4 + 0.6 * (0.7 * 0.2**4 + 0.3 * 0.8**4)]
    assert pm.do(model, values).logp().eval(mode="FAST_COMPILE") == pytest.approx(np.log(exact).sum())
    trace = pm.sample_prior_predictive(50, model, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"})
    posterior = Posterior(specification_of(model), trace["prior"].to_dataset())
    assert posterior.groups_at_average()[0].shape == (50, 2)
    assert (
        record.from_dataset(record.to_dataset(posterior.specification)).priors
        == posterior.specification.priors
    )


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (lambda: form(lambda at: ([at.p, 2 * at.p], [0.5, 0.5])), "from 0 to 1"),
        (lambda: form(lambda at: ([at.p, at.p], [0.5, 0.6])), "add to 1"),
        (lambda: form(lambda at: ([at.p], [1]), psi=pm.Uniform.dist()), "named 'psi'"),
        (lambda: type("Mine", (be.Form,), {"name": "dp"}), "a form of the package"),
        (be.Form, "needs a name"),
    ],
)
def test_a_faulty_form_is_refused(faulty, message):
    with pytest.raises(be.DataError, match=message):
        be.occupancy_model(be.OccupancyData(["010", "000"]), faulty())
