"""Jolly-Seber: the members of a super-population enter, survive, and may be away for a season."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bnp_ecology.data import CaptureData
from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.errors import DataError, option
from bnp_ecology.likelihoods.arrivals import Arrivals
from bnp_ecology.likelihoods.chain import Matrix
from bnp_ecology.likelihoods.parameters import Parameter
from bnp_ecology.likelihoods.process import BuiltIn, Derived, Inseparable, Statement, after_a_detection
from bnp_ecology.processes.abundance import AbundanceProcess
from bnp_ecology.references import Reference

_WAITING, _PRESENT = range(2)
_POLLOCK = Reference(
    "Pollock 1982",
    "Pollock, K. H. (1982). A capture-recapture design robust to unequal probability of capture. "
    "Journal of Wildlife Management 46, 752-757.",
)
_KENDALL = Reference(
    "Kendall et al. 1997",
    "Kendall, W. L., Nichols, J. D. and Hines, J. E. (1997). Estimating temporary emigration using "
    "capture-recapture data with Pollock's robust design. Ecology 78, 563-578.",
)


@dataclass(frozen=True)
class JollySeberProcess(AbundanceProcess):
    name = "jolly-seber"
    title = "Jolly-Seber"
    quantity = "the size of the super-population"
    relative_cost = 15
    axis_labels: ClassVar[dict[str, str]] = {
        "N": "Super-population N",
        "phi": "Survival φ",
        "abundance": "Abundance",
    }
    calibration_design: ClassVar[dict[str, Any]] = {"seasons": [2, 1, 2, 1], "intervals": [1, 2, 1]}
    references = (
        Reference(
            "Schwarz and Arnason 1996",
            "Schwarz, C. J. and Arnason, A. N. (1996). A general methodology for the analysis of "
            "capture-recapture experiments in open populations. Biometrics 52, 860-873.",
        ),
    )
    seasons: tuple[int, ...]
    intervals: tuple[float, ...]  # between the seasons
    labels: tuple[str, ...]
    emigrates: bool = False
    entry_is_free: bool = True

    @classmethod
    def of(cls, data: CaptureData) -> Self:
        data._require_design(several=False, seasons=True)
        if len(data.seasons) < 2:
            raise DataError(
                "these data have one season, so nobody enters or dies. "
                "Fit them with closed_model (bnp-ecology ... closed)."
            )
        return cls(data.seasons, tuple(data.intervals[data.intervals > 0].tolist()), data.season_labels)

    def given(self, formulas: Collection[str]) -> Self:
        if "emigration" in formulas and not self._is_robust:
            raise DataError(
                "with one occasion a season, an animal that is away cannot be told from one that was missed. "
                f"Emigration needs the robust design: give the occasions in each season, as in "
                f"{option('seasons', [3, 3, 2])}."
            )
        return replace(self, emigrates="emigration" in formulas, entry_is_free="entry" not in formulas)

    @property
    def _is_robust(self) -> bool:
        return max(self.seasons) > 1

    @property
    def suits_cjs_tests(self) -> bool:  # type: ignore[override]
        return not self._is_robust

    @property
    def methods(self) -> list[Statement]:
        robust = Statement(
            "The population was closed within each season, as in the robust design", (_POLLOCK,)
        )
        away = Statement(
            "Survivors could be away for a season, whether or not they had been before (random temporary "
            "emigration), and abundance leaves out those that were",
            (_KENDALL,),
        )
        counts = Statement("N is the super-population, and abundance and recruits are realised numbers")
        return [*[robust] * self._is_robust, *[away] * self.emigrates, *super().methods, counts]

    @property
    def _time(self) -> str:
        return "season" if self._is_robust else "occasion"

    @property
    def _at_each(self) -> str:
        return "in each season" if self._is_robust else "on each occasion"

    @property
    def _starts(self) -> list[int]:
        return np.cumsum([0, *self.seasons[:-1]]).tolist()

    @property
    def latent(self) -> tuple[str, tuple[str, ...]]:  # type: ignore[override]
        return "present", (self._time,)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        steps, time = tuple(self._starts[:-1]), self._time
        entry = f"the share of the super-population that is first there {self._at_each}"
        away = "the probability that a survivor is away, and cannot be caught, in the next season"
        return (
            Parameter("phi", "the probability of surviving, and staying, over one unit of time", steps=steps),
            Arrivals("entry", entry, dims=(time,), preceded_by=steps),
            *[Parameter("emigration", away, steps=steps)] * self.emigrates,
        )

    @property
    def coords(self) -> dict[str, Sequence[str]]:
        return {self._time: self.labels}

    @property
    def counted(self) -> dict[str, Derived]:
        time = self._time
        return {
            "N": Derived(
                "", "the super-population: all the animals that were there at any time, caught or not"
            ),
            "abundance": Derived(time, f"the number of animals present {self._at_each}"),
            "recruits": Derived(
                time, f"the number that are there for the first time {self._at_each}", is_a_gain=True
            ),
        }

    def census(self, by_state: np.ndarray) -> dict[str, np.ndarray]:
        waiting, everyone = by_state[..., _WAITING], by_state[..., :1, :].sum(axis=-1)
        return {"abundance": by_state[..., _PRESENT], "recruits": -np.diff(waiting, prepend=everyone)}

    def visits_by_season(self, occasions: int) -> tuple[int, ...]:
        return self.seasons

    @property
    def season_intervals(self) -> tuple[float, ...]:
        return () if set(self.intervals) == {1} else self.intervals

    def initial(self, at: Any) -> Sequence[Any]:
        """The states are not yet entered, present, dead, and with emigration, away."""
        return [1 - at.entry[0], at.entry[0], 0, *[0] * self.emigrates]

    def transition(self, at: Any) -> Matrix:
        survives, enters, away = at.phi**at.interval, at.entry[1], at.emigration if self.emigrates else 0
        living = [0, survives * (1 - away), 1 - survives, survives * away]
        matrix = [[1 - enters, enters, 0, 0], living, [0, 0, 1, 0], living]
        return [row[: 3 + self.emigrates] for row in matrix[: 3 + self.emigrates]]

    def emission(self, at: Any) -> Matrix:
        return [[1, 0], [1 - at.p, at.p], *[[1, 0]] * (1 + self.emigrates)]

    def step_ends(self, parameter: Parameter) -> list[int]:
        return self._starts[1:]

    def step_labels(self, parameter: Parameter, occasions: Sequence[str]) -> pd.Index:
        if parameter.on_visits:
            return super().step_labels(parameter, occasions)
        return pd.Index(self.labels[1:] if parameter.name == "entry" else self.labels[:-1], name=self._time)

    def clock(self, data: CaptureData) -> np.ndarray:
        return np.r_[0, data.intervals.cumsum()]

    def built_in(self, data: CaptureData, parameter: Parameter) -> dict[str, BuiltIn]:
        found = super().built_in(data, parameter)
        if self._is_robust and parameter.on_visits:
            season = np.repeat(np.arange(len(self.seasons), dtype=float), self.seasons)
            return found | {"season": BuiltIn(season[None], self.labels, gives_way=True)}
        return found | ({"season": found["time"]._replace(gives_way=True)} if self._is_robust else {})

    def chances(self, y: np.ndarray) -> np.ndarray:
        # Most animals are there for a few of the seasons only.
        return np.ceil(super().chances(y) * min(1, 2.5 / len(self.seasons)))

    def known_present(self, y: np.ndarray) -> np.ndarray:
        known = np.hstack([after_a_detection(part) for part in np.split(y, self._starts[1:], axis=1)])
        if not self.emigrates:
            known |= after_a_detection(y) & after_a_detection(y[:, ::-1])[:, ::-1]
        return known & (y != NO_SURVEY)

    def sufficient(self, y: np.ndarray) -> np.ndarray:
        return np.hstack(
            [np.add.reduceat(cells, self._starts, axis=1, dtype=int) for cells in (y > 0, y == 0)]
        )

    def inseparable(self, y: np.ndarray, occasions: Sequence[str]) -> list[Inseparable]:
        found, last = [], len(self.seasons) - 1
        if self.seasons[0] == 1 and self.entry_is_free:
            caution = (
                f"p has a value of its own at {occasions[0]}, where none is marked, so the data give only "
                "its product with the first abundance. The prior splits it, and so decides N, the first "
                "abundance and the first two recruits. Let that occasion share its p with others, or fix it."
            )
            found.append(Inseparable({"p": 0}, caution))
        if self.seasons[-1] == 1:
            caution = (
                f"phi and p both vary by time, so the data give only the product of phi from "
                f"{self.labels[last - 1]} and p at {occasions[-1]}. The prior splits it: report neither, nor "
                "N, the last abundance or the last recruits."
            )
            found.append(Inseparable({"p": len(occasions) - 1, "phi": last - 1}, caution))
        return found
