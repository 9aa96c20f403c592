"""Survival, occupancy, abundance and species richness when detection differs between animals or sites."""

import sys
from importlib import import_module

import lazy_loader

# The public names are listed in __init__.pyi and imported on first use, so that reading a file does not
# wait for PyMC.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    found = _load(name)
    if f"{__name__}.heterogeneity.crp" in sys.modules:
        # Whoever can build a CRP needs PyMC to know its step method.
        import_module(f"{__name__}.sampling")
    return found
