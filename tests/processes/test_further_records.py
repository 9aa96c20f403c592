"""False positives, unknown states and dead recoveries, against sums over every hidden course."""

import itertools

import numpy as np
import pytest
from cases import seeds
from hypothesis import given
from scipy import optimize, special, stats

import bnp_ecology as be
from bnp_ecology.likelihoods.process import Inputs
from bnp_ecology.models.building import specification_of
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.processes.false_positive.process import FalsePositiveProcess
from bnp_ecology.processes.live_dead.process import LiveDeadProcess
from bnp_ecology.processes.multievent.process import MultieventProcess

pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
# With a stick for every atom, however light, so that a stored draw is the sampler's own.
H, DP = be.Homogeneous(), be.DirichletProcess(max_groups=200)
T = 4


def false_positives(rng):
    psi, (p, certain, false) = rng.random(), rng.random((3, T))

    def chance(y):
        made = np.flatnonzero(y >= 0)
        occupied = np.array([1 - p, p * certain, p * (1 - certain)])[y[made], made].prod()
        return psi * occupied + (1 - psi) * np.array([1 - false, 0 * false, false])[y[made], made].prod()

    return FalsePositiveProcess(T), [np.full((1, 1), psi), certain[None], false[None]], p, chance


def unknown_states(rng):
    gaps, phi, known = rng.choice([1.0, 2.0], T - 1), rng.random(2), rng.random((T, 2))
    moves, initial, p, offset = rng.dirichlet([1, 1], 2), rng.dirichlet([1, 1]), rng.random(T), rng.normal()
    by_state = special.expit(special.logit(p)[:, None] + [0, offset])

    def recorded(code, t, state):
        return known[t, state] * (code == state + 1) + (1 - known[t, state]) * (code == 3)

    def chance(y):
        first, total = (y > 0).argmax(), 0
        for last in range(first, T):
            for path in itertools.product(range(2), repeat=last - first + 1):
                term = initial[path[0]] * recorded(y[first], first, path[0]) * (y[last + 1 :] <= 0).all()
                for t, (before, now) in enumerate(itertools.pairwise(path), first + 1):
                    seen = by_state[t, now] * recorded(y[t], t, now) + (1 - by_state[t, now]) * (y[t] == 0)
                    term *= phi[before] ** gaps[t - 1] * moves[before, now] * (seen if y[t] >= 0 else 1)
                total += term * (1 - phi[path[-1]] ** gaps[last] if last < T - 1 else 1)
        return total

    shared = [phi, moves, np.array([offset])]
    parameters = [*(each[None, None] for each in shared), known[None], initial[None, None]]
    return MultieventProcess(tuple(gaps), ("a", "b")), parameters, p, chance


def recoveries(rng):
    gaps, (phi, reported, stays), p = rng.choice([1.0, 2.0], T - 1), rng.random((3, T - 1)), rng.random(T)
    process = LiveDeadProcess(tuple(gaps), bool(rng.integers(2)), may_leave=True)
    caught = p * np.r_[np.ones(T - 1), not process.ends_with_recoveries]

    def chance(y):
        first, total = (y > 0).argmax(), 0
        for here, alive in itertools.combinations_with_replacement(range(first, T), 2):
            term = (phi**gaps)[first:alive].prod() * (stays**gaps)[first:here].prod()
            term *= 1 - stays[here] ** gaps[here] if here < alive else 1
            term *= 1 - phi[alive] ** gaps[alive] if alive < T - 1 else 1
            for t in (t for t in range(first + 1, T) if y[t] >= 0):
                seen, found = caught[t] * (t <= here), reported[t - 1] * (t == alive + 1)
                term *= [1 - seen - found, seen, found][y[t]]
            total += term
        return total

    return process, [phi[None], reported[None], stays[None]], p, chance


CASES = [false_positives, unknown_states, recoveries]


def drawn(process, parameters, p, rng, size):
    template = np.int8([0, 0, -1, 0]) + np.int8([1, 0, 0, 0]) * process.conditions_on_first_capture
    return process.simulate(
        rng, np.tile(template, (size, 1)), Inputs(parameters, p[None, :, None], np.ones((1, 1)))
    )


