"""``compare``: a set of models, ranked and averaged."""

import sys
import warnings
from argparse import Namespace
from typing import Any

import pymc as pm

from bnp_ecology.cli import modelling, printing
from bnp_ecology.cli.estimating import estimates_for, print_estimates
from bnp_ecology.data import Histories
from bnp_ecology.errors import plural
from bnp_ecology.heterogeneity import Form
from bnp_ecology.heterogeneity.naming import form_named, paper_forms
from bnp_ecology.likelihoods.registry import process_named
from bnp_ecology.models.building import build
from bnp_ecology.models.specification import Specification
from bnp_ecology.results.averaging import Average
from bnp_ecology.results.comparison import comparison_of, opened_by_name
from bnp_ecology.sampling.model_sets import FittedSet, candidates, fit_each
from bnp_ecology.sampling.settings import Settings

_SELECTION = ["waic_marginal", "delta", "delta_se", "weight", "p_eff", "converged", "reliable"]


def _fit_all(
    data: Histories, forms: list[Form], formulas: dict[str, Any], priors: Any, arguments: Namespace
) -> FittedSet:
    def model(form: Form, **chosen: str | None) -> pm.Model:
        return build(Specification(process_named(arguments.process), data, form, priors, chosen))

    builders = candidates(model, forms if len(forms) > 1 else forms[0], formulas)
    given = {name: getattr(arguments, name) for name in ("draws", "tune", "chains", "cores")}
    settings = {name: value for name, value in given.items() if value is not None}
    has_many = len(builders) > len(forms) and arguments.heterogeneity is None
    hint = f", each formula under {len(forms)} forms (--heterogeneity chooses them)" if has_many else ""
    print(f"fitting: {plural(len(builders), 'model')}{hint}", file=sys.stderr)
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        return fit_each(
            builders,
            Settings.checked(**settings, random_seed=arguments.seed, progressbar=sys.stderr.isatty()),
        )


def compare(arguments: Namespace) -> int:
    forms = [form_named(name.strip()) for name in arguments.heterogeneity or ()]
    forms = forms or paper_forms(arguments.max_groups)
    options = modelling.model_options(arguments.process, arguments)
    formulas = {
        name: texts if len(texts) > 1 else texts[0] for name, texts in options["formulas"].items() if texts
    }
    formulas_vary = any(isinstance(texts, list) for texts in formulas.values())
    modelling.check_output(arguments)
    data = modelling.read_and_tell(arguments)
    fits, failures = _fit_all(data, forms, formulas, options["priors"], arguments)

    opened = opened_by_name(fits, None, "compare")
    table = comparison_of(opened.items())
    average = Average([each.posterior for each in opened.values()], table["weight"])
    ranked = table.sort_values("waic_marginal", kind="stable")
    # Programs may count on the order of the forms.
    listed = ranked if formulas_vary else table
    averaged = estimates_for(average, not arguments.csv, arguments.estimates)
    if arguments.csv:
        modelling.print_csv(listed, fits)
    elif arguments.json:
        more = {"estimates": [] if averaged is None else printing.as_rows(averaged), "failed": failures}
        printing.print_json(data.describe() | modelling.comparison_records(fits, listed) | more)
    else:
        specification = average.specifications[0]
        ranked = printing.whole(ranked, specification.process.headline in specification.counted)
        seed = next(iter(fits.values())).attrs["random_seed"]
        about = "Model selection" if formulas_vary else f"{table.attrs['parameter']} under each model"
        printing.print_table(
            ranked[_SELECTION] if formulas_vary else ranked, f"{about}: {data.source}, seed {seed}"
        )
        print(printing.SELECTION_LEGEND if formulas_vary else printing.WAIC_LEGEND)
        for name, reason in failures.items():
            print(f"Not in the table or its weights: {name}: {reason}")
        if averaged is not None:
            print_estimates(averaged, "\nAveraged over the models by their weights", specification.counted)
        modelling.print_caught(specification)
        modelling.print_bounded(fits)
    return modelling.NOT_CONVERGED if failures else modelling.exit_status(fits.values())
