"""A report's verdicts, where the right one is known."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bnp_ecology as be
from bnp_ecology.models.building import specification_of
from bnp_ecology.reporting import methods, tables, wording
from bnp_ecology.reporting.conclusions import Evidence, Gap, Heterogeneity, supported
from bnp_ecology.reporting.findings import Subject, gather
from bnp_ecology.reporting.page import render
from bnp_ecology.sampling.settings import Settings

H, TWO = be.Homogeneous(), be.FiniteMixture(2)
DIFFERS, BETTER = "Does detection differ between sites?", "Is there a better model?"


def findings_of(fits):
    """Of these fits alone."""
    return gather(Subject.of(fits, None)._replace(changes=[]), Settings.checked(cores=1), lambda doing: None)


def verdicts(findings):
    return {each.question: each for each in wording.judgements(findings)}


@pytest.fixture(scope="module")
def both_forms(quick_fit):
    @cache
    def fit(p):
        data = be.simulate_occupancy(300, 6, psi=0.7, p=p, random_seed=1)
        return {form.title: quick_fit(be.occupancy_model(data, form), 2000) for form in (H, TWO)}

    return fit


def test_without_heterogeneity_nothing_says_that_there_is_any(both_forms):
    found = verdicts(findings_of(both_forms(0.5)))
    assert found[DIFFERS].answer.startswith("There is little sign")
    assert "changes the median little" in found[DIFFERS].answer
    assert found[BETTER].answer.startswith("Not among the 2")
    assert found[DIFFERS].is_fine
    assert found[BETTER].is_fine
    assert found["Does the choice of model matter for occupancy?"].is_fine


def test_strong_heterogeneity_counts_only_against_the_model_that_ignores_it(both_forms):
    fits = both_forms((0.15, 0.85))
    ignoring, allowing = (verdicts(findings_of(each)) for each in (fits, dict(reversed(fits.items()))))
    assert ignoring[BETTER].answer.startswith("Yes. Finite mixture 2")
    assert "Report a model that allows for it" in ignoring[DIFFERS].answer
    for found, is_fine in ((ignoring, False), (allowing, True)):
        assert found[DIFFERS].answer.startswith("Yes.")
        assert found[DIFFERS].is_fine == found[BETTER].is_fine == is_fine


def test_the_answer_itself_names_a_clearly_better_model(both_forms):
    fits = both_forms((0.15, 0.85))
    findings = findings_of(fits)
    answer = render(findings).split("</section>")[0]
    better = tables.amount(findings.comparison.loc[TWO.title, "median"])
    assert f"Finite mixture 2 predicts the data clearly better, and gives {better}" in answer
    assert not wording.on_rivals(findings_of(dict(reversed(fits.items()))))
    assert not wording.on_rivals(findings_of(both_forms(0.5)))


def test_the_methods_count_every_animal_and_do_not_deny_the_effect_of_state(quick_fit):
    data = be.simulate_multistate(
        90, 4, phi=[0.8, 0.6], movement=[[0.8, 0.2], [0.3, 0.7]], p=0.6, first=[0, 1, 3] * 30, random_seed=1
    )
    text = methods.paragraph(findings_of(quick_fit(be.multistate_model(data, H), 20)))
    assert "90 animals over 4 occasions (30 animals added nothing to the likelihood)." in text
    assert "Apart from the effects of state, all animals shared" in text


def table(gap, error):
    rows = {"median": [0.50, 0.51], "lower": 0.4, "upper": 0.6, "delta": [gap, 0], "delta_se": [error, 0]}
    return pd.DataFrame(rows, ["plain", "mixed"]).assign(reliable=True, converged=True)


@pytest.mark.parametrize(
    ("gap", "error", "evidence", "opening"),
    [
        (3, 0.5, Evidence.NONE, "Not among"),
        (7.9, 7.5, Evidence.WEAK, "Not clearly"),
        (9, 4, Evidence.CLEAR, "Yes"),
    ],
)
def test_one_rule_decides_a_gap_in_every_verdict(gap, error, evidence, opening):
    models = table(gap, error)
    assert Gap.of(models, "plain").evidence is Heterogeneity.of(models, "plain", False).evidence is evidence
    assert ("plain" in supported(models).index) == (evidence is not Evidence.CLEAR)
    findings = pd.Series({"comparison": models, "is_count": False}, name="plain")
    assert wording._on_better_models(findings, models).answer.startswith(opening)


def test_the_waic_does_not_choose_between_forms_for_a_count():
    models, data = table(9, 4), be.CaptureData.from_counts([9, 3, 1], occasions=4)
    own, other = (
        specification_of(be.closed_model(data, form)) for form in (be.LogitNormal(), be.BetaMixture())
    )
    facts = {"comparison": models, "models": {"mixed": other}, "specification": own, "name": "plain"}
    findings = SimpleNamespace(**facts, is_count=True, detection_varies=True)
    assert wording._on_better_models(findings, models).answer.startswith("For the histories, yes")


def test_a_failed_check_and_a_small_gap_leave_heterogeneity_open():
    found = Heterogeneity.of(table(1, 2), "plain", overdispersed=True)
    assert (found.evidence, found.matters) == (Evidence.WEAK, False)


def test_a_gap_that_the_formulas_made_is_not_laid_to_heterogeneity(quick_fit):
    x = np.random.default_rng(1).normal(size=200)
    y = be.simulate_occupancy(200, 5, psi=1 / (1 + np.exp(-3 * x)), p=0.5, random_seed=2).y
    data = be.OccupancyData(y, covariates={"x": x})
    models = {"plain": be.occupancy_model(data, H), "slope": be.occupancy_model(data, TWO, psi="~ x")}
    findings = findings_of({name: quick_fit(model, 2000) for name, model in models.items()})
    assert verdicts(findings)[BETTER].answer.startswith("Yes. slope")
    assert DIFFERS not in verdicts(findings)
    assert wording.on_the_models(findings).endswith("between sites and their formulas.")
    assert tables.comparison(findings)["formulas"].tolist() == ["none", "psi ~ x"]


def test_a_mean_that_is_not_identified_is_not_given_and_the_product_is(quick_fit):
    data = be.simulate_captures(400, 4, phi=0.8, p=0.6, random_seed=1)
    with pytest.warns(be.IdentifiabilityWarning):
        model, rival = (be.cjs_model(data, form, phi="~ time", p="~ time") for form in (H, TWO))
    findings = findings_of({"one": quick_fit(model, 2000), "two": quick_fit(rival, 2000)})
    said = " ".join(each.answer for each in verdicts(findings).values())
    assert "Allowing for it" in said
    assert tables.amount(findings.own["median"]) not in said
    page = " ".join(render(findings).split())
    assert "With phi ~ time and p ~ time, mean apparent survival is <b>not identified</b>" in page
    assert page.index("phi * p") < page.index("How far to trust it")
    for absent in ("credible interval", "How detection is spread", "A animal"):
        assert absent not in page
    product = tables.estimates(findings)[0].loc["phi * p"]
    assert abs(float(product["mean"]) - 0.8 * 0.6) < 3 * float(product["SD"])


def test_transients_keep_the_fit_from_being_called_fine(quick_fit):
    first = np.arange(600) % 4
    y = be.simulate_captures(600, 6, phi=0.9, p=0.8, first=first, random_seed=1).y
    y[:300] = np.arange(6) == first[:300, None]
    found = verdicts(findings_of(quick_fit(be.cjs_model(be.CaptureData(y), H), 30)))
    assert "(transience)" in found["Is there transience or trap dependence?"].answer
    assert not found["Is there transience or trap dependence?"].is_fine
    assert not found["Does the model fit the data?"].is_fine


def test_floors_are_tried_only_where_detection_varies(both_forms):
    tried = {
        name: [change.label for change in Subject.of(fit, None).changes]
        for name, fit in both_forms(0.5).items()
    }
    assert "p at least 0.05" in tried["Finite mixture 2"]
    assert not any("at least" in label for label in tried["Homogeneous"])


def test_naive_occupancy_counts_the_sites_surveyed_in_each_season(quick_fit):
    y = [[1, 0, 0, 0], [0, 0, np.nan, np.nan], [0, 1, 1, 1], [0, np.nan, 0, 0]]
    data = be.OccupancyData(y, counts=[2, 3, 4, 1], seasons=2)
    found = findings_of(quick_fit(be.dynamic_occupancy_model(data, H), 20)).presence.table
    assert found[["surveyed", "seen", "naive"]].to_numpy().tolist() == [[10, 6, 0.6], [7, 4, 4 / 7]]
    assert ((found["seen"] <= found["lower"]) & (found["upper"] <= 10)).all()


@pytest.mark.parametrize(
    ("value", "text"), [(0.5, "0.500"), (1.0, "1.000"), (8.0, "8"), (135.46, "135.5"), (2512.3, "2,512")]
)
def test_an_estimate_need_not_be_a_probability(value, text):
    assert tables.amount(value) == text
