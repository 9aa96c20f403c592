"""The processes by name: the package's own in their order, and then those that a user has defined."""

from bnp_ecology import catalogue
from bnp_ecology.data import Histories
from bnp_ecology.errors import DataError
from bnp_ecology.likelihoods.process import DEFINED, Process


def known_processes() -> dict[str, type[Process]]:
    catalogue.import_homes()
    return {name: DEFINED[name] for name in (*catalogue.entries(), *DEFINED)}


def process_named(name: str) -> type[Process]:
    if name not in (known := known_processes()):
        raise DataError(f"the process must be one of {', '.join(known)}, not {name!r}.")
    return known[name]


def process_for(data: Histories) -> type[Process]:
    """The one whose entry makes it the default for this class of data, and for what they hold."""
    defaults = [
        name
        for name, entry in catalogue.entries().items()
        if entry.is_default
        and entry.several == data._has_several()
        and (entry.extra_code, entry.has_species) == (data._extra_code, data._is_community())
        and isinstance(data, process_named(name).data_class)
    ]
    if len(defaults) != 1:
        raise DataError("no one model is the default for data of this design.")
    return process_named(defaults[0])
