"""The force against PyMC and NumPy, and the moves for many parameters against Geweke's (2004) test."""

import itertools

import numpy as np
import pymc as pm
import pytest
from cases import UNCOMPILED
from scipy import special

import bnp_ecology as be
from bnp_ecology.heterogeneity.naming import form_named
from bnp_ecology.sampling.collapsed.chain import Chain
from bnp_ecology.sampling.collapsed.problem import pose_model
from bnp_ecology.sampling.collapsed.state import FOLLOW, MOVES

pytestmark = pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
PLACES = {
    "x": [-1.2, 0.4, 0.9, -0.3, 1.6, 0.1, -0.8, 2.0],
    "g": list("aabbccdd"),
    "h": list("uuuuvvvv"),
    "height": [1.0, 1, 2, 2, 0.5, 0.5, 3, 3],
}
UNITS_A_PLACE, REPLICATES, STICKS = 3, 2500, 50
FACTORIES = {
    "cjs": be.cjs_model,
    "occupancy": be.occupancy_model,
    "dynamic": be.dynamic_occupancy_model,
    "multistate": be.multistate_model,
}


def every_history(process):
    """At every place, so that new data need only new counts."""
    start, codes = {"cjs": ((1,), 2), "multistate": ((2,), 4)}.get(process, ((), 2))
    histories = [start + rest for rest in itertools.product(range(codes), repeat=3)]
    design = {
        "covariates": {name: np.repeat(values, len(histories)) for name, values in PLACES.items()},
        "visit_covariates": {"w": np.linspace(-1, 1.5, len(histories[0]))},
    }
    y = np.tile(histories, (len(PLACES["x"]), 1))
    if start:
        return be.CaptureData(y, intervals=[1, 2, 0.5], states=3 if codes > 2 else None, **design)
    return be.OccupancyData(y, seasons=[1, 2] if process == "dynamic" else None, **design)


def built(process, form, **options):
    form = be.DirichletProcess(max_groups=STICKS) if form == "dp" else form_named(form)
    model = FACTORIES[process](every_history(process), form, **options)
    problem = pose_model(model)
    return model, Chain(problem._replace(powers=np.ones(1)), np.random.default_rng(1))


def place(chain, theta, p=None, weights=None, alpha=1.0):
    state = chain.ladder
    state.theta[0], chain.rebuilding = theta, True
    if p is not None:
        state.scalars["atoms"], state.scalars["alpha"] = len(p), alpha
        state.log_odds[0, : len(p)], state.mass[0, : len(p)] = special.logit(p), weights


def force_at(chain, theta, *atoms, nodes=100):
    """On the shift of the atoms, and on theta. By default it asks for more nodes than there is room for."""
    place(chain, theta, *atoms)
    chain.tuning.plan[:], chain.tuning.paces["nodes"] = 0, nodes
    chain.tuning.plan[MOVES.index("hamiltonian")] = 1
    chain.advance(trace := chain.blank_trace(1, False), 0, 1, learning=1e-12)
    return trace.forces[0]


def likelihoods(chain, values):
    """(draw, row of the data), from the NumPy side of the package."""
    specification = chain.problem.specification
    inputs = specification.inputs(values, specification.rows)
    return (np.exp(specification.log_likelihood(inputs, specification.rows)) * inputs.weights).sum(axis=2)


