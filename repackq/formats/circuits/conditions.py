"""Classical control: a test on measured bits, as cases that exclude each other."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

from repackq.errors import InputError

if TYPE_CHECKING:
    import cirq

Bit = TypeVar("Bit", bound=Hashable)

_MOST_BITS = 16
"""A test is tried on every value of the bits that it reads."""


def cases_of(test: Callable[[dict[Bit, int]], bool], bits: Sequence[Bit]) -> list[dict[Bit, int]]:
    """The values of `bits` that pass. Each case leaves out the bits that do not matter in it."""
    if len(bits) > _MOST_BITS:
        raise InputError(
            f"a condition reads {len(bits)} measured bits, and the limit is {_MOST_BITS}"
        )

    def rest(known: dict[Bit, int]) -> list[dict[Bit, int]]:
        if len(known) == len(bits):
            return [{}] if test(known) else []
        bit = bits[len(known)]
        low, high = rest({**known, bit: 0}), rest({**known, bit: 1})
        if low == high:
            return low
        return [{bit: 0, **case} for case in low] + [{bit: 1, **case} for case in high]

    return rest({})


def conditioned(
    operations: "Iterable[cirq.Operation]", cases: Sequence[Mapping[str, int]]
) -> "Iterator[cirq.Operation]":
    """The operations, run only in these cases, which give the values of one-bit keys."""
    import cirq

    tests = [
        [
            key if value else cirq.BitMaskKeyCondition(key, equal_target=True)
            for key, value in case.items()
        ]
        for case in cases
    ]
    for operation in operations:
        if cirq.is_measurement(operation):
            raise InputError(
                "a measurement inside a condition is not supported, since Cirq has no such "
                "operation; measure outside the condition"
            )
        yield from (operation.with_classical_controls(*test) for test in tests)
