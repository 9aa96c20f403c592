"""The processes that follow a recipe. Each takes its design from the shipped process most like it."""

import copyreg
from abc import ABCMeta
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np

from bnp_ecology.data import CaptureData, OccupancyData
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.errors import DataError, option
from bnp_ecology.likelihoods.chain import Matrix
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import Derived, Inseparable, Process
from bnp_ecology.own.recipe import Recipe
from bnp_ecology.processes.abundance import AbundanceProcess
from bnp_ecology.processes.captures import CaptureProcess
from bnp_ecology.processes.dynamic.process import DynamicProcess
from bnp_ecology.processes.jolly_seber.process import JollySeberProcess


class _FromRecipe(ABCMeta):
    """Its classes pickle as their recipe, so a worker needs no module of the user's."""


@dataclass(frozen=True)
class _Following(Process, metaclass=_FromRecipe):
    recipe: ClassVar[Recipe]
    derived: ClassVar[dict[str, Derived]] = {}
    axis_labels: ClassVar[dict[str, str]] = {}
    relative_cost = 10
    occasions: int

    @classmethod
    def of(cls, data: Any) -> Self:
        if data.histories.max() >= (codes := len(cls.recipe.matrices["emission"][0])):
            raise DataError(
                f"the data have {data.histories.max() + 1} codes, counting 0, but the emission of "
                f"{cls.title} has chances for {codes}."
            )
        return cls(**cls._design_of(data), occasions=data.n_occasions)

    @classmethod
    def _design_of(cls, data: Any) -> dict[str, Any]:
        raise NotImplementedError

    def given(self, formulas: Collection[str]) -> Self:
        return self

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """One may change in time if it acts only between seasons, or only on visits."""
        ends = np.cumsum([0, *self.visits_by_season(self.occasions)]).tolist()
        steps = {"transition": tuple(ends[:-2]), "emission": tuple(range(self.occasions))}
        found = []
        for name, meaning in self.recipe.parameters.items():
            (part, *others) = _parts_with(type(self), name)
            own = () if others else steps.get(part, ())
            found.append(Parameter(name, meaning, steps=own, on_visits=bool(own) and part == "emission"))
        return tuple(found)

    @property
    def present(self) -> list[int]:
        return self.recipe.present or super().present

    def initial(self, at: Any) -> Sequence[Any]:
        rows = self.recipe.at(vars(at))["initial"]
        if not self.conditions_on_first_capture:
            return rows[0]
        return rows * (len(self.recipe.matrices["emission"][0]) - 1) if len(rows) == 1 else rows

    def transition(self, at: Any) -> Matrix:
        return self.recipe.at(vars(at))["transition"]

    def emission(self, at: Any) -> Matrix:
        return self.recipe.at(vars(at))["emission"]

    def known_present(self, y: np.ndarray) -> np.ndarray:
        """After a code that only a unit that is present can give, in the same season."""
        absent = [row for state, row in enumerate(self.description.emission) if state not in self.present]
        proofs = [code for code in range(1, y.max() + 1) if all(row[code] == 0 for row in absent)]
        return super().known_present(np.where(np.isin(y, proofs), 1, np.minimum(y, 0))) & (y != NO_SURVEY)

    def sufficient(self, y: np.ndarray) -> np.ndarray:
        seasons = np.split(y, np.cumsum(self.visits_by_season(y.shape[1]))[:-1], axis=1)
        return np.hstack([np.sort(season, axis=1) for season in seasons])

    def inseparable(self, y: np.ndarray, occasions: Sequence[str]) -> list[Inseparable]:
        return []

    @classmethod
    def _require_seasons(cls, count: int, wanted: bool) -> None:
        if (count > 1) != wanted:
            raise DataError(
                f"{cls.title} has {'a' if wanted else 'no'} transition, so it takes "
                f"{'several seasons' if wanted else 'one season'}, and these data have {count}. "
                f"Say which visits make up each with {option('seasons')}."
            )


