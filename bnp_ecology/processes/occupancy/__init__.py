"""Single-season occupancy."""

from bnp_ecology.catalogue import Entry

ENTRY = Entry(
    name="occupancy",
    position=2,
    help="occupancy in one season",
    reads="occupancy",
    formulas=("psi", "p"),
    is_default=True,
)
