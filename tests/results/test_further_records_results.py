"""What the verbs make of false positives, unknown states and dead recoveries."""

import html
import itertools
import re

import numpy as np
import pytest

import bnp_ecology as be
from bnp_ecology.cli.parser import build_parser
from bnp_ecology.models.building import specification_of
from bnp_ecology.models.losses import Losses
from bnp_ecology.models.posterior import Posterior
from bnp_ecology.results.goodness import misfits
from bnp_ecology.results.replicates import replicates
from bnp_ecology.sampling.identifiability import cautions_about

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
H, T = be.Homogeneous(), 5
SITES = {"psi": 0.5, "p": 0.3, "certainty": 0.6, "false_positive": 0.08}
BIRDS = {"phi": [0.8, 0.6], "movement": [[0.7, 0.3], [0.4, 0.6]], "p": 0.6, "assignment": [0.8, 0.5]}
RINGS = {"phi": 0.7, "p": 0.4, "recovery": 0.5}
FIRST = np.arange(400) % 3


def simulated(kind, **changes):
    if kind == "sites":
        return be.simulate_false_positives(400, T, **SITES | changes, random_seed=1)
    simulate, truth = (be.simulate_multievent, BIRDS) if kind == "birds" else (be.simulate_live_dead, RINGS)
    return simulate(400, T, **truth | changes, first=FIRST, random_seed=1)


MODELS = {"sites": be.false_positive_model, "birds": be.multievent_model, "rings": be.live_dead_model}


@pytest.fixture(scope="module")
def fits(quick_fit):
    found = {kind: quick_fit(model(simulated(kind), H), 50) for kind, model in MODELS.items()}
    leaving = be.live_dead_model(simulated("rings", fidelity=0.8), H, fidelity="~ 1")
    return found | {"leaving": quick_fit(leaving, 50)}


def draws_of(fit, *names):
    values = Posterior.of(fit).values
    return [np.moveaxis(np.asarray(values[name]), 0, -1) for name in names]


def distinct(fit):
    y = Posterior.of(fit).specification.data.histories
    return [(unit, y[unit]) for unit in np.unique(y, axis=0, return_index=True)[1][::4]]


def test_a_site_with_uncertain_detections_alone_may_be_empty(fits):
    psi, p, certain, false = draws_of(fits["sites"], *SITES)
    found = be.latent_states(fits["sites"])["occupied"].values
    for unit, y in distinct(fits["sites"]):
        occupied = psi * np.array([1 - p, p * certain, p * (1 - certain)])[y].prod(axis=0)
        empty = (1 - psi) * np.array([1 - false, 0 * false, false])[y].prod(axis=0)
        assert found[unit] == pytest.approx((occupied / (occupied + empty)).mean())


def test_unknown_states_are_those_of_enumeration(fits):
    phi, moves, known, initial, p, offset = draws_of(
        fits["birds"], "phi", "movement", "assignment", "initial", "p", "p_offset"
    )
    caught = [p, 1 / (1 + np.exp(-offset[0]) * (1 - p) / p)]
    found = be.latent_states(fits["birds"])["alive_in_state"].values
    for unit, y in distinct(fits["birds"]):
        first, total, by_state = (y > 0).argmax(), 0, np.zeros((T, 2, len(p)))
        shown = [[known[s] * (code == s + 1) + (1 - known[s]) * (code == 3) for s in (0, 1)] for code in y]
        for last in range(np.flatnonzero(y)[-1], T):
            for path in itertools.product((0, 1), repeat=last - first + 1):
                term = initial[path[0]] * shown[first][path[0]] * (1 - phi[path[-1]] * (last < T - 1))
                for t, (was, now) in enumerate(itertools.pairwise(path), first + 1):
                    record = caught[now] * shown[t][now] if y[t] else 1 - caught[now]
                    term = term * phi[was] * moves[was, now] * record
                total = total + term
                by_state[range(first, last + 1), path] += term
        np.testing.assert_allclose(found[unit, first:], (by_state / total).mean(axis=2)[first:], atol=1e-9)
        assert np.isnan(found[unit, :first]).all()


