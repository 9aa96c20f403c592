"""The methods paragraph of a report, and the work that it cites."""

from bnp_ecology.errors import plural
from bnp_ecology.models.specification import Specification
from bnp_ecology.references import Reference, cite
from bnp_ecology.reporting.findings import Findings, formulas_of
from bnp_ecology.results.community.grid import units_in_words

_SAMPLERS = {
    "collapsed": "Metropolis moves with the hidden states and group labels summed out",
    "nuts": "the No-U-Turn sampler",
    "algorithm8": "Neal's Algorithm 8 for the group labels and the No-U-Turn sampler for the rest",
}
_LINK = Reference(
    "Link 2003",
    "Link, W. A. (2003). Nonidentifiability of population size from capture-recapture data with "
    "heterogeneous detection probabilities. Biometrics 59, 1123-1130.",
)
_ROYLE = Reference(
    "Royle 2006",
    "Royle, J. A. (2006). Site occupancy models with heterogeneous detection probabilities. "
    "Biometrics 62, 97-102.",
)
_WAIC = Reference(
    "Watanabe 2010",
    "Watanabe, S. (2010). Asymptotic equivalence of Bayes cross validation and widely applicable information "
    "criterion in singular learning theory. Journal of Machine Learning Research 11, 3571-3594.",
)
_SINE_BASIS = Reference(
    "Solin and Särkkä 2020",
    "Solin, A. and Särkkä, S. (2020). Hilbert space methods for reduced-rank Gaussian process regression. "
    "Statistics and Computing 30, 419-446.",
)
_CJS_TESTS = Reference(
    "Gimenez et al. 2018",
    "Gimenez, O., Lebreton, J.-D., Choquet, R. and Pradel, R. (2018). R2ucare: an R package to perform "
    "goodness-of-fit tests for capture-recapture models. Methods in Ecology and Evolution 9, 1749-1754.",
)


def _sample(specification: Specification) -> str:
    data, seasons = specification.data, len(getattr(specification.data, "seasons", ()))
    units, left_out = units_in_words(specification), data.n_units - specification.n_units
    return (
        f"{units} over {plural(data.n_occasions, 'occasion')}"
        + f" in {seasons} seasons" * (1 < seasons < data.n_occasions)
        + f" ({plural(left_out, data.unit_noun)} added nothing to the likelihood)" * (left_out > 0)
    )


def _detection(specification: Specification) -> str:
    """A form speaks only of the differences that nothing else in the model explains."""
    process = specification.process
    text = specification.form.description.format(units=f"{specification.data.unit_noun}s")
    by_state = process.detection_dims and process.detection_offset not in specification.fixed
    effects = ["state"] * bool(by_state) + ["the covariates"] * ("p" in specification.predictors)
    return (
        f"Apart from the effects of {' and '.join(effects)}, {text[0].lower()}{text[1:]}" if effects else text
    )


def _gaussian_processes(specification: Specification) -> list[str]:
    return [
        f"The term {each.term.text} of {name} was a Matérn Gaussian process with smoothness {each.basis.nu}"
        + ", on coordinates projected to kilometres" * each.projection.is_used
        + f", approximated by {each.basis.size} basis functions{cite(_SINE_BASIS)}."
        for name, predictor in specification.predictors.items()
        for each in predictor.smooths
    ]


def paragraph(findings: Findings) -> str:
    fit, specification, table = findings.main.fit, findings.specification, findings.summary
    process, data, sizes = specification.process, specification.data, fit["posterior"].sizes
    priors = "; ".join(f"{name}: {prior}" for name, prior in specification.priors.items())
    sentences = [
        f"We fitted a Bayesian {process.title} model{cite(*process.references)} to the histories of "
        f"{_sample(specification)}.",
        *(f"{text}{cite(*cited)}." for text, cited in process.methods),
        _detection(specification),
    ]
    if formulas := formulas_of(specification):
        supports = {specification.parameters[name].prior.support for name in formulas}
        scale = " on the logit scale" if supports <= {"probability", "simplex"} else ""
        sentences.append(f"Covariates acted{scale} ({'; '.join(formulas.values())}).")
    sentences += _gaussian_processes(specification)
    if not fit.attrs.get("as_built", 1):
        sentences.append("[The model had further terms, which you need to describe here.]")
    sentences += [
        f"The priors were {priors}.",
        f"We drew {plural(sizes['chain'], 'chain')} of {sizes['draw']:,} draws with bnp_ecology and PyMC, by "
        f"{_SAMPLERS.get(fit.attrs.get('sampler'), 'Markov chain Monte Carlo')}; the largest R-hat was "
        f"{table['r_hat'].max():.3f} and the smallest effective sample size {table['ess'].min():,.0f}.",
        "We report posterior medians and equal-tailed 95% intervals"
        + f", since the posterior of {process.headline} may have no mean" * findings.is_count
        + ".",
    ]
    if len(findings.comparison) > 1:
        sentences.append(f"We compared models by the WAIC{cite(_WAIC)} with group membership summed out.")
    if findings.checks is not None:
        sentences.append("We assessed fit by posterior predictive checks.")
    if findings.cjs_tests is not None:
        sentences.append(
            f"We looked for transience and trap dependence with Tests 3.SR and 2.CT{cite(_CJS_TESTS)}."
        )
    if findings.bounded is not None:
        sentences.append(
            f"For the bounded estimate, each {data.unit_noun} was weighted by min(1, m v), where v is its "
            "chance of ever being detected if present and m is the bound."
        )
    sentences.append(
        "Different distributions of detection can fit equally well and give different "
        f"estimates{cite(_LINK, _ROYLE)}."
    )
    return " ".join(sentences)


def references(findings: Findings) -> list[str]:
    """Just those that the paragraph cites."""
    specification, text = findings.specification, paragraph(findings)
    known = {*specification.process.references, *specification.form.references}
    known |= {each for statement in specification.process.methods for each in statement.references}
    known |= {_LINK, _ROYLE, _WAIC, _SINE_BASIS, _CJS_TESTS}
    return sorted(each.listed for each in known if each.cited in text)
