"""The sentences of a report. They put its conclusions into words, and decide nothing themselves."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binom

from bnp_ecology.errors import plural
from bnp_ecology.models.strata import BY_GROUP
from bnp_ecology.reporting.conclusions import ESTIMATE, Evidence, Gap, shifted, supported
from bnp_ecology.reporting.findings import HETEROGENEITY_CHECK, Findings, formulas_of
from bnp_ecology.reporting.tables import amount
from bnp_ecology.results.community.grid import RICHNESS
from bnp_ecology.results.formatting import number
from bnp_ecology.results.goodness import LEVEL, misfits, on_chance

_NAMES = {"median": "the median", "lower": "the lower limit", "upper": "the upper limit"}
_MOST_GROUPS_NAMED = 6
_CANNOT_CHOOSE = "A score of those caught cannot say which form is right about those never caught."
_MOST_NAMED = 5
_MOST_READINGS = 2
_NAMED_TESTS = ["3.SR", "2.CT"]
# The checks that unequal detection fails. Alone, they would lay the blame on it whatever else was found.
_SYMPTOMS = {
    HETEROGENEITY_CHECK: "Some {units} have more detections, and others fewer, than the model predicts.",
    "detection counts": "The numbers detected once, twice and so on are not what the model predicts.",
}


class Judgement(NamedTuple):
    question: str
    is_fine: bool
    answer: str


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _units(findings: Findings) -> str:
    return f"{findings.specification.data.unit_noun}s"


def _span(values: pd.Series) -> str:
    low, high = amount(values.min()), amount(values.max())
    return f"is {low}" if low == high else f"runs from {low} to {high}"


def _with_interval(median: float, lower: float, upper: float) -> str:
    return f"{amount(median)} ({amount(lower)} to {amount(upper)})"


def _by_how_much(gap: Gap) -> str:
    doubt = "" if gap.is_reliable else "; the WAIC is not reliable here"
    return f"by {gap.size:.1f} (standard error {gap.error:.1f}{doubt})"


def headline(findings: Findings) -> str:
    """What the leading number is, with the formulas that gave it."""
    specification = findings.specification
    name, formulas = specification.process.headline, list(formulas_of(specification).values())
    is_mean = name in specification.predictors or findings.main.posterior.dataset[name].ndim > 2
    subject = "mean " * (is_mean and not findings.has_species) + specification.process.quantity
    return f"With {listed(formulas)}, {subject}" if formulas else subject[0].upper() + subject[1:]


def _differs_only_in_the_unseen(findings: Findings, other: str) -> bool:
    """Whether two counts differ just in the form that they give to unequal detection."""
    if not (findings.is_count and findings.detection_varies):
        return False
    model, own = findings.models[other], findings.specification
    return formulas_of(model) == formulas_of(own) and model.process.name == own.process.name


def on_rivals(findings: Findings) -> str:
    """For the reader who stops at the leading number, when the comparison speaks against it."""
    if (contest := findings.contest) is None:
        return ""
    gap, similar = Gap.of(contest, findings.name), supported(contest)
    if gap.evidence is Evidence.CLEAR:
        best = contest.loc[gap.best, ESTIMATE]
        gives = f", and gives {_with_interval(*best)}" * findings.has_headline
        if _differs_only_in_the_unseen(findings, gap.best):
            return (
                f"It depends on the model: {gap.best} predicts the histories better{gives}. "
                f"{_CANNOT_CHOOSE} Report both."
            )
        return f"Prefer another model: {gap.best} predicts the data clearly better{gives}."
    if findings.has_headline and "median" in shifted(similar, findings.own):
        return f"It depends on the model: across those that the data support, it {_span(similar['median'])}."
    return ""


def on_detection(findings: Findings) -> str:
    specification = findings.specification
    if specification.process.detection_dims or "p" in findings.unidentified:
        return ""
    p, weights = findings.main.posterior.groups_at_average()
    limits = np.quantile((p * weights).sum(axis=1), [0.5, 0.025, 0.975])
    subject = "Mean detection" if findings.detection_varies else "Detection"
    where = ", at average covariates," * ("p" in specification.predictors)
    subject += " of a typical species" * findings.has_species
    return f"{subject} on one occasion{where} is {_with_interval(*limits)}."


def on_presence(findings: Findings) -> str:
    if findings.presence is None:
        return ""
    (name, table), specification = findings.presence, findings.specification
    first, units = next(table.itertuples()), _units(findings)
    when = f"In the first {table.index.name} there" if len(table) > 1 else "There"
    sure = ""
    if specification.process.uncertain_code:
        event, rows = specification.process.evidence(specification.histories)
        sure = f" The number {event} is {specification.data.counts @ rows:,}."
    return (
        f"{when} was a detection at {first.seen:,} of the {first.surveyed:,} {units} surveyed: "
        f"{name} is {number(first.naive)}.{sure} Of all {specification.data.n_units:,} {units}, an "
        f"estimated {first.median:,} ({first.lower:,} to {first.upper:,}) "
        f"were {specification.process.latent[0]}."
    )


def on_those_caught(findings: Findings) -> str:
    if not findings.is_count:
        return ""
    specification = findings.specification
    caught, noun = specification.n_units, specification.data.unit_noun
    seen = f"{plural(caught, noun)} {'was' if caught == 1 else 'were'} caught"
    if not findings.has_headline:
        return f"{seen}."
    median, lower, upper = findings.own[ESTIMATE] - caught
    return f"{seen}, and an estimated {median:,.0f} ({lower:,.0f} to {upper:,.0f}) never caught."


def on_groups(findings: Findings) -> str:
    """The headline count in each group that the formulas name, if they are few."""
    strata = findings.specification.strata
    if strata is None or not findings.has_headline or len(strata.labels) > _MOST_GROUPS_NAMED:
        return ""
    groups = findings.summary.loc[findings.summary.index.str.startswith(f"{BY_GROUP}["), ESTIMATE].round()
    parts = (
        f"{label}, {_with_interval(*row)}" for label, row in zip(strata.labels, groups.values, strict=True)
    )
    return f"By group: {'; '.join(parts)}."


def on_what_serves_to_compare(findings: Findings) -> str:
    name = findings.specification.process.headline
    if findings.is_fixed:
        return f"Here {name} was fixed, so its value says nothing of the fits."
    subject = name if findings.is_count else f"The mean of {name}"
    return (
        ""
        if findings.has_headline
        else f"{subject} is not identified, and serves here only to compare the fits."
    )


def on_richness(findings: Findings) -> str:
    if not (findings.has_species and findings.has_headline):
        return ""
    sites = findings.estimates[findings.estimates["parameter"] == RICHNESS].dropna(subset="mean")
    if sites.empty:
        return ""
    return (
        f"On average {sites['seen'].mean():.1f} of the listed species were seen at a site, "
        f"and an estimated {sites['mean'].mean():.1f} were there."
    )


def on_the_bound(findings: Findings) -> str:
    if findings.bounded is None:
        return ""
    specification, first = findings.specification, findings.bounded.iloc[0]
    return (
        f"The prior decides the upper limit. If each {specification.data.unit_noun} that was seen stands for "
        f"at most {first.name:g}, {specification.process.quantity} is {_with_interval(*first[ESTIMATE])}; "
        "if for more, that is a lower bound."
    )


def on_the_models(findings: Findings) -> str:
    """How the compared models differ."""
    models = list(findings.models.values())
    first = models[0]
    differences = {
        f"how detection varies between {_units(findings)}": any(
            m.form.title != first.form.title for m in models
        ),
        "their formulas": any(formulas_of(m) != formulas_of(first) for m in models),
        "their priors": any(
            one.priors[name] != other.priors[name]
            for one in models
            for other in models
            if one.form.title == other.form.title
            for name in one.priors.keys() & other.priors.keys()
        ),
    }
    found = [words for words, differ in differences.items() if differ]
    return f"The models differ in {listed(found)}." if found else ""


def on_left_out(findings: Findings) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for label, reason in findings.left_out.items():
        by_reason.setdefault(reason, []).append(label)
    return [f"Not fitted: {'; '.join(labels)}. The reason: {reason}." for reason, labels in by_reason.items()]


def readings(checks: pd.DataFrame, units: str) -> pd.Series:
    """What each check saw. What that says of heterogeneity is said once, with all the evidence."""
    found = checks["reading"].copy()
    for name in misfits(checks).index.intersection(list(_SYMPTOMS)):
        found[name] = _SYMPTOMS[name].format(units=units)
    return found


def _on_computation(findings: Findings) -> Judgement:
    problems = findings.main.verdict.problems
    answer = " ".join(problems) or "Yes. The chains agree, and have enough effective draws."
    return Judgement("Did the computation work?", not problems, answer)


def _on_fit(findings: Findings) -> Judgement:
    question, checks = "Does the model fit the data?", findings.checks
    if checks is None:
        return Judgement(question, False, f"Not checked: {findings.specification.why_not_replicable}")
    if len(failed := misfits(checks)):
        sentences = ["Not fully.", *readings(failed, _units(findings))]
        if len(failed) > _MOST_READINGS:
            sentences[1:] = [
                f"{len(failed)} of the {checks['conclusive'].sum()} checks fail: "
                f"{listed(list(failed.index))}. One cause can fail several. What each saw, and what to try, "
                "is under Checks of fit."
            ]
        if len(failed) == 1 < (made := checks["conclusive"].sum()):
            p_value = failed["p_value"].iloc[0]
            if p_value * made > LEVEL:  # Bonferroni's bound
                sentences.append(
                    f"One such failure in {made} checks (p = {number(p_value)}) could be chance."
                )
        return Judgement(question, False, " ".join(sentences))
    if not (passed := checks["passed"].sum()):
        return Judgement(question, False, "Not known: no check can tell with these data.")
    answer = (
        f"None of the {passed} checks found a misfit." if passed > 1 else "The one check found no misfit."
    )
    if len(undecided := checks.index[~checks["conclusive"]]):
        answer += f" Left out, as unable to tell with these data: {', '.join(undecided)}."
    if _fails(findings.cjs_tests):
        return Judgement(question, False, f"{answer} But a test of the data fails: see the next question.")
    return Judgement(question, True, answer)


def _on_species(checks: pd.DataFrame) -> Judgement:
    question, failed = "Does it fit each species?", misfits(checks).sort_values("p_value").index
    if not (checked := checks["conclusive"].sum()):
        return Judgement(question, False, "Not known: the detections, or the draws, are too few to tell.")
    if failed.empty:
        return Judgement(question, True, f"No check found a misfit in the {checked} that could be checked.")
    is_chance = binom.sf(len(failed) - 1, checked, LEVEL) >= LEVEL
    names = list(failed[:_MOST_NAMED]) + [f"{len(failed) - _MOST_NAMED} more"] * (len(failed) > _MOST_NAMED)
    verdict = "So this could be chance." if is_chance else "That is more than chance explains."
    return Judgement(question, False, f"Not {listed(names)}. {on_chance(checks)} {verdict}")


def _fails(tests: pd.DataFrame | None) -> bool:
    return tests is not None and bool((tests.loc[_NAMED_TESTS, "p_value"] < LEVEL).any())


def _on_cjs_tests(tests: pd.DataFrame) -> Judgement:
    question, named = "Is there transience or trap dependence?", tests.loc[_NAMED_TESTS]
    answers = [
        f"Test {name}{f' (p = {number(row.p_value)})' if row.conclusive else ''}: {row.advice}"
        for name, row in named.iterrows()
    ]
    failed = _fails(tests)
    if failed:
        answers.append("These tests are of the data, and fail even if this model already allows for that.")
    return Judgement(question, bool(named["conclusive"].all() and not failed), " ".join(answers))


def _on_heterogeneity(findings: Findings) -> Judgement | None:
    found, units = findings.heterogeneity, _units(findings)
    question = f"Does detection differ between {units}?"
    if found.gap is None or found.plain is None or found.others is None:
        answer = (
            "Perhaps: the check of heterogeneity fails. To tell, compare converged fits that have the same "
            "formulas, with and without heterogeneity."
        )
        return None if found.evidence is Evidence.UNTESTED else Judgement(question, False, answer)
    plain = f"One detection for all {units}"
    worse = f"{plain} has a WAIC above that of {found.gap.best} {_by_how_much(found.gap)}"
    scores = {
        Evidence.NONE: f"{plain} predicts the data about as well as any form",
        Evidence.WEAK: f"{worse}, which could be chance",
        Evidence.CLEAR: worse,
    }[found.gap.evidence]
    if found.overdispersed:
        scores += f", {'and' if found.evidence is Evidence.CLEAR else 'but'} the check of heterogeneity fails"
    opening = {
        Evidence.NONE: "There is little sign of it.",
        Evidence.WEAK: "Perhaps.",
        Evidence.CLEAR: "Yes.",
    }
    effect = (
        f"Allowing for it changes the median{' little' * (not found.matters)}: it is "
        f"{amount(found.plain)} without it, and {_span(found.others)} with it."
    )
    is_fine = found.evidence is Evidence.NONE or (findings.detection_varies and not found.overdispersed)
    if not findings.has_headline:
        effect = f"Allowing for it changes the estimates{' little' * (not found.matters)} on average."
    if findings.is_fixed:
        effect = ""
    if not findings.detection_varies and found.evidence is not Evidence.NONE and found.matters:
        effect += (
            " Report a model that allows for it." if found.evidence is Evidence.CLEAR else " Report both."
        )
    return Judgement(question, is_fine, f"{opening[found.evidence]} {scores}. {effect}".strip())


def _on_better_models(findings: Findings, contest: pd.DataFrame) -> Judgement:
    name = findings.name
    gap, among_all = Gap.of(contest, name), Gap.of(findings.comparison, name)
    lower = f"{gap.best} has a WAIC lower {_by_how_much(gap)}"
    which = "compared" if len(contest) == len(findings.comparison) else "that converged"
    among = f"Not among the {len(contest)} {which}."
    answer = {
        Evidence.NONE: f"{among} "
        + ("Of those, this one has the lowest WAIC." if gap.best == name else f"{lower}, a small gap."),
        Evidence.WEAK: f"Not clearly. {lower}, which could be chance.",
        Evidence.CLEAR: f"Yes. {lower}.",
    }[gap.evidence]
    if gap.evidence is Evidence.CLEAR and _differs_only_in_the_unseen(findings, gap.best):
        answer = f"For the histories, yes. {lower}. {_CANNOT_CHOOSE}"
    is_open = among_all.best not in contest.index and among_all.evidence is not Evidence.NONE
    if is_open:
        answer += f" {among_all.best} may be better, but did not converge: fit it with more draws."
    return Judgement("Is there a better model?", gap.evidence is not Evidence.CLEAR and not is_open, answer)


def _ranges(findings: Findings, table: pd.DataFrame, among: str) -> str:
    if findings.is_fixed:
        return f"{among}, this is judged by the parameters that were not fixed."
    if not findings.has_headline:
        what = "number" if findings.is_count else "mean"
        return f"{among}, this is judged by a {what} that is not identified."
    return f"{among}, the median {_span(table['median'])} and the upper limit {_span(table['upper'])}."


def _robustness(question: str, findings: Findings, table: pd.DataFrame, among: str) -> Judgement:
    moved = [_NAMES[name] for name in shifted(table, findings.own)]
    ranges = _ranges(findings, table, among)
    if not moved:
        return Judgement(question, True, f"Little. {ranges}")
    verb = "moves" if len(moved) == 1 else "move"
    return Judgement(question, False, f"Yes, {listed(moved)} {verb}. {ranges} Say so beside the estimate.")


def _on_choice_of_model(findings: Findings, contest: pd.DataFrame) -> Judgement | None:
    similar = supported(contest)
    if findings.is_fixed or not len(similar.index.difference([findings.name])):
        return None
    among = f"Across the {plural(len(similar), 'model')} that the data do not tell apart"
    if len(similar) == 1:
        among = f"Under the one other model that the data support ({similar.index[0]})"
    question = f"Does the choice of model matter for {findings.specification.process.quantity}?"
    needs_no_mean = findings.is_count or findings.has_species
    if not needs_no_mean and any(formulas_of(findings.models[name]) for name in similar.index):
        question = question.replace(" for ", " for mean ", 1)
    return _robustness(question, findings, similar, among)


def _on_priors(findings: Findings, table: pd.DataFrame) -> Judgement:
    question, usable = "Do the priors matter?", table[table["converged"]]
    if len(usable) < 2 or not findings.own["converged"]:
        return Judgement(question, False, "Not known, since too few of the fits converged.")
    among = f"Across {plural(len(usable), 'choice')} of prior"
    overall = _robustness(question, findings, usable, among)
    if not overall.is_fine or usable["stable"].all():
        return overall
    moves = [
        f"With {label}, {row['most_moved']} goes "
        f"from {amount(row['moved_from'])} to {amount(row['moved_to'])}."
        for label, row in usable[~usable["stable"]].iterrows()
    ]
    if findings.has_headline:
        moves.append(
            _ranges(findings, usable, f"For {findings.specification.process.quantity}, {among.lower()}")
        )
    return Judgement(question, False, " ".join(["For some estimates.", *moves]))


def judgements(findings: Findings) -> list[Judgement]:
    contest, cautions = findings.contest, findings.main.verdict.cautions
    found: list[Judgement | None] = [_on_computation(findings)]
    found += [Judgement("Can the data separate the parameters?", False, text) for text in findings.confounded]
    found.append(_on_fit(findings))
    if findings.species_checks is not None:
        found.append(_on_species(findings.species_checks))
    if findings.cjs_tests is not None:
        found.append(_on_cjs_tests(findings.cjs_tests))
    found.append(_on_heterogeneity(findings))
    if contest is not None and len(contest) > 1:
        found += [_on_better_models(findings, contest), _on_choice_of_model(findings, contest)]
    if findings.sensitivity is not None:
        found.append(_on_priors(findings, findings.sensitivity))
    found += [Judgement("Can the data decide it alone?", False, caution) for caution in cautions]
    return [judgement for judgement in found if judgement]
