"""PyTensor Ops that run a likelihood's Numba kernels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bnp_ecology.likelihoods.chain import HiddenChain
from bnp_ecology.numerics.arrays import Array, is_symbolic
from bnp_ecology.numerics.compiled import source_hash


@dataclass(frozen=True)
class Likelihood:
    """Maps ``(y, *parameters)`` to a (history, group) matrix of log-likelihoods.

    ``y`` has one row a history. A parameter has one row a history, or one row for all, and likewise
    by occasion. The last parameter has the groups on its last axis.
    """

    name: str  # of the module that holds it as LIKELIHOOD
    value: Callable[..., np.ndarray]
    # Takes the cotangent of the matrix after the parameters, and returns one array for each parameter.
    gradient: Callable[..., tuple[np.ndarray, ...]]
    # For a closed form: the hidden chain that it speeds up, given the number of occasions.
    chain: Callable[[int], HiddenChain] | None = None

    def __call__(self, y: Array, *parameters: Array) -> Array:
        if is_symbolic(y, *parameters):
            return LikelihoodOp(self.name)(y, *parameters)
        return self.value(*contiguous(y, *parameters))


def contiguous(y: np.ndarray, *parameters: np.ndarray) -> list[np.ndarray]:
    """One memory layout, so that each kernel is compiled once."""
    return [
        np.require(y, np.int8, ["C", "W"]),
        *(np.require(array, np.float64, ["C", "W"]) for array in parameters),
    ]


class _KernelOp(Op):
    __props__ = ("likelihood",)

    def __init__(self, likelihood: str) -> None:
        self.likelihood = likelihood

    @property
    def kernels(self) -> Likelihood:
        # By name, so that the Op pickles small and works in a worker that has imported nothing else.
        return import_module(self.likelihood).LIKELIHOOD

    @staticmethod
    def _typed(y: Array, parameters: Sequence[Array]) -> list[Array]:
        return [pt.as_tensor(y).astype("int8"), *(pt.as_tensor(p).astype("float64") for p in parameters)]


class LikelihoodOp(_KernelOp):
    def make_node(self, y: Array, *parameters: Array) -> Apply:
        inputs = self._typed(y, parameters)
        shape = (inputs[0].type.shape[0], inputs[-1].type.shape[-1])
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        outputs[0][0] = self.kernels.value(*contiguous(*inputs))

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[tuple[Array, Array]]:
        return [(shapes[0][0], shapes[-1][-1])]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[position > 0] for position in range(len(node.inputs))]

    def pullback(self, inputs: Sequence[Array], outputs: Sequence[Array], cotangents: Any) -> list[Array]:
        gradients = GradientOp(self.likelihood)(*inputs, cotangents[0], return_list=True)
        return [DisconnectedType()(), *gradients]


class GradientOp(_KernelOp):
    def make_node(self, y: Array, *parameters_and_cotangent: Array) -> Apply:
        inputs = self._typed(y, parameters_and_cotangent)
        return Apply(self, inputs, [parameter.type() for parameter in inputs[1:-1]])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        for output, gradient in zip(outputs, self.kernels.gradient(*contiguous(*inputs)), strict=True):
            output[0] = gradient

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return list(shapes[1:-1])


@register_funcify_default_op_cache_key(LikelihoodOp)
@register_funcify_default_op_cache_key(GradientOp)
def _to_numba(op: _KernelOp, node: Apply, **options: Any) -> tuple[Any, int]:
    run = op.kernels.value if isinstance(op, LikelihoodOp) else op.kernels.gradient

    # Copies give the kernel the one signature that is already in its cache.
    @numba_njit
    def with_two(y: Any, a: Any, b: Any) -> Any:
        return run(y.copy(), a.copy(), b.copy())

    @numba_njit
    def with_three(y: Any, a: Any, b: Any, c: Any) -> Any:
        return run(y.copy(), a.copy(), b.copy(), c.copy())

    @numba_njit
    def with_four(y: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
        return run(y.copy(), a.copy(), b.copy(), c.copy(), d.copy())

    wrapper = {3: with_two, 4: with_three, 5: with_four}[len(node.inputs)]
    return wrapper, int(source_hash(run), 16)


@node_rewriter([LikelihoodOp, GradientOp])
def _load_jax_versions(graph: Any, node: Apply) -> None:
    """Changes nothing. It runs only in JAX mode, so that nobody else waits for JAX to be imported."""
    from pytensor.link.jax.dispatch import jax_funcify

    from bnp_ecology.likelihoods import jax_versions

    jax_funcify.register(LikelihoodOp, jax_versions.value_of)
    jax_funcify.register(GradientOp, jax_versions.gradient_of)


optdb.register("bnp_ecology_jax", in2out(_load_jax_versions), "jax", position=100, overwrite_existing=True)
