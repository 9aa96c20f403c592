"""Dynamic occupancy."""

from bnp_ecology.catalogue import Entry

ENTRY = Entry(
    name="dynamic",
    position=3,
    help="occupancy over several seasons",
    reads="occupancy",
    formulas=("psi", "colonisation", "extinction", "p"),
    several=True,
    is_default=True,
)
