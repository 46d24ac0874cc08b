"""`Lanes`: eight floats that Numba code treats as one number, in the processor's vector registers.

Eight problems of one structure then cost little more than one. Memory is a C-ordered array of
shape (slots, WIDTH), read with `get` and written with `put`. LLVM splits the vectors up on
processors whose registers are narrower.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8  # the doubles in one AVX-512 register, and in one cache line of 64 bytes
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class LanesType(types.Type):
    """Numba's name for the vector."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: LanesType) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors: a plain number fills every lane."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != LANES:
            number = context.cast(builder, value, kind, types.float64)
            value = ir.Constant(_VECTOR, ir.Undefined)
            for lane in range(WIDTH):
                value = builder.insert_element(value, number, ir.IntType(32)(lane))
        vectors.append(value)
    return vectors


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    slot = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [slot])


@intrinsic
def get(_: Any, memory: Any, slot: Any) -> Any:
    """The lanes of one slot."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return LANES(memory, slot), emit


@intrinsic
def put(_: Any, memory: Any, slot: Any, value: Any) -> Any:
    """Store lanes, or one number in every lane, in a slot."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = _vectors(context, builder, types.none(value), values[2:])
        builder.store(vector, _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(memory, slot, value), emit


def _emitter(build: Callable[..., Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *_vectors(context, builder, signature, values))

    return emit


def _unary(build: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a: (LANES(a), _emitter(build)))


def _binary(build: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: (LANES(a, b), _emitter(build)))


def _llvm_function(name: str) -> Any:
    def build(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [vector])

    return _unary(build)


def _select_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b, `otherwise` in the rest."""
    return LANES(a, b, then, otherwise), _emitter(_select_less)


spread = _unary(lambda _, vector: vector)
absolute, sqrt, sin, cos, exp, log = map(
    _llvm_function, ("fabs", "sqrt", "sin", "cos", "exp", "log")
)
larger = _binary(lambda builder, a, b: _select_less(builder, a, b, b, a))
smaller = _binary(lambda builder, a, b: _select_less(builder, a, b, a, b))


def _define_operator(operation: Any, instruction: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))

    # Numba wants the two functions' signatures to be the same, annotations included.
    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if LANES in (a, b) else None)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)
