"""A closed population as a PyMC distribution."""

from typing import Any

from bnp_ecology.likelihoods.distribution import register
from bnp_ecology.processes.abundance_distribution import AbundanceDistribution
from bnp_ecology.processes.closed.process import ClosedProcess


class Closed(AbundanceDistribution):
    """Capture histories in a closed population, given that each animal was caught at least once.

    Use it as any PyMC distribution: ``be.Closed("y", p, observed=data)`` in a model, or
    ``be.Closed.dist(p, shape=(100, 6))``. The log-probability has one value an animal. ``N`` is summed
    out under the prior 1/N, and ``chance_seen`` leads back to it.

    Parameters
    ----------
    p : tensor
        Detection. Broadcasts to (animal, occasion), or with ``weights`` to (animal, occasion, group).
        It also gives the chance of never being caught, so it must not be built from the animal's captures.
    recapture : tensor, optional
        Detection after the first capture, shaped as ``p`` is: the behavioural response of model Mb.
    weights : tensor, optional
        The groups' shares of the whole population, (group,) or (animal, group). The groups are summed out.
    observed : CaptureData, array or pm.Data, optional
        It also gives the surveys and losses. In pm.Data, -1 is an occasion with no survey, and never a loss.
    shape, surveyed
        The design, when nothing is observed. The rows are the animals that were caught.

    Examples
    --------
    >>> import bnp_ecology as be, pymc as pm
    >>> with pm.Model() as model:
    ...     hares = be.CaptureData(["110", "001", "101"])
    ...     y = be.Closed("y", pm.Uniform("p"), recapture=pm.Uniform("c"), observed=hares)
    >>> [variable.name for variable in model.free_RVs]
    ['p', 'c']
    """

    _process = ClosedProcess

    def __new__(
        cls,
        name: str,
        p: Any,
        *,
        recapture: Any = None,
        weights: Any = None,
        observed: Any = None,
        dims: Any = None,
        **design: Any,
    ) -> Any:
        given = {"p": p, "recapture": recapture, "weights": weights}
        if observed is None:
            return register(cls.dist(**given, **design), name, None, dims)
        return cls._observed(name, given, observed, dims, design)

    @classmethod
    def dist(
        cls, p: Any, *, recapture: Any = None, weights: Any = None, shape: Any = None, surveyed: Any = None
    ) -> Any:
        return cls._unobserved({"p": p, "recapture": recapture, "weights": weights}, shape, surveyed)
