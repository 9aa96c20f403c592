"""Closed populations."""

from bnp_ecology.catalogue import Entry

ENTRY = Entry(
    name="closed",
    position=5,
    help="the size of a closed population, from capture histories",
    reads="captures",
    formulas=("p",),
    counts_abundance=True,
)
