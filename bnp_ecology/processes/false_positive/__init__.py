"""Occupancy with false positives."""

from bnp_ecology.catalogue import Entry

ENTRY = Entry(
    name="false-positive",
    position=8,
    help="occupancy when some detections are uncertain, and may be false",
    reads="occupancy",
    formulas=("psi", "p", "certainty", "false_positive"),
    extra_code="uncertain",
    is_default=True,
)
