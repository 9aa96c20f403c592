"""Fits the proposals to the draws of a stage of tuning. The chains pool their draws."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from bnp_ecology.sampling.collapsed.problem import Problem
from bnp_ecology.sampling.collapsed.state import ATOM_MOVES, FOLLOW, LOGIT_BETA, PACE, Trace, Tuning

# The stages of tuning: the share of the steps, and how fast step sizes adapt.
STAGES = ((0.1, 0.6), (0.15, 0.3), (0.3, 0.12), (0.45, 0.04))
_STEP_IN_SDS, _DURATION_IN_SDS = 2.3, 2.8
_FEWEST_DRAWS = 20
_WILD_FORCE = 4
# Before any draws: about what one unit says of a log-odds, as a precision.
_INFORMATION_OF_A_UNIT = 0.1


def first_tuning(problem: Problem) -> Tuning:
    layout, copies = problem.layout, len(problem.powers)
    walked = 0 if problem.uses_gradient else layout.size
    following, information = np.zeros(layout.outer), np.zeros(layout.size)
    following[:1] = not problem.columns.shared
    for group in layout.groups:
        units = (
            problem.specification.predictors[group.parameter].design.free_weights
            * problem.specification.n_units
        )
        codes = np.maximum(group.grouping.codes, 0)
        by_level = [
            np.bincount(codes, units * group.grouping.values[:, term] ** 2, group.levels)
            for term in group.terms
        ]
        information[group.start : group.start + np.size(by_level)] = _INFORMATION_OF_A_UNIT * np.ravel(
            by_level
        )
    for surface in layout.surfaces:
        functions, codes = surface.smooth.places
        shares = np.bincount(codes, problem.specification.predictors[surface.parameter].design.free_weights)
        squares = np.einsum("p,pf,pf->f", shares, functions, functions)
        information[surface.span] = _INFORMATION_OF_A_UNIT * problem.specification.n_units * squares
    scale = 1 / np.sqrt(1 + _INFORMATION_OF_A_UNIT * problem.specification.n_units)
    return Tuning(
        plan=problem.plan.copy(),
        tried=np.zeros(FOLLOW, np.int64),
        accepted=np.zeros(FOLLOW, np.int64),
        following=following,
        directions=np.eye(walked),
        steps=np.full((copies, walked), 0.5),
        centre=np.zeros((2, walked)),
        whitening=np.eye(walked),
        angles=np.full(2, 0.3),
        paces=np.array([(0.3, _DURATION_IN_SDS, _DURATION_IN_SDS, 4.0)] * copies, PACE),
        metric=np.diag([problem.settings["shifts"], *[1] * len(layout.priors)]) * scale,
        information=information,
        force=np.zeros(1 + layout.size),
    )


def learn(problem: Problem, tunings: Sequence[Tuning], traces: Trace) -> None:
    """From the later draws of a stage."""
    later = slice(traces.theta.shape[1] // 4, None)
    theta, scalars, forces = traces.theta[:, later], traces.scalars[:, later], traces.forces[:, later]
    if scalars.size < _FEWEST_DRAWS or theta.shape[1] < 4 or not theta.size:
        return
    tuning, shared, log_visible = (
        tunings[0],
        theta[..., : len(problem.layout.priors)],
        scalars["log_visibility"],
    )
    # Chains that have not met yet would make every direction look wide.
    spread = _within_chains(log_visible[..., None])[:, 0]
    per_spread = spread / max(spread @ spread, 1e-9)
    slope = per_spread @ _within_chains(shared)
    residuals = _within_chains(shared) - np.outer(spread, slope)
    # With psi alone outside the columns of one season, following at the rate 1 is exact.
    if problem.layout.size > 1 or problem.columns.shared:
        is_probability = problem.target.priors["family"] == LOGIT_BETA
        scaled = _within_chains(np.where(is_probability, special.log_expit(shared), shared))
        tuning.following[:] = np.clip(-per_spread @ scaled, -3, 3)[: problem.layout.outer]
    if problem.uses_gradient:
        # One wild force, as from a chain that is still far out, would shrink every later step.
        forces = np.nan_to_num(forces)
        limit = _WILD_FORCE * np.quantile(np.abs(forces), 0.9, axis=(0, 1))
        forces = np.clip(forces, -limit, limit)
        shift = _within_chains(scalars["mean_log_odds"][..., None])
        draws = np.hstack([shift, _within_chains(shared)]) if problem.settings["shifts"] else residuals
        for name in PACE.names or ():
            tuning.paces[name] = np.exp(np.mean([np.log(each.paces[name]) for each in tunings], axis=0))
        _fit_metric(problem, tuning, draws, _within_chains(forces))
        _fit_information(problem, tuning, theta, forces)
    else:
        tuning.centre[:] = shared.mean(axis=(0, 1)) - slope * log_visible.mean(), slope
        _fit_directions(tuning, residuals)
    for other in tunings[1:]:
        for name in set(Tuning._fields) - {"tried", "accepted"}:
            getattr(other, name)[:] = getattr(tuning, name)


def _within_chains(series: np.ndarray) -> np.ndarray:
    """(chain, draw, column) as rows, each less the mean of its chain."""
    return (series - series.mean(axis=1, keepdims=True)).reshape(-1, series.shape[2])


def _fit_directions(tuning: Tuning, residuals: np.ndarray) -> None:
    size, old = residuals.shape[1], tuning.directions * tuning.steps[0, :, None] / _STEP_IN_SDS
    # Worth this many draws, the old directions keep the estimate from being singular.
    weight = 2.0 + size
    covariance = (residuals.T @ residuals + weight * old.T @ old) / (len(residuals) + weight)
    # Triangular from the end, so that the first directions move only the outer parameters.
    tuning.directions[:] = np.linalg.cholesky(covariance[::-1, ::-1] + 1e-14 * np.eye(size))[::-1, ::-1].T
    tuning.whitening[:] = np.linalg.inv(tuning.directions)
    tuning.steps[:] = _STEP_IN_SDS * (tuning.steps / tuning.steps[0]).mean(axis=1, keepdims=True)


def _of_eigenvalues(matrix: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * function(np.maximum(values, 1e-12 * values[-1] + 1e-100)) @ vectors.T


def _covariance(rows: np.ndarray) -> np.ndarray:
    """With correlations shrunk where the rows are few for so many columns."""
    covariance, shrinkage = rows.T @ rows / len(rows), 1 / (1 + (len(rows) / (2 * rows.shape[1])) ** 2)
    return (1 - shrinkage) * covariance + shrinkage * np.diag(np.diag(covariance) + 1e-12)


def _fit_metric(problem: Problem, tuning: Tuning, draws: np.ndarray, forces: np.ndarray) -> None:
    """The covariance of the force is the precision given the atoms and the effects, which limits the step.

    Where the draws are wider than that says, as in a flat tail, the metric goes half the way in logs.
    """
    moving = slice(1 - problem.settings["shifts"], len(tuning.metric))
    # In the old metric's units, where the correlations that shrinking takes away are the new ones only.
    old = tuning.metric[moving, moving]
    narrow = _of_eigenvalues(_covariance(forces[:, moving] @ old.T), lambda values: values**-0.5) @ old
    # The width that other moves cross does not help this one.
    most = 2.0 if problem.layout.groups or problem.plan[:ATOM_MOVES].any() else 30.0
    width = _covariance(np.linalg.solve(narrow.T, draws.T).T)
    tuning.metric[moving, moving] = (
        _of_eigenvalues(width, lambda values: np.clip(values, 1, most) ** 0.25) @ narrow
    )
    # The other half is made up in time.
    tuning.paces["least"] = _DURATION_IN_SDS * np.clip(np.linalg.eigvalsh(width)[-1], 1, most) ** 0.25
    tuning.paces["duration"] = np.maximum(tuning.paces["duration"], tuning.paces["least"])


def _fit_information(problem: Problem, tuning: Tuning, theta: np.ndarray, forces: np.ndarray) -> None:
    """The mean square of the force on a standardised effect is 1 + sd^2 * information."""
    for group in problem.layout.groups:
        for k in range(len(group.terms)):
            span = slice(group.start + k * group.levels, group.start + (k + 1) * group.levels)
            precision = np.mean(forces[..., 1:][..., span] ** 2, axis=(0, 1))
            tuning.information[span] = (
                np.maximum(precision - 1, 0) / np.exp(2 * theta[..., group.spreads + k]).mean()
            )
    for surface in problem.layout.surfaces:
        sds = surface.smooth.basis.sds(*np.exp([theta[..., surface.spread], theta[..., surface.spread + 1]]))
        precision = np.mean(forces[..., 1:][..., surface.span] ** 2, axis=(0, 1))
        # The functions are about equally well measured, and most have too little variance to show it.
        expected = np.mean(sds**2, axis=(0, 1)) * tuning.information[surface.span]
        weights = expected / (1 + expected) ** 2
        tuning.information[surface.span] *= np.clip(weights @ (precision - 1) / (weights @ expected), 0.1, 10)
