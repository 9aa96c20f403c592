"""Multi-state capture-recapture."""

from bnp_ecology.catalogue import Entry

ENTRY = Entry(
    name="multistate",
    position=4,
    help="survival and movement between states (Arnason-Schwarz)",
    reads="captures",
    formulas=("phi", "movement", "p"),
    several=True,
    read_options={"states": "auto"},
    is_default=True,
)
