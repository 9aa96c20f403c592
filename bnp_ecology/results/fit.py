"""The DataTree that ``fit`` and ``load`` return."""

import warnings
from contextlib import suppress
from typing import TYPE_CHECKING

import xarray as xr

if TYPE_CHECKING:
    from bnp_ecology.results.overview import Overview


class Fit(xr.DataTree):
    """It differs from any other DataTree only in how it shows. ``print`` gives xarray's listing."""

    __slots__ = ()

    @classmethod
    def of(cls, tree: xr.DataTree) -> "Fit":
        return cls(tree.to_dataset(), dict(tree.children), tree.name)

    def _overview(self) -> "Overview | None":
        """None for one group of a fit, or a tree that is no longer a whole fit."""
        # Imported here, since the results need the sampling that makes a fit.
        from bnp_ecology.results.overview import Overview

        if "posterior" in self.children:
            # A user may have changed the tree in any way, and looking at it must still work.
            with suppress(Exception), warnings.catch_warnings(action="ignore"):
                return Overview.of(self)
        return None

    def __repr__(self) -> str:
        overview = self._overview()
        return overview.text() if overview else super().__repr__()

    def _repr_html_(self) -> str:
        overview, tree = self._overview(), super()._repr_html_()
        return overview.html(tree) if overview else tree
