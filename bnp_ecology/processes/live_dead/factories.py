"""The live-dead model that users build."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from bnp_ecology.data import CaptureData
from bnp_ecology.heterogeneity import DEFAULT_FORM, Form
from bnp_ecology.models.building import build
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.live_dead.process import LiveDeadProcess


def live_dead_model(
    data: CaptureData,
    form: Form = DEFAULT_FORM,
    *,
    phi: str | None = None,
    p: str | None = None,
    recovery: str | None = None,
    fidelity: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """Survival from live recaptures and dead recoveries, as read with ``dead=[2]`` or ``format="ldld"``.

    An animal that dies is reported in that interval with probability ``recovery`` (Seber's r). With a
    formula for ``fidelity``, such as ``"~ 1"``, a survivor may leave for good: it can then be found dead
    but not caught, and ``phi`` is true survival. ``form`` is about ``p`` alone, and the rest is as in
    :func:`cjs_model`.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> birds = be.CaptureData(["1102", "1000", "0110"], counts=[9, 30, 12], dead=[2])
    >>> fit = be.fit(be.live_dead_model(birds, be.Homogeneous()), random_seed=1, progressbar=False)
    >>> list(be.summary(fit).index)
    ['phi', 'recovery', 'p']
    """
    formulas = {"phi": phi, "p": p, "recovery": recovery, "fidelity": fidelity}
    return build(Specification(LiveDeadProcess, data, form, priors, formulas))
