"""The collapsed sampler as a PyMC step method."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_random_generator
from pytensor.graph.replace import graph_replace

from bnp_ecology.errors import DataError
from bnp_ecology.sampling.collapsed.labels import with_labels_if_needed
from bnp_ecology.sampling.collapsed.problem import Unsuitable, pose_model
from bnp_ecology.sampling.collapsed.runner import Runner

type Point = dict[str, np.ndarray]

_DRAWS_AT_ONCE = 250


class CollapsedStep(BlockedStep):
    """The sampler behind ``fit``, for ``pm.sample(step=be.CollapsedStep())``.

    It samples all the variables of an unchanged factory model, and refuses any other. Each chain starts at
    a random point of its own, so ``initvals`` has no effect. ``fit`` is faster, since PyMC spends about a
    tenth of a millisecond on each draw.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> with be.occupancy_homogeneous(sites):
    ...     step = be.CollapsedStep()  # for pm.sample(step=step)
    >>> len(step.vars)
    2
    """

    name = "collapsed"
    _state_class = StepMethodState
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"total_log_likelihood": (float, [])}

    def __init__(self, *, model: pm.Model | None = None, rng: Any = None, **_: Any) -> None:
        self._model = model = pm.modelcontext(model)
        self._posed()
        self.vars = model.value_vars
        self.var_names = [value.name for value in self.vars]
        natural = {rv: rv.type(name=rv.name) for rv in model.free_RVs}
        transformed = [
            value
            if (transform := model.rvs_to_transforms[rv]) is None
            else transform.forward(value, *rv.owner.inputs)
            for rv, value in natural.items()
        ]
        self._names = {rv.name: model.rvs_to_values[rv].name for rv in natural}
        self._transform = pm.compile(
            list(natural.values()), graph_replace(transformed, natural, strict=False)
        )
        self.setup_chain(get_random_generator(rng), 1000, 1000)

    def _posed(self) -> Any:
        try:
            return pose_model(self._model)
        except Unsuitable as reason:
            raise DataError(
                f"CollapsedStep cannot sample this model, because {reason}. Use be.fit."
            ) from None

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._lengths = (max(tune, 100), draws)
        self._runner: Runner | None = None
        self._waiting: list[tuple[Point, float]] = []

    def __getstate__(self) -> dict[str, Any]:
        # A runner holds addresses that mean nothing in another process.
        return self.__dict__ | {"_runner": None}

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        if self._runner is None:
            # Posed again, in case a term was added after the step was made.
            self._runner = Runner(self._posed(), self.rng.spawn(1))
            self._runner.tune(*self._lengths)
        if not self._waiting:
            run = self._runner.draw(_DRAWS_AT_ONCE)
            if run.interrupted:
                raise KeyboardInterrupt
            draws = with_labels_if_needed(self._runner.problem.specification, run.draws, self.rng)
            columns = [draws[name].values[0] for name in self._names]
            points = [
                dict(zip(self._names.values(), self._transform(*row), strict=True))
                for row in zip(*columns, strict=True)
            ]
            self._waiting = list(zip(points, run.statistics["total_log_likelihood"].values[0], strict=True))[
                ::-1
            ]
        update, log_likelihood = self._waiting.pop()
        return point | update, [{"total_log_likelihood": log_likelihood}]
