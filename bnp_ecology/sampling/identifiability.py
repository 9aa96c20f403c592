"""Cases where the prior, and not the data, decides part of the answer."""

from bnp_ecology.errors import plural
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification

_FEWEST_INFORMATIVE_UNITS = 5


def _sparse_data(specification: Specification) -> str | None:
    pool, noun = specification.pool, specification.data.unit_noun
    y = specification.histories[pool.examples]
    looks = specification.process.detection_cells(y)
    detected = int(pool.counts[(looks & (y > 0)).any(axis=1)].sum())
    event = "detected" if noun == "site" else "recaptured"
    if detected == 0:
        return f"No {noun} was ever {event}"
    if looks.sum(axis=1).max() < 2:
        return f"No {noun} had two chances of being {event}, which leaves detection confounded"
    if detected < _FEWEST_INFORMATIVE_UNITS:
        return f"Only {plural(detected, noun)} {'was' if detected == 1 else 'were'} {event}"
    return None


def cautions_about(posterior: Posterior) -> list[str]:
    specification = posterior.specification
    if reason := _sparse_data(specification):
        return [
            f"{reason}, so the prior decides {specification.process.headline}. "
            "Report it only with a prior that you can defend."
        ]
    return []
