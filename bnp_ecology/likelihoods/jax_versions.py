"""The likelihoods in JAX, for NumPyro and BlackJAX. Imported only when a graph is compiled for JAX."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from bnp_ecology.likelihoods.chain_arrays import forward_arrays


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


def value_of(op: Any, **options: Any) -> Callable[..., Any]:
    """A closed form has no version of its own: its hidden chain serves."""
    if (chain_for := op.kernels.chain) is None:
        return _hidden_markov

    def value(y: Any, *arrays: Any) -> Any:
        y, occasions = jnp.asarray(y), y.shape[1]
        return _hidden_markov(
            *forward_arrays(chain_for(occasions), y, occasions, arrays[:-1], arrays[-1], jnp)
        )

    return value


def gradient_of(op: Any, **options: Any) -> Callable[..., Any]:
    def gradient(y: Any, *arrays: Any) -> Any:
        _, pull_back = jax.vjp(lambda *parameters: value_of(op)(y, *parameters), *arrays[:-1])
        return pull_back(arrays[-1])

    return gradient
