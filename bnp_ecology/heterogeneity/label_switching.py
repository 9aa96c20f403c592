"""What label switching scrambles, in any model that uses the CRP or stick-breaking.

The groups lie along one axis of the weights, or along the axis that the labels index. That axis is followed
through the model's graph, so a variable that merely has the same length is not mistaken for one by group.
"""

from collections.abc import Hashable, Iterable, Iterator

import pymc as pm
from pymc.distributions.mixture import MixtureRV
from pytensor.graph.basic import Apply
from pytensor.graph.traversal import ancestors, applys_between
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.random.basic import CategoricalRV
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor
from pytensor.tensor.type import TensorType
from scipy.cluster.hierarchy import DisjointSet

from bnp_ecology.heterogeneity.crp import CRPRV
from bnp_ecology.heterogeneity.sticks import is_by_stick
from bnp_ecology.likelihoods.distribution import HistoriesRV
from bnp_ecology.numerics.arrays import Array

# A variable and one of its axes. None stands for the axis that its values, being labels, point along.
type Axis = tuple[Array, int | None]
type Links = Iterator[tuple[Axis, Axis]]

_GROUPS = "groups"


def _last(variable: Array, back: int = 1) -> Axis:
    return variable, variable.ndim - back


def _from_the_right(one: Array, other: Array, axes: int) -> Links:
    return ((_last(one, back), _last(other, back)) for back in range(1, axes + 1))


def _indexing_links(node: Apply, free: list[Array]) -> Links:
    (indexed, *indices), result = node.inputs, node.outputs[0]
    entries = [*node.op.idx_list, *[slice(None)] * (indexed.ndim - len(node.op.idx_list))]
    picked = [axis for axis, entry in enumerate(entries) if not isinstance(entry, slice)]
    for axis, entry in enumerate(entries):
        if axis in picked:
            sources = ancestors([indices[entry]], blockers=free)
            yield from (((indexed, axis), (labels, None)) for labels in sources if labels in free)
        elif entry == slice(None) and axis > max(picked, default=-1):
            yield (indexed, axis), _last(result, indexed.ndim - axis)
        elif entry == slice(None) and axis < picked[0]:
            yield (indexed, axis), (result, axis)


def _links(node: Apply, free: list[Array]) -> Links:
    """The pairs of axes that this operation runs along together."""
    op, result = node.op, node.outputs[-1]
    arrays = [each for each in node.inputs if isinstance(each.type, TensorType)]
    reals = [each for each in arrays if each.dtype.startswith("float")]
    if isinstance(op, HistoriesRV):
        weights, p = reals[:2]
        yield _last(weights), _last(p)
    elif isinstance(op, MixtureRV):
        weights, *components = node.inputs[1:]
        if len(components) == 1:
            yield _last(weights), _last(components[0], 1 + op.ndim_supp)
    elif isinstance(op, CategoricalRV):
        yield _last(arrays[-1]), (result, None)
    elif isinstance(op, DimShuffle):
        yield from (((arrays[0], old), (result, new)) for new, old in enumerate(op.new_order) if old != "x")
    elif isinstance(op, CAReduce):
        kept = [axis for axis in range(arrays[0].ndim) if op.axis is not None and axis not in op.axis]
        yield from (((arrays[0], old), (result, new)) for new, old in enumerate(kept))
    elif isinstance(op.core_op if isinstance(op, Blockwise) else op, Dot):
        left, right = arrays
        yield from ((_last(left), _last(right, 2)), (_last(left, 2), _last(result, 2)))
        yield _last(right), _last(result)
    elif isinstance(op, Subtensor | AdvancedSubtensor):
        yield from _indexing_links(node, free)
    elif isinstance(result.type, TensorType):
        for array in arrays if isinstance(op, Elemwise) else reals:
            if array.ndim <= result.ndim:
                yield from _from_the_right(array, result, array.ndim)


def _can_join(one: Axis, other: Axis) -> bool:
    """Not through a broadcast axis, nor through fixed numbers that two unrelated terms may share."""
    sizes = {variable.type.shape[axis] for variable, axis in (one, other) if axis is not None} - {None}
    return 1 not in sizes and len(sizes) < 2 and all(variable.owner for variable, _ in (one, other))


def scrambled_variables(model: pm.Model) -> list[Array]:
    """The free variables that are labels or sticks, or that have one entry for each group."""
    outputs, free = [*model.basic_RVs, *model.potentials, *model.deterministics], list(model.free_RVs)
    seeds: list[Axis] = [(variable, 0) for variable in ancestors(outputs) if is_by_stick(variable)]
    seeds += [(rv, None) for rv in free if isinstance(rv.owner.op, CRPRV)]
    if not seeds:
        return []
    pairs: list[tuple[Hashable, Hashable]] = [(seed, _GROUPS) for seed in seeds]
    for node in applys_between([], outputs):
        pairs += [pair for pair in _links(node, free) if _can_join(*pair)]
    for name, dims in model.named_vars_to_dims.items():
        pairs += [((model[name], axis), ("dim", dim)) for axis, dim in enumerate(dims) if dim]
    axes = DisjointSet(axis for pair in pairs for axis in pair)
    for pair in pairs:
        axes.merge(*pair)
    by_group = axes.subset(_GROUPS)
    return [rv for rv in free if any((rv, axis) in by_group for axis in (None, *range(rv.ndim)))]


def looks_scrambled(names: Iterable[Hashable]) -> bool:
    """For draws that come without their model: whether they hold a factory's labels or sticks."""
    return any(str(name).rpartition("::")[2] in ("labels", "weights_uniform") for name in names)
