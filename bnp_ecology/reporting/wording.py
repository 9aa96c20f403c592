"""The sentences of a report."""

from typing import NamedTuple

import pandas as pd

from bnp_ecology.errors import plural
from bnp_ecology.heterogeneity import Homogeneous
from bnp_ecology.reporting.findings import NOTABLE_SHIFT, Findings
from bnp_ecology.results.formatting import number
from bnp_ecology.results.goodness import misfits

# Models within this of the best WAIC are ones that the data do not tell apart.
_SIMILAR_WAIC = 4

_SAMPLERS = {
    "collapsed": "Metropolis moves with the hidden states and group labels summed out",
    "nuts": "the No-U-Turn sampler",
    "algorithm8": "Neal's Algorithm 8 for the group labels and the No-U-Turn sampler for the rest",
}
REFERENCES = (
    "Turek, D., Wehrhahn, C. and Gimenez, O. "
    "Bayesian non-parametric detection heterogeneity in ecological models.",
    "Link, W. A. (2003). Nonidentifiability of population size from capture-recapture data "
    "with heterogeneous "
    "detection probabilities. Biometrics 59.",
    "Royle, J. A. (2006). Site occupancy models with heterogeneous detection probabilities. Biometrics 62.",
    "Watanabe, S. (2010). Asymptotic equivalence of Bayes cross validation and widely applicable information "
    "criterion in singular learning theory. Journal of Machine Learning Research 11.",
)


class Judgement(NamedTuple):
    question: str
    is_fine: bool
    answer: str


def _span(values: pd.Series) -> str:
    low, high = number(values.min()), number(values.max())
    return f"is {low}" if low == high else f"runs from {low} to {high}"


def _robustness(question: str, table: pd.DataFrame, own: pd.Series, among: str) -> Judgement:
    moved = (
        (table[["median", "lower", "upper"]] - own[["median", "lower", "upper"]].astype(float)).abs().max()
    )
    names = {"median": "the median", "lower": "the lower limit", "upper": "the upper limit"}
    shifting = [names[name] for name in moved.index[moved > NOTABLE_SHIFT * (own["upper"] - own["lower"])]]
    ranges = f"{among}, the median {_span(table['median'])} and the upper limit {_span(table['upper'])}."
    if not shifting:
        return Judgement(question, True, f"Little. {ranges}")
    verb = "does" if len(shifting) == 1 else "do"
    return Judgement(
        question,
        False,
        f"Yes, {' and '.join(shifting)} {verb}. {ranges} Report that range beside the estimate.",
    )


def _on_priors(table: pd.DataFrame, own: pd.Series) -> Judgement:
    headline = _robustness(
        "Do the priors matter?", table, own, f"Across {plural(len(table), 'choice')} of prior"
    )
    if not headline.is_fine or "stable" not in table or table["stable"].all():
        return headline
    moves = [
        f"With {label}, {row['most_moved']} goes "
        f"from {number(row['moved_from'])} to {number(row['moved_to'])}."
        for label, row in table[~table["stable"]].iterrows()
    ]
    answer = [f"For some estimates. {moves[0]}", *moves[1:], "The headline moves little."]
    return Judgement(headline.question, False, " ".join(answer))


def _on_fit(findings: Findings) -> Judgement:
    question, checks = "Does the model fit the data?", findings.checks
    if checks is None:
        return Judgement(question, False, f"Not checked: {findings.specification.why_not_replicable}")
    if len(failed := misfits(checks)):
        return Judgement(question, False, " ".join(["Not fully.", *failed["reading"]]))
    if not (passed := checks["passed"].sum()):
        return Judgement(question, False, "Not known: no check can tell with these data.")
    answer = f"None of the {passed} checks found a misfit."
    if len(undecided := checks.index[~checks["conclusive"]]):
        answer += f" Left out, as unable to tell with these data: {', '.join(undecided)}."
    return Judgement(question, True, answer)


