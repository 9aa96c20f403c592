"""Writing files safely."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bnp_ecology.errors import DataError

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def _file_beside(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise DataError(f"{path} cannot be written: it is a folder or a device. Give the name of a file.")
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        temporary.touch(exist_ok=False)
        try:
            yield temporary, target
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(path, error) from None


def unwritable(path: str | os.PathLike[str], error: OSError) -> DataError:
    may_be_open = isinstance(error, PermissionError) and os.path.isfile(path)
    remedy = "Close it if another program has it open, or choose" if may_be_open else "Choose"
    return DataError(f"{path} cannot be written: {error.strerror or error}. {remedy} another place.")


def check_writable(path: str | os.PathLike[str]) -> None:
    """For use before a long computation."""
    with _file_beside(path) as (_, target):
        if target.exists():
            # Windows will not replace a file that is open or read-only. Neither test changes the file.
            target.replace(target)
            if os.name == "nt":
                target.open("r+b").close()


@contextmanager
def atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file that takes the place of ``path`` only once it is whole."""
    with _file_beside(path) as (temporary, target):
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        temporary.replace(target)


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_STARTS_A_FORMULA) else cell


def to_csv(table: pd.DataFrame) -> str:
    """With an apostrophe before any text that a spreadsheet would run as a formula."""
    return table.reset_index().map(_as_text).rename(columns=_as_text).to_csv(index=False, lineterminator="\n")