@pytest.mark.parametrize("case", CASES)
@given(seed=seeds)
def test_the_likelihood_is_the_sum_over_courses(case, seed):
    rng = np.random.default_rng(seed)
    process, parameters, p, chance = case(rng)
    template = -(rng.random((8, T)) < 0.15).astype(np.int8)
    template[np.arange(8), np.arange(8) % T] = process.conditions_on_first_capture
    y = process.simulate(rng, template, Inputs(parameters, p[None, :, None], np.ones((1, 1))))
    found = np.exp(process.log_likelihood(y, parameters, p[None, :, None]))[:, 0]
    np.testing.assert_allclose(found, [chance(each) for each in y], rtol=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_replicates_have_those_chances(case):
    rng = np.random.default_rng(3)
    process, parameters, p, chance = case(rng)
    histories, counts = np.unique(drawn(process, parameters, p, rng, 60_000), axis=0, return_counts=True)
    chances = np.array([chance(y) for y in histories])
    assert chances.sum() == pytest.approx(1, abs=1e-4)
    assert stats.chisquare(counts, counts.sum() * chances / chances.sum()).pvalue > 0.001


def model_of(process, form, occasions, **options):
    rng, first = np.random.default_rng(0), np.arange(60) % occasions
    more = {
        "covariates": {"x": rng.normal(size=60)},
        "visit_covariates": {"w": rng.normal(size=(60, occasions))},
    }
    if process == "false":
        rates = {"psi": 0.5, "p": [0.3, 0.7], "certainty": 0.6, "false_positive": 0.1}
        y = be.simulate_false_positives(60, occasions, **rates, random_seed=1).y
        return be.false_positive_model(be.OccupancyData(y, uncertain=[2], **more), form, **options)
    more["intervals"] = rng.choice([1, 2], occasions - 1)
    if process == "multievent":
        rates = {"phi": 0.9, "movement": np.full((2, 2), 0.5), "p": 0.5, "assignment": 0.6}
        y = be.simulate_multievent(60, occasions, **rates, first=first, random_seed=1).y
        return be.multievent_model(be.CaptureData(y, states=2, uncertain=[3], **more), form, **options)
    y = be.simulate_live_dead(60, occasions, phi=0.8, p=0.5, recovery=0.5, first=first // 2, random_seed=1).y
    y[y[:, -1] == 1, -1] = 0
    return be.live_dead_model(be.CaptureData(y, dead=[2], ends_with_recoveries=True, **more), form, **options)


@pytest.mark.parametrize(
    ("process", "form", "occasions", "options"),
    [
        ("false", DP, 30, {}),
        (
            "false",
            be.LogitNormal(),
            5,
            {"psi": "~ x", "certainty": "~ time", "false_positive": "~ w", "p": "~ w"},
        ),
        ("multievent", DP, 25, {}),
        ("multievent", H, 5, {"assignment": "~ state * w", "initial": "~ x", "p": "~ state * Time"}),
        ("dead", DP, 25, {"phi": "~ x", "fidelity": "~ 1"}),
        ("dead", H, 5, {"recovery": "~ time", "p": "~ trap + w"}),
    ],
    ids=str,
)
def test_the_sampler_has_the_models_likelihood(process, form, occasions, options, quick_fit):
    result = quick_fit(model_of(process, form, occasions, **options), 20, tune=100)
    posterior, recorded = Posterior.of(result), result["sample_stats"]["total_log_likelihood"].values.ravel()
    specification = posterior.specification
    rows, _, counts = specification.pool
    inputs = specification.inputs(posterior.values, rows)
    mixed = special.logsumexp(specification.log_likelihood(inputs, rows), axis=2, b=inputs.weights)
    np.testing.assert_allclose(mixed @ counts, recorded, atol=0.01, rtol=0)


def best_of(model, values_at, start):
    specification = specification_of(model)
    rows, _, counts = specification.pool

    def deviance(x):
        values = {name: np.array(value)[None] for name, value in values_at(special.expit(x)).items()}
        return -2 * specification.log_likelihood(specification.inputs(values, rows), rows)[0, :, 0] @ counts

    best = optimize.minimize(deviance, special.logit(start), method="L-BFGS-B", options={"ftol": 1e-13})
    return best.fun, special.expit(best.x)


def test_the_wolf_sites_reach_their_maximum(data_file, reference):
    known, names = (
        reference("more")["occupancy_data.txt, false positives"],
        ["psi", "p", "certainty", "false_positive"],
    )
    data = be.read_occupancy(data_file("occupancy_data.txt"), detected=[1], uncertain=[2])
    deviance, at = best_of(
        be.false_positive_model(data, H), lambda x: dict(zip(names, x, strict=True)), [0.2] * 4
    )
    assert deviance == pytest.approx(known["minus_2_loglik"], abs=0.01)
    np.testing.assert_allclose(at, [known[name] for name in names], rtol=5e-3)


def test_the_shearwaters_reach_their_maximum(data_file, reference):
    known = reference("more")["shearwaters_uncertain.csv, multievent"]
    data = be.read_captures(data_file("more/shearwaters_uncertain.csv"), states=2, uncertain=[3])

    def values_at(x):
        found = {
            "phi": x[:2],
            "movement": [[1 - x[2], x[2]], [x[3], 1 - x[3]]],
            "assignment": x[4:6],
            "p": x[6],
        }
        return found | {"p_offset": np.diff(special.logit(x[6:8])), "initial": [x[8], 1 - x[8]]}

    deviance, at = best_of(be.multievent_model(data, H), values_at, [0.5] * 9)
    assert deviance == pytest.approx(known["minus_2_loglik"], abs=0.01)
    published = [*known["phi"], *known["leaving"], *known["assignment"], *known["p"], known["initial"][0]]
    np.testing.assert_allclose(at, published, atol=1e-3)


def test_the_gyrfalcons_reach_their_maximum(data_file, reference):
    known, data = (
        reference("more")["gyrfalcons.csv, live-dead"],
        be.read_captures(data_file("more/gyrfalcons.csv"), dead=[2]),
    )
    model = be.live_dead_model(data, H, phi="~ I(stage == 'young' & time_since_first < 2)")

    def values_at(x):
        return {"phi_coef": np.diff(special.logit(x[:2]), prepend=0), "p": x[2], "recovery": x[3]}

    deviance, at = best_of(model, values_at, [0.5, 0.5, 0.1, 0.1])
    assert deviance == pytest.approx(known["minus_2_loglik"], abs=0.01)
    np.testing.assert_allclose(at, [known[name] for name in ("phi", "phi_young", "p", "recovery")], atol=1e-3)


def test_false_positives_need_some_certain_detections():
    with pytest.raises(be.DataError, match="no detection is certain"):
        be.false_positive_model(be.OccupancyData(["020", "220", "000"], uncertain=[2]))


def test_blanks_after_a_death_are_no_part_of_the_design():
    data = be.CaptureData(["12...", "11.01", "10.02"], dead=[2])
    assert data.histories[0].tolist() == [1, 2, -1, 0, 0]
