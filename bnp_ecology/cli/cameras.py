"""The flags that make histories from camera traps."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from bnp_ecology.data import OccupancyData
from bnp_ecology.errors import DataError
from bnp_ecology.io.cameras.reading import SHARED_OPTIONS, read_camera_traps
from bnp_ecology.io.cameras.sources import is_package

_FLAGS = {
    "deployments": "the table of deployments or stations, if FILE holds only the records",
    "days": "the length of an occasion (7)",
    "start": "occasions run from each site's 'setup' (the default), the first of the 'survey', or a date",
    "min_days": "an occasion with less effort is no survey (0)",
    "faults": "'exclude' (the default) or 'ignore' the days of Problem1_from to Problem1_to, and so on",
    "outside": "'refuse' (the default) or 'drop' records with no camera out, or at an unknown station",
    "timezone": "where days begin at midnight, such as Europe/Brussels",
    "level": "'event' (the default) or 'media': which decides where both classify an event",
    "columns": "your own names for columns, such as station=Trap,time=When",
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_cameras(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "camera traps", "FILE may be a Camtrap DP, or camtrapR's tables. --species then names those to read."
    )
    for name, description in _FLAGS.items():
        group.add_argument(_flag(name), metavar="X", help=description)


def are_cameras(arguments: Namespace) -> bool:
    if not hasattr(arguments, "deployments"):
        return False
    asked = any(getattr(arguments, name) is not None for name in _FLAGS)
    return asked or is_package(arguments.file)


def camera_files(arguments: Namespace) -> list[str]:
    """The tables that may be read besides FILE, and so must not be written over."""
    if not are_cameras(arguments):
        return []
    path = Path(arguments.file).expanduser()
    folder = path.parent if path.suffix.lower() == ".json" else path
    return [*map(str, folder.glob("*.[cCtT][sS][vV]")), *filter(None, [arguments.deployments])]


def read_cameras(arguments: Namespace, options: dict[str, Any]) -> OccupancyData:
    given = options | {name: getattr(arguments, name) for name in _FLAGS}
    given = {name: value for name, value in given.items() if value is not None}
    if "species" not in given and "only_species" in given:
        given["species"] = given.pop("only_species")
    for name in given:
        if name not in ("species", *_FLAGS, *SHARED_OPTIONS):
            raise DataError(f"{arguments.file}: {_flag(name)} has no use with camera traps. Leave it out.")
    return read_camera_traps(arguments.file, **given)
