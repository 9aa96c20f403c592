"""Random draws made by NumPy code, inside a PyTensor graph."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import get_numba_type, numba_funcify, numba_njit

from bnp_ecology.numerics.arrays import Array


class SeededDraw(Op):
    """Calls ``draw(generator, template, *arrays)``, which returns an array like the template."""

    __props__ = ("draw",)

    def __init__(self, draw: Callable[..., np.ndarray]) -> None:
        self.draw = draw

    def make_node(self, seed: Array, template: Array, *arrays: Array) -> Apply:
        return Apply(self, [seed, template, *arrays], [template.type()])

    def run(self, seed: np.ndarray, template: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
        return self.draw(np.random.default_rng(int(seed)), template, *arrays).astype(template.dtype)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Any) -> None:
        outputs[0][0] = self.run(*inputs)

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [shapes[1]]


@numba_funcify.register(SeededDraw)
def _to_numba(op: SeededDraw, node: Apply, **options: Any) -> Any:
    # The draws are vectorised NumPy, so leaving compiled code once a draw costs little.
    result_type = get_numba_type(node.outputs[0].type)

    def run(inputs: tuple[np.ndarray, ...]) -> np.ndarray:
        return op.run(*inputs)

    @numba_njit
    def draw(*inputs: Any) -> Any:
        with numba.objmode(result=result_type):
            result = run(inputs)
        return result

    return draw


class DrawnRV(SymbolicRandomVariable):
    """A random variable with inputs ``(rng, template, *arrays)`` and one vector for each draw."""

    default_output = 1
    gives_labels = False  # whether its values are the units' groups

    @classmethod
    def build(cls, draw: Callable[..., np.ndarray], *arrays: Array, rng: Array = None) -> Array:
        rng = pt.random.shared_rng(seed=None) if rng is None else rng
        inner_rng, inner = rng.type(), [array.type() for array in arrays]
        next_rng, seed = pt.random.integers(0, 2**62, rng=inner_rng, return_next_rng=True)
        op = cls(inputs=[inner_rng, *inner], outputs=[next_rng, SeededDraw(draw)(seed, *inner)], ndim_supp=1)
        op.draw = draw
        return op(rng, *arrays)
