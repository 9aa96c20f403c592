"""The terms of the log-likelihood: each is a count times the log of a mixture."""

import numpy as np

from bnp_ecology.models.specification import Specification


class Terms:
    """One for each distinct history.

    Conditioning on being seen adds one for each distinct design. It has no detection, so its likelihood is
    the chance of ever being seen, and its count is minus the number of units. No move need know.
    """

    def __init__(self, specification: Specification) -> None:
        pool, indices = specification.pool, specification.index_of
        self.histories, self.counts = specification.histories[pool.examples], pool.counts
        designs = {name: predictor.design for name, predictor in specification.predictors.items()}
        # For each formula, (term or 1, step or 1): the cell of its design.
        self.cells = {name: indices(design.index, pool.examples) for name, design in designs.items()}
        self.by_row = {name for name, design in designs.items() if len(design.index) > 1}
        if specification.process.conditions_on_being_seen:
            rows, _, counts = specification.designs
            self.histories = np.vstack([self.histories, specification.surveys[rows]])
            self.counts = np.r_[self.counts, -counts]
            for name, design in designs.items():
                own = np.broadcast_to(self.cells[name], (len(pool.examples), design.index.shape[1]))
                unseen = np.broadcast_to(indices(design.index_if_unseen, rows), (len(rows), own.shape[1]))
                self.cells[name] = np.vstack([own, unseen])
                self.by_row |= {name} if design.response else set()

    def cells_of(self, name: str, terms: np.ndarray, steps: np.ndarray) -> np.ndarray:
        cells = self.cells[name]
        return cells[terms * (len(cells) > 1), steps * (cells.shape[1] > 1)]
