"""The errors and warnings that the package raises."""

import warnings
from collections.abc import Iterable
from pathlib import Path


class DataError(ValueError):
    """The input cannot be used. The message gives the place, the cause and the remedy.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> try:
    ...     be.CaptureData(["110", "10"])
    ... except be.DataError as error:
    ...     print(isinstance(error, ValueError))
    True
    """


class CellError(DataError):
    """A fault in one row or cell, kept apart from its place so that a reader can name the file's own row."""

    def __init__(self, problem: str, row: int = 0, column: int | None = None) -> None:
        super().__init__(problem, row, column)
        self.problem, self.row, self.column = problem, row, column

    def __str__(self) -> str:
        column = "" if self.column is None else f", occasion {self.column + 1}"
        return f"row {self.row + 1}{column}: {self.problem}"


class DataWarning(UserWarning):
    """The input was used, but may not mean what it was taken to mean.

    Examples
    --------
    >>> import warnings, bnp_ecology as be
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     birds = be.CaptureData(["110", "101"]).relabelled([2001, 2002, 2005])  # uneven, with no intervals
    >>> be.DataWarning in [warning.category for warning in caught]
    True
    """


class Guess(str):
    """A reader's note on a guess that decides how many units or detections there are. It also warns."""


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior.

    Examples
    --------
    >>> import warnings, bnp_ecology as be
    >>> sites = be.OccupancyData.from_counts([40, 15, 20, 15, 10])
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = be.fit(be.occupancy_homogeneous(sites), draws=20, random_seed=1, progressbar=False)
    >>> be.ConvergenceWarning in [warning.category for warning in caught]
    True
    """


class IdentifiabilityWarning(UserWarning):
    """The draws are right, but the prior and not the data decides part of the answer.

    Examples
    --------
    >>> import warnings, bnp_ecology as be
    >>> birds = be.simulate_captures(200, 5, phi=0.7, p=0.6, random_seed=1)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = be.cjs_homogeneous(birds, phi="~ time", p="~ time")  # the last phi and p are confounded
    >>> be.IdentifiabilityWarning in [warning.category for warning in caught]
    True
    """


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
