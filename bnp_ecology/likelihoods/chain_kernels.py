"""Compiles the steps of a hidden chain into the kernels that ``columns.py`` describes.

A kernel takes eight histories at a time, a *block*, through a schedule of steps from the end of the study to
its start. It is compiled for the description alone, and serves any data and formulas.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from bnp_ecology.likelihoods import columns
from bnp_ecology.likelihoods.chain_steps import (
    EMIT,
    KNOWN,
    LOG_ODDS,
    MOVE,
    ODDS,
    RESCALE,
    START,
    Steps,
    beta,
    data,
)
from bnp_ecology.likelihoods.columns import NODE_FIELDS, NODE_LOG_ODDS, NODE_ODDS, WEIGHT
from bnp_ecology.numerics.expressions import Expression, Term, evaluate, pullback, symbol
from bnp_ecology.numerics.lanes import LANES, Buffer, Code, Compiled, Lanes, Variable

# The odds of a group, of its covariates and of its state then multiply to a finite number.
_LARGEST_LOG_ODDS, _LARGEST_PREDICTOR = 300, 200


class Header(NamedTuple):
    """The start of ``shape``. A ``Place`` for each kind of step follows it."""

    blocks: Any
    table_stride: Any  # from one block's data to the next
    steps: Any
    lengths: Any  # where ``shape`` says how many of the steps each block needs
    schedule: Any  # where ``shape`` has a ``Scheduled`` for each step


class Place(NamedTuple):
    """Where a kind of step finds its coordinates in ``eta``, and its inputs in ``work``."""

    eta: Any
    vectors: Any  # how many each coordinate fills
    work: Any
    vector_stride: Any
    input_stride: Any
    blocks: Any  # where ``shape`` says how far on each block's inputs are


class Scheduled(NamedTuple):
    kind: Any
    work: Any  # from the block's first input
    table: Any  # from the block's first data


class _Writer:
    """What the kernels share: finding a step's arguments, and running the schedule."""

    def __init__(self, steps: Steps, signature: Sequence[Any]) -> None:
        self.steps, self.code = steps, Code(*signature)
        self.shape: Buffer = self.code.arguments[0]
        self.header = self.record(Header, 0)
        size = len(Place._fields)
        self.places = [
            self.record(Place, len(Header._fields) + kind * size) for kind in range(len(steps.kinds))
        ]

    def record(self, kind: Any, start: Any) -> Any:
        return kind(*(self.shape[start + field] for field in range(len(kind._fields))))

    @contextmanager
    def each_block(self) -> Iterator[Any]:
        with self.code.loop(self.header.blocks) as block:
            self.first_inputs = [place.work + self.shape[place.blocks + block] for place in self.places]
            yield block

    def addresses(self, kind: int, scheduled: Scheduled) -> list[Any]:
        place, first = self.places[kind], self.first_inputs[kind] + scheduled.work
        stride = place.input_stride if kind == START else LANES
        return [first + stride * i for i in range(len(self.steps.kinds[kind].inputs))]

    def arguments(
        self, kind: int, block: Any, scheduled: Scheduled, later: Sequence[Lanes]
    ) -> dict[Expression, Any]:
        table, work = self.code.arguments[1:3]
        step, first = self.steps.kinds[kind], block * self.header.table_stride + scheduled.table
        inputs = zip(step.inputs, self.addresses(kind, scheduled), strict=True)
        return (
            {term: work[address] for term, address in inputs if isinstance(term, Expression)}
            | {name: table[first + LANES * row] for row, name in enumerate(data(step.data_rows))}
            | dict(zip(beta(self.steps.states), later, strict=True))
        )

    def group(self, log_odds: Lanes) -> dict[Expression, Any]:
        log_odds = self.code.clip(log_odds, _LARGEST_LOG_ODDS)
        return {LOG_ODDS: log_odds, ODDS: self.code.exp(log_odds)}

    def for_its_kind(self, turn: Any, write: Callable[[int, Scheduled], None]) -> None:
        scheduled = self.record(Scheduled, self.header.schedule + turn * len(Scheduled._fields))
        for kind in (EMIT, MOVE, RESCALE):
            with self.code.when(scheduled.kind, kind):
                write(kind, scheduled)

    def backward(
        self, block: Any, group: dict[Expression, Any], keep: Callable[[Any, list[Lanes]], None] | None = None
    ) -> tuple[list[Lanes], Lanes]:
        """Beta at the start of the histories, and the power of two that was taken out of it."""
        code = self.code
        twos, *now = (Variable(code, value) for value in (0, *[1] * self.steps.states))

        def take_step(kind: int, scheduled: Scheduled) -> None:
            step, values = self.steps.kinds[kind], self.arguments(kind, block, scheduled, later)
            taken, *earlier = evaluate([step.twos, *step.outputs], values | group, code)
            for variable, value in zip([twos, *now], [twos.get() + taken, *earlier], strict=True):
                variable.set(value)

        with code.loop(self.shape[self.header.lengths + block]) as turn:
            later = [variable.get() for variable in now]
            if keep:
                keep(turn, later)
            self.for_its_kind(turn, take_step)
        return [variable.get() for variable in now], twos.get()

    def likelihood(self, block: Any, first: Sequence[Lanes]) -> Lanes:
        return evaluate(
            self.steps.kinds[START].outputs, self.arguments(START, block, _AT_START, first), self.code
        )[0]

    def each_vector(self, eta: Buffer, outer_only: Any, write: Callable[..., None]) -> None:
        """Calls ``write(step, coordinates, their addresses in eta, the addresses of the inputs)``."""
        for kind, (step, place) in enumerate(zip(self.steps.kinds, self.places, strict=True)):
            if step.inputs:
                with self.code.loop(place.vectors * (1 if kind == START else outer_only * -1 + 1)) as vector:
                    in_eta = [
                        place.eta + (place.vectors * i + vector) * LANES for i in range(len(step.coordinates))
                    ]
                    first = place.work + vector * place.vector_stride
                    values = [
                        eta[address] if node in KNOWN else self.code.clip(eta[address], _LARGEST_PREDICTOR)
                        for node, address in zip(step.coordinates, in_eta, strict=True)
                    ]
                    in_work = [first + place.input_stride * i for i in range(len(step.inputs))]
                    write(step, dict(zip(step.coordinates, values, strict=True)), in_eta, in_work)


