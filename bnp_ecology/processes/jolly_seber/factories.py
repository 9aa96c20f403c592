"""The open-population model that users build."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from bnp_ecology.data import CaptureData
from bnp_ecology.heterogeneity import DEFAULT_FORM, Form
from bnp_ecology.models.building import build
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.jolly_seber.process import JollySeberProcess


def jolly_seber_model(
    data: CaptureData,
    form: Form = DEFAULT_FORM,
    *,
    phi: str | None = None,
    p: str | None = None,
    entry: str | None = None,
    emigration: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """An open population: the super-population ``N``, ``abundance`` and ``recruits`` in time, and survival.

    If the data have ``seasons``, this is the robust design, and the population is closed within each.
    The other arguments are those of :func:`closed_model` and :func:`cjs_model`.

    Parameters
    ----------
    entry : str, optional
        By default each occasion has its own share of ``N``. A formula gives the log-odds of each later
        occasion against the first: ``"~ 1"`` is equal recruitment in every interval.
    emigration : str, optional
        With a formula such as ``"~ 1"``, survivors may be away for a season. It needs the robust design.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> data = be.simulate_jolly_seber(300, 4, phi=0.7, p=0.6, random_seed=1)
    >>> fit = be.fit(be.jolly_seber_model(data, be.Homogeneous()), random_seed=1, progressbar=False)
    >>> fit.posterior["abundance"].dims
    ('chain', 'draw', 'occasion')
    """
    formulas = {"phi": phi, "p": p, "entry": entry, "emigration": emigration}
    return build(Specification(JollySeberProcess, data, form, priors, formulas))
