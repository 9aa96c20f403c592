"""E-SURGE's headed format: H: above the histories, S: above the counts, and comments as in MARK."""

import re
from dataclasses import replace

from bnp_ecology.errors import DataError
from bnp_ecology.io.text import Text

_COMMENT = re.compile(rb"/\*.{0,10000}?\*/", re.DOTALL)
_PROBE_BYTES = 20_000


def as_plain_table(text: Text) -> Text | None:
    """The text without its comments, if it has an E-SURGE header. Every row keeps its number."""
    if not re.match(rb"\s*H:\s", _COMMENT.sub(b"", text.content[:_PROBE_BYTES])):
        return None
    return replace(text, content=_COMMENT.sub(lambda found: b"\n" * found[0].count(b"\n"), text.content))


def with_numbered_occasions(names: list[str]) -> list[str]:
    """A history with a column for each occasion has H: above each."""
    if names.count("S:") > 1:
        raise DataError(
            "there is a column of counts, S:, for each group. Give each group rows of its own, with one "
            "S: column and the group's name in a column $COV:group."
        )
    if names.count("H:") < 2:
        return names
    occasions = iter(range(1, len(names) + 1))
    return [f"H:{next(occasions)}" if name == "H:" else name for name in names]
