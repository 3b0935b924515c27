"""Qiskit's parameters, OpenQASM 3's inputs and the symbols in Cirq's JSON."""

import cirq
import numpy as np
import pytest
import sympy
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector, library
from qiskit.quantum_info import SparsePauliOp, Statevector

import repackq as rq
from repackq.moments.solved import as_ansatz, as_runnable
from repackq.simulators.simulation import final_vector
from repackq.states.shifts import Shifts

H = rq.as_hamiltonian({"ZZZ": 1.0})
T = ParameterVector("θ", 11)
VALUES = np.linspace(0.3, 2.1, 11)


def overlap(first, second):
    return abs(np.vdot(first, second))


def qiskit_circuit():
    circuit = QuantumCircuit(3, global_phase=T[7])
    circuit.h(range(3))
    circuit.u(T[0], T[1] * T[2], 0.3, 0)
    circuit.cu(T[3], 0.1, T[10].sin(), T[4], 0, 1)
    circuit.cry(2 * T[5] + 1, 1, 2)
    circuit.r(T[6], T[2], 2)
    circuit.append(library.XXPlusYYGate(T[8], T[0]), [0, 2])
    circuit.append(library.PauliEvolutionGate(SparsePauliOp(["XYZ"]), T[9]), range(3))
    return circuit


@pytest.mark.parametrize("params", [VALUES, {T: VALUES}, dict(zip(T, VALUES, strict=True))])
def test_qiskit_s_parameters_are_bound_as_qiskit_binds_them(params):
    wanted = Statevector(qiskit_circuit().assign_parameters(VALUES)).reverse_qargs().data
    state = as_runnable(qiskit_circuit(), H, params=params)
    assert overlap(final_vector(state), wanted) == pytest.approx(1)


def test_their_gradient_is_that_of_qiskit_s_states():
    def energy(point):
        state = Statevector(qiskit_circuit().assign_parameters(point))
        return state.expectation_value(SparsePauliOp("ZZZ")).real

    states, weights = Shifts(as_ansatz(qiskit_circuit(), H)).at(VALUES)
    parities = (-1.0) ** np.bitwise_count(np.arange(8))
    gradient = weights @ [parities @ np.abs(final_vector(state)) ** 2 for state in states]
    slopes = [(energy(VALUES + d) - energy(VALUES - d)) / 2e-5 for d in 1e-5 * np.eye(11)]
    assert gradient == pytest.approx(slopes, abs=1e-6)


def test_a_lone_parameter_takes_a_number():
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("t"), 0)
    assert rq.estimate_energy({"Z": 1}, circuit, 10, params=np.pi).energy == -1


def test_inputs_act_as_the_constants_in_their_place(tmp_path):
    body = """qubit[3] q; h q;
    gate g(x) p, r { U(x, a, 2 * x) p; gphase(x / 3); cp(sin(x) ** 2) p, r; }
    negctrl @ inv @ g(a * b + 1) q[0], q[1], q[2];
    ctrl(2) @ gphase(b) q[2], q[0];
    ctrl @ pow(2) @ g(-b) q[2], q[1], q[0];
    """
    heads = {"open": "input float[64] a; input angle b; input float unused;"}
    heads["fixed"] = "const float a = 0.4; const float b = -1.1;"
    for name, head in heads.items():
        (tmp_path / name).write_text(f"OPENQASM 3.0; {head} {body}")
    bound = as_runnable(tmp_path / "open", H, params={"a": 0.4, "b": -1.1, "unused": 7})
    fixed = as_runnable(tmp_path / "fixed", H)
    assert overlap(final_vector(bound), final_vector(fixed)) == pytest.approx(1)


def test_definitions_cannot_grow_an_angle_without_end(tmp_path):
    levels = "".join(f"gate g{k + 1}(x) p {{ g{k}(x * sin(x)) p; }}" for k in range(40))
    path = tmp_path / "deep.qasm"
    path.write_text(
        f"OPENQASM 3; input float t; qubit q; gate g0(x) p {{ rx(x) p; }} {levels} g40(t) q;"
    )
    with pytest.raises(rq.InputError, match="parts in one angle"):
        as_ansatz(path, H)


def test_cirq_s_json_keeps_its_symbols(tmp_path):
    (a, b), q = sympy.symbols("a b"), cirq.LineQubit.range(3)
    circuit = cirq.Circuit(
        cirq.H.on_each(q), cirq.rx(a**2 / 3 + sympy.pi * b)(q[0]), cirq.CZ(*q[:2]) ** (0.3 * b)
    )
    cirq.to_json(circuit, tmp_path / "circuit.json")
    wanted = cirq.resolve_parameters(circuit, {a: 0.4, b: 0.9}).final_state_vector(dtype=complex)
    state = as_runnable(tmp_path / "circuit.json", H, params=[0.4, 0.9])
    assert overlap(final_vector(state), wanted) == pytest.approx(1)
