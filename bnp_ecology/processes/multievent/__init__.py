"""Multi-state capture-recapture with states that are not always known."""

from bnp_ecology.catalogue import Entry

ENTRY = Entry(
    name="multievent",
    position=9,
    help="survival and movement when the state is not always known at capture",
    reads="captures",
    formulas=("phi", "movement", "p", "assignment", "initial"),
    several=True,
    read_options={"states": "auto"},
    extra_code="uncertain",
    is_default=True,
)
