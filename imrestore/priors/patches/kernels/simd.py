"""Vectors of float32 for numba, and pointer arithmetic.

LLVM lowers a vector to whatever the processor has. Spelling it out keeps accumulators in
registers, which the auto-vectoriser does not manage for loops this short.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, TypeVar, cast

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from imrestore.priors.patches.native import LANES, host_features

# The marks let a kernel be compiled before its first call.
Pointer = Annotated[Any, "float32*"]
Indices = Annotated[Any, "int32*"]
Flags = Annotated[Any, "uint8*"]
Number = Any  # a machine number, whose width numba infers
Function = TypeVar("Function", bound=Callable[..., Any])

# The densest loops take sixteen lanes where there are registers for them; the sums are the same.
WIDE = 2 * LANES if "+avx512f" in host_features() else LANES

_VECTOR, _WIDE_VECTOR = (ir.VectorType(ir.FloatType(), lanes) for lanes in (LANES, WIDE))
_FLAGS = ("contract",)


class _Vector(types.Type):  # type: ignore[misc]  # numba is untyped
    """numba's name for a vector."""


_vector, _wide = _Vector("vector"), _Vector("wide_vector")
_LAYOUTS = {_vector: _VECTOR, _wide: _WIDE_VECTOR}
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LAYOUTS[kind]))


def compiled(function: Function) -> Function:
    """Compile to plain machine code, which needs neither Python nor numba's runtime."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    fast = {"contract", "reassoc", "nsz", "arcp"}
    dispatcher = njit(error_model="numpy", fastmath=fast, **options)(function)
    # Otherwise numba compiles a function afresh for each constant that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(
        tuple(map(types.unliteral, kinds)), named
    )
    return cast(Function, dispatcher)


def _primitive(result: Any, emit: Callable[..., Any], arity: int) -> Any:
    """Make an intrinsic from ``emit(builder, *values)``; no `result` means the first's type."""

    def describe(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            widened = [
                context.cast(builder, value, kind, _working_type(kind))
                for value, kind in zip(values, signature.args, strict=True)
            ]
            value = emit(builder, *widened)
            return context.get_dummy_value() if result is types.none else value

        return (kinds[0] if result is None else result)(*kinds), generate

    # numba reads the number of arguments from the signature.
    typers = {
        1: lambda context, a: describe(a),
        2: lambda context, a, b: describe(a, b),
        3: lambda context, a, b, c: describe(a, b, c),
        4: lambda context, a, b, c, d: describe(a, b, c, d),
    }
    return intrinsic(typers[arity])


def _working_type(kind: Any) -> Any:
    if isinstance(kind, types.Integer):
        return types.int64
    return types.float32 if isinstance(kind, types.Float) else kind


def _address(builder: Any, pointer: Any, index: Any, vector: Any = _VECTOR) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), vector.as_pointer())


def _load(vector: Any, builder: Any, pointer: Any, index: Any) -> Any:
    return builder.load(_address(builder, pointer, index, vector), align=4, typ=vector)


def _store(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    builder.store(value, _address(builder, pointer, index, value.type), align=4)


def _splat(vector: Any, builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(vector, None), value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), vector.count), None)
    return builder.shuffle_vector(first, first, zeros)


def _sqrt(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    name = f"llvm.sqrt.v{LANES}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


def _maximum(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _transpose(builder: Any, source: Any, step: Any, target: Any, target_step: Any) -> None:
    def row(pointer: Any, pitch: Any, index: int) -> Any:
        return _address(builder, pointer, builder.mul(pitch, pitch.type(index)))

    rows = [builder.load(row(source, step, i), align=4, typ=_VECTOR) for i in range(LANES)]
    indices = ir.VectorType(ir.IntType(32), LANES)
    # Swap the off-diagonal blocks of size 1, then 2, then 4.
    for span in (1, 2, 4):
        upper = [LANES + lane - span if lane & span else lane for lane in range(LANES)]
        lower = [LANES + lane if lane & span else lane + span for lane in range(LANES)]
        rows = [
            builder.shuffle_vector(
                rows[i & ~span], rows[i | span], indices(lower if i & span else upper)
            )
            for i in range(LANES)
        ]
    for index, values in enumerate(rows):
        builder.store(values, row(target, target_step, index), align=4)


load, load_wide = (_primitive(kind, partial(_load, _LAYOUTS[kind]), 2) for kind in _LAYOUTS)
splat, splat_wide = (_primitive(kind, partial(_splat, _LAYOUTS[kind]), 1) for kind in _LAYOUTS)
store = _primitive(types.none, _store, 3)
sqrt = _primitive(_vector, _sqrt, 1)
maximum = _primitive(_vector, _maximum, 2)
transpose_block = _primitive(types.none, _transpose, 4)
advance = _primitive(None, lambda b, p, i: b.gep(p, [i]), 2)


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    apply = _primitive(None, lambda b, x, y: getattr(b, instruction)(x, y, flags=_FLAGS), 2)

    def implement(left, right):  # type: ignore[no-untyped-def]  # numba compares annotations
        if left is right and left in _LAYOUTS:
            return lambda left, right: apply(left, right)
        return None

    overload(symbol)(implement)


for _symbols, _instruction in (
    ((operator.add, operator.iadd), "fadd"),
    ((operator.sub, operator.isub), "fsub"),
    ((operator.mul,), "fmul"),
    ((operator.truediv,), "fdiv"),
):
    for _symbol in _symbols:
        _define(_symbol, _instruction)
