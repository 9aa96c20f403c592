"""Published work that a report cites."""

from typing import NamedTuple


class Reference(NamedTuple):
    cited: str  # as in running text: "Seber 1965"
    listed: str  # as in a list of references


def cite(*references: Reference) -> str:
    """What follows the words that they support, or nothing."""
    return f" ({'; '.join(each.cited for each in references)})" if references else ""
