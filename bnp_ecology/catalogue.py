"""Finds the processes that the package ships: one for each folder under ``processes``.

Listing them imports neither PyMC nor Numba, since the command line does so before anything else.
"""

import pkgutil
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from types import MappingProxyType, ModuleType
from typing import Any, Literal, NamedTuple

_HOMES = "bnp_ecology.processes"


class Entry(NamedTuple):
    """What the ``__init__.py`` of a process's folder says of it, as ``ENTRY``."""

    name: str
    position: int  # in help texts
    help: str
    reads: Literal["captures", "occupancy"]
    formulas: tuple[str, ...]
    several: bool = False  # whether its data have several states or seasons
    read_options: Mapping[str, str] = MappingProxyType({})  # unless the user gives others
    is_default: bool = False  # for data of this kind, where no process is named
    counts_abundance: bool = False  # every animal seen counts, and captures may have seasons or no order
    has_species: bool = False  # its data are a community
    extra_code: str = ""  # the option that its data must be read with: "uncertain", "dead" or "states"


@cache
def _homes() -> dict[str, ModuleType]:
    folders = pkgutil.iter_modules(import_module(_HOMES).__path__, f"{_HOMES}.")
    homes = [import_module(folder.name) for folder in folders if folder.ispkg]
    return {home.ENTRY.name: home for home in sorted(homes, key=lambda home: home.ENTRY.position)}


def entries() -> dict[str, Entry]:
    return {name: home.ENTRY for name, home in _homes().items()}


def module_of(process: str, module: str) -> ModuleType:
    return import_module(f"{_homes()[process].__name__}.{module}")


def process_of_recipe(text: str) -> Any:
    """A user's own, which is built on those here."""
    return import_module("bnp_ecology.own.following").following(text)


@cache
def import_homes() -> None:
    """A process or a form is known once its class is defined."""
    for process, home in _homes().items():
        for module in pkgutil.iter_modules(home.__path__):
            module_of(process, module.name)