@cache
def _parts_with(process: Any, name: str) -> list[str]:
    return sorted(process.recipe.parts_with(name))


@dataclass(frozen=True)
class _Sites(_Following):
    @classmethod
    def _design_of(cls, data: OccupancyData) -> dict[str, Any]:
        data._require_species(False)
        cls._require_seasons(len(data.seasons), False)
        return {}


@dataclass(frozen=True)
class _SitesInSeasons(_Following, DynamicProcess):
    occasions: int = 0

    @classmethod
    def _design_of(cls, data: OccupancyData) -> dict[str, Any]:
        data._require_species(False)
        cls._require_seasons(len(data.seasons), True)
        return {"seasons": data.seasons, "season_labels": data.season_labels}


@dataclass(frozen=True)
class _Marked(_Following, CaptureProcess):
    @classmethod
    def _design_of(cls, data: CaptureData) -> dict[str, Any]:
        if data._is_robust() or not data._knows_order() or data.ends_with_recoveries:
            raise DataError(
                f"{cls.title} follows animals from each occasion to the next, with a survey on each."
            )
        return {"intervals": tuple(data.intervals.tolist())}


@dataclass(frozen=True)
class _Closed(_Following, AbundanceProcess):
    latent = ("present", ())

    @classmethod
    def _design_of(cls, data: CaptureData) -> dict[str, Any]:
        cls._require_seasons(len(data.seasons) if data._is_robust() else 1, False)
        return {}

    @property
    def counted(self) -> dict[str, Derived]:
        return {"N": Derived("", "the number of animals in the population, caught or not")}


@dataclass(frozen=True)
class _Open(_Following, JollySeberProcess):
    occasions: int = 0

    @classmethod
    def _design_of(cls, data: CaptureData) -> dict[str, Any]:
        cls._require_seasons(len(data.seasons) if data._knows_order() else 1, True)
        gaps = tuple(data.intervals[data.intervals > 0].tolist())
        # Nothing says that an animal cannot be away, so captures prove its presence in their own season only.
        return {"seasons": data.seasons, "intervals": gaps, "labels": data.season_labels, "emigrates": True}

    @property
    def methods(self) -> list[Any]:
        return super(JollySeberProcess, self).methods

    @property
    def counted(self) -> dict[str, Derived]:
        return {name: each for name, each in super().counted.items() if name != "recruits"}

    def census(self, by_state: np.ndarray) -> dict[str, np.ndarray]:
        return {"abundance": by_state[..., self.present].sum(axis=-1)}


@cache
def following(text: str) -> type[Process]:
    """The process of a recipe, given as its text."""
    recipe = Recipe.from_text(text)
    still, changing = {None: (_Sites, _SitesInSeasons), "being seen": (_Closed, _Open)}.get(
        recipe.conditions_on, (_Marked, _Marked)
    )
    base = changing if recipe.matrices["transition"] else still
    headline = "N" if recipe.conditions_on == "being seen" else next(iter(recipe.parameters))
    members = {"recipe": recipe, "recipe_text": text, "__reduce__": _reduced, "references": ()}
    process: Any = _FromRecipe(recipe.name, (base,), members | {"headline": headline, "quantity": headline})
    # As with false positives: a state that is not present can be detected.
    emission = enumerate(recipe.matrices["emission"])
    process.ridge_bends = bool(recipe.present) and any(
        row[0] != 1 for state, row in emission if state not in (recipe.present or ())
    )
    # Set afterwards, so that it is not listed among the package's own.
    process.name, process.title = f"own {recipe.name}", recipe.name
    return process


def _rebuilt(text: str, fields: dict[str, Any]) -> Process:
    return following(text)(**fields)


def _reduced(process: Any) -> tuple[Any, ...]:
    return _rebuilt, (process.recipe_text, process.__getstate__())


def _reduced_class(kind: Any) -> Any:
    return (following, (kind.recipe_text,)) if kind.recipe_text else kind.__name__


copyreg.pickle(_FromRecipe, _reduced_class)
