"""A Numba type for a row of bits held in vector registers.

LLVM lowers it to the widest vectors that the processor has. A loop over words would be
vectorised too, but would keep its accumulator in memory.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import models, register_model

from repackq.kernels import intrinsic

WORDS = 32
"""64-bit words in a value: four AVX-512 registers, or eight of AVX2."""

_VECTOR = ir.VectorType(ir.IntType(64), WORDS)


class _LanesType(numba.types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [arguments[1]])


@intrinsic
def load(_context: Any, array: Any, row: Any) -> Any:
    """Row `row` of a C-contiguous uint64 array with WORDS columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=8)

    return _LANES(array, numba.int64), generate


@intrinsic
def store(_context: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Writes a value to row `row` of such an array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=8)

    return numba.void(array, numba.int64, _LANES), generate


@intrinsic
def zeros(_context: Any) -> Any:
    return _LANES(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic
def xor(_context: Any, a: Any, b: Any) -> Any:
    return _LANES(a, b), lambda _context, builder, _signature, values: builder.xor(*values)


@intrinsic
def without(_context: Any, a: Any, b: Any) -> Any:
    """The bits of a that are not in b."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.xor(values[0], builder.and_(*values))

    return _LANES(a, b), generate


@intrinsic
def occupied(_context: Any, lanes: Any) -> Any:
    """A uint64 whose bit w says that word w is not zero."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        flags = builder.icmp_unsigned("!=", values[0], cgutils.get_null_value(_VECTOR))
        return builder.zext(builder.bitcast(flags, ir.IntType(WORDS)), ir.IntType(64))

    return numba.uint64(lanes), generate
