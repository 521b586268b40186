"""Four numbers that a kernel works on at once, in the processor's vector registers.

The compiler does that by itself only for long, plain loops, and a cell has a few dozen paths. So
kernels ask for it, and a helper that is written for floats serves lanes too::

    for first in range(begin, end, LANES):
        these = part(first, end)
        total += where(station[these] == home, gain[these] * power[station[these]], 0.0)
    return sum(total)

Lanes have arithmetic, comparisons, `&` and `|`, `abs`, `min`, `max` and `sum`, and `sqrt`,
`ceil`, `copysign` and `atan2` from `math`. Whole numbers have 32 bits and no sign. They, or a
`part`, index a C-contiguous array; one with four columns gives a tuple of four. A sum is added up
in one order on every processor.
"""

# Numba's decorators for extensions have no types.
# mypy: disable-error-code="untyped-decorator, attr-defined"

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model
from numba.extending import type_callable as typed

LANES = 4
Lanes = Any

_COLUMNS = 4
_I32, _I64 = ir.IntType(32), ir.IntType(64)


class _Lanes(types.Type):
    """A plain number beside lanes stands for itself in every lane."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")

    def can_convert_from(self, _context: Any, other: Any) -> Any:
        return Conversion.safe if _common(self, other) == self else None


_MASK, _WHOLE, _FLOATS = _BY_RANK = tuple(map(_Lanes, (types.boolean, types.uint32, types.float64)))


class _Part(types.Type):
    """The first row and the number of rows."""


_PART = _Part("part")


@register_model(_Lanes)
def _lanes_model(manager: Any, lanes: _Lanes) -> Any:
    one = manager.lookup(lanes.dtype).get_value_type()
    return models.PrimitiveModel(manager, lanes, ir.VectorType(one, LANES))


@register_model(_Part)
def _part_model(manager: Any, rows: _Part) -> Any:
    return models.PrimitiveModel(manager, rows, ir.ArrayType(_I64, 2))


@intrinsic
def part(_: Any, _first: Any, _end: Any) -> Any:
    """Return the index of up to `LANES` rows, from a first to an end. Lanes past it read as 0."""

    def build(_context: Any, builder: Any, _signature: Any, ends: Any) -> Any:
        return cgutils.pack_array(builder, [ends[0], builder.sub(ends[1], ends[0])])

    return _PART(types.int64, types.int64), build


@intrinsic
def where(typing: Any, holds: Any, one: Any, other: Any) -> Any:
    """Return `one` where a condition holds and `other` elsewhere, without a branch."""
    kind = _common(holds, one, other) or typing.unify_pairs(one, other)
    return kind(holds, kind, kind), lambda _, builder, __, values: builder.select(*values)


@intrinsic
def at(_: Any, index: Any) -> Any:
    """Return an index as unsigned, which spares an inner loop the test for a negative one."""
    kind = _WHOLE if isinstance(index, _Lanes) else types.uint64

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _converted(builder, values[0], context.get_value_type(kind))

    return kind(types.int64 if isinstance(index, types.Integer) else index), build


@intrinsic
def counting(_: Any, _first: Any) -> Any:
    """Return lanes with a whole number and those that follow it."""

    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.add(values[0], values[0].type(list(range(LANES))))

    return _WHOLE(_WHOLE), build


@intrinsic
def in_lane(_: Any, lanes: Any, _lane: Any) -> Any:
    """Return the number in one lane."""
    return lanes.dtype(lanes, types.int64), lambda _, builder, __, of: builder.extract_element(*of)


@intrinsic
def prefetch(_: Any, array: Any, _row: Any) -> Any:
    """Have the processor begin to load a row."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        _, address = _layout(context, builder, signature, given)
        start = address(given[1], ir.IntType(8))
        _call("llvm.prefetch.p0", builder, start, *map(_I32, (0, 3, 1)), gives=ir.VoidType())
        return context.get_dummy_value()

    return types.none(array, types.int64), build


@intrinsic
def rough_log2(_: Any, _lanes: Any) -> Any:
    """Return a logarithm that is up to 0.0861 too low, by reading a float's bits as a number."""

    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = values[0].type
        bits = builder.bitcast(values[0], ir.VectorType(_I64, LANES))
        high = builder.trunc(
            builder.lshr(bits, bits.type([32] * LANES)), ir.VectorType(_I32, LANES)
        )
        biased = builder.fmul(builder.sitofp(high, kind), kind([2.0**-20] * LANES))
        return builder.fsub(biased, kind([1023.0] * LANES))

    return _FLOATS(_FLOATS), build