def test_an_animal_is_alive_until_it_dies_wherever_it_is(fits):
    phi, p, reported, stays = draws_of(fits["leaving"], *RINGS, "fidelity")
    found = be.latent_states(fits["leaving"])["alive"].values
    for unit, y in distinct(fits["leaving"]):
        first, alive = (y > 0).argmax(), np.zeros((T, len(p)))
        for here, last in itertools.combinations_with_replacement(range(first, T), 2):
            term = phi ** (last - first) * (1 - phi * (last < T - 1))
            term = term * stays ** (here - first) * (1 - stays * (here < last))
            for t in range(first + 1, T):
                seen, dead = p * (t <= here), reported * (t == last + 1)
                term = term * [1 - seen - dead, seen, dead][y[t]]
            alive[: last + 1] += term
        np.testing.assert_allclose(found[unit, first:], (alive / alive[0]).mean(axis=1)[first:], atol=1e-9)


def test_the_bound_counts_only_true_detections(fits):
    psi, p = draws_of(fits["sites"], "psi", "p")
    expected = np.quantile(psi * (1 - (1 - p) ** T), [0.5, 0.025, 0.975])
    np.testing.assert_allclose(be.bounded_estimate(fits["sites"], 1).iloc[0], expected)


@pytest.mark.parametrize("kind", [*MODELS, "leaving"])
def test_a_true_model_passes_its_checks(fits, kind):
    checks = be.goodness_of_fit(fits[kind], replicates=100)
    own = "uncertain records" if kind in ("sites", "birds") else "recoveries"
    assert checks.index.str.startswith(own).sum() == 2
    assert checks["p_value"].min() > 0.05 / len(checks)


def _doubtful_late(y, code):
    y[:, -2:][y[:, -2:] > 0] = code


def _doubtful_in_some(y, code):
    y[::3][y[::3] > 0] = code


def _no_late_recoveries(y, code):
    y[:, -2:][y[:, -2:] == code] = 0


def _no_early_recoveries(y, code):
    y[(y == code) & (np.arange(T) == FIRST[:, None] + 1)] = 0


@pytest.mark.parametrize(
    ("kind", "spoil", "check", "advice"),
    [
        ("sites", _doubtful_late, "uncertain records by occasion", "certainty or false_positive"),
        ("birds", _doubtful_in_some, "uncertain records by unit", "for assignment"),
        ("rings", _no_late_recoveries, "recoveries by occasion", "recovery"),
        ("rings", _no_early_recoveries, "recoveries since marking", "time_since_first"),
    ],
)
def test_each_check_finds_its_fault(kind, spoil, check, advice, quick_fit):
    y = simulated(kind).histories.copy()
    spoil(y, 3 if kind == "birds" else 2)
    if kind == "sites":
        data = be.OccupancyData(y, uncertain=[2])
    else:
        data = be.CaptureData(y, **({"dead": [2]} if kind == "rings" else {"states": 2, "uncertain": [3]}))
    checks = be.goodness_of_fit(quick_fit(MODELS[kind](data, H), 30), replicates=60)
    assert advice in misfits(checks).loc[check, "reading"]


def test_a_death_is_not_a_detection(fits):
    y = simulated("rings").histories
    observed = be.to_arviz(fits["rings"])["observed_data"]["detections"]
    np.testing.assert_array_equal(observed, (y == 1).sum(axis=1))
    drawn = be.plots.predictive_check(fits["rings"]).lines[-1].get_ydata()
    assert drawn[0] == ((y == 1).sum(axis=1) == 1).sum()


def test_blanks_after_a_death_change_no_check(fits, quick_fit):
    y = simulated("rings").histories
    gone = (y == 2).cumsum(axis=1) > (y == 2)
    data = be.CaptureData(np.where(gone, np.nan, y), dead=[2])
    same = Posterior(specification_of(be.live_dead_model(data, H)), Posterior.of(fits["rings"]).dataset)
    assert (next(replicates(same, np.random.default_rng(0), 1)) >= 0).all()
    effort = np.where(gone, np.nan, np.random.default_rng(0).random(y.shape))
    data = be.CaptureData(y, dead=[2], visit_covariates={"effort": effort})
    assert "may live on" in specification_of(be.live_dead_model(data, H, p="~ effort")).why_not_replicable


def test_losses_befall_the_living_and_first_captures_that_count():
    rng = np.random.default_rng(0)
    data = be.CaptureData(["110", "120"], counts=[9, 9], lost=[True, False], dead=[2])
    losses = Losses(specification_of(be.live_dead_model(data, H)))
    assert losses.applied(rng, data.histories).tolist() == [[1, 1, -1], [1, 2, 0]]
    data = be.CaptureData(["030", "121"], counts=[9, 9], lost=[True, False], states=2, uncertain=[3])
    losses = Losses(specification_of(be.multievent_model(data, H)))
    assert losses.applied(rng, data.histories).tolist() == [[0, 3, -1], [1, 2, 1]]


