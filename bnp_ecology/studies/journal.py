"""Results on disk, one line each as they come, so that a killed run resumes."""

import json
import os
from pathlib import Path
from typing import Any

from bnp_ecology.errors import DataError
from bnp_ecology.io.output import atomically, unwritable

type Row = dict[str, Any]


class Journal:
    """The first line holds the settings that all results share. Without a path, nothing is written."""

    def __init__(self, path: str | os.PathLike[str] | None, settings: Row) -> None:
        self.path = None if path is None else Path(path).expanduser()
        self.rows: dict[str, Row] = {}
        header = {"bnp_ecology_journal": 1, "settings": settings}
        if self.path is None:
            return
        if self.path.is_file() and self.path.stat().st_size:
            self._resume(self.path, header)
        else:
            with atomically(self.path) as temporary:
                temporary.write_text(json.dumps(header) + "\n")

    def _resume(self, path: Path, header: Row) -> None:
        whole, _, torn = path.read_bytes().rpartition(b"\n")
        try:
            first, *rows = map(json.loads, whole.split(b"\n"))
            settings, self.rows = first["settings"], {row.pop("key"): row for row in rows}
        except (ValueError, KeyError, TypeError, AttributeError):
            raise DataError(
                f"{path} is damaged, or does not hold the results of a study. Give another path."
            ) from None
        if first != header:
            raise DataError(
                f"{path} holds results with other settings ({settings}). Use those, or another path."
            )
        self._append(path, "")  # fails now, and not after the first fit
        if torn:
            # A line that was being written when the run was killed.
            os.truncate(path, len(whole) + 1)

    def is_done(self, key: str) -> bool:
        """A failure may have been the machine's, so it is tried again. The later line then counts."""
        return key in self.rows and self.rows[key].get("status") != "failed"

    def add(self, key: str, row: Row) -> None:
        line = json.dumps({"key": key} | row)
        # Read back, so that a fresh result is exactly what a resumed run would see.
        self.rows[key] = json.loads(json.dumps(row))
        if self.path is not None:
            self._append(self.path, line + "\n")

    @staticmethod
    def _append(path: Path, text: str) -> None:
        try:
            with path.open("a") as file:
                file.write(text)
        except OSError as error:
            raise unwritable(path, error) from None
