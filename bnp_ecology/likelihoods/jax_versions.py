"""The likelihoods in JAX, for NumPyro and BlackJAX. Imported only when a graph is compiled for JAX."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from pytensor.link.jax.dispatch import jax_funcify

from bnp_ecology.likelihoods.ops import GradientOp, LikelihoodOp


def _detections(y: Any, counted: Any, p: Any) -> Any:
    # The choice comes before the logarithm, so that an unused 0 gives no NaN in the gradient.
    chance = jnp.where(y[..., None] > 0, p, 1 - p)
    return jnp.log(jnp.where(counted[..., None], chance, 1)).sum(axis=1)


def _occupancy(y: Any, psi: Any, p: Any) -> Any:
    occupied = jnp.log(psi) + _detections(y, y >= 0, p)
    seen = (y > 0).any(axis=1, keepdims=True)
    return jnp.where(seen, occupied, jnp.log(jnp.where(seen, 1, 1 - psi + jnp.exp(occupied))))


def _cjs(y: Any, phi: Any, p: Any) -> Any:
    rows, occasions = y.shape
    t, caught = jnp.arange(occasions), y > 0
    first, last = caught.argmax(axis=1)[:, None], occasions - 1 - caught[:, ::-1].argmax(axis=1)[:, None]
    known_alive = (t > first) & (t <= last)
    phi = jnp.broadcast_to(phi, (rows, occasions - 1))
    missed = jnp.where(y[..., None] < 0, 1, 1 - p)

    def earlier(chi: Any, step: Any) -> tuple[Any, None]:
        survival, unseen, after_last = step
        return jnp.where(after_last[:, None], 1 - survival[:, None] * (1 - unseen * chi), chi), None

    steps = (phi.T, jnp.moveaxis(missed[:, 1:], 1, 0), (t[:-1] >= last).T)
    chi, _ = jax.lax.scan(earlier, jnp.ones((rows, p.shape[2])), steps, reverse=True)
    survived = jnp.log(jnp.where(known_alive[:, 1:], phi, 1)).sum(axis=1, keepdims=True)
    result = survived + _detections(y, known_alive & (y >= 0), p) + jnp.log(chi)
    return jnp.where(caught.any(axis=1, keepdims=True), result, -jnp.inf)


def _hidden_markov(active: Any, initial: Any, transition: Any, log_emission: Any) -> Any:
    rows, steps, states, groups = log_emission.shape
    # A finite stand-in for log(0), whose gradient would be NaN.
    impossible = -1e30

    def safe_log(x: Any) -> Any:
        return jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1)), impossible)

    log_emission, log_initial = jnp.maximum(log_emission, impossible), safe_log(initial)[..., None]
    log_transition = jnp.broadcast_to(safe_log(transition), (rows, steps - 1, states, states))

    def later(forward: Any, step: Any) -> tuple[Any, None]:
        moves, emission, started = step
        moved = jax.nn.logsumexp(forward[:, :, None] + moves[..., None], axis=1)
        return jnp.where(started[:, None, None] > 0, moved, log_initial) + emission, None

    by_step = tuple(
        jnp.moveaxis(array, 1, 0) for array in (log_transition, log_emission[:, 1:], active[:, :-1])
    )
    first = jnp.broadcast_to(log_initial + log_emission[:, 0], (rows, states, groups))
    total = jax.nn.logsumexp(jax.lax.scan(later, first, by_step)[0], axis=1)
    return jnp.where(total > impossible / 2, total, -jnp.inf)


_VERSIONS: dict[str, Callable[..., Any]] = {
    "bnp_ecology.processes.occupancy.process": _occupancy,
    "bnp_ecology.processes.cjs.process": _cjs,
    "bnp_ecology.likelihoods.hidden_markov": _hidden_markov,
}


@jax_funcify.register(LikelihoodOp)
def _value(op: LikelihoodOp, **options: Any) -> Callable[..., Any]:
    return _VERSIONS[op.likelihood]


@jax_funcify.register(GradientOp)
def _gradient(op: GradientOp, **options: Any) -> Callable[..., Any]:
    def gradient(y: Any, *arrays: Any) -> Any:
        _, pull_back = jax.vjp(lambda *parameters: _VERSIONS[op.likelihood](y, *parameters), *arrays[:-1])
        return pull_back(arrays[-1])

    return gradient
