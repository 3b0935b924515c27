"""Undoing a compiler's choice of one-qubit frames, which hides how near gates are to Cliffords.

Resynthesis leaves arbitrary one-qubit gates between two-qubit blocks, where they cancel only later.
So each qubit carries a frame along, and a block gives up to the frames all that passes through it.
What is left of the blocks does not depend on the compiler's choice.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from repackq.arrays import ComplexArray, FloatArray
from repackq.cliffords.matrices import pauli_basis
from repackq.simulators.evolution import fuse
from repackq.states.gates import Gate


def with_frames_carried(gates: Sequence[Gate]) -> list[Gate]:
    """Gates that do the same, with the frames put in at the end, and before noise or wide gates."""
    frames: dict[int, ComplexArray] = {}
    carried = []
    for gate in _blocks(gates):
        own = [frames.pop(qubit, np.eye(2, dtype=complex)) for qubit in gate.qubits]
        if len(gate.kraus) > 1 or len(own) > 2:
            carried += [*(Gate((m,), (q,)) for m, q in zip(own, gate.qubits, strict=True)), gate]
        elif len(own) == 1:
            frames[gate.qubits[0]] = gate.kraus[0] @ own[0]
        else:
            block = gate.kraus[0] @ np.kron(*own)
            frames.update(zip(gate.qubits, after := _frames_after(block), strict=True))
            carried.append(Gate((np.kron(*after).conj().T @ block,), gate.qubits))
    return carried + [Gate((matrix,), (qubit,)) for qubit, matrix in frames.items()]


def _blocks(gates: Sequence[Gate]) -> Iterator[Gate]:
    for is_noise, run in itertools.groupby(gates, lambda gate: len(gate.kraus) > 1):
        if is_noise:
            yield from run
        else:
            yield from (Gate((m,), on) for m, on in fuse((g.kraus[0], g.qubits) for g in run))


def _frames_after(block: ComplexArray) -> list[ComplexArray]:
    """One-qubit gates that leave the block near a Clifford, if any do.

    Near the identity or a SWAP, a qubit's three axes come out on one qubit, and all of its turn
    passes. Near a CZ or an iSWAP one axis does, and the other two come out times the other qubit's.
    Then the turn passes once that axis has been brought onto the nearest of X, Y and Z.
    """
    paulis = pauli_basis(2)[1]
    images = (block @ paulis @ block.conj().T).reshape(16, 16)
    transfer = (paulis.reshape(16, 16).conj() @ images.T).real.reshape(4, 4, 4, 4) / 4
    if np.linalg.norm(transfer[1:, 0, 0, 1:]) > np.linalg.norm(transfer[1:, 0, 1:, 0]):
        transfer = transfer.swapaxes(2, 3)
    # For each qubit: its axis coming out, the other qubit's Pauli coming out, its axis going in.
    sides = transfer[1:, :, 1:, 0], transfer[:, 1:, 0, 1:].swapaxes(0, 1)
    parts = [np.linalg.svd(side[:, 0]) for side in sides]
    frames = []
    for side, own, other in zip(sides, parts, parts[::-1], strict=True):
        if own.S[1] > 0.5:
            frames.append(_unitary(side[:, 0]))
            continue
        axis, k = own.Vh[0], np.abs(own.Vh[0]).argmax()
        halfway = axis + np.sign(axis[k]) * np.eye(3)[k]
        onto_axis = _half_turn(axis) @ _half_turn(halfway)
        frames.append(_unitary((side[:, 0] + other.U[:, 0] @ side[:, 1:]) @ onto_axis))
    return frames


def _half_turn(axis: FloatArray) -> FloatArray:
    return 2 * np.outer(axis, axis) / (axis @ axis) - np.eye(3)


def _unitary(turn: FloatArray) -> ComplexArray:
    """The gate whose rotation of the Bloch sphere is nearest to this matrix."""
    u, _, vh = np.linalg.svd(turn)
    u[:, 2] *= np.sign(np.linalg.det(u @ vh))
    paulis = pauli_basis(1)[1]
    images = np.concatenate([paulis[:1], np.tensordot((u @ vh).T, paulis[1:], 1)])
    # Σ_k (U P_k U†) Q P_k = 2 tr(U† Q) U for any Q, and for some Pauli Q that is far from zero.
    multiples = np.einsum("kab,qbc,kcd->qad", images, paulis, paulis)
    best = max(multiples, key=np.linalg.norm)
    return best * 2**0.5 / np.linalg.norm(best)
