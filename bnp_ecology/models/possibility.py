"""Refuses fixed values, or a user's own process, that the data contradict."""

import numpy as np

from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.parameters import FREE
from bnp_ecology.likelihoods.process import Inputs
from bnp_ecology.models.specification import Specification

_ROWS_AT_ONCE = 5000


def check_histories_can_happen(specification: Specification) -> None:
    """A history that is impossible at one value of the free parameters is impossible at all."""
    held = [name for name, predictor in specification.predictors.items() if predictor.design.has_fixed]
    if not ((names := [*specification.fixed, *held]) or specification.process.recipe_text):
        return
    examples = specification.pool.examples
    for rows in np.array_split(examples, -(-len(examples) // _ROWS_AT_ONCE)):
        scores = specification.log_likelihood(_middling_inputs(specification, rows), rows)
        for row in rows[np.isneginf(scores[0, :, 0])][:1]:
            data = specification.data
            unit = data.units[int(data.counts[:row].sum())]
            labels = [*data._code_labels(data._design()), "."]
            codes = " ".join(str(labels[code]) for code in data.histories[row])
            fault = f"{data.unit_noun} {unit}, with the history {codes}, cannot happen"
            if not names:
                raise DataError(
                    f"{fault} in {specification.process.title}. Correct the history, or the chances."
                )
            raise DataError(
                f"{fault} with the values at which {' and '.join(names)} "
                f"{'is' if len(names) == 1 else 'are'} fixed. Correct the history, or free those values."
            )


def _middling_inputs(specification: Specification, rows: np.ndarray) -> Inputs:
    process, found = specification.process, {}
    for name, parameter in specification.parameters.items():
        shape = tuple(len(process.coords[dim]) for dim in parameter.dims)
        value = np.full((1, 1, 1, *shape), 1 / shape[-1] if parameter.adds_to_one else 0.5)
        if name in specification.fixed and not (name == "p" and specification.form.continuous):
            value = value * 0 + specification.priors[name].value(shape)
        elif (fixed := specification.fixed_in(name, rows)) is not None and (name != "p" or not shape):
            value = parameter.with_fixed(value, fixed)
        found[name] = value
    parameters, p = [found[parameter.name] for parameter in process.parameters], found["p"]
    if specification.parameters["p"].dims:
        fixed = specification.fixed_in("p", rows)
        parameters += [0 * p, np.full(p.shape, FREE) if fixed is None else fixed[None]]
        p = p[..., 0]
    return Inputs(parameters, p[..., None], np.ones((1, 1, 1)))
