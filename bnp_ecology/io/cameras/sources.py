"""Finds the two tables in a folder, a zip, a package or a workbook. Nothing is fetched or unpacked."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from bnp_ecology.errors import DataError, Guess, option
from bnp_ecology.io.cameras.columns import CameraTable, naming
from bnp_ecology.io.delimited import read_delimited
from bnp_ecology.io.options import ReadOptions
from bnp_ecology.io.table import Table
from bnp_ecology.io.text import MAX_FILE_BYTES, open_file, read_text
from bnp_ecology.io.workbook import read_sheets, sheet_table

type Source = str | os.PathLike[str] | pd.DataFrame
type Place = Path | zipfile.Path

_DESCRIPTOR = "datapackage.json"
_RESOURCES = {"records": "observations", "deployments": "deployments"}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


def _is_archive(path: Path) -> bool:
    """A workbook is a zip too."""
    return path.suffix.lower() == ".zip"


def is_package(source: str) -> bool:
    path = Path(source).expanduser()
    return os.path.isdir(path) or _is_archive(path) or path.suffix.lower() == ".json"


@contextmanager
def _opened(place: Place) -> Iterator[Any]:
    if isinstance(place, Path):
        with open_file(place) as file:
            yield file
        return
    if place.root.getinfo(place.at).file_size > MAX_FILE_BYTES:
        raise DataError(f"unpacked, it is past the limit of {MAX_FILE_BYTES // 2**30} GiB.")
    try:
        member: Any = place.open("rb")
        with io.BufferedReader(member) as file:
            yield file
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError):
        raise DataError("the zip is damaged, locked or packed in an unusual way. Unpack it first.") from None


def _contents(folder: Place) -> list[Place]:
    places: list[Place] = list(folder.iterdir())
    shown = [place for place in places if not place.name.startswith((".", "~$", "__MACOSX"))]
    return sorted(shown, key=lambda place: place.name)


@dataclass
class Finder:
    options: ReadOptions
    parts: Mapping[str, str]
    notes: list[str]

    def both(self, source: Source, deployments: Source | None) -> tuple[CameraTable, CameraTable]:
        wanted = ["records"] if deployments is not None else ["records", "deployments"]
        found = self._from(source, wanted)
        if deployments is not None:
            found |= self._from(deployments, ["deployments"])
        for part, name in self.parts.items():
            if name != "none" and not any(name in each.table.names for each in found.values()):
                raise DataError(f"{option('columns')} gives {name!r} as the {part}, but no table has it.")
        for each in found.values():
            with naming(each.name):
                each.table.check_intact()
        return found["records"], found["deployments"]

    def _from(self, source: Source, wanted: list[str]) -> dict[str, CameraTable]:
        if isinstance(source, pd.DataFrame):
            name = f"the DataFrame of {wanted[0]}"
            return self._chosen([self._of_frame(source, name)], wanted, name)
        if not isinstance(source, str | os.PathLike):
            raise DataError(f"read_camera_traps takes paths or DataFrames, not {type(source).__name__}.")
        path = Path(source).expanduser()
        if os.path.isdir(path):
            return self._from_folder(path, wanted)
        if path.suffix.lower() == ".json":
            return self._from_package(path, path.parent, wanted)
        if not _is_archive(path):
            return self._chosen(self._tables(path, self.options), wanted, str(path))
        with naming(str(path)):
            file = open_file(path)
        try:
            with file, zipfile.ZipFile(file) as archive:
                return self._from_folder(zipfile.Path(archive), wanted)
        except (zipfile.BadZipFile, NotImplementedError):
            raise DataError(f"{path}: this is not a zip, or it is damaged. Copy it again.") from None

    def _from_folder(self, folder: Place, wanted: list[str]) -> dict[str, CameraTable]:
        try:
            inside = _contents(folder)
            while len(inside) == 1 and inside[0].is_dir():
                folder = inside[0]
                inside = _contents(folder)
        except OSError as error:
            raise DataError(f"{folder}: it cannot be read: {error.strerror}.") from None
        if (folder / _DESCRIPTOR).is_file():
            return self._from_package(folder / _DESCRIPTOR, folder, wanted)
        files = [place for place in inside if place.is_file() and place.suffix.lower() in _TABLE_SUFFIXES]
        standard = [place for place in files if place.stem.lower() in map(_RESOURCES.get, wanted)]
        tables, failures = [], []
        for place in standard if len(standard) == len(wanted) else files:
            try:
                tables += self._tables(place, self.options)
            except DataError as error:
                failures.append(str(error))
        try:
            found = self._chosen(tables, wanted, str(folder), alone=False)
        except DataError as error:
            raise DataError(" ".join([*failures, str(error)])) from None
        self.notes += [Guess(f"A file was passed over. {text}") for text in failures if ".txt: " not in text]
        return found

    def _from_package(self, descriptor: Place, folder: Place, wanted: list[str]) -> dict[str, CameraTable]:
        with naming(str(descriptor)), _opened(descriptor) as file:
            content = read_text(file, None).content
            try:
                listed = {resource["name"]: resource for resource in json.loads(content)["resources"]}
            except json.JSONDecodeError as error:
                raise DataError(f"line {error.lineno}: this is not JSON: {error.msg}.") from None
            except (KeyError, TypeError, RecursionError):
                raise DataError("it has no list of named resources, as a Camtrap DP has.") from None
        found = {}
        for kind in wanted:
            if (resource := listed.get(name := _RESOURCES[kind])) is None:
                raise DataError(f"{descriptor}: it lists no resource {name!r}, as a Camtrap DP does.")
            rows = resource.get("data")
            if isinstance(rows, list) and all(isinstance(row, dict) for row in rows):
                found[kind] = self._of_frame(pd.DataFrame(rows), f"{descriptor}, {name}")
                continue
            with naming(str(descriptor)):
                place = self._resource_file(folder, resource.get("path"), name)
            # The text layer knows UTF-8, and also what a spreadsheet has since made of it.
            stated = str(resource.get("encoding") or "utf-8").lower()
            encoding = self.options.encoding or (None if stated in ("utf-8", "utf8") else stated)
            tables = self._tables(place, replace(self.options, encoding=encoding))
            found |= self._chosen(tables, [kind], str(place))
        return found

    def _resource_file(self, folder: Place, path: Any, name: str) -> Place:
        if isinstance(path, list) and len(path) == 1:
            path = path[0]
        if not isinstance(path, str):
            raise DataError(f"the {name} must be in one file, but their path is {path!r}. Join the parts.")
        parts = PurePosixPath(path.replace("\\", "/"))
        if "://" in path:
            if not (copy := folder / parts.name).is_file():
                raise DataError(
                    f"the {name} are at {path}, and nothing is fetched. Save them beside it as {parts.name}."
                )
            self.notes.append(f"{parts.name} was read in place of {path}, since nothing is fetched.")
            return copy
        if parts.is_absolute() or ".." in parts.parts or ":" in path or "\0" in path:
            raise DataError(f"the path {path!r} leads out of the package. Put the {name} in its folder.")
        if not (place := folder / str(parts)).is_file():
            raise DataError(f"it names {path!r}, which is not there. Put the {name} in its folder.")
        return place

    def _of_frame(self, frame: pd.DataFrame, name: str) -> CameraTable:
        with naming(name):
            return CameraTable(name, Table.from_frame(frame, self.options.decimal), self.parts)

    def _tables(self, place: Place, options: ReadOptions) -> list[CameraTable]:
        with naming(name := str(place)), _opened(place) as file:
            if not file.peek(4).startswith(b"PK\x03\x04"):
                table = read_delimited(read_text(file, options.encoding), options)
                return [CameraTable(name, table, self.parts)]
            sheets, tables = read_sheets(file, options), []
            for title, sheet in sheets.items():
                try:
                    table = sheet_table(title, sheet, options)
                except DataError:
                    if len(sheets) == 1:
                        raise
                else:
                    tables.append(CameraTable(f"{name} [{title}]", table, self.parts))
            return tables

    def _chosen(
        self, tables: list[CameraTable], wanted: list[str], name: str, alone: bool = True
    ) -> dict[str, CameraTable]:
        if alone and len(tables) == 1:
            if wanted[0] == "records" and tables[0].holds_deployments:
                raise DataError(
                    f"{name}: these are deployments. Give the records first, and these as "
                    f"{option('deployments')}."
                )
            if len(wanted) == 1:
                return {wanted[0]: tables[0]}
        found = {}
        for kind in wanted:
            fitting = [table for table in tables if getattr(table, f"holds_{kind}")]
            if len(fitting) > 1:
                raise DataError(
                    f"the {kind} could be in {' or '.join(table.name for table in fitting)}. "
                    f"Give the file of records, and the other as {option('deployments')}."
                )
            if not fitting:
                has = "a species and a time" if kind == "records" else "dates of set-up and retrieval"
                raise DataError(
                    f"{name}: there is no table of {kind}, with {has}. "
                    + f"Give it as {option('deployments')}. " * (kind == "deployments")
                    + f"If its columns have names of their own, give {option('columns')}."
                )
            found[kind] = fitting[0]
        return found
