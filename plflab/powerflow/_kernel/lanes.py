"""A number type for numba that holds one value for each of several samples.

All samples of a batch share one sparsity pattern, so a sparse algorithm can run on many at once with
each of its scalars replaced by a vector. Arithmetic on ``Lanes`` reads like arithmetic on floats, and
mixes with them. A comparison gives 1.0 or 0.0 in each lane, so ``*`` doubles as "and". No operation
but ``any_lane`` looks across lanes, which is why a sample cannot disturb its neighbours.

Lanes are in double or single precision. Two kinds together give doubles, and a store converts.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

Value: TypeAlias = Any  # Lanes or a float, inside compiled code
Rows: TypeAlias = NDArray[Any]  # a 1-D array of Lanes or of plain numbers

# Enough to hide the latency of the triangular solves. With more, a large network falls out of the cache.
WIDE = 16
# Newton's method keeps a factorisation for each lane, which has to stay in the cache.
NARROW = 8

_INT = ir.IntType(32)


def aligned(size: int, dtype: type = np.float64) -> Rows:
    """An empty array that starts on a cache line."""
    memory: Rows = np.empty(size + 16, dtype)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + size]


def allocate(count: int, width: int, dtype: type = np.float64) -> Rows:
    """``count`` values of ``width`` lanes each."""
    memory = aligned(count * width, dtype)
    memory[:] = 0
    return memory.view([("lanes", dtype, (width,))])


class Lanes(types.Type):
    """``width`` numbers in registers. LLVM splits them to fit the processor."""

    def __init__(self, width: int, number: Any) -> None:
        self.width, self.number = width, number
        super().__init__(f"Lanes{width}x{number}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager[lanes.number].get_value_type(), lanes.width))


def _element(array: Any) -> Any:
    if not isinstance(array.dtype, types.Record):
        return array.dtype
    lanes: Any = array.dtype.typeof("lanes")
    return Lanes(lanes.shape[0], lanes.dtype)


def _widest(*operands: Any) -> Any:
    lanes = [operand for operand in operands if isinstance(operand, Lanes)]
    return max(lanes, key=lambda each: each.number.bitwidth, default=None)


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Any) -> Any:
    """``value`` as Lanes: a plain number is repeated."""
    if kind == lanes:
        return value
    if isinstance(kind, Lanes):
        convert = builder.fpext if lanes.number == types.float64 else builder.fptrunc
        return convert(value, context.get_value_type(lanes))
    number = context.cast(builder, value, kind, lanes.number)
    first = builder.insert_element(context.get_value_type(lanes)(ir.Undefined), number, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, lanes.width)(None))


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    lanes = signature.return_type
    return [_spread(context, builder, *pair, lanes) for pair in zip(args, signature.args, strict=True)]


def _pointer(context: Any, builder: Any, signature: Any, args: Any, target: Any) -> Any:
    """The address of ``args[0][args[1]]``, with no test for a negative index."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    pointer = cgutils.get_item_pointer(
        context, builder, signature.args[0], array, [index] + [index.type(0)] * (signature.args[0].ndim - 1)
    )
    return builder.bitcast(pointer, context.get_value_type(target).as_pointer())


def _primitive(define: Callable[..., Any]) -> Any:
    """Register an operation. Callers pass no typing context, so its own signature would mislead."""
    return intrinsic(define)


@_primitive
def load(_: Any, rows: Any, index: Any) -> Any:
    """``rows[index]``: Lanes from an array of Lanes, a plain number from a plain array."""
    kind = _element(rows)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        align = 4 if isinstance(kind, Lanes) else None
        return builder.load(_pointer(context, builder, signature, args, kind), align=align)

    return kind(rows, index), emit


@_primitive
def store(_: Any, rows: Any, index: Any, value: Any) -> Any:
    """``rows[index] = value``, in an array of Lanes."""
    lanes = _element(rows)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = _spread(context, builder, args[2], signature.args[2], lanes)
        builder.store(vector, _pointer(context, builder, signature, args, lanes), align=4)

    return types.none(rows, index, value), emit