@pytest.mark.parametrize(
    ("process", "form", "options"),
    [
        ("occupancy", "finite:3:estimated", {"psi": "~ x + offset(height) + (1 + x + height | g)"}),
        ("occupancy", "finite:30:estimated", {"psi": "~ 0 + h + x", "p": "~ w + offset(x) + (1 | h/g)"}),
        ("occupancy", "royle-nichols", {"psi": "~ x", "p": "~ w + (1 | g)"}),
        ("occupancy", "beta", {"psi": "~ x", "p": "~ x", "priors": {"p": pm.Uniform.dist(0.1, 0.9)}}),
        ("cjs", "logit-normal", {"phi": "~ h * time", "p": "~ trap + (1 + x || g)"}),
        (
            "cjs",
            "homogeneous",
            {"phi": "~ x + w", "p": "~ time", "priors": {"phi_coef": pm.HalfNormal.dist(1)}},
        ),
        (
            "dynamic",
            "finite:3:estimated",
            {"psi": "~ x", "colonisation": "~ g", "extinction": "~ (1 | g)", "p": "~ season"},
        ),
        ("occupancy", "finite:3:estimated", {"psi": "~ gp(x, height, k=20)", "p": "~ w + gp(x, nu=2.5)"}),
        ("cjs", "homogeneous", {"phi": "~ gp(x, k=8) + gp(x, height) + (1 | g)", "p": "~ gp(x, w)"}),
        ("multistate", "finite:3:estimated", {"phi": "~ x + (1 | g)", "movement": "~ w", "p": "~ x"}),
    ],
    ids=str,
)
def test_the_force_of_the_data_is_the_gradient_of_the_likelihood(process, form, options):
    _, chain = built(process, form, **options)
    rng, layout, groups = np.random.default_rng(1), chain.problem.layout, chain.problem.mixing.groups
    theta, direction = layout.start(rng), rng.normal(size=1 + layout.size)
    atoms = (rng.uniform(0.1, 0.9, groups), rng.dirichlet(np.ones(groups))) if "finite" in form else ()
    direction[0] *= chain.problem.settings["shifts"]
    chain.tuning.information[:] = 0

    def total(step):
        values = layout.values((theta + step * direction[1:])[None])
        if atoms:
            values |= {
                "p": special.expit(special.logit(atoms[0]) + step * direction[0])[None],
                "weights": atoms[1][None],
            }
        return np.log(likelihoods(chain, values)).sum()

    with_data = force_at(chain, theta, *atoms)
    chain.problem.target.counts[:] = 0
    of_data = with_data - force_at(chain, theta, *atoms)
    # A grid's part of the force is itself a finite difference.
    tolerance = 1e-3 if form in ("beta", "logit-normal") else 1e-6
    assert of_data @ direction == pytest.approx((total(1e-5) - total(-1e-5)) / 2e-5, rel=tolerance)


def unconstrained(model, values):
    """PyMC's own coordinates for the variables that are in theta, as (draw, number)."""
    parts = []
    for rv in model.free_RVs:
        if rv.name in values:
            value, transform = values[rv.name], model.rvs_to_transforms[rv]
            value = (
                value if transform is None else transform.forward(value, *rv.owner.inputs).eval(**UNCOMPILED)
            )
            parts.append(value.reshape(len(value), -1))
    return np.hstack(parts)


def linear_map(model, layout):
    """Those coordinates are ``origin + theta @ matrix``."""
    origin, *corners = unconstrained(model, layout.values(np.eye(1 + layout.size, layout.size, -1)))
    return origin, np.array(corners) - origin


PRIORS = [
    {"psi_coef": pm.Normal.dist([0.5, -1], [1, 2]), "psi_g_effect_sd": pm.Exponential.dist(2)},
    {
        "psi_coef": pm.StudentT.dist(3, mu=0.3, sigma=2),
        "p_coef": pm.Cauchy.dist(0, 2),
        "psi_g_x_effect_sd": pm.HalfCauchy.dist(2),
    },
    {
        "psi_coef": pm.Exponential.dist(2),
        "p_coef": pm.HalfNormal.dist(2),
        "psi_g_effect_sd": pm.HalfStudentT.dist(4, 2),
    },
    {"psi": pm.Truncated.dist(pm.Beta.dist(2, 3), 0.1, 0.8), "p": pm.Uniform.dist(0.2, 1)},
]


@pytest.mark.parametrize("priors", PRIORS)
def test_the_force_of_the_prior_is_that_of_the_pymc_model(priors):
    formulas = {"psi": "~ x + offset(height) + (1 + x + height | g)", "p": "~ w + (1 | h) + gp(x, k=8)"}
    model, chain = built("occupancy", "homogeneous", priors=priors, **formulas)
    rng, layout, start = np.random.default_rng(1), chain.problem.layout, model.initial_point()
    theta, direction = layout.start(rng), rng.normal(size=layout.size)
    density, (origin, matrix) = model.compile_logp(model.free_RVs, **UNCOMPILED), linear_map(model, layout)
    names = [model.rvs_to_values[rv].name for rv in model.free_RVs]
    ends = np.cumsum([start[name].size for name in names])

    def at(step):
        parts = np.split(origin + (theta + step * direction) @ matrix, ends[:-1])
        return density(
            {name: part.reshape(start[name].shape) for name, part in zip(names, parts, strict=True)}
        )

    chain.problem.target.counts[:] = chain.tuning.information[:] = 0
    assert force_at(chain, theta)[1:] @ direction == pytest.approx((at(1e-5) - at(-1e-5)) / 2e-5, rel=1e-6)


def statistics(theta, log_odds, weights, log_likelihood):
    """The likelihood ties the parameters to the data."""
    mean = weights @ special.expit(log_odds) / weights.sum()
    return np.r_[theta, np.tanh(theta) ** 2, np.tanh(theta) * mean, mean, mean**2, log_likelihood]


