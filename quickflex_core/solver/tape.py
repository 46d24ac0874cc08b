"""CasADi expressions as a list of instructions that runs on all lanes at once.

CasADi orders the arithmetic of the residuals and the KKT matrix as steps of one operation each.
`record` writes them down once for all models of a shape. `specialise` takes one model's numbers,
and the limits that it leaves out, and keeps only the steps that still matter. `play` interprets
those. The machine code is thus the same for every model, so a new grid needs no compiler, and the
cost of reading a step is shared by four problems.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import casadi
import numpy as np
from numpy.typing import NDArray

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.jit import inner, kernel
from quickflex_core.solver.lanes import WIDTH, cos, exp, get, log, put, sin, sqrt

Slots = NDArray[np.uint32]

# Sums, differences and products are all c + a * b or c - a * b: a choice among them would be
# mispredicted.
_ADD_PRODUCT, _SUBTRACT_PRODUCT, _DIV, _SQRT, _SIN, _COS, _EXP, _LOG, _POW = range(9)
# A step's a, b and c: CasADi's first or last operand, or a constant.
_FIRST, _LAST, _ZERO, _ONE = range(4)
_FORMS = {
    casadi.OP_ADD: (_ADD_PRODUCT, _LAST, _ONE, _FIRST),
    casadi.OP_TWICE: (_ADD_PRODUCT, _LAST, _ONE, _FIRST),
    casadi.OP_SUB: (_SUBTRACT_PRODUCT, _LAST, _ONE, _FIRST),
    casadi.OP_NEG: (_SUBTRACT_PRODUCT, _LAST, _ONE, _ZERO),
    casadi.OP_MUL: (_ADD_PRODUCT, _FIRST, _LAST, _ZERO),
    casadi.OP_SQ: (_ADD_PRODUCT, _FIRST, _LAST, _ZERO),
    casadi.OP_INV: (_DIV, _ONE, _LAST, _ZERO),
} | {
    operation: (code, _FIRST, _LAST, _ZERO)
    for operation, code in {
        casadi.OP_DIV: _DIV,
        casadi.OP_SQRT: _SQRT,
        casadi.OP_SIN: _SIN,
        casadi.OP_COS: _COS,
        casadi.OP_EXP: _EXP,
        casadi.OP_LOG: _LOG,
        casadi.OP_POW: _POW,
        casadi.OP_CONSTPOW: _POW,
    }.items()
}


class UnsupportedOperationError(Exception):
    """The expressions use a function that the tape does not have."""


class Recording(NamedTuple):
    """Values are numbered: the inputs, the `literals`, which start with 0 and 1, then the steps."""

    steps: NDArray[np.int32]  # rows of (operation, a, b, c)
    literals: Floats
    outputs: Ints  # the value of each


class Tape(NamedTuple):
    """What runs in a memory of so many `slots`, of which the last hold the `constants`."""

    instructions: Slots  # rows of (operation, and the slots of its result, a, b and c)
    copies: Slots  # rows of (to, from), for outputs that no instruction writes
    constants: Floats
    slots: int


def record(inputs: casadi.SX, outputs: casadi.SX) -> Recording:
    """The steps from the inputs to the outputs."""
    function = casadi.Function("tape", [inputs], [outputs], {"live_variables": False})
    every = range(function.n_instructions())
    operation = np.array(list(map(function.instruction_id, every)))
    has_operands = np.flatnonzero(operation != casadi.OP_CONST)
    operands = np.zeros((len(every), 2), dtype=np.int64)
    sources = map(function.instruction_input, has_operands.tolist())
    operands[has_operands] = [(each[0], each[-1]) for each in sources]
    is_input, is_literal, is_output = (
        operation == each for each in (casadi.OP_INPUT, casadi.OP_CONST, casadi.OP_OUTPUT)
    )
    is_step = ~(is_input | is_literal | is_output)
    if unknown := set(np.unique(operation[is_step]).tolist()) - _FORMS.keys():
        raise UnsupportedOperationError(f"CasADi operation {unknown.pop()}")

    literals = [0.0, 1.0, *map(function.instruction_constant, np.flatnonzero(is_literal).tolist())]
    zero, first_step = inputs.numel(), inputs.numel() + len(literals)
    value = operands[:, 1].copy()
    value[is_literal] = np.arange(zero + 2, first_step)
    value[is_step] = first_step + np.arange(is_step.sum())
    value = value[~is_output]  # every other instruction fills CasADi's next register
    forms = np.zeros((max(_FORMS) + 1, 4), dtype=np.int64)
    forms[list(_FORMS)] = list(_FORMS.values())
    steps = forms[operation[is_step]]
    choices = np.pad(value[operands[is_step]], [(0, 0), (0, 2)], constant_values=zero)
    choices[:, _ONE] = zero + 1
    steps[:, 1:] = np.take_along_axis(choices, steps[:, 1:], axis=1)
    found = value[operands[is_output, 0]]
    _fuse(steps, found, zero, first_step)
    return Recording(steps.astype(np.int32), np.array(literals), found)


def _fuse(steps: Ints, outputs: Ints, zero: int, first_step: int) -> None:
    """Let a sum work out a product that nothing else needs."""
    uses = np.bincount(np.r_[steps[:, 1:].ravel(), outputs], minlength=first_step + len(steps))
    is_linear = steps[:, 0] <= _SUBTRACT_PRODUCT
    is_product = np.r_[np.zeros(first_step, dtype=bool), is_linear & (steps[:, 3] == zero)]
    is_spare, products = is_product & (uses == 1), steps.copy()
    is_sum = is_linear & (steps[:, 2] == zero + 1) & (steps[:, 3] != zero)
    is_turned = is_sum & (steps[:, 0] == _ADD_PRODUCT) & ~is_spare[steps[:, 1]]
    steps[is_turned] = steps[is_turned][:, [0, 3, 2, 1]]
    rows = np.flatnonzero(is_sum & is_spare[steps[:, 1]])
    products = products[steps[rows, 1] - first_step]
    steps[rows, 0] ^= products[:, 0]
    steps[rows, 1:3] = products[:, 1:3]


def summed(
    parts: Sequence[Recording], inputs: Sequence[Ints], zero: int, places: Ints, count: int
) -> Recording:
    """The parts one after another, each reading its own `inputs` out of `zero` in all.

    Their outputs are added up at their `places` among `count` outputs. The rest are 0.
    """
    literals = np.r_[0.0, 1.0, np.unique(np.concatenate([part.literals for part in parts]))]
    steps, values, end = [], [], zero + len(literals)
    for part, read in zip(parts, inputs, strict=True):
        own = zero + np.r_[0, 1, 2 + np.searchsorted(literals[2:], part.literals[2:])]
        value = np.r_[read, own, end : (end := end + len(part.steps))].astype(np.int32)
        steps.append(np.c_[part.steps[:, 0], value[part.steps[:, 1:]]])
        values.append(value[part.outputs])
    order = places.argsort(kind="stable")
    places, terms = places[order], np.concatenate(values)[order]
    again, totals = np.flatnonzero(np.diff(places) == 0) + 1, terms.copy()
    totals[again] = end + np.arange(len(again))
    sums = np.broadcast_arrays(_ADD_PRODUCT, terms[again], zero + 1, totals[again - 1])
    outputs, is_last = np.full(count, zero), np.diff(places, append=count) > 0
    outputs[places[is_last]] = totals[is_last]
    return Recording(np.vstack([*steps, np.column_stack(sums)], dtype=np.int32), literals, outputs)


def specialise(
    recording: Recording, inputs: Floats, outputs: Ints, output_slots: Ints, first_free_slot: int
) -> Tape:
    """A tape that writes these outputs to their slots.

    `inputs` are the values of those that are known. Each of the others is NaN, and is read from the
    slot of its own number.
    """
    steps, zero = recording.steps.copy(), len(inputs)
    known = np.concatenate([inputs, recording.literals, np.full(len(steps), np.nan)])
    same_as = np.arange(len(known), dtype=np.int32)
    earlier = np.full(1 << (2 * len(steps)).bit_length(), -1, dtype=np.int32)
    _simplify(steps, known, same_as, zero, earlier)
    wanted = same_as[recording.outputs[outputs]]
    uses = np.bincount(wanted, minlength=len(known))
    _count_uses(steps, np.isnan(known), uses)

    is_constant, first_step = ~np.isnan(known) & (uses > 0), len(known) - len(steps)
    slot = np.arange(len(known))
    slot[first_step:] = -1
    is_result = (wanted >= first_step) & ~is_constant[wanted]
    slot[wanted[is_result]] = output_slots[is_result]
    needed = np.flatnonzero((uses > 0)[first_step:] & ~is_constant[first_step:])
    slots = _give_slots(steps, needed, uses, slot, first_free_slot, np.empty_like(needed))
    constants, place = np.unique(known[is_constant], return_inverse=True)
    slot[is_constant] = slots + place

    instructions = np.empty((len(needed), 5), dtype=np.uint32)
    instructions[:, 0], instructions[:, 1] = steps[needed, 0], slot[first_step + needed]
    instructions[:, 2:] = slot[steps[needed, 1:]]
    copies = np.column_stack([output_slots, slot[wanted]]).astype(np.uint32)
    return Tape(
        instructions, copies[copies[:, 0] != copies[:, 1]], constants, slots + len(constants)
    )


@kernel
def _simplify(
    steps: NDArray[np.int32],
    known: Floats,
    same_as: NDArray[np.int32],
    zero: int,
    earlier: NDArray[np.int32],
) -> None:
    """Find the steps whose value is known, or is another's. `earlier` is a hash table of steps."""
    first = len(known) - len(steps)
    for k in range(len(steps)):
        operation = steps[k, 0]
        a, b, c = same_as[steps[k, 1]], same_as[steps[k, 2]], same_as[steps[k, 3]]
        steps[k, 1], steps[k, 2], steps[k, 3] = a, b, c
        if operation <= _SUBTRACT_PRODUCT:
            known[first + k] = known[c] + (1 - 2 * operation) * known[a] * known[b]
            if known[a] == 0 or known[b] == 0:
                same_as[first + k] = c
            elif operation == _ADD_PRODUCT and known[c] == 0 and (known[a] == 1 or known[b] == 1):
                same_as[first + k] = b if known[a] == 1 else a
        elif operation == _DIV and known[a] == 0:
            same_as[first + k] = zero
        place = (operation + 7919 * a + 104729 * b + 1299709 * c) & (len(earlier) - 1)
        while same_as[first + k] == first + k and earlier[place] != k:
            j = earlier[place]
            if j < 0:
                earlier[place] = k
            elif (
                steps[j, 0] == operation
                and steps[j, 1] == a
                and steps[j, 2] == b
                and steps[j, 3] == c
            ):
                same_as[first + k] = first + j
            else:
                place = (place + 1) & (len(earlier) - 1)


