"""Reads and checks the priors of a form, which a user gives as PyMC distributions."""

import numpy as np
import pymc as pm

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity.form import Form
from bnp_ecology.models.user_priors import as_own_prior
from bnp_ecology.priors import Prior

_DRAWS_TRIED = 200


def priors_of(form: Form, taken: set[str]) -> dict[str, Prior]:
    """``taken`` are the names of the process's parameters."""
    if type(form).groups is not Form.groups:
        return form.priors
    title = type(form).__name__
    if not isinstance(getattr(form, "name", None), str) or "p" not in form.priors:
        raise DataError(f"{title} needs a name, and priors for its variables, one of which is p.")
    if clashes := sorted((taken - {"p"} | {"y", "N"}) & set(form.priors)):
        raise DataError(f"{title} has a variable named {clashes[0]!r}, as the model has. Rename it.")
    priors = {name: as_own_prior(given, name) for name, given in form.priors.items()}
    draws = pm.draw(
        [each.distribution((_DRAWS_TRIED,)) for each in priors.values()], random_seed=0, mode="FAST_COMPILE"
    )
    p, weights = form.groups(dict(zip(priors, draws, strict=True)))
    is_sound = p.shape == weights.shape and (p >= 0).all() and (p <= 1).all() and (weights >= 0).all()
    if not (is_sound and np.allclose(weights.sum(axis=-1), 1)):
        raise DataError(
            f"{title}.mixture must give a detection from 0 to 1 for each group, and as many shares, which "
            "add to 1, wherever the priors let its variables be."
        )
    return priors
