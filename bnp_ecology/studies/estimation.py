"""One fit, reduced to a row of a table."""

import time
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bnp_ecology.errors import DataError
from bnp_ecology.heterogeneity import Form
from bnp_ecology.models.specification import Specification
from bnp_ecology.sampling.fitting import refit
from bnp_ecology.sampling.settings import Settings
from bnp_ecology.sampling.verdict import Verdict
from bnp_ecology.studies.journal import Row

CHAINS, TUNE = 2, 400


def seed_for(seed: int, *names: Any) -> int:
    """Depends on what a task is, and not on which others there are or on the order in which they run."""
    return int(
        np.random.SeedSequence([seed, *(zlib.crc32(str(name).encode()) for name in names)]).generate_state(1)[
            0
        ]
    )


def timed_fit(
    specification: Specification, draws: int | None, seed: int, chains: int = CHAINS, tune: int = TUNE
) -> tuple[xr.DataTree, Row]:
    start = time.process_time()
    fit = refit(specification, Settings.checked(draws, tune, chains, 1, seed))
    if fit.attrs.get("interrupted"):
        raise KeyboardInterrupt
    return fit, {
        "status": "unconverged" if Verdict.of(fit).problems else "ok",
        "seconds": time.process_time() - start,
    }


def by_name(forms: Sequence[Form] | Mapping[str, Form]) -> Mapping[str, Form]:
    if (
        not all(isinstance(form, Form) for form in (forms.values() if isinstance(forms, Mapping) else forms))
        or not forms
    ):
        raise DataError("forms must be a list such as [be.Homogeneous(), be.DirichletProcess()].")
    named = forms if isinstance(forms, Mapping) else {form.title: form for form in forms}
    if len(named) < len(forms):
        raise DataError("two of the forms have the same title. Give them as a dict, with names of your own.")
    return named
