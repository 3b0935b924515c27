"""Mitiq's corrections, in an environment of its own. `bench_mitigation.py` runs the circuits.

Each line that is read holds a circuit, a seed and the Hamiltonian's constant. Each line that is
written asks for a circuit's energy, or gives the corrected energies.
"""

import json
import sys
import warnings
from functools import partial

import cirq
import numpy as np
from mitiq import cdr, zne

TRAINING = 10


def in_layers(circuit: cirq.Circuit) -> cirq.Circuit:
    """Each CZ as early as it can run, and each run of one-qubit gates as one native gate."""
    qubits = sorted(circuit.all_qubits())
    depth, waiting = dict.fromkeys(qubits, 0), dict.fromkeys(qubits, np.eye(2))
    moments: dict[int, list[cirq.Operation]] = {}

    def flush(qubit: cirq.Qid, moment: int) -> None:
        if gate := cirq.single_qubit_matrix_to_phxz(waiting[qubit], 1e-9):
            moments.setdefault(moment, []).append(gate(qubit))
        waiting[qubit] = np.eye(2)

    for op in circuit.all_operations():
        if len(op.qubits) == 1:
            waiting[op.qubits[0]] = cirq.unitary(op) @ waiting[op.qubits[0]]
            continue
        start = max(depth[qubit] for qubit in op.qubits)
        moments.setdefault(start + 1, []).append(cirq.CZ(*op.qubits))
        for qubit in op.qubits:
            flush(qubit, start)
            depth[qubit] = start + 2
    for qubit in qubits:
        flush(qubit, max(depth.values()))
    return cirq.Circuit.from_moments(*(moments[k] for k in sorted(moments)))


def ask(circuit: cirq.Circuit, *, circuits: int) -> float:
    """The energy from one of so many equal parts of the budget. With 0, the noiseless energy."""
    text = cirq.to_json(in_layers(circuit), indent=None)
    print(json.dumps({"circuit": text, "circuits": circuits}), flush=True)
    return float(sys.stdin.readline())


def with_z_rotations(circuit: cirq.Circuit) -> cirq.Circuit:
    """Clifford data regression needs every gate that is no Clifford to be a Z rotation."""

    def spelled(op: cirq.Operation) -> list[cirq.Operation]:
        if not isinstance(gate := op.gate, cirq.PhasedXZGate):
            return [op]
        axis, (q,) = gate.axis_phase_exponent, op.qubits
        turns = (round(t, 9) for t in (-axis, gate.x_exponent, axis + gate.z_exponent))
        first, second, third = (cirq.Z(q) ** turn for turn in turns)
        return [first, cirq.H(q), second, cirq.H(q), third]

    return cirq.Circuit(map(spelled, circuit.all_operations()))


def corrections(circuit: cirq.Circuit, seed: int, constant: float) -> dict[str, float]:
    known: dict[tuple[cirq.FrozenCircuit, int], float] = {}

    def executor(circuits: int):
        def run(one: cirq.Circuit) -> float:
            """The fits of one kind of extrapolation share their shots."""
            if (key := (one.freeze(), circuits)) not in known or circuits > TRAINING:
                known[key] = ask(one, circuits=circuits)
            return known[key]

        return run

    factories = {
        "linear": zne.LinearFactory([1, 3]),
        "Richardson": zne.RichardsonFactory([1, 3, 5]),
        "exponential": zne.ExpFactory([1, 3, 5]),
        "exponential to the constant": zne.ExpFactory([1, 3], asymptote=constant),
    }
    found = {}
    for name, factory in factories.items():
        run = executor(len(factory._scale_factors))
        try:
            found[f"ZNE, {name}"] = zne.execute_with_zne(
                circuit, run, factory=factory, scale_noise=zne.scaling.fold_global
            )
        except zne.inference.ExtrapolationError:
            found[f"ZNE, {name}"] = np.nan
    regress = partial(cdr.execute_with_cdr, with_z_rotations(circuit), executor(TRAINING + 1))
    for fraction, replace in ((0.1, "uniform"), (0.3, "gaussian")):
        found[f"CDR, {replace}"] = regress(
            simulator=executor(0),
            num_training_circuits=TRAINING,
            fraction_non_clifford=fraction,
            method_replace=replace,
            random_state=seed,
        )
    return {name: float(energy) for name, energy in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    while line := sys.stdin.readline():
        text, seed, constant = json.loads(line)
        found = corrections(cirq.read_json(json_text=text), seed, constant)
        print(json.dumps({"energies": found}), flush=True)
