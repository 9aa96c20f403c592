"""Communities: many species at the same sites."""

from bnp_ecology.catalogue import Entry

ENTRY = Entry(
    name="community",
    position=7,
    help="occupancy of many species at once, and their richness",
    reads="occupancy",
    formulas=("psi", "p"),
    has_species=True,
    is_default=True,
)
