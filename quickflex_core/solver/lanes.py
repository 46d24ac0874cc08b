"""`Lanes`: a few floats that Numba code treats as one number, in the processor's vector registers.

Several problems of one structure then cost little more than one. Memory is a C-ordered array of
shape (slots, width), read with `get` and written with `put`. LLVM splits the vectors up on
processors whose registers are narrower.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

# The Newton kernel waits for memory, so more lanes than this would solve no more in a second, and
# more of them would stand idle.
WIDTH = 4


class LanesType(types.Type):
    """Numba's name for the vector."""

    def __init__(self, width: int, bits: int) -> None:
        super().__init__(name=f"v{width}f{bits}")
        self.number = types.float64 if bits == 64 else types.float32
        self.vector = ir.VectorType(ir.DoubleType() if bits == 64 else ir.FloatType(), width)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: LanesType) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def _filled(context: Any, builder: Any, lanes: LanesType, kind: Any, value: Any) -> Any:
    """An argument as a vector: a plain number fills every lane."""
    if kind == lanes:
        return value
    number, vector = context.cast(builder, value, kind, lanes.number), lanes.vector(ir.Undefined)
    for lane in range(lanes.vector.count):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _operation(build: Callable[..., Any], *kinds: Any, lanes: LanesType | None = None) -> Any:
    """What an intrinsic returns: its signature, and what emits its code."""
    lanes = lanes or next(kind for kind in kinds if isinstance(kind, LanesType))

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pairs = zip(kinds, values, strict=True)
        return build(builder, *(_filled(context, builder, lanes, *pair) for pair in pairs))

    return lanes(*kinds), emit


def of_width(width: int, bits: int = 64) -> tuple[Any, Any, Any]:
    """`get(memory, slot)`, `put(memory, slot, value)` and `spread(number)` for so many lanes."""
    lanes = LanesType(width, bits)

    def address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        slot = context.cast(builder, values[1], signature.args[1], types.intp)
        return builder.gep(builder.bitcast(data, lanes.vector.as_pointer()), [slot])

    def load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address(context, builder, signature, values), align=bits // 8)

    def store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _filled(context, builder, lanes, signature.args[2], values[2])
        builder.store(vector, address(context, builder, signature, values), align=bits // 8)
        return context.get_dummy_value()

    return (
        intrinsic(lambda _, memory, slot: (lanes(memory, slot), load)),
        intrinsic(lambda _, memory, slot, value: (types.none(memory, slot, value), store)),
        intrinsic(lambda _, number: _operation(lambda _, vector: vector, number, lanes=lanes)),
    )


get, put, spread = of_width(WIDTH)


def _binary(build: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: _operation(build, a, b))


def _llvm_function(name: str) -> Any:
    def build(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(vector.type, [vector.type])
        whole = f"v{vector.type.count}{vector.type.element.intrinsic_name}"
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{whole}")
        return builder.call(function, [vector])

    return intrinsic(lambda _, a: _operation(build, a))


def _select_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b, `otherwise` in the rest."""
    return _operation(_select_less, a, b, then, otherwise)


absolute, sqrt, sin, cos, exp, log = map(
    _llvm_function, ("fabs", "sqrt", "sin", "cos", "exp", "log")
)
larger = _binary(lambda builder, a, b: _select_less(builder, a, b, b, a))
smaller = _binary(lambda builder, a, b: _select_less(builder, a, b, a, b))


@infer_global(operator.add)
@infer_global(operator.sub)
@infer_global(operator.mul)
@infer_global(operator.truediv)
@infer_global(operator.iadd)
@infer_global(operator.isub)
@infer_global(operator.imul)
class _Arithmetic(AbstractTemplate):
    """Typed and lowered directly: an overload would compile a function for each kind of use."""

    def generic(self, kinds: Any, _: Any) -> Any:
        lanes = [kind for kind in kinds if isinstance(kind, LanesType)]
        return lanes[0](*kinds) if lanes else None


def _define_operator(operation: Any, instruction: str) -> None:
    def build(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=["contract"])

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _operation(build, *signature.args)[1](context, builder, signature, values)

    for kinds in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(operation, *kinds)(emit)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)
