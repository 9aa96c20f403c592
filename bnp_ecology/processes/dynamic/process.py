"""Dynamic occupancy: sites are colonised and go empty between seasons."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bnp_ecology.data import OccupancyData
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.data.seasons import numbered
from bnp_ecology.data.times import elapsed
from bnp_ecology.likelihoods.chain import Matrix
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import BuiltIn, Derived, Naive, Process, after_a_detection
from bnp_ecology.numerics.arrays import Array, namespace
from bnp_ecology.references import Reference


@dataclass(frozen=True)
class DynamicProcess(Process):
    name = "dynamic"
    title = "dynamic occupancy"
    quantity = "occupancy in the first season"
    latent = ("occupied", ("season",))
    relative_cost = 10
    references = (
        Reference(
            "MacKenzie et al. 2003",
            "MacKenzie, D. I., Nichols, J. D., Hines, J. E., Knutson, M. G. and Franklin, A. B. (2003). "
            "Estimating site occupancy, colonization, and local extinction when a species is detected "
            "imperfectly. Ecology 84, 2200-2207.",
        ),
    )
    calibration_design: ClassVar[dict[str, Any]] = {"seasons": 3}
    derived: ClassVar[dict[str, Derived]] = {
        "occupancy": Derived("season", "the expected share of sites that are occupied in each season"),
        "turnover": Derived(
            "later_season", "the share of a season's occupied sites that were empty the season before"
        ),
    }
    seasons: tuple[int, ...]
    season_labels: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: OccupancyData) -> Self:
        data._require_design(several=True)
        return cls(data.seasons, data.season_labels)

    @property
    def _starts(self) -> list[int]:
        return np.cumsum([0, *self.seasons[:-1]]).tolist()

    @property
    def _season_of_visit(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.seasons)), self.seasons)

    @property
    def _in_season(self) -> np.ndarray:
        """(visit, season), so that a product with it sums by season."""
        return np.eye(len(self.seasons))[self._season_of_visit]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        steps = tuple(self._starts[:-1])
        return (
            Parameter("psi", "the probability that a site is occupied in the first season"),
            Parameter(
                "colonisation",
                "the probability that an empty site is occupied next season",
                steps=steps,
                among="empty sites",
            ),
            Parameter(
                "extinction",
                "the probability that an occupied site is empty next season",
                steps=steps,
                among="occupied sites",
            ),
        )

    @property
    def coords(self) -> dict[str, Sequence[str]]:
        labels = list(self.season_labels or numbered(len(self.seasons)))
        return {"season": labels, "later_season": labels[1:]}

    def step_ends(self, parameter: Parameter) -> list[int]:
        return self._starts[1:]

    def step_labels(self, parameter: Parameter, occasions: Sequence[str]) -> pd.Index:
        if parameter.on_visits:
            return super().step_labels(parameter, occasions)
        return pd.Index(self.coords["season"][:-1], name="season")

    def clock(self, data: OccupancyData) -> np.ndarray:
        return elapsed(data.season_labels)[self._season_of_visit]

    def built_in(self, data: OccupancyData, parameter: Parameter) -> dict[str, BuiltIn]:
        season = self._season_of_visit[None, list(parameter.steps)].astype(float)
        return super().built_in(data, parameter) | {"season": BuiltIn(season, self.coords["season"])}

    def known_present(self, y: np.ndarray) -> np.ndarray:
        return (y != NO_SURVEY) & np.hstack(
            [after_a_detection(part) for part in np.split(y, self._starts[1:], axis=1)]
        )

    def naive(self, y: np.ndarray) -> Naive:
        surveyed, seen = (cells @ self._in_season > 0 for cells in (y != NO_SURVEY, y > 0))
        return Naive("naive occupancy", np.where(surveyed, seen, np.nan))

    def sufficient(self, y: np.ndarray) -> np.ndarray:
        return np.hstack([(y > 0) @ self._in_season, (y == 0) @ self._in_season])

    def visits_by_season(self, occasions: int) -> tuple[int, ...]:
        return self.seasons

    def initial(self, at: Any) -> Sequence[Any]:
        """The states are empty and occupied."""
        return [1 - at.psi, at.psi]

    def transition(self, at: Any) -> Matrix:
        return [[1 - at.colonisation, at.colonisation], [at.extinction, 1 - at.extinction]]

    def emission(self, at: Any) -> Matrix:
        return [[1, 0], [1 - at.p, at.p]]

    def expectations(self, parameters: Sequence[Array]) -> Array:
        """By season: the chance that a site is occupied, and then that it was newly colonised."""
        xp, (psi, *changes) = namespace(*parameters), parameters
        occupied, colonised = [psi[..., 0]], []
        for step in range(len(self.seasons) - 1):
            colonisation, extinction = (
                (change + np.zeros(len(self.seasons) - 1))[..., step] for change in changes
            )
            colonised.append((1 - occupied[-1]) * colonisation)
            occupied.append(occupied[-1] * (1 - extinction) + colonised[-1])
        return xp.stack(xp.broadcast_arrays(*occupied, *colonised), axis=-1)

    def at_risk(self, name: str, parameters: Sequence[Array], cells: np.ndarray) -> Array:
        occupied = self.expectations(parameters)[..., : len(self.seasons) - 1]
        return occupied if name == "extinction" else 1 - occupied

    def derive(self, expectations: Array) -> dict[str, Array]:
        occupancy, colonised = expectations[..., : len(self.seasons)], expectations[..., len(self.seasons) :]
        return {"occupancy": occupancy, "turnover": colonised / occupancy[..., 1:]}
