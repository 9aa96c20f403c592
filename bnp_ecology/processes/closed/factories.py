"""The closed-population model that users build."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from bnp_ecology.data import CaptureData
from bnp_ecology.heterogeneity import DEFAULT_FORM, Form
from bnp_ecology.models.building import build
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.closed.process import ClosedProcess


def closed_model(
    data: CaptureData,
    form: Form = DEFAULT_FORM,
    *,
    p: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """The size ``N`` of a population that nobody enters or leaves.

    ``N`` has the prior 1/N and is summed out, so the cost does not grow with it; ``fit`` draws it
    afterwards. Its posterior may have no mean, so report the median. The formula for ``p`` gives the
    classic models: ``"~ time"`` is Mt, ``"~ caught_before"`` is Mb, and ``form`` is the h of Mh. With a
    factor such as ``"~ sex"``, the fit also has ``N_by_group``. The rest is as in :func:`cjs_model`.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> hares = be.CaptureData.from_counts([25, 22, 13, 5, 1, 2], occasions=6)
    >>> fit = be.fit(be.closed_model(hares, be.Homogeneous()), random_seed=1, progressbar=False)
    >>> int(be.summary(fit).loc["N", "median"])
    75
    """
    return build(Specification(ClosedProcess, data, form, priors, {"p": p}))
