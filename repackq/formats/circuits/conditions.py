"""Classical bits and the gates that depend on them, as Cirq's keys and classical controls.

Every measurement gets a key of its own, and every classical value is a table over such keys. So a
program may overwrite a bit, compute with it and nest its conditions as it likes.
"""

import operator
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cirq
import numpy as np

from repackq.formats import limits

MOST_BITS = 16
"""A condition is worked out for every value of the measured bits that it reads."""

OPERATORS: dict[str, Callable[[int, int], Any]] = {
    "||": lambda a, b: bool(a or b),
    "&&": lambda a, b: bool(a and b),
    "|": operator.or_,
    "^": operator.xor,
    "&": operator.and_,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "<<": lambda a, b: a << min(abs(b), limits.QUBITS),
    ">>": lambda a, b: a >> abs(b),
    "+": operator.add,
    "-": operator.sub,
}

_LETTERS = str.maketrans("0123456789", "abcdefghij")

Case = dict[Any, int]
"""Values of some measured bits, which must all hold."""


@dataclass(frozen=True, eq=False)
class Value:
    """A whole number for each outcome of some measurements. The table has an axis for each key."""

    table: np.ndarray
    keys: tuple[str, ...] = ()

    @cached_property
    def cases(self) -> list[Case]:
        """Where it is not zero, as cases that exclude each other."""
        return cases_of(self.table.astype(bool), self.keys)

    @cached_property
    def toggles(self) -> list[Case]:
        """Where it is not zero, as cases of which an odd number hold: one a bit, for a parity."""
        table = self.table.astype(bool)
        for axis in range(table.ndim):
            table = np.logical_xor.accumulate(table, axis)
        return [{self.keys[k]: 1 for k in np.flatnonzero(row)} for row in np.argwhere(table)]


def constant(number: int) -> Value:
    return Value(np.array(int(number), object))


ALWAYS = constant(1)


def computed(function: Callable[..., Any], *values: Value) -> Value:
    """The function of the values, outcome by outcome, without the keys that make no difference."""
    keys = sorted({key for value in values for key in value.keys})
    limits.check(len(keys), MOST_BITS, "measured bits in one condition")
    tables = [v.table.reshape([1 + (key in v.keys) for key in keys]) for v in values]
    table = np.array(np.frompyfunc(lambda *a: int(function(*a)), len(values), 1)(*tables), object)
    for axis in reversed(range(len(keys))):
        if np.array_equal(low := table.take(0, axis), table.take(1, axis)):
            table = np.array(low, object)
            del keys[axis]
    return Value(table, tuple(keys))


def branches(outer: Value, test: Value) -> tuple[Value, Value]:
    """The conditions of an `if` and of its `else`, within a block that runs under `outer`."""
    taken = computed(OPERATORS["&&"], outer, test)
    return taken, computed(lambda a, b: a and not b, outer, taken)


def cases_of(table: np.ndarray, bits: Sequence[Hashable]) -> list[Case]:
    """The true entries of a table. Each case leaves out the bits that do not matter in it."""
    if table.all() or not table.any():
        return [{}] * bool(table.any())
    if np.array_equal(table[0], table[1]):
        return cases_of(table[0], bits[1:])
    return [{bits[0]: k, **case} for k in (0, 1) for case in cases_of(table[k], bits[1:])]


def conditioned(operations: Iterable[cirq.Operation], condition: Value) -> Iterator[cirq.Operation]:
    """The operations, run only where the condition holds."""
    for operation in operations:
        cases = condition.cases
        if len(cases) > 1 and _undoes_itself(operation):
            cases = min(condition.toggles, cases, key=len)
        for case in cases:
            tests = (
                key if value else cirq.BitMaskKeyCondition(key, equal_target=True)
                for key, value in case.items()
            )
            yield operation.with_classical_controls(*tests) if case else operation


def _undoes_itself(operation: cirq.Operation) -> bool:
    matrix = cirq.unitary(operation, None) if len(operation.qubits) <= 2 else None
    return matrix is not None and cirq.allclose_up_to_global_phase(
        matrix @ matrix, np.eye(len(matrix)), atol=1e-14, rtol=0
    )


class Memory:
    """What a program's classical bits hold so far. They start at zero."""

    def __init__(self) -> None:
        self._bits: dict[Hashable, Value] = {}
        self._uses: Counter[str] = Counter()

    def read(self, bits: Sequence[Hashable]) -> Value:
        """The number whose least significant bit is the first."""
        total = constant(0)
        for k, bit in enumerate(bits):
            if bit in self._bits:
                total = computed(lambda a, b, k=k: a | b << k, total, self._bits[bit])
        return total

    def write(self, bits: Sequence[Hashable], value: Value, condition: Value) -> None:
        for k, bit in enumerate(bits):
            new = computed(lambda number, k=k: number >> k & 1, value)
            self._bits[bit] = computed(
                lambda c, a, b: a if c else b, condition, new, self.read([bit])
            )

    def measure(
        self, qubit: cirq.Qid, bit: Hashable, name: str, condition: Value, spare: cirq.Qid
    ) -> list[cirq.Operation]:
        """Cirq measures always, so under a condition a `spare` in |0⟩ takes a copy and is reset."""
        # A name that comes again is told apart by letters, so that its bit's number still shows.
        again = str(self._uses[name] or "").translate(_LETTERS)
        key = f"{again} {name}".lstrip()
        self._uses[name] += 1
        outcome = Value(np.array([0, 1], object), (key,))
        if condition.cases == [{}]:
            self._bits[bit] = outcome
            return [cirq.measure(qubit, key=key)]
        self.write([bit], outcome, condition)
        copy = conditioned([cirq.CNOT(qubit, spare)], condition)
        return [*copy, cirq.measure(spare, key=key), cirq.reset(spare)]