def _common(*kinds: Any) -> Any:
    """Return the type of lanes that holds all of these, if any of them is one."""
    dtypes = [kind.dtype if isinstance(kind, _Lanes) else kind for kind in kinds]
    if dtypes == list(kinds) or not all(
        isinstance(dtype, types.Boolean | types.Integer | types.Float) for dtype in dtypes
    ):
        return None
    return _BY_RANK[
        max(isinstance(one, types.Number) + isinstance(one, types.Float) for one in dtypes)
    ]


def _converted(builder: Any, value: Any, kind: Any) -> Any:
    """Convert a number or a vector to another LLVM type of the same shape."""
    old, new = (getattr(one, "element", one) for one in (value.type, kind))
    if old == new:
        return value
    if not isinstance(old, ir.IntType):
        return builder.fptosi(value, kind)
    if not isinstance(new, ir.IntType):
        return (builder.uitofp if old.width == 1 else builder.sitofp)(value, kind)
    widen = builder.zext if old.width == 1 else builder.sext
    return (widen if old.width < new.width else builder.trunc)(value, kind)


def _picked(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_I32, len(lanes))(list(lanes)))


def _spread(builder: Any, value: Any, count: int = LANES) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, 1)(None), value, _I32(0))
    return _picked(builder, vector, [0] * count)


@lower_cast(types.Number, _Lanes)
@lower_cast(types.Boolean, _Lanes)
@lower_cast(_Lanes, _Lanes)
def _to_lanes(context: Any, builder: Any, old: Any, new: _Lanes, value: Any) -> Any:
    if isinstance(old, _Lanes):
        return _converted(builder, value, context.get_value_type(new))
    return _spread(builder, context.cast(builder, value, old, new.dtype))


