"""Lays the data of a hidden chain out for its compiled kernels."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bnp_ecology.data.pooling import pool_rows
from bnp_ecology.likelihoods import chain_kernels
from bnp_ecology.likelihoods.arrivals import ADVANCING, STEP, Arrivals
from bnp_ecology.likelihoods.chain import INTERVAL, LOOKED, Description, HiddenChain, Matrix
from bnp_ecology.likelihoods.chain_kernels import Header, Place, Scheduled
from bnp_ecology.likelihoods.chain_steps import EMIT, KNOWN, MOVE, ODDS, RESCALE, START, Step, Steps, steps_of
from bnp_ecology.likelihoods.columns import Columns, Read, Slots
from bnp_ecology.likelihoods.parameters import P_FIXED, P_SHIFT, Parameter
from bnp_ecology.numerics.expressions import (
    Expression,
    Term,
    ancestors,
    chance,
    is_number,
    symbol,
    symbols_in,
)
from bnp_ecology.numerics.lanes import LANES

# This many emissions in a row leave any likelihood that matters far from underflow.
_EMISSIONS_BETWEEN_RESCALING = 16
# Counting a season's codes takes a log and an exp, which cost as much as this many visits.
_VISITS_WORTH_COUNTING = 6
_FIXED = "fixed"
# Added to the chance of ever being seen, which rounding must not take to 0.
LEAST_VISIBILITY = 1e-12
_END_OF_PLACES = len(Header._fields) + len((START, EMIT, MOVE, RESCALE)) * len(Place._fields)


class _Planned(NamedTuple):
    kind: int
    time: int  # the occasion, or for a move the season that it leaves
    data: np.ndarray  # (row, history)


def _coordinates(name: str, count: int, is_fixed: bool = False) -> list[Expression]:
    return [symbol(name, i, *[_FIXED] * is_fixed) for i in range(count)]


def _in_coordinates(chain: HiddenChain, slots: Slots) -> Description:
    def with_fixed(name: str, free: list[Term]) -> list[Term]:
        if name not in slots.varying or not slots.varying[name].has_fixed:
            return free
        return slots.varying[name].parameter.entries_with_fixed(free, _coordinates(name, len(free), True))

    def entries(parameter: Parameter) -> Sequence[Term]:
        name, shape = parameter.name, chain.shape_of(parameter)
        if name in (P_SHIFT, P_FIXED):
            return _coordinates("p", math.prod(shape), name == P_FIXED)
        if isinstance(parameter, Arrivals) and name not in slots.varying:
            return parameter.from_coordinates()
        varied = slots.varying[name].parameter if name in slots.varying else parameter
        coordinates = _coordinates(name, len(varied.takes_covariates(shape)))
        found = with_fixed(name, varied.entries(coordinates, shape))
        return parameter.from_entries(found) if isinstance(parameter, Arrivals) else found

    chain.description  # noqa: B018 (checks it)
    if "p" not in slots.varying or slots.varying["p"].parameter.dims:
        return chain.described(entries, chance(ODDS))
    return chain.described(entries, *with_fixed("p", [chance(ODDS * symbol("p", 0).exp())]))


def _with_complement(description: Description) -> Description:
    """A second start, for which a history without a detection has the chance of ever being seen.

    That is 1 less its own chance. An added state, which is never seen, carries the 1.
    """
    (initial,), transition, emission, _ = description
    unseen = (*[0.0] * len(initial), 1.0)
    return Description(
        ((*initial, 0.0), (*(-each for each in initial), 1 + LEAST_VISIBILITY)),
        (*((*row, 0.0) for row in transition), unseen) if transition else (),
        (*emission, (1.0, *[0.0] * (len(emission[0]) - 1))),
    )


def _starting_codes(chain: HiddenChain, y: np.ndarray) -> np.ndarray:
    """Which row of ``initial`` each history has, from 1."""
    if chain.conditions_on_first_capture and not chain.description.first_record:
        return y[np.arange(len(y)), chain.start_of(y)]
    return 1 + (chain.conditions_on_being_seen & ~(y > 0).any(axis=1))


def _can_happen(matrix: Matrix) -> np.ndarray:
    return np.array([[not is_number(cell, 0) for cell in row] for row in matrix])


def _possible_states(
    description: Description, first: np.ndarray, start: np.ndarray, codes: np.ndarray, sizes: tuple[int, ...]
) -> np.ndarray:
    """(season, history, state): those that the whole history allows. Any, before it starts."""
    emits = np.vstack([_can_happen(description.emission).T, np.ones(len(description.emission), bool)])
    firsts, moves = np.cumsum([0, *sizes[:-1]]), _can_happen(description.transition)
    fits = np.logical_and.reduceat(emits[codes.T], firsts, axis=0)
    initial = _can_happen(description.initial)[first - 1]
    begun = firsts[:, None] > np.maximum(start, 0)
    possible = fits.copy()
    possible[0] &= initial
    for season in range(1, len(sizes)):
        possible[season] &= np.where(begun[season, :, None], possible[season - 1] @ moves, initial)
    for season in range(len(sizes) - 2, -1, -1):
        possible[season] &= ~begun[season + 1, :, None] | (possible[season + 1] @ moves.T)
    return possible


def _plan(chain: HiddenChain, description: Description, y: np.ndarray, counted: bool) -> list[_Planned]:
    """The steps in the order of time."""
    start, sizes = chain.start_of(y), chain.visits_by_season(y.shape[1])
    codes = chain.scored(y, np)
    possible, starting = np.zeros(0), _starting_codes(chain, y)
    if counted or y.shape[1] > _EMISSIONS_BETWEEN_RESCALING:
        possible = _possible_states(description, starting, start, codes, sizes).transpose(0, 2, 1)
    every_code = np.arange(len(description.emission[0]))[:, None, None]
    plan, emitted = [_Planned(START, 0, starting[None])], 0
    for season, end in enumerate(np.cumsum(sizes)):
        first = end - sizes[season]
        if season:
            plan.append(_Planned(MOVE, season - 1, (start < first)[None]))
        for t in range(first, first + 1 if counted else end):
            if emitted and emitted % _EMISSIONS_BETWEEN_RESCALING == 0:
                plan.append(_Planned(RESCALE, t, possible[season]))
            if counted:
                counts = (codes[:, first:end] == every_code).sum(axis=2)
                plan.append(_Planned(EMIT, t, np.vstack([counts, possible[season]])))
            else:
                plan.append(_Planned(EMIT, t, codes[None, :, t]))
            emitted += 1
    return plan


def _lengths(plan: list[_Planned], counted: bool, codes: int) -> np.ndarray:
    """How many steps from the end each block needs: before that, none of its histories has started."""
    busy = [
        {MOVE: step.data[0] > 0, EMIT: step.data[:codes].any(axis=0) if counted else step.data[0] >= 0}.get(
            step.kind, np.zeros(step.data.shape[1], bool)
        )
        for step in plan[1:]
    ]
    return np.logical_or.accumulate(np.reshape(busy, (len(busy), -1, LANES)).any(axis=2)).sum(axis=0)


class _Inputs:
    """Finds a place in ``eta`` and in ``work`` for the inputs of each kind of step."""

    def __init__(self, chain: HiddenChain, steps: Steps, slots: Slots, y: np.ndarray) -> None:
        self.chain, self.slots, self.histories = chain, slots, len(y)
        self.reads: list[Read] = []
        self.places: list[Place] = []
        self.time_strides: list[int] = []
        self.block_offsets: list[np.ndarray] = []
        # Without outer parameters, the one part has a row of ones.
        self.end_of_work = 0 if steps.outer else len(y)
        times = {EMIT: y.shape[1], MOVE: len(chain.visits_by_season(y.shape[1])) - 1}
        for kind, step in enumerate(steps.kinds):
            self._place(step, times.get(kind, 1), is_outer=kind == START and steps.outer)

    def _place(self, step: Step, times: int, is_outer: bool) -> None:
        """Blocks with the same covariates share their inputs."""
        names = [node.operands[0][0] for node in step.coordinates]
        patterns = [
            self.slots.varying[name].patterns.reshape(-1, LANES)
            for name in names
            if name in self.slots.varying
        ]
        blocks = pool_rows(np.arange(self.histories // LANES) * is_outer, *patterns)
        by_time = _varies_in_time(step.coordinates, self.slots)
        times = times if by_time else 1
        block, time, lane = (axis.ravel() for axis in np.indices((len(blocks.examples), times, LANES)))
        width, end_of_eta = LANES * len(step.inputs), sum(len(read.rows) for read in self.reads)
        for node in step.coordinates:
            name, coordinate, *role = node.operands[0]
            by_step = {INTERVAL: self.chain.season_intervals, LOOKED: self.chain.looks, STEP: range(times)}
            known = np.array(by_step[node])[time] if node in by_step else None
            if ADVANCING in role:
                coordinate = np.minimum(coordinate + time, times - 1)
            self.reads.append(
                Read(name, coordinate, blocks.examples[block] * LANES + lane, time, known, _FIXED in role)
            )
        vector_stride, input_stride = (LANES, self.histories) if is_outer else (width, LANES)
        in_shape = _END_OF_PLACES + len(self.places) * len(blocks.inverse)
        vectors = len(blocks.examples) * times
        self.places.append(
            Place(end_of_eta, vectors, self.end_of_work, vector_stride, input_stride, in_shape)
        )
        self.block_offsets.append(blocks.inverse * times * vector_stride)
        self.time_strides.append(by_time * width)
        self.end_of_work += vectors * width


def _varies_in_time(coordinates: list[Expression], slots: Slots) -> bool:
    names = {node.operands[0][0] for node in coordinates}
    by_formula = any(slots.varying[name].by_step for name in names & set(slots.varying))
    return by_formula or any(node in KNOWN for node in coordinates)


def columns(chain: HiddenChain, y: np.ndarray, slots: Slots) -> Columns:
    """``y`` has a whole number of blocks.

    If the chain conditions on being seen, a history without a detection gets the chance of ever being seen.
    """
    description, sizes = _in_coordinates(chain, slots).scoring, chain.visits_by_season(y.shape[1])
    if chain.conditions_on_being_seen:
        description = _with_complement(description)
    emitting = symbols_in(cell for row in description.emission for cell in row)
    counted = sum(sizes) > _VISITS_WORTH_COUNTING * len(sizes) and not _varies_in_time(emitting, slots)
    # Counting takes the log of each chance, and a fixed one may be 0.
    counted &= not any(_FIXED in node.operands[0] for node in emitting)
    steps = steps_of(description, chain.conditions_on_first_capture, counted)
    plan, inputs = _plan(chain, description, y, counted), _Inputs(chain, steps, slots, y)

    data = [step.data[: steps.kinds[step.kind].data_rows] for step in plan]
    offsets = LANES * np.cumsum([0, *map(len, data)])
    blocks = len(y) // LANES
    table = np.vstack(data).reshape(-1, blocks, LANES).transpose(1, 0, 2).reshape(blocks, -1)
    schedule = [
        Scheduled(step.kind, step.time * inputs.time_strides[step.kind], offset)
        for step, offset in zip(plan, offsets, strict=False)
    ][:0:-1]
    lengths = _lengths(plan, counted, len(description.emission[0]))
    start_of_lengths = _END_OF_PLACES + np.size(inputs.block_offsets)
    header = Header(blocks, table.shape[1], len(schedule), start_of_lengths, start_of_lengths + blocks)
    operations = [len(ancestors(step.outputs, step.inputs)) for step in steps.kinds]
    cost = np.cumsum(
        [10, *(operations[step.kind] + 50 * (counted and step.kind == EMIT) for step in schedule)]
    )
    return Columns(
        prepare=chain_kernels.prepare(steps),
        column=chain_kernels.column(steps),
        shape=np.hstack(
            [header, np.ravel(inputs.places), *inputs.block_offsets, lengths, np.ravel(schedule)]
        ),
        table=table,
        reads=inputs.reads,
        outer=frozenset(node.operands[0][0] for node in steps.kinds[START].coordinates if steps.outer),
        parts=steps.states if steps.outer else 1,
        work_rows=-(-inputs.end_of_work // len(y)),
        cost=float(cost[lengths].sum()),
        gradient=partial(chain_kernels.gradient, steps),
        unprepare=partial(chain_kernels.unprepare, steps),
        tape=chain_kernels.tape_for_a_node(steps, len(schedule)),
    )