def test_cautions_count_the_records_that_tell(quick_fit):
    def cautions(model):
        return " ".join(cautions_about(Posterior.of(quick_fit(model, 30))))

    assert cautions(be.live_dead_model(simulated("rings", p=1e-9), H)) == ""
    few = be.CaptureData(["1100", "1011", "1000", "1200"], counts=[20, 20, 20, 2], dead=[2])
    assert "Only 2 animals were found dead" in cautions(be.live_dead_model(few, H, fidelity="~ 1"))
    sites = be.OccupancyData(["010", "220", "000"], counts=[2, 30, 30], uncertain=[2])
    assert "Only 2 sites were detected with certainty" in cautions(be.false_positive_model(sites, H))


def test_other_records_do_not_compare(fits, quick_fit):
    sites, birds, rings = (simulated(kind) for kind in MODELS)
    plain = {
        "sites": be.occupancy_model(be.OccupancyData(sites.histories > 0), H),
        "birds": be.multistate_model(be.CaptureData(np.minimum(birds.histories, 2), states=2), H),
        "rings": be.cjs_model(rings.without_recoveries(), H),
    }
    for kind, model in plain.items():
        with pytest.raises(be.DataError, match="kinds of record"):
            be.compare({"plain": quick_fit(model, 10, tune=10), kind: fits[kind]})


def test_fidelity_may_be_left_out_of_some_of_a_set():
    short = {"draws": 20, "tune": 50, "chains": 1, "cores": 1, "random_seed": 1, "progressbar": False}
    found = be.fit_set(be.live_dead_model, simulated("rings"), H, fidelity=[None, "~ 1"], **short)
    assert list(be.compare(found).index) == ["fidelity(none)", "fidelity(1)"]
    with pytest.raises(be.DataError, match="only one has fidelity"):
        be.average(found)


def test_what_acts_on_visits_is_drawn_by_visit(fits):
    assert be.plots.trajectory(fits["sites"], "certainty").get_xlabel() == "Occasion"
    assert "interval" in be.plots.trajectory(fits["rings"], "recovery").get_xlabel()


@pytest.mark.parametrize("kind", MODELS)
def test_a_report_shows_the_codes_as_they_are(fits, kind, tmp_path, monkeypatch):
    monkeypatch.setattr("bnp_ecology.reporting.findings.planned_changes", lambda *_, **__: [])
    page = html.unescape(be.report(fits[kind], tmp_path / "page.html", progressbar=False).read_text())
    rows = ["".join(map(str, row)) for row in simulated(kind).histories[:6]]
    sure = (simulated(kind).histories == 1).any(axis=1).sum()
    assert (f"The number detected with certainty is {sure}." in page) == (kind == "sites")
    assert any(max(row) > "1" for row in rows)
    assert re.findall(r">([0-3.]{5})</td>", page.split("The first rows")[1])[:6] == rows


@pytest.mark.parametrize("flag", ["--false-positive", "--false_positive"])
def test_a_formulas_flag_takes_either_spelling(flag):
    parsed = build_parser().parse_args(["fit", "false-positive", "sites.csv", flag, "~ time"])
    assert parsed.false_positive == "~ time"


def test_abundance_is_offered_only_terms_that_it_has():
    y = be.simulate_captures(600, 6, phi=0.9, p=0.7, first=np.arange(600) % 4, random_seed=1).histories.copy()
    y[::3] *= y[::3].cumsum(axis=1) == 1
    data = be.CaptureData(y)
    assert "time_since_first" in be.cjs_tests(data).loc["3.SR", "advice"]
    assert "no term for this" in be.cjs_tests(data._for_abundance()).loc["3.SR", "advice"]
    with pytest.raises(be.DataError, match=r"It may use: [\w, ]+\.$"):
        be.jolly_seber_model(data, H, p="~ foo")


@pytest.mark.slow
def test_a_beta_mixture_finds_both_arms_of_the_ridge(data_file):
    """Importance sampling with the exact beta-binomial puts 0.60 below 0.2, from 13,000 effective draws."""
    sites = be.read_occupancy(data_file("occupancy_data.txt"), uncertain=[2])
    model = be.false_positive_model(sites, be.BetaMixture())
    fit = be.fit(model, 600, cores=1, random_seed=0, progressbar=False)
    error = np.sqrt(0.6 * 0.4 * (1 / be.summary(fit).loc["psi", "ess"] + 1 / 13_000))
    assert float((fit["posterior"]["psi"] < 0.2).mean()) == pytest.approx(0.6, abs=4 * error)
