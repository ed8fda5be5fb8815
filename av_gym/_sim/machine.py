"""Operations that Numba does not turn into single instructions by itself. They are plain LLVM IR.

A row is the first eight numbers of a contiguous int32 or float32 array. Nothing checks that it has eight.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

ROW = 8
LANES = 32
_FLOATS = ir.VectorType(ir.FloatType(), ROW)


def _start(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _load(context: Any, builder: Any, kind: Any, array: Any) -> tuple[Any, Any]:
    """The address of an array's row, and the row."""
    lanes = ir.VectorType(context.get_data_type(kind.dtype), ROW)
    address = builder.bitcast(_start(context, builder, kind, array), lanes.as_pointer())
    return address, builder.load(address, align=4)


def _repeat(builder: Any, number: Any, lanes: int = ROW) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, lanes)(ir.Undefined), number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, lanes)(None))


@intrinsic
def add_row(_: Any, counts: Any, change: Any, times: Any) -> Any:
    """counts[:8] += times * change[:8], in int32"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        (address, old), (_, added) = (_load(context, builder, signature.args[i], values[i]) for i in (0, 1))
        builder.store(builder.add(old, builder.mul(added, _repeat(builder, values[2]))), address, align=4)

    return types.void(counts, change, types.int32), generate


@intrinsic
def scale_row(_: Any, out: Any, numbers: Any, scale: Any, cap: Any) -> Any:
    """out[:8] = minimum(numbers[:8] * scale, cap), in float32"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        (address, _), (_, row) = (_load(context, builder, signature.args[i], values[i]) for i in (0, 1))
        row = row if numbers.dtype == types.float32 else builder.sitofp(row, _FLOATS)
        scaled, most = builder.fmul(row, _repeat(builder, values[2])), _repeat(builder, values[3])
        builder.store(builder.select(builder.fcmp_ordered("<", scaled, most), scaled, most), address, align=4)

    return types.void(out, numbers, types.float32, types.float32), generate


@intrinsic
def add_weighted_rows(_: Any, out: Any, weights: Any, rows: Any) -> Any:
    """out[:32] += weights @ rows, for float32 rows of 32. The sums run in order, so every machine rounds alike."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        total, first, table = (
            context.make_array(kind)(context, builder, own) for kind, own in zip(signature.args, values, strict=True)
        )
        lanes = ir.VectorType(ir.FloatType(), LANES).as_pointer()
        target, source = builder.bitcast(total.data, lanes), builder.bitcast(table.data, lanes)
        running = cgutils.alloca_once_value(builder, builder.load(target, align=4))
        with cgutils.for_range(builder, first.nitems) as loop:
            weight = _repeat(builder, builder.load(builder.gep(first.data, [loop.index])), LANES)
            row = builder.load(builder.gep(source, [loop.index]), align=4)
            builder.store(builder.fadd(builder.load(running), builder.fmul(weight, row)), running)
        builder.store(builder.load(running), target, align=4)

    return types.void(out, weights, rows), generate


@intrinsic
def prefetch(_: Any, array: Any) -> Any:
    """Ask the processor to load the start of an array. It changes nothing, and cannot fault."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, number = cgutils.voidptr_t, cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        address = builder.bitcast(_start(context, builder, array, values[0]), pointer)
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [address, number(0), number(3), number(1)])

    return types.void(array), generate