SLOPES = {"psi": "~ x + height + (1 + x | g)", "priors": {"psi_coef": pm.StudentT.dist(5, mu=0.3, sigma=0.6)}}
NESTED = {"psi": "~ x", "p": "~ w + (1 | h/g)"}
CROSSED = {
    "phi": "~ x + (1 | g) + (1 | time)",
    "p": "~ (1 | g)",
    "priors": {"phi_g_effect_sd": pm.Exponential.dist(1)},
}
SMOOTH = {"psi": "~ height + gp(x, height, k=8)", "p": "~ gp(x, k=4)"}
BOUNDED = {
    "psi": "~ x",
    "colonisation": "~ x",
    "priors": {"psi": pm.Uniform.dist(0.2, 0.7), "p": pm.Uniform.dist(0.1, 1)},
}


@pytest.mark.parametrize(
    ("process", "form", "options", "move"),
    [
        *(("occupancy", "dp", SLOPES, move) for move in ("hamiltonian", "recentre", "respread", "ridge")),
        *(("occupancy", "dp", NESTED, move) for move in ("hamiltonian", "recentre")),
        *(("cjs", "logit-normal", CROSSED, move) for move in ("hamiltonian", "recentre", "respread")),
        *(("occupancy", "dp", SMOOTH, move) for move in ("hamiltonian", "ridge")),
        *(("dynamic", "dp", BOUNDED, move) for move in ("hamiltonian", "ridge")),
    ],
    ids=lambda value: "" if isinstance(value, dict) else value,
)
@pytest.mark.slow
def test_move_keeps_the_joint_distribution(process, form, options, move):
    model, chain = built(process, form, **options)
    problem, tuning, state, rng = chain.problem, chain.tuning, chain.ladder, np.random.default_rng(1)
    variables = [*model.free_RVs, *model.deterministics]
    drawn = pm.draw(variables, REPLICATES, random_seed=1, **UNCOMPILED)
    truth = {variable.name: values for variable, values in zip(variables, drawn, strict=True)}
    origin, matrix = linear_map(model, problem.layout)
    in_theta = {name: truth[name] for name in problem.layout.values(np.zeros((1, problem.layout.size)))}
    thetas = np.linalg.solve(matrix.T, (unconstrained(model, in_theta) - origin).T).T
    chances = likelihoods(chain, truth).reshape(REPLICATES, len(PLACES["x"]), -1)

    # Long steps, too few nodes and a wrong guess at the information leave the test much to correct.
    tuning.plan[:], tuning.following[:], tuning.paces[:], tuning.information[:] = (
        0,
        0.7,
        (0.6, 2.0, 2.0, 1.5),
        2.0,
    )
    tuning.metric[:] *= 0.6 / tuning.metric.max()
    trace, changes = chain.blank_trace(1, False), []

    def now():
        chain.advance(trace, 0, 1)
        atoms = slice(state.scalars["atoms"][0, 0])
        return statistics(
            state.theta[0], state.log_odds[0, atoms], state.mass[0, atoms], trace.scalars["log_likelihood"]
        )

    for i, theta in enumerate(thetas):
        counts = rng.multinomial(UNITS_A_PLACE, chances[i] / chances[i].sum(axis=1, keepdims=True))
        counts = np.bincount(problem.specification.pool.inverse, counts.ravel())
        problem.target.counts[:] = np.r_[counts, 0][problem.order]
        # The sampler has the remainder first.
        atoms = (
            (truth["p"][i, ::-1], truth["weights"][i, ::-1] + 1e-200, truth["alpha"][i])
            if form == "dp"
            else ()
        )
        place(chain, theta, *atoms)
        tuning.plan[:] = 0
        before = now()
        tuning.plan[[MOVES.index(move), FOLLOW]] = 8, 70
        changes.append(now() - before)
    assert 0.05 < tuning.accepted[MOVES.index(move)] / tuning.tried[MOVES.index(move)] < 1
    moved = np.array([change for change in np.transpose(changes) if change.std() > 1e-6])
    assert len(moved) > 2
    assert np.abs(moved.mean(axis=1) / moved.std(axis=1)).max() * np.sqrt(REPLICATES) < 4
    if move in ("recentre", "respread"):
        assert np.abs(changes)[:, -1].max() < 1e-6


def test_the_force_on_a_grid_has_no_spikes():
    """The finite difference must compare each node with itself, whatever order the eigenvalues come in."""
    _, chain = built("occupancy", "logit-normal", psi="~ x")
    theta = np.zeros(chain.problem.layout.size)
    # At p = 0.5 the nodes are symmetric, and the order is at its least steady.
    forces = [force_at(chain, np.r_[theta[:-1], log_sd], nodes=3)[-1] for log_sd in np.linspace(-1, 0.5, 400)]
    assert np.abs(np.diff(forces)).max() < 0.02 * np.ptp(forces)
