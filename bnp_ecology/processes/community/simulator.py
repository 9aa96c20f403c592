"""Simulated communities."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bnp_ecology.data import OccupancyData
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.chain_draws import draw_category
from bnp_ecology.numerics.arrays import shifted
from bnp_ecology.processes.community.process import CommunityProcess
from bnp_ecology.processes.simulating import Study, blank, probabilities, shares_of_groups, simulate

_SPECIES, _PSI_SD, _P_SD = 12, 1.0, 0.5


def simulate_community(
    sites: int,
    visits: int,
    *,
    psi: Any,
    p: Any,
    species: int = _SPECIES,
    psi_sd: float = _PSI_SD,
    p_sd: float = _P_SD,
    weights: Sequence[float] | None = None,
    random_seed: Any = None,
) -> OccupancyData:
    """Detection histories of every species at every site.

    Parameters
    ----------
    psi : float or array
        That of a typical species. It broadcasts to (species, site).
    p : float or list
        That of a typical species; or one for each group, which each species joins anew at each site.
    psi_sd, p_sd : float
        How much the species differ, on the logit scale.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> len(be.simulate_community(50, 3, psi=0.4, p=0.5, species=8, random_seed=1).species)
    8
    """
    return _with_truth(sites, visits, psi, p, species, psi_sd, p_sd, weights, random_seed)[0]


def _with_truth(
    sites: int,
    visits: int,
    psi: Any,
    p: Any,
    species: int = _SPECIES,
    psi_sd: float = _PSI_SD,
    p_sd: float = _P_SD,
    weights: Sequence[float] | None = None,
    random_seed: Any = None,
) -> tuple[OccupancyData, dict[str, float]]:
    """A fit's ``psi`` is the mean over the species that were drawn, and not that of a typical one."""
    if not (isinstance(species, int | np.integer) and species > 1 and min(psi_sd, p_sd) >= 0):
        raise DataError(
            f"species must be at least 2, and the SDs not negative, not {species}, {psi_sd}, {p_sd}."
        )
    rng, template = np.random.default_rng(random_seed), blank(sites * species, visits)
    effects = rng.normal(0, [psi_sd, p_sd], (species, 2))
    occupancy = shifted(probabilities(psi, "psi", (species, sites)), effects[:, :1]) * np.ones(sites)
    by_group = probabilities(p, "p", (np.size(p),))
    shares = np.tile(shares_of_groups(weights, len(by_group)), (species, sites, 1))
    detection = shifted(by_group[draw_category(rng, shares)], effects[:, 1:])
    y = simulate(
        CommunityProcess(), template, [occupancy.reshape(-1, 1)], detection.reshape(-1, 1), None, rng
    )
    names = [f"species {number + 1}" for number in range(species)]
    data = OccupancyData(y, species=np.repeat(names, sites), ids=np.tile(np.arange(1, sites + 1), species))
    return data, {"psi": float(occupancy.mean())}


STUDY = Study(simulate_community, 150, 4, {"psi": 0.5}, _with_truth)
