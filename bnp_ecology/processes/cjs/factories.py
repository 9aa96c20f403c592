"""The Cormack-Jolly-Seber models that users build."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

from bnp_ecology.data import CaptureData
from bnp_ecology.heterogeneity import DEFAULT_FORM, DirichletProcess, FiniteMixture, Form, Homogeneous
from bnp_ecology.models.building import build
from bnp_ecology.models.specification import Specification
from bnp_ecology.processes.cjs.process import CJSProcess


def cjs_model(
    data: CaptureData,
    form: Form = DEFAULT_FORM,
    *,
    phi: str | None = None,
    p: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """The Cormack-Jolly-Seber model: survival ``phi`` and detection ``p``, given the first capture.

    ``form`` says how detection varies between animals. ``phi`` and ``p`` take formulas, such as
    ``"~ sex + time"``. ``priors`` replaces any prior by name with an unnamed PyMC distribution, as in
    ``{"phi": pm.Beta.dist(8, 2)}``.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> birds = be.simulate_captures(200, 5, phi=0.7, p=0.6, random_seed=1)
    >>> fit = be.fit(be.cjs_model(birds, be.Homogeneous(), p="~ time"), random_seed=1, progressbar=False)
    >>> print(be.summary(fit).loc["phi", "median"].round(1))
    0.7
    """
    return build(Specification(CJSProcess, data, form, priors, {"phi": phi, "p": p}))


def cjs_homogeneous(data: CaptureData, **options: Any) -> pm.Model:
    """:func:`cjs_model` with one detection probability.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> birds = be.simulate_captures(200, 5, phi=0.7, p=0.6, random_seed=1)
    >>> model = be.cjs_homogeneous(birds)
    >>> [variable.name for variable in model.free_RVs]
    ['phi', 'p']
    """
    return cjs_model(data, Homogeneous(), **options)


def cjs_finite_mixture(data: CaptureData, k: int, *, weights: Any = "equal", **options: Any) -> pm.Model:
    """:func:`cjs_model` with ``k`` detection groups.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> birds = be.simulate_captures(200, 5, phi=0.7, p=0.6, random_seed=1)
    >>> model = be.cjs_finite_mixture(birds, 2)
    >>> [variable.name for variable in model.free_RVs]
    ['phi', 'p']
    """
    return cjs_model(data, FiniteMixture(k, weights), **options)


def cjs_nonparametric(data: CaptureData, *, method: Any = "stick_breaking", **options: Any) -> pm.Model:
    """:func:`cjs_model` with a Dirichlet process.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> birds = be.simulate_captures(200, 5, phi=0.7, p=0.6, random_seed=1)
    >>> "alpha" in be.cjs_nonparametric(birds).named_vars
    True
    """
    return cjs_model(data, DirichletProcess(method), **options)
