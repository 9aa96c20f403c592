"""The flags that join tables of covariates to the histories."""

from argparse import Action, ArgumentParser, Namespace
from typing import Any


class _Join(Action):
    """Collects (file, options). ``--by`` and ``--join-option`` are about the ``--join`` before them."""

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, text: Any, flag: str | None = None
    ) -> None:
        joins = list(namespace.joins)
        if flag == "--join":
            joins.append((text, {}))
        elif not joins:
            parser.error(f"{flag} goes after the --join FILE that it is about")
        else:
            name, equals, value = ("by", "=", text) if flag == "--by" else text.partition("=")
            if not equals or name in joins[-1][1]:
                parser.error(
                    f"each --join takes one --by, and each --join-option once, as in decimal=. (got {text!r})"
                )
            joins[-1][1][name.replace("-", "_")] = value
        namespace.joins = joins


def add_joining(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("adding covariates")
    for flag, metavar, description in (
        ("--join", "FILE", "a table of covariates with a column of ids or of years; repeat for more"),
        (
            "--by",
            "COLUMN",
            "the key of the last --join, or two such as id,year (found by name, or the first)",
        ),
        ("--join-option", "NAME=X", "how the last --join is written, such as sheet=2 or encoding=cp1250"),
    ):
        group.add_argument(flag, action=_Join, dest="joins", default=(), metavar=metavar, help=description)
    group.add_argument(
        "--first-year", type=int, metavar="YEAR", help="labels the seasons, or else the occasions, as years"
    )
