"""The multi-state model that users build."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from bnp_ecology.data import CaptureData
from bnp_ecology.heterogeneity import DEFAULT_FORM, Form
from bnp_ecology.models.building import build
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.multistate.process import MultistateProcess


def multistate_model(
    data: CaptureData,
    form: Form = DEFAULT_FORM,
    *,
    phi: str | None = None,
    movement: str | None = None,
    p: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """The Arnason-Schwarz model: ``phi`` by state, a ``movement`` matrix, and detection by state.

    A group sets ``p`` in the first state, and each later state adds its ``p_offset`` on the logit scale.
    A formula's slopes are shared by the states, unless it says otherwise: ``"~ state * time"``. To make a
    parameter equal across states, subtract them: ``"~ time - state"``. To rule out a move, fix it:
    ``movement="~ fixed(0, state == 1 & to_state == 3)"``. The arguments are those of :func:`cjs_model`.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> birds = be.CaptureData(["1202", "0121", "2010"], counts=[9, 8, 7], states=2)
    >>> be.multistate_model(birds, be.Homogeneous()).named_vars_to_dims["movement"]
    ('state', 'to_state')
    """
    return build(
        Specification(MultistateProcess, data, form, priors, {"phi": phi, "movement": movement, "p": p})
    )