@kernel
def _count_uses(steps: NDArray[np.int32], is_unknown: NDArray[np.bool_], uses: Ints) -> None:
    first = len(uses) - len(steps)
    for k in range(len(steps) - 1, -1, -1):
        if uses[first + k] and is_unknown[first + k]:
            for operand in range(1, 4):
                uses[steps[k, operand]] += 1


@kernel
def _give_slots(
    steps: NDArray[np.int32], needed: Ints, uses: Ints, slot: Ints, first_free: int, free: Ints
) -> int:
    """A result that has no slot takes one whose value is used up. Returns how many there are."""
    first, slots, spare = len(uses) - len(steps), first_free, 0
    for k in needed:
        for operand in range(1, 4):
            value = steps[k, operand]
            uses[value] -= 1
            if uses[value] == 0 and value >= first and slot[value] >= first_free:
                free[spare] = slot[value]
                spare += 1
        if slot[first + k] < 0 and spare:
            spare -= 1
            slot[first + k] = free[spare]
        elif slot[first + k] < 0:
            slot[first + k] = slots
            slots += 1
    return slots


@inner
def load_constants(tape: Tape, memory: Floats) -> None:
    """Do this before `play`, and again after another tape has run in the same memory."""
    for k in range(len(tape.constants)):
        put(memory, tape.slots - len(tape.constants) + k, tape.constants[k])


@inner
def play(tape: Tape, memory: Floats) -> None:
    """Run a tape."""
    instructions, copies = tape.instructions, tape.copies
    for k in range(len(instructions)):
        operation, result = instructions[k, 0], instructions[k, 1]
        a, b = get(memory, instructions[k, 2]), get(memory, instructions[k, 3])
        if operation <= _SUBTRACT_PRODUCT:
            put(memory, result, a * (1.0 - 2.0 * operation) * b + get(memory, instructions[k, 4]))
        elif operation == _DIV:
            put(memory, result, a / b)
        elif operation == _SQRT:
            put(memory, result, sqrt(a))
        elif operation == _SIN:
            put(memory, result, sin(a))
        elif operation == _COS:
            put(memory, result, cos(a))
        elif operation == _EXP:
            put(memory, result, exp(a))
        elif operation == _LOG:
            put(memory, result, log(a))
        else:
            for lane in range(WIDTH):
                base, power = memory[instructions[k, 2], lane], memory[instructions[k, 3], lane]
                memory[result, lane] = base**power
    for k in range(len(copies)):
        put(memory, copies[k, 0], get(memory, copies[k, 1]))