_AT_START = Scheduled(START, 0, 0)


@cache
def prepare(steps: Steps) -> Compiled:
    writer = _Writer(steps, columns.PREPARE)
    _, _, eta, work, outer_only = writer.code.arguments

    def write(step: Any, values: Any, in_eta: list[Any], in_work: list[Any]) -> None:
        for address, value in zip(in_work, evaluate(step.inputs, values, writer.code), strict=True):
            work[address] = value

    writer.each_vector(eta, outer_only, write)
    return writer.code.compiled()


def _pulled_back(
    code: Code, outputs: Sequence[Term], cotangents: Sequence[Any], leaves: Sequence[Any], values: Any
) -> list[Any]:
    names = [symbol("cotangent", i) for i in range(len(outputs))]
    return evaluate(
        pullback(outputs, names, leaves), values | dict(zip(names, cotangents, strict=True)), code
    )


@cache
def unprepare(steps: Steps) -> Compiled:
    writer = _Writer(steps, columns.UNPREPARE)
    _, eta, by_work, by_eta, outer_only = writer.code.arguments

    def write(step: Any, values: Any, in_eta: list[Any], in_work: list[Any]) -> None:
        found = _pulled_back(
            writer.code, step.inputs, [by_work[i] for i in in_work], step.coordinates, values
        )
        for address, value in zip(in_eta, found, strict=True):
            by_eta[address] = value

    writer.each_vector(eta, outer_only, write)
    return writer.code.compiled()