@_primitive
def fill(_: Any, like: Any, number: Any) -> Any:
    """A number, or Lanes, as the Lanes that the array ``like`` holds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _spread(context, builder, args[1], signature.args[1], signature.return_type)

    return _element(like)(like, number), emit


def _cells(context: Any, builder: Any, signature: Any, args: Any, lanes: Lanes) -> list[Any]:
    """Where ``matrix[row, samples]`` is: one address for consecutive samples, else one for each lane."""
    row = _pointer(context, builder, signature, args, types.float64)
    if isinstance(signature.args[2], types.Integer):
        return [builder.bitcast(builder.gep(row, [args[2]]), context.get_value_type(lanes).as_pointer())]
    samples = context.make_array(signature.args[2])(context, builder, args[2]).data
    return [builder.gep(row, [builder.load(builder.gep(samples, [_INT(k)]))]) for k in range(lanes.width)]


@_primitive
def read(_: Any, matrix: Any, row: Any, samples: Any, like: Any) -> Any:
    """``matrix[row, samples]`` as Lanes. ``samples`` is an index array, or the first of a consecutive run."""
    lanes = _element(like)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [builder.load(cell, align=8) for cell in _cells(context, builder, signature, args, lanes)]
        if len(parts) == 1:
            return parts[0]
        vector = context.get_value_type(lanes)(ir.Undefined)
        for k, part in enumerate(parts):
            vector = builder.insert_element(vector, part, _INT(k))
        return vector

    return lanes(matrix, row, samples, like), emit


@_primitive
def write(_: Any, matrix: Any, row: Any, samples: Any, value: Any) -> Any:
    """``matrix[row, samples] = value``, with ``samples`` as in ``read``.

    Consecutive samples are written past the cache, and must start on a cache line.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        cells = _cells(context, builder, signature, args, value)
        if len(cells) == 1:
            hint = builder.module.add_metadata([_INT(1)])
            builder.store(args[3], cells[0], 64).set_metadata("nontemporal", hint)
            return
        for k, cell in enumerate(cells):
            builder.store(builder.extract_element(args[3], _INT(k)), cell, 8)

    return types.none(matrix, row, samples, value), emit


@_primitive
def prefetch(_: Any, matrix: Any, row: Any, sample: Any) -> Any:
    """Ask for the cache line of ``matrix[row, sample]``, which need not exist."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        cell = builder.gep(_pointer(context, builder, signature, args, types.float64), [args[2]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(cell, cgutils.voidptr_t), _INT(0), _INT(2), _INT(1)])

    return types.none(matrix, row, sample), emit


@_primitive
def where(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    """``yes`` in the lanes where the condition is not zero, ``no`` in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask, *choices = _operands(context, builder, signature, args)
        return builder.select(builder.fcmp_ordered("!=", mask, mask.type(None)), *choices)

    return _widest(condition, yes, no)(condition, yes, no), emit


@_primitive
def any_lane(_: Any, condition: Any) -> Any:
    """Whether the condition holds for at least one sample."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = ir.IntType(condition.width)
        mask = builder.bitcast(builder.fcmp_ordered("!=", args[0], args[0].type(None)), bits)
        return builder.icmp_unsigned("!=", mask, bits(0))

    return types.boolean(condition), emit


@_primitive
def larger_size(_: Any, size: Any, value: Any) -> Any:
    """``max(size, abs(value))`` for a size that is not negative. NaN wins, so that it is never lost."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # Without their sign, floats are ordered as their bit patterns are, with NaN above infinity.
        bits = size.number.bitwidth
        integers = ir.VectorType(ir.IntType(bits), size.width)
        old, new = (builder.bitcast(arg, integers) for arg in _operands(context, builder, signature, args))
        new = builder.and_(new, integers([2 ** (bits - 1) - 1] * size.width))
        return builder.bitcast(builder.select(builder.icmp_signed(">", new, old), new, old), args[0].type)

    return size(size, value), emit


@_primitive
def sqrt(_: Any, value: Any) -> Any:
    """The square root in each lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{value.width}f64")
        return builder.call(function, args)

    return value(value), emit


def _define(symbol: Any, instruction: Callable[[Any, Any, Any], Any]) -> None:
    """Give an operator its meaning between Lanes, and between Lanes and a float."""

    @type_callable(symbol)
    def _(context: Any) -> Any:
        return lambda left, right: _widest(left, right)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return instruction(builder, *_operands(context, builder, signature, args))

    for pair in ((Lanes, Lanes), (Lanes, types.Float), (types.Float, Lanes)):
        lower_builtin(symbol, *pair)(emit)


_FUSE = ("contract",)  # a product and a sum may become one instruction; nothing is reordered
for _symbol in (operator.add, operator.iadd):
    _define(_symbol, lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
for _symbol in (operator.sub, operator.isub):
    _define(_symbol, lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
for _symbol in (operator.mul, operator.imul):
    _define(_symbol, lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.lt, lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), a.type))
