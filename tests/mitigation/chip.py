"""A noisy sampler that shares no code with the package, and circuits to run on it."""

import functools
import zlib

import cirq
import numpy as np
import scipy.linalg

ONE = np.array([np.eye(2), *map(cirq.unitary, (cirq.X, cirq.Y, cirq.Z))])
TWO = np.array([np.kron(a, b) for a in ONE for b in ONE])


def transfer(*kraus):
    """The channel's matrix on Pauli coefficients."""
    basis = ONE if len(kraus[0]) == 2 else TWO
    images = sum(k @ basis @ k.conj().T for k in kraus)
    return np.einsum("aij,bji->ab", basis, images).real / len(kraus[0])


@functools.cache
def ideal(gate):
    return transfer(cirq.unitary(gate))


class Chip(cirq.Sampler):
    """Each qubit and pair has its own errors, at about `strength` times Willow's.

    Every gate is followed by a small fixed rotation about a random axis and by depolarizing noise,
    every qubit decays and dephases in every moment, and the readout is asymmetric. A circuit of
    more than `longest` moments returns random bits.
    """

    def __init__(self, seed, strength=2.0, angle=0.04, longest=np.inf):
        self.seed, self.strength, self.angle, self.longest = seed, strength, angle, longest
        self.rng, self.shots = np.random.default_rng(seed), 0
        self.errors = functools.cache(self._errors)

    def _errors(self, qubits):
        """The channel after a gate, that of a moment's wait, and the chances of misreading."""
        rng = np.random.default_rng([self.seed, zlib.crc32(repr(qubits).encode())])
        gate, decay, dephasing, zero, one = self.strength * rng.uniform(0.4, 1.6, 5)
        basis, lost, angle = (ONE, 1e-4, 0.3) if len(qubits) == 1 else (TWO, 2e-3, 1.0)
        axis = rng.normal(size=len(basis) - 1)
        turn = np.tensordot(axis / np.linalg.norm(axis), basis[1:], 1) * angle * self.angle
        shrink = np.diag([1] + [1 - gate * lost] * len(axis))
        wait = transfer(*cirq.kraus(cirq.amplitude_damp(5e-4 * decay)))
        wait = wait @ transfer(*cirq.kraus(cirq.phase_damp(8e-4 * dephasing)))
        misread = min(0.004 * zero, 0.05), min(0.01 * one, 0.05)
        return shrink @ transfer(scipy.linalg.expm(-0.5j * turn)), wait, misread

    def run_sweep(self, program, params, repetitions=1):
        self.shots += repetitions
        (last,) = program[-1]
        count = len(last.qubits)
        chances = self.chances(program) if len(program) <= self.longest else np.ones(2**count)
        counts = self.rng.multinomial(repetitions, chances / chances.sum())
        outcomes = (np.arange(2**count)[:, None] >> np.arange(count)[::-1] & 1).astype(np.int8)
        rows = outcomes[self.rng.permutation(np.repeat(np.arange(2**count), counts))]
        return [cirq.ResultDict(params=cirq.ParamResolver(), measurements={last.gate.key: rows})]

    def chances(self, circuit):
        (last,) = circuit[-1]
        qubits = list(dict.fromkeys([*last.qubits, *circuit.all_qubits()]))
        axis, own = {q: k for k, q in enumerate(qubits)}, [self.errors((q,)) for q in qubits]
        state = functools.reduce(np.multiply.outer, [np.array([1.0, 0, 0, 1])] * len(qubits))
        waits, pending = np.array([one[1] for one in own]), np.array([np.eye(4)] * len(qubits))
        for moment in circuit.moments[:-1]:
            for op in moment:
                at = [axis[q] for q in op.qubits]
                if len(at) == 1:
                    pending[at[0]] = own[at[0]][0] @ ideal(op.gate) @ pending[at[0]]
                    continue
                before = np.einsum("ac,bd->abcd", *pending[at]).reshape(16, 16)
                channel = self.errors(op.qubits)[0] @ ideal(op.gate) @ before
                state = np.tensordot(channel.reshape(4, 4, 4, 4), state, ((2, 3), at))
                state, pending[at] = np.moveaxis(state, (0, 1), at), np.eye(4)
            pending = waits @ pending
        for channel, (*_, (zero, one)) in zip(pending, own, strict=True):
            effects = np.array([[1 - zero, one], [zero, 1 - one]]) @ [[1, 0, 0, 1], [1, 0, 0, -1]]
            state = np.tensordot(state, effects @ channel / 2, (0, 1))
        return np.maximum(state.reshape(2 ** len(last.qubits), -1).sum(axis=1), 0)


def spin_chain(sites, layers, seed=1):
    """An Ising chain's terms, a circuit whose angles are far from any Clifford, and its energy."""
    rng, q = np.random.default_rng(seed), cirq.LineQubit.range(sites)
    circuit = cirq.Circuit(cirq.H.on_each(q))
    for _ in range(layers):
        for k in (*range(0, sites - 1, 2), *range(1, sites - 1, 2)):
            circuit.append(cirq.ZZ(q[k], q[k + 1]) ** -rng.uniform(0.15, 0.3))
        circuit.append(cirq.rx(-rng.uniform(0.5, 1.1))(one) for one in q)
    bonds = sum(cirq.Z(q[k]) * cirq.Z(q[k + 1]) for k in range(sites - 1))
    operator = -bonds - sum(map(cirq.X, q))
    vector = circuit.final_state_vector(qubit_order=q, dtype=np.complex128)
    return operator, circuit, float(np.vdot(vector, operator.matrix(q) @ vector).real)