@cache
def column(steps: Steps) -> Compiled:
    writer = _Writer(steps, columns.COLUMN)
    code, blocks = writer.code, writer.header.blocks
    *_, log_odds, twos, out, measuring = code.arguments
    group = writer.group(log_odds)
    with writer.each_block() as block:
        (first, taken), here = writer.backward(block, group), block * LANES
        with code.when(measuring, 1):
            twos[here] = code.maximum(twos[here], taken + code.exponent(writer.likelihood(block, first)))
        with code.when(measuring, 0):
            scale = code.power_of_two(taken - twos[here])
            for part, value in enumerate(first if steps.outer else [writer.likelihood(block, first)]):
                out[blocks * (LANES * part) + here] = value * scale
    return code.compiled()


def tape_for_a_node(steps: Steps, scheduled: int) -> int:
    """Beta before each step and after the last, and then the node's scale."""
    return (scheduled + 2) * steps.states * LANES


@cache
def gradient(steps: Steps) -> Compiled:
    """The backward algorithm for every node, and then its reverse-mode derivative, block by block."""
    writer = _Writer(steps, columns.GRADIENT)
    code, states, scheduled_steps = writer.code, steps.states, writer.header.steps
    _, _, _, twos, counts, nodes, size, likelihood, by_work, by_nodes, tape = code.arguments
    after_last, of_scale = scheduled_steps, scheduled_steps + 1

    def on_tape(turn: Any, state: int = 0) -> Any:
        return node * tape_for_a_node(steps, scheduled_steps) + (turn * states + state) * LANES

    def keep(turn: Any, later: list[Lanes]) -> None:
        for state, value in enumerate(later):
            tape[on_tape(turn, state)] = value

    def undo(kind: int, scheduled: Scheduled, turn: Any, cotangents: list[Lanes]) -> None:
        step, later = steps.kinds[kind], [tape[on_tape(turn, state)] for state in range(states)]
        addresses = zip(step.inputs, writer.addresses(kind, scheduled), strict=True)
        inputs = {term: address for term, address in addresses if isinstance(term, Expression)}
        leaves = [*beta(states), LOG_ODDS, ODDS, *inputs]
        values = writer.arguments(kind, block, scheduled, later) | group
        found = dict(zip(leaves, _pulled_back(code, step.outputs, cotangents, leaves, values), strict=True))
        for variable, name in zip(by_beta, beta(states), strict=True):
            variable.set(found[name])
        by_log_odds.set(by_log_odds.get() + found[LOG_ODDS] + group[ODDS] * found[ODDS])
        for term, address in inputs.items():
            by_work[address] += found[term]

    with writer.each_block() as block:
        total, here = Variable(code, 1e-300), block * LANES
        with code.loop(size) as node:
            first, taken = writer.backward(block, _group_of(nodes, node), keep)
            keep(after_last, first)
            tape[on_tape(of_scale)] = scale = code.power_of_two(taken - twos[here])
            total.set(
                total.get() + nodes.one(node * NODE_FIELDS + WEIGHT) * scale * writer.likelihood(block, first)
            )
        likelihood[here] = total.get()
        by_total, length = counts[here] / total.get(), writer.shape[writer.header.lengths + block]
        with code.loop(size) as node:
            group, by_own = _group_of(nodes, node), by_total * tape[on_tape(of_scale)]
            by_log_odds, *by_beta = (Variable(code, 0) for _ in range(1 + states))
            undo(START, _AT_START, after_last, [by_own * nodes.one(node * NODE_FIELDS + WEIGHT)])
            with code.loop(length) as count:
                turn, cotangents = length - count - 1, [variable.get() for variable in by_beta]
                writer.for_its_kind(turn, lambda kind, scheduled: undo(kind, scheduled, turn, cotangents))
            own = writer.likelihood(block, [tape[on_tape(after_last, state)] for state in range(states)])
            by_nodes[(node * NODE_FIELDS + NODE_LOG_ODDS) * LANES] += by_log_odds.get()
            by_nodes[(node * NODE_FIELDS + WEIGHT) * LANES] += by_own * own
    return code.compiled()


def _group_of(nodes: Buffer, node: Any) -> dict[Expression, Any]:
    return {
        LOG_ODDS: nodes.one(node * NODE_FIELDS + NODE_LOG_ODDS),
        ODDS: nodes.one(node * NODE_FIELDS + NODE_ODDS),
    }
