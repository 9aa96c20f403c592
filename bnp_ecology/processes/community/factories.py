"""The community model that users build."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from bnp_ecology.data import OccupancyData
from bnp_ecology.heterogeneity import DEFAULT_FORM, Form
from bnp_ecology.models.building import build
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.community.process import CommunityProcess


def community_model(
    data: OccupancyData,
    form: Form = DEFAULT_FORM,
    *,
    psi: str | None = None,
    p: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """Occupancy of many species, each of whose coefficients is a community mean plus an effect of its own.

    ``psi_coef`` and ``p_coef`` are those means. A term with a trait of the species, such as ``mass`` or
    ``mass:forest``, explains their differences and does not itself vary. To choose what varies, or to let
    the effects be correlated, write the term: ``"~ forest + (1 + forest | species)"``. ``form`` says how a
    species' detection differs between sites, and all species share its shape.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> birds = be.simulate_community(40, 3, psi=0.4, p=0.5, species=6, random_seed=1)
    >>> fit = be.fit(be.community_model(birds, be.Homogeneous()), random_seed=1, progressbar=False)
    >>> len(be.estimates(fit, "psi")), len(be.estimates(fit, "richness"))
    (6, 40)
    """
    return build(Specification(CommunityProcess, data, form, priors, {"psi": psi, "p": p}))
