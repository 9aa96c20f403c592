"""A set of models gives the fits that each gives alone, whatever else befalls the set."""

import numpy as np
import pytest

import bnp_ecology as be
from bnp_ecology.sampling import fitting, model_sets

SHORT = {"draws": 150, "tune": 150, "chains": 2, "random_seed": 3, "progressbar": False}
pytestmark = pytest.mark.filterwarnings(
    "ignore::bnp_ecology.ConvergenceWarning", "ignore::bnp_ecology.IdentifiabilityWarning"
)


@pytest.fixture(scope="module")
def data():
    return be.simulate_captures(150, 4, phi=0.7, p=0.6, random_seed=1)


@pytest.mark.parametrize("cores", [1, 3, 8])
def test_each_fit_is_the_one_that_fit_gives(data, cores):
    forms, formulas = [be.Homogeneous(), be.FiniteMixture(2)], {"dot": "~ 1", "t": "~ time"}
    fits = be.fit_set(be.cjs_model, data, forms, phi=formulas, cores=cores, **SHORT)
    assert len(fits) == 4
    for form in forms:
        for name, phi in formulas.items():
            alone = be.fit(be.cjs_model(data, form, phi=phi), cores=1, **SHORT)
            in_set = fits[f"phi({name}), {form.title}"]
            np.testing.assert_array_equal(in_set["posterior"]["phi"], alone["posterior"]["phi"])


def test_failures_lose_no_other_model(data, monkeypatch):
    def fit_posed(problem, *arguments, real=fitting.fit_posed):
        if problem.specification.formulas.get("phi") == "~ time":
            raise MemoryError("no room")
        return real(problem, *arguments)

    monkeypatch.setattr(fitting, "fit_posed", fit_posed)
    with pytest.warns(be.DataWarning) as caught:
        fits = be.fit_set(be.cjs_homogeneous, data, phi=["~ time", "~ mass", "~ 1"], **SHORT)
    assert list(fits) == ["phi(1)"]
    said = " ".join(str(each.message) for each in caught)
    assert "phi(mass) failed" in said
    assert "phi(time) failed, and is left out of the set: MemoryError" in said


def test_an_interruption_stops_the_threads_and_keeps_what_is_done(data, monkeypatch):
    def interrupt_after_the_first(futures, timeout):
        next(iter(futures)).result()
        raise KeyboardInterrupt

    def fit_posed(problem, settings, begin, real=fitting.fit_posed):
        endless = problem.specification.formulas.get("phi") == "~ time"
        return real(problem, settings._replace(tune=500_000) if endless else settings, begin)

    monkeypatch.setattr(model_sets, "wait", interrupt_after_the_first)
    monkeypatch.setattr(fitting, "fit_posed", fit_posed)
    with pytest.warns(be.ConvergenceWarning, match=r"interrupted, and the set lacks phi\(time\)"):
        fits = be.fit_set(be.cjs_homogeneous, data, phi=["~ 1", "~ time"], cores=2, **SHORT)
    assert list(fits) == ["phi(1)"]


def test_warnings_name_their_models(data):
    with pytest.warns(be.IdentifiabilityWarning, match=r"^p\(time\): phi and p both"):
        be.fit_set(be.cjs_homogeneous, data, phi="~ time", p=["~ 1", "~ time"], **SHORT)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psi": ["~ 1"]}, "cjs_model cannot be called.*psi"),
        ({"phi": []}, "is empty"),
        ({"phi": ["~ time", "~time"]}, "twice"),
        ({"phi": ["~ mass", "~ mass + time"]}, "'mass'"),
        ({"form": "dp"}, "form takes"),
    ],
)
def test_bad_sets_are_refused(data, options, message):
    with pytest.raises(be.DataError, match=message):
        be.fit_set(be.cjs_model, data, **options, **SHORT)
