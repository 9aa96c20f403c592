"""Cormack-Jolly-Seber."""

from bnp_ecology.catalogue import Entry

ENTRY = Entry(
    name="cjs",
    position=1,
    help="survival from capture histories (Cormack-Jolly-Seber)",
    reads="captures",
    formulas=("phi", "p"),
    is_default=True,
)
