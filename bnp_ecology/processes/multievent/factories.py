"""The multi-event model that users build."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from bnp_ecology.data import CaptureData
from bnp_ecology.heterogeneity import DEFAULT_FORM, Form
from bnp_ecology.models.building import build
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.multievent.process import MultieventProcess


def multievent_model(
    data: CaptureData,
    form: Form = DEFAULT_FORM,
    *,
    phi: str | None = None,
    movement: str | None = None,
    p: str | None = None,
    assignment: str | None = None,
    initial: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """The multi-state model when a capture may not show the state, as read with ``states=2, uncertain=[3]``.

    A capture shows the state with probability ``assignment``, and never shows a wrong one. ``initial`` is
    the share of first captures in each state, so animals first seen on the last occasion count too. The rest
    is as in :func:`multistate_model`.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> birds = be.CaptureData(["1302", "0321", "2030"], counts=[9, 8, 7], states=2, uncertain=[3])
    >>> be.multievent_model(birds, be.Homogeneous()).named_vars_to_dims["assignment"]
    ('state',)
    """
    formulas = {"phi": phi, "movement": movement, "p": p, "assignment": assignment, "initial": initial}
    return build(Specification(MultieventProcess, data, form, priors, formulas))