def judgements(findings: Findings) -> list[Judgement]:
    name, comparison = findings.name, findings.comparison
    verdict, sensitivity = findings.main.verdict, findings.sensitivity
    own = comparison.loc[name]
    found = [
        Judgement(
            "Did the computation work?",
            not verdict.problems,
            " ".join(verdict.problems) or "Yes. The chains agree, and have enough effective draws.",
        ),
        _on_fit(findings),
    ]
    if own["delta"] > _SIMILAR_WAIC:
        best = comparison["delta"].idxmin()
        found.append(
            Judgement(
                "Is there a better model?",
                False,
                f"Yes. {best} has a WAIC lower by {own['delta']:.1f} (standard error {own['delta_se']:.1f}).",
            )
        )
    similar = comparison[(comparison["delta"] <= _SIMILAR_WAIC) & comparison["converged"]]
    if len(similar.index.difference([name])):
        among = f"Across the {plural(len(similar), 'model')} that the data support about equally"
        if len(similar) == 1:
            among = f"Under the one other model that the data support ({similar.index[0]})"
        found.append(_robustness("Does the choice of model matter?", similar, own, among))
    if sensitivity is not None and len(usable := sensitivity[sensitivity["converged"]]) > 1:
        found.append(_on_priors(usable, own))
    found += [Judgement("Can the data decide it alone?", False, caution) for caution in verdict.cautions]
    found += [Judgement("Can the data separate the parameters?", False, text) for text in findings.confounded]
    return found


def on_heterogeneity(findings: Findings) -> str:
    comparison, noun = findings.comparison, findings.specification.data.unit_noun
    if (title := Homogeneous().title) not in comparison.index or len(comparison) < 2:
        return ""
    plain = comparison.loc[title]
    estimate = f"A model that gives every {noun} the same detection estimates {number(plain['median'])}"
    if plain["delta"] <= _SIMILAR_WAIC:
        return (
            f"{estimate}, and predicts the data about as well as any: "
            f"there is little sign that detection differs between {noun}s."
        )
    return (
        f"{estimate}, but predicts the data less well (WAIC higher by {plain['delta']:.1f}, standard error "
        f"{plain['delta_se']:.1f}), which suggests that detection differs between {noun}s."
    )


def on_the_bound(findings: Findings) -> str:
    if findings.bounded is None:
        return ""
    specification, first = findings.specification, findings.bounded.iloc[0]
    return (
        f"The prior decides the upper limit. If each {specification.data.unit_noun} that was seen stands for "
        f"at most {first.name:g}, {specification.process.quantity} is {number(first['median'])} "
        f"({number(first['lower'])} to {number(first['upper'])}); if for more, that is a lower bound."
    )


def methods(findings: Findings) -> str:
    fit, specification, table = findings.main.fit, findings.specification, findings.summary
    data, sizes = specification.data, fit["posterior"].sizes
    formulas = "; ".join(
        f"{name} ~ {text.split('~')[-1].strip()}" for name, text in specification.formulas.items()
    )
    priors = "; ".join(f"{name}: {prior}" for name, prior in specification.priors.items())
    sentences = [
        f"We fitted a Bayesian {specification.process.title} model to the histories of "
        f"{plural(specification.n_units, data.unit_noun)} over {plural(data.n_occasions, 'occasion')}.",
        specification.form.description.format(units=f"{data.unit_noun}s"),
        f"Covariates acted on the logit scale ({formulas})." if formulas else "",
        ""
        if fit.attrs.get("as_built", 1)
        else "[The model had further terms, which you need to describe here.]",
        f"The priors were {priors}.",
        f"We drew {plural(sizes['chain'], 'chain')} of {sizes['draw']:,} draws with bnp_ecology and PyMC, by "
        f"{_SAMPLERS.get(fit.attrs.get('sampler'), 'Markov chain Monte Carlo')}; the largest R-hat was "
        f"{table['r_hat'].max():.3f} and the smallest effective sample size {table['ess'].min():,.0f}.",
        "We report posterior medians and equal-tailed 95% intervals, "
        "compared models by the WAIC (Watanabe 2010) "
        "with group membership summed out, and assessed fit by posterior predictive checks.",
        ""
        if findings.bounded is None
        else f"For the bounded estimate, each {data.unit_noun} was weighted by min(1, m v), where v is its "
        "chance of ever being detected if present and m is the bound.",
        "Different distributions of detection can fit equally well and give different "
        "estimates (Link 2003; Royle 2006).",
    ]
    return " ".join(filter(None, sentences))
