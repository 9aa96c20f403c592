"""The Jolly-Seber process as a PyMC distribution."""

from typing import Any

from bnp_ecology.likelihoods.distribution import register
from bnp_ecology.processes.abundance_distribution import AbundanceDistribution
from bnp_ecology.processes.jolly_seber.process import JollySeberProcess


class JollySeber(AbundanceDistribution):
    """Capture histories in an open population, given that each animal was caught at least once.

    Use it as ``be.JollySeber("y", phi, entry, p, observed=data)`` in a model, or as
    ``be.JollySeber.dist(phi, entry, p, shape=(100, 6))``. The other arguments are those of ``Closed``.
    Without seasons, each occasion is one.

    Parameters
    ----------
    phi : tensor
        Survival over a unit of time. Broadcasts to (animal, interval between seasons).
    entry : tensor
        The shares of the super-population that are first there in each season, (season,) or
        (animal, season). They add to 1.
    emigration : tensor, optional
        The chance that a survivor is away in the next season, shaped as ``phi`` is. For the robust design.
    recapture : tensor, optional
        Detection after a capture in the same season. For the robust design.
    seasons, intervals
        As in ``CaptureData``, unless ``observed`` is one.

    Examples
    --------
    >>> import bnp_ecology as be, pymc as pm
    >>> with pm.Model() as model:
    ...     birds = be.CaptureData(["110", "001", "101"])
    ...     entry = pm.Dirichlet("entry", [1, 1, 1])
    ...     y = be.JollySeber("y", pm.Uniform("phi"), entry, pm.Uniform("p"), observed=birds)
    >>> [variable.name for variable in model.free_RVs]
    ['entry', 'phi', 'p']
    """

    _process = JollySeberProcess

    def __new__(
        cls,
        name: str,
        phi: Any,
        entry: Any,
        p: Any,
        *,
        emigration: Any = None,
        recapture: Any = None,
        weights: Any = None,
        observed: Any = None,
        dims: Any = None,
        **design: Any,
    ) -> Any:
        given = {"phi": phi, "entry": entry, "emigration": emigration}
        given |= {"p": p, "recapture": recapture, "weights": weights}
        if observed is None:
            return register(cls.dist(**given, **design), name, None, dims)
        return cls._observed(name, given, observed, dims, design)

    @classmethod
    def dist(
        cls,
        phi: Any,
        entry: Any,
        p: Any,
        *,
        emigration: Any = None,
        recapture: Any = None,
        weights: Any = None,
        shape: Any = None,
        surveyed: Any = None,
        seasons: Any = None,
        intervals: Any = None,
    ) -> Any:
        given = {"phi": phi, "entry": entry, "emigration": emigration}
        given |= {"p": p, "recapture": recapture, "weights": weights}
        return cls._unobserved(given, shape, surveyed, seasons=seasons, intervals=intervals)
