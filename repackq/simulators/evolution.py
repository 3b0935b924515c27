"""Applying gates to a state vector or a density matrix."""

from collections.abc import Iterable, Sequence
from importlib.util import find_spec

import numpy as np

from repackq import progress
from repackq.arrays import ComplexArray
from repackq.kernels import kernel, thread_count
from repackq.states.amplitudes import norm_of, purification
from repackq.states.gates import Gate

Step = tuple[ComplexArray, tuple[int, ...]]

_QSIM_WIDTH, _QSIM_WORK = 20, 2**28
"""The qubits, and the amplitudes × fused gates, from which qsim is worth its single precision."""

_FUSE_FROM = 13
"""On fewer qubits, applying a gate is quicker than multiplying it into its neighbour."""

_NUMPY_WORK = 2**21
"""Amplitudes × gates that NumPy does in some 10 ms, which spares a second of compiling."""

_IDENTITY = np.eye(2, dtype=np.complex128)


def evolve(gates: Sequence[Gate], width: int, *, exact: bool) -> ComplexArray:
    """The vector that unitary gates make of |0...0⟩. Unless `exact`, qsim may, if installed."""
    steps = [(gate.kraus[0], gate.qubits) for gate in gates]
    if width >= _FUSE_FROM:
        steps = fuse(steps)
    narrow = all(len(qubits) <= 4 for _, qubits in steps)
    large = width >= _QSIM_WIDTH and len(steps) << width >= _QSIM_WORK
    if not exact and narrow and large and find_spec("qsimcirq"):
        vector = _on_qsim(steps, width)
    else:
        vector = _apply_all(steps, width)
    vector /= norm_of(vector)
    return vector


def evolve_mixed(gates: Sequence[Gate], width: int) -> ComplexArray:
    """A purification of the mixed state that the gates make, with its added qubits last."""
    steps: list[Step] = []
    for gate in gates:
        columns = tuple(qubit + width for qubit in gate.qubits)
        if len(gate.kraus) == 1:
            steps += [(gate.kraus[0], gate.qubits), (gate.kraus[0].conj(), columns)]
        else:
            channel = np.sum([np.kron(k, k.conj()) for k in gate.kraus], axis=0)
            steps.append((channel, gate.qubits + columns))
    density = _apply_all(fuse(steps), 2 * width).reshape(2**width, 2**width)
    return purification(density)


def fuse(steps: Iterable[Step]) -> list[Step]:
    """Multiplies each gate into the one before it, where that one covers its qubits."""
    fused: list[Step | None] = []
    last: dict[int, int] = {}
    for matrix, qubits in steps:
        before = {last.get(qubit) for qubit in qubits}
        if len(before) == 1 and (at := before.pop()) is not None:
            earlier, covered = fused[at]  # type: ignore[misc]
            if len(covered) <= 2:
                fused[at] = (_widen(matrix, qubits, covered) @ earlier, covered)
                continue
        for qubit in qubits if len(qubits) == 2 else ():
            if qubit in last and (single := fused[last[qubit]]) and len(single[1]) == 1:
                matrix = matrix @ _widen(*single, qubits)
                fused[last[qubit]] = None
        last.update(dict.fromkeys(qubits, len(fused)))
        fused.append((matrix, qubits))
    return [step for step in fused if step]


def _widen(matrix: ComplexArray, qubits: tuple[int, ...], onto: tuple[int, ...]) -> ComplexArray:
    if qubits == onto:
        return matrix
    if len(qubits) == 2:
        return matrix.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4)
    first, second = (matrix, _IDENTITY) if qubits[0] == onto[0] else (_IDENTITY, matrix)
    return (first[:, None, :, None] * second[None, :, None, :]).reshape(4, 4)


def _apply_all(steps: Sequence[Step], width: int) -> ComplexArray:
    vector = np.zeros(2**width, np.complex128)
    vector[0] = 1
    is_long = len(steps) * (len(vector) + 4096) > _NUMPY_WORK
    with progress.stage("Simulating the state", len(steps)) as advance:
        for matrix, qubits in steps:
            strides = [1 << (width - 1 - qubit) for qubit in qubits]
            if is_long and len(qubits) == 1:
                _apply_one(vector, matrix, strides[0])
            elif is_long and len(qubits) == 2:
                _apply_two(vector, matrix, strides[0], strides[1])
            else:
                front = np.moveaxis(vector.reshape((2,) * width), qubits, range(len(qubits)))
                front[...] = (matrix @ front.reshape(len(matrix), -1)).reshape(front.shape)
            advance(1)
    return vector


@kernel
def _apply_one(vector: ComplexArray, m: ComplexArray, stride: int) -> None:
    for pair in range(len(vector) // 2):
        i = pair + (pair & -stride)
        a, b = vector[i], vector[i + stride]
        vector[i] = m[0, 0] * a + m[0, 1] * b
        vector[i + stride] = m[1, 0] * a + m[1, 1] * b


@kernel
def _apply_two(vector: ComplexArray, m: ComplexArray, first: int, second: int) -> None:
    low, high = min(first, second), max(first, second)
    for four in range(len(vector) // 4):
        i = four + (four & -low)  # opens a zero bit at `low`, and then one at `high`
        i += i & -high
        a, b, c, d = vector[i], vector[i + second], vector[i + first], vector[i + first + second]
        if a == 0 and b == 0 and c == 0 and d == 0:
            continue
        for row in range(4):
            total = m[row, 0] * a + m[row, 1] * b + m[row, 2] * c + m[row, 3] * d
            vector[i + (row >> 1) * first + (row & 1) * second] = total


def _on_qsim(steps: Sequence[Step], width: int) -> ComplexArray:
    import cirq
    import qsimcirq

    line = cirq.LineQubit.range(width)
    circuit = cirq.Circuit(
        cirq.MatrixGate(matrix, unitary_check=False).on(*(line[q] for q in qubits))
        for matrix, qubits in steps
    )
    options = qsimcirq.QSimOptions(cpu_threads=thread_count(), max_fused_gate_size=4)
    with progress.stage("Simulating the state"):
        result = qsimcirq.QSimSimulator(options).simulate(circuit, qubit_order=line)
    return result.final_state_vector.astype(np.complex128)
