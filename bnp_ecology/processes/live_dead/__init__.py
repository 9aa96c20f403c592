"""Live recaptures with dead recoveries."""

from bnp_ecology.catalogue import Entry

ENTRY = Entry(
    name="live-dead",
    position=10,
    help="survival from live recaptures and dead recoveries",
    reads="captures",
    formulas=("phi", "p", "recovery", "fidelity"),
    extra_code="dead",
    is_default=True,
)
