"""The errors and warnings that the package raises."""

import warnings
from collections.abc import Iterable
from pathlib import Path


class DataError(ValueError):
    """The input cannot be used. The message gives the place, the cause and the remedy."""


class CellError(DataError):
    """A fault in one row or cell, kept apart from its place so that a reader can name the file's own row."""

    def __init__(self, problem: str, row: int = 0, column: int | None = None) -> None:
        super().__init__(problem, row, column)
        self.problem, self.row, self.column = problem, row, column

    def __str__(self) -> str:
        column = "" if self.column is None else f", occasion {self.column + 1}"
        return f"row {self.row + 1}{column}: {self.problem}"


class DataWarning(UserWarning):
    """The input was used, but may not mean what it was taken to mean."""


class Guess(str):
    """A reader's note on a guess that decides how many units or detections there are. It also warns."""


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior."""


class IdentifiabilityWarning(UserWarning):
    """The draws are right, but the prior and not the data decides part of the answer."""


def warn(messages: Iterable[str], category: type[Warning]) -> None:
    """Points at the user's own line."""
    for message in messages:
        warnings.warn(message, category, skip_file_prefixes=(str(Path(__file__).parent),))


def option(name: str, value: object = None) -> str:
    """An option as it is typed in Python and on the command line."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{name}= ({flag})"
    typed = ",".join(map(str, value)) if isinstance(value, list) else value
    if set(str(typed)) & set(" <>"):
        typed = f'"{typed}"'
    return f"{name}={value!r} ({flag} {typed})"


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