def _call(name: str, builder: Any, *values: Any, gives: Any = None) -> Any:
    kind = ir.FunctionType(gives or values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _arithmetic(name: str, builder: Any, one: Any, other: Any) -> Any:
    return getattr(builder, name if one.type.element == _I32 else f"f{name}")(one, other)


def _compared(sign: str, builder: Any, one: Any, other: Any) -> Any:
    compare = builder.icmp_unsigned if one.type.element == _I32 else builder.fcmp_ordered
    return compare(sign, one, other)


def _extreme(sign: str, builder: Any, one: Any, other: Any) -> Any:
    return builder.select(_compared(sign, builder, other, one), other, one)


def _atan2(builder: Any, sines: Any, cosines: Any) -> Any:
    angles = sines
    for lane in map(_I32, range(LANES)):
        pair = (builder.extract_element(values, lane) for values in (sines, cosines))
        angles = builder.insert_element(angles, _call("atan2", builder, *pair), lane)
    return angles


def _ceil(builder: Any, values: Any) -> Any:
    whole = _call(f"llvm.ceil.v{LANES}f64", builder, values)
    return builder.fptosi(whole, ir.VectorType(_I32, LANES))


def _folded(join: Callable[..., Any], builder: Any, values: Any) -> Any:
    while half := values.type.count // 2:
        halves = (_picked(builder, values, range(first, first + half)) for first in (0, half))
        values = join(builder, *halves)
    return builder.extract_element(values, _I32(0))


def _define(function: Any, count: int, build: Callable[..., Any], gives: Any = None) -> None:
    """Teach Numba a function of `count` arguments, which are first brought to one type."""

    def of_one(one: Any) -> Any:
        return (kind := _common(one)) and (gives or kind)(kind)

    def of_two(one: Any, other: Any) -> Any:
        return (kind := _common(one, other)) and (gives or kind)(kind, kind)

    typed(function)(lambda _: of_one if count == 1 else of_two)
    lower_builtin(function, *[_Lanes] * count)(lambda _, builder, __, given: build(builder, *given))


for _name, _build in {
    "add": partial(_arithmetic, "add"),
    "sub": partial(_arithmetic, "sub"),
    "mul": partial(_arithmetic, "mul"),
    "truediv": ir.IRBuilder.fdiv,
    "and": ir.IRBuilder.and_,
    "or": ir.IRBuilder.or_,
}.items():
    _define(getattr(operator, f"__{_name}__"), 2, _build)
    _define(getattr(operator, f"__i{_name}__"), 2, _build)
for _name, _sign in {"lt": "<", "le": "<=", "eq": "==", "ge": ">=", "gt": ">"}.items():
    _define(getattr(operator, _name), 2, partial(_compared, _sign), _MASK)
_define(min, 2, partial(_extreme, "<"))
_define(max, 2, partial(_extreme, ">"))
_define(max, 1, partial(_folded, partial(_extreme, ">")), types.float64)
_define(sum, 1, partial(_folded, ir.IRBuilder.fadd), types.float64)
_define(abs, 1, partial(_call, f"llvm.fabs.v{LANES}f64"))
_define(math.sqrt, 1, partial(_call, f"llvm.sqrt.v{LANES}f64"))
_define(math.ceil, 1, _ceil, _WHOLE)
_define(math.copysign, 2, partial(_call, f"llvm.copysign.v{LANES}f64"))
_define(math.atan2, 2, _atan2)


def _rows_type(array: Any, index: Any) -> Any:
    if not (isinstance(array, types.Array) and array.layout == "C" and index in (_PART, _WHOLE)):
        return None
    lanes = _common(_MASK, array.dtype)
    return lanes if array.ndim == 1 else types.UniTuple(lanes, _COLUMNS)


def _write_type(array: Any, index: Any, _values: Any) -> Any:
    rows = _rows_type(array, index)
    return rows and types.none(array, index, rows)


typed(operator.getitem)(lambda _: _rows_type)
typed(operator.setitem)(lambda _: _write_type)


@lower_builtin(operator.getitem, types.Array, _Part)
@lower_builtin(operator.getitem, types.Array, _Lanes)
def _read(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    row, address = _layout(context, builder, signature, given)
    if signature.args[1] == _PART:
        start, aligned, exists = _stretch(builder, row, address, given[1])
        zeros = ir.VectorType(row.element, exists.type.count)(None)
        cells = _call(
            _masked("load", zeros), builder, start, aligned, exists, zeros, gives=zeros.type
        )
    else:  # Gather instructions are little quicker than this, and on some processors far slower.
        rows = (builder.extract_element(given[1], _I32(lane)) for lane in range(LANES))
        cells = _joined(builder, [builder.load(address(one, row), align=1) for one in rows])
    lanes = context.get_value_type(_common(_MASK, signature.args[0].dtype))
    columns = [
        _converted(
            builder, _picked(builder, cells, range(column, cells.type.count, row.count)), lanes
        )
        for column in range(row.count)
    ]
    return cgutils.pack_array(builder, columns) if row.count > 1 else columns[0]


@lower_builtin(operator.setitem, types.Array, _Part, types.Any)
@lower_builtin(operator.setitem, types.Array, _Lanes, types.Any)
def _write(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    row, address = _layout(context, builder, signature, given)
    cells = _joined(
        builder, cgutils.unpack_tuple(builder, given[2]) if row.count > 1 else given[2:]
    )
    cells = _converted(builder, cells, ir.VectorType(row.element, cells.type.count))
    rows = [range(lane, cells.type.count, LANES) for lane in range(LANES)]
    if signature.args[1] == _PART:
        cells = _picked(builder, cells, [cell for one in rows for cell in one])
        stretch = _stretch(builder, row, address, given[1])
        _call(_masked("store", cells), builder, cells, *stretch, gives=ir.VoidType())
    else:
        for lane, one in enumerate(rows):
            place = address(builder.extract_element(given[1], _I32(lane)), row)
            builder.store(_picked(builder, cells, one), place, align=1)
    return context.get_dummy_value()


def _layout(context: Any, builder: Any, signature: Any, given: Any) -> tuple[Any, Any]:
    """Return the vector type of an array's row, and what gives a pointer to a row as any type."""
    array = signature.args[0]
    data = context.make_array(array)(context, builder, given[0]).data
    row = ir.VectorType(context.get_data_type(array.dtype), _COLUMNS if array.ndim == 2 else 1)

    def address(index: Any, kind: Any) -> Any:
        first = builder.gep(data, [builder.mul(builder.zext(index, _I64), _I64(row.count))])
        return builder.bitcast(first, kind.as_pointer())

    return row, address


def _stretch(builder: Any, row: Any, address: Any, rows: Any) -> tuple[Any, Any, Any]:
    """Return a part as LLVM's masked loads and stores take it: address, alignment and mask."""
    first, count = cgutils.unpack_tuple(builder, rows)
    owners = ir.VectorType(_I64, LANES * row.count)(sorted(list(range(LANES)) * row.count))
    exists = builder.icmp_signed("<", owners, _spread(builder, count, owners.type.count))
    return address(first, ir.VectorType(row.element, owners.type.count)), _I32(1), exists


def _masked(action: str, cells: Any) -> str:
    return f"llvm.masked.{action}.v{cells.type.count}{cells.type.element.intrinsic_name}.p0"


def _joined(builder: Any, vectors: Any) -> Any:
    if len(vectors) == 1:
        return vectors[0]
    one, other = (
        _joined(builder, half)
        for half in (vectors[: len(vectors) // 2], vectors[len(vectors) // 2 :])
    )
    count = 2 * one.type.count
    return builder.shuffle_vector(one, other, ir.VectorType(_I32, count)(list(range(count))))
