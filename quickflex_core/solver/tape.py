"""CasADi expressions as a list of instructions that runs on all lanes at once.

CasADi orders the arithmetic of the residuals and the KKT matrix as steps of one operation each.
`record` gives every operand a slot in one array, and `play` interprets the steps. The machine code
is thus the same for every model, so a new grid needs no compiler, and the cost of reading a step is
shared by eight problems.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi
import numpy as np
from numpy.typing import NDArray

from quickflex_core.arrays import Floats, Ints
from quickflex_core.jit import kernel
from quickflex_core.solver.lanes import WIDTH, cos, exp, get, log, put, sin, sqrt

# Sums, differences and products are all a * b + c: a choice among them would be mispredicted.
_MULTIPLY_ADD, _DIV, _SQRT, _SIN, _COS, _EXP, _LOG, _POW = range(8)
_SIGNS = {casadi.OP_ADD: 1.0, casadi.OP_TWICE: 1.0, casadi.OP_SUB: -1.0}
_OPERATIONS = {
    casadi.OP_MUL: _MULTIPLY_ADD,
    casadi.OP_SQ: _MULTIPLY_ADD,
    casadi.OP_DIV: _DIV,
    casadi.OP_SQRT: _SQRT,
    casadi.OP_SIN: _SIN,
    casadi.OP_COS: _COS,
    casadi.OP_EXP: _EXP,
    casadi.OP_LOG: _LOG,
    casadi.OP_POW: _POW,
    casadi.OP_CONSTPOW: _POW,
}
# Operations of one operand that are another operation with a constant first.
_WITH_CONSTANT = {casadi.OP_NEG: (_MULTIPLY_ADD, -1.0), casadi.OP_INV: (_DIV, 1.0)}


class UnsupportedOperationError(Exception):
    """The expressions use a function that the tape does not have."""


class Tape(NamedTuple):
    """Rows of (operation, and the slots of its result, a, b and c), and the memory they need."""

    instructions: NDArray[np.uint32]
    constant_slots: Ints
    constants: Floats
    slots: int


def record(inputs: casadi.SX, outputs: casadi.SX, output_slots: Ints, first_free_slot: int) -> Tape:
    """A tape that reads the inputs from the first slots, and writes each output to its slot."""
    function = casadi.Function("tape", [inputs], [outputs], {"cse": True})
    first_constant = first_free_slot + function.sz_w()
    constants: dict[float, int] = {}
    # Where each of CasADi's registers has its value: inputs and constants are never copied.
    slot_of = [0] * function.sz_w()
    rows: list[list[int]] = []

    def constant(number: float) -> int:
        return constants.setdefault(number, first_constant + len(constants))

    for k in range(function.n_instructions()):
        operation, target = function.instruction_id(k), function.instruction_output(k)
        if operation == casadi.OP_CONST:
            slot_of[target[0]] = constant(function.instruction_constant(k))
            continue
        sources = function.instruction_input(k)
        if operation == casadi.OP_INPUT:
            slot_of[target[0]] = sources[1]
            continue
        first, last = slot_of[sources[0]], slot_of[sources[-1]]
        if operation == casadi.OP_OUTPUT:
            slot = int(output_slots[target[1]])
            if rows and rows[-1][1] == first >= first_free_slot:
                rows[-1][1] = slot_of[sources[0]] = slot
            else:
                rows.append([_MULTIPLY_ADD, slot, constant(1.0), first, constant(0.0)])
            continue
        addend = constant(0.0)
        if operation in _SIGNS:
            code, addend, first = _MULTIPLY_ADD, first, constant(_SIGNS[operation])
        elif operation in _WITH_CONSTANT:
            code, number = _WITH_CONSTANT[operation]
            first = constant(number)
        elif operation in _OPERATIONS:
            code = _OPERATIONS[operation]
        else:
            raise UnsupportedOperationError(f"CasADi operation {operation}")
        slot_of[target[0]] = first_free_slot + target[0]
        rows.append([code, slot_of[target[0]], first, last, addend])
    return Tape(
        np.array(rows, dtype=np.uint32),
        np.array(list(constants.values()), dtype=np.int64),
        np.array(list(constants), dtype=float),
        first_constant + len(constants),
    )


@kernel
def play(instructions: NDArray[np.uint32], memory: Floats) -> None:
    """Run a tape's instructions."""
    for k in range(len(instructions)):
        operation, result = instructions[k, 0], instructions[k, 1]
        a, b = get(memory, instructions[k, 2]), get(memory, instructions[k, 3])
        if operation == _MULTIPLY_ADD:
            put(memory, result, a * b + get(memory, instructions[k, 4]))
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
