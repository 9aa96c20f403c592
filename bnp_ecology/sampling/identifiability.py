"""Cases where the prior, and not the data, decides part of the answer."""

import numpy as np

from bnp_ecology.data.codes import NO_SURVEY
from bnp_ecology.errors import plural
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.models.specification import Specification

_FEWEST_INFORMATIVE_UNITS = 5
_ENOUGH_RECOVERIES = 20
# A group is nearly invisible if a unit that is there has less than this chance of ever being seen.
_NEARLY_INVISIBLE = 0.2
# Such groups set the upper limit if, without them, it would fall by this share of the interval's width.
_NOTABLE_FALL = 0.25
_NOTABLE_SHARE = 0.05
# Falling catches have not limited N if its upper limit is this many times its median.
_UNLIMITED = 3


def _few_recaptures(posterior: Posterior) -> str | None:
    specification = posterior.specification
    data, process = specification.data, specification.process
    if "p" in specification.fixed:
        return None
    recaptured = int(data.counts[(data.histories > 0).sum(axis=1) > 1].sum())
    is_few = recaptured < _FEWEST_INFORMATIVE_UNITS
    # Where the catch is removed, or a first capture changes detection, it is depletion that tells of N.
    if is_few and 2 * data.counts[data._losses()].sum() <= specification.n_units:
        if not recaptured:
            return f"No {data.unit_noun} was ever recaptured"
        return f"Only {plural(recaptured, data.unit_noun)} {'was' if recaptured == 1 else 'were'} recaptured"
    if is_few or process.has_lasting_response:
        median, upper = np.quantile(posterior.headline(), [0.5, 0.975])
        if upper > _UNLIMITED * median and not _invisible_groups(posterior):
            return "The first captures do not fall off clearly enough to show how many are left"
    return None


def _sparse_data(posterior: Posterior) -> str | None:
    specification = posterior.specification
    if specification.process.conditions_on_being_seen:
        return _few_recaptures(posterior)
    pool, noun = specification.pool, specification.data.unit_noun
    y = specification.histories[pool.examples]
    process = specification.process
    event, rows = process.evidence(y)
    detected = int(pool.counts[rows].sum())
    if detected == 0:
        return f"No {noun} was ever {event}"
    # A death can be reported where nobody looks for the living.
    looks = process.detection_cells(y).sum(axis=1)
    if process.dead_code:
        looks = (process.followed(y) & (y != NO_SURVEY)).sum(axis=1) - 1
    if looks.max() < 2:
        return f"No {noun} had two chances of being {event}, which leaves detection confounded"
    if detected < _FEWEST_INFORMATIVE_UNITS:
        return f"Only {plural(detected, noun)} {'was' if detected == 1 else 'were'} {event}"
    return None


def _no_misses(specification: Specification) -> str | None:
    y = specification.histories[specification.pool.examples]
    y = y[(y > 0).any(axis=1)]
    if (specification.process.detection_cells(y) & (y == 0)).any():
        return None
    return (
        f"No history has a miss: every {specification.data.unit_noun} that was ever seen was seen on each "
        "occasion that counts, so p is 1 by construction, and the other estimates rest on that. "
        "If occasions without a detection were left blank or marked as not surveyed, write them as 0."
    )


def _invisible_groups(posterior: Posterior) -> str | None:
    specification = posterior.specification
    pool, name, noun = specification.pool, specification.process.headline, specification.data.unit_noun
    if dead := specification.process.dead_code:
        # Those that cannot be caught are found dead as often as the others, so the data do count them.
        found = pool.counts[(specification.histories[pool.examples] == dead).any(axis=1)].sum()
        if found >= _ENOUGH_RECOVERIES:
            return None
    posterior = posterior.thinned(4000)
    p, weights = posterior.groups_at_average()
    if not specification.process.conditions_on_being_seen:
        looks = specification.process.detection_cells(specification.histories[pool.examples]).sum(axis=1)
    elif p.shape[1] > 1:
        looks = specification.process.chances(specification.surveys[pool.examples])
    else:
        # With one p, the recaptures tell of it however low it is.
        return None
    floor = 1 - (1 - _NEARLY_INVISIBLE) ** (1 / np.average(looks, weights=pool.counts))
    hidden, draws = np.einsum("dg,dg->d", weights, p < floor), posterior.headline().values.ravel()
    lower, upper = np.quantile(draws, [0.025, 0.975])
    without = draws[hidden < _NOTABLE_SHARE]
    in_tail = hidden[draws >= upper].mean()
    if in_tail < _NOTABLE_SHARE or (
        len(without) > 0.02 * len(draws)
        and upper - np.quantile(without, 0.975) < _NOTABLE_FALL * (upper - lower)
    ):
        return None
    return (
        f"The upper limit of {name} is set by {noun}s that can hardly be detected: "
        f"in the highest draws {in_tail:.0%} "
        f"of them have p below {floor:.2g}. "
        f"The data cannot count such {noun}s, so the prior decides that limit. "
        f"If you can defend a lowest detection, give it as a floor, as in priors={{'p': "
        f"pm.Uniform.dist({floor:.2g}, 1)}} "
        f"(--p-floor {floor:.2g}) with a finite mixture or a Dirichlet process; "
        f"be.sensitivity shows what that changes.{_what_can_be_vouched_for(specification)}"
    )


def _what_can_be_vouched_for(specification: Specification) -> str:
    if not specification.process.counts_the_unseen:
        return ""
    return (
        " be.bounded_estimate(fit) gives what the data can vouch for: the estimate when each "
        f"{specification.data.unit_noun} that was seen stands for at most 2, or 5."
    )


def needs_a_bound(posterior: Posterior) -> bool:
    """Whether the prior decides the upper limit, of a headline that has a bounded estimate."""
    specification = posterior.specification
    return specification.process.counts_the_unseen and bool(
        _sparse_data(posterior) or (not _no_misses(specification) and _invisible_groups(posterior))
    )


def cautions_about(posterior: Posterior) -> list[str]:
    specification = posterior.specification
    if specification.process.headline in specification.fixed:
        return []
    if reason := _sparse_data(posterior):
        return [
            f"{reason}, so the prior decides {specification.process.headline}. "
            "Report it only with a prior that you can defend." + _what_can_be_vouched_for(specification)
        ]
    return list(filter(None, [_no_misses(specification) or _invisible_groups(posterior)]))
