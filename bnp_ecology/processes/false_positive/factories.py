"""The false-positive model that users build."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from bnp_ecology.data import OccupancyData
from bnp_ecology.heterogeneity import DEFAULT_FORM, Form
from bnp_ecology.models.building import build
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.false_positive.process import FalsePositiveProcess


def false_positive_model(
    data: OccupancyData,
    form: Form = DEFAULT_FORM,
    *,
    psi: str | None = None,
    p: str | None = None,
    certainty: str | None = None,
    false_positive: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """Occupancy when detections are certain or uncertain, as read with ``detected=[1], uncertain=[2]``.

    An occupied site gives a detection with probability ``p``, which is certain with probability
    ``certainty``. An empty site gives an uncertain one with probability ``false_positive``. ``form`` is
    about ``p`` alone, and the rest is as in :func:`occupancy_model`.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData(["0120", "0200", "0000"], counts=[30, 10, 60], uncertain=[2])
    >>> fit = be.fit(be.false_positive_model(sites, be.Homogeneous()), random_seed=1, progressbar=False)
    >>> list(be.summary(fit).index)
    ['psi', 'certainty', 'false_positive', 'p']
    """
    formulas = {"psi": psi, "p": p, "certainty": certainty, "false_positive": false_positive}
    return build(Specification(FalsePositiveProcess, data, form, priors, formulas))
