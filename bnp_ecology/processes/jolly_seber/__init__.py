"""Open populations: Jolly-Seber and the robust design."""

from bnp_ecology.catalogue import Entry

ENTRY = Entry(
    name="jolly-seber",
    position=6,
    help="abundance, recruits and survival in an open population; with seasons, the robust design",
    reads="captures",
    formulas=("phi", "p", "entry", "emigration"),
    counts_abundance=True,
)
