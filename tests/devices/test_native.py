import cirq
import cirq_google
import numpy as np
import pytest

import repackq as rq
from repackq.devices.compiler import native_state
from repackq.devices.config import load_device
from repackq.devices.damping import NoiseModel
from repackq.devices.layered import LayeredCircuit
from repackq.devices.layers import TURNS, Layers
from repackq.devices.layout import Layout
from repackq.devices.native import moments_of, recipe
from repackq.devices.placement import place
from repackq.devices.twirling import twirled_block
from repackq.paulis import bits
from repackq.simulators.virtual import VirtualMachine
from repackq.states.preparation import as_preparation
from tests.devices.support import GOOGLE, grid

SPELLING = {"willow_pink": cirq.CZ, "weber": cirq.SQRT_ISWAP, "rainbow": cirq_google.SYC}


@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap", "sycamore"])
def test_lowering_keeps_the_unitary_of_every_turn_around_a_cz(gate):
    wires = [(1, 1), (1, 0), (1, 2)]
    for turn in range(len(TURNS)):
        turns = (turn + np.array([[0, 5, 9], [2, 0, 7], [0, 11, 3]])) % len(TURNS)
        layers = Layers(turns, (((0, 1),), ((0, 2),)))
        wanted = layers.to_stim().to_tableau().to_unitary_matrix(endian="big")
        got = cirq.Circuit(moments_of(LayeredCircuit.from_clifford(layers, wires), gate))
        got = got.unitary(qubit_order=grid(*wires))
        cirq.testing.assert_allclose_up_to_global_phase(got, wanted, atol=1e-6)


def test_a_wrong_decomposition_is_caught(monkeypatch):
    monkeypatch.setattr(cirq, "two_qubit_matrix_to_sqrt_iswap_operations", lambda a, b, _: [])
    with pytest.raises(rq.VerificationError):
        recipe(cirq.unitary(cirq.CNOT), "sqrt_iswap")


@pytest.mark.parametrize("name", GOOGLE)
def test_a_routed_state_ends_where_the_layout_measures_it(name):
    q = cirq.LineQubit.range(6)
    circuit = cirq.Circuit(
        [cirq.ry(0.3 + k).on(q[k]) for k in range(6)],
        cirq.CNOT(q[0], q[4]),
        cirq.TOFFOLI(q[0], q[5], q[2]),
        cirq.FSimGate(0.4, 0.9).on(q[3], q[0]),
        cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=1)).on(q[4], q[1]),
        cirq.T(q[1]),
    )
    h = rq.as_hamiltonian({"ZZZZZ": 1.0})  # qubit 5 is an ancilla
    layout = place(load_device(name), h)
    native = native_state(as_preparation(circuit, h), layout)
    cirq_google.engine.create_device_from_processor_id(name).validate_circuit(native)
    assert {op.gate for op in native.all_operations() if len(op.qubits) == 2} == {SPELLING[name]}

    def reduced(circuit, kept):
        order = [*kept, *(circuit.all_qubits() - set(kept))]
        vector = circuit.final_state_vector(qubit_order=order).reshape(32, -1)
        return vector @ vector.conj().T

    np.testing.assert_allclose(
        reduced(native, grid(*layout.sites)), reduced(circuit, q[:5]), atol=1e-6
    )


def test_a_native_circuit_on_device_qubits_keeps_its_moments():
    a, b = qubits = grid((4, 5), (4, 6))
    turn = cirq.PhasedXZGate(x_exponent=0.3, z_exponent=0.1, axis_phase_exponent=0.2)
    circuit = cirq.Circuit.from_moments(turn(a), turn(b), cirq.CZ(a, b), cirq.CZ(a, b), turn(a))
    h = rq.as_hamiltonian(cirq.Z(a) * cirq.X(b))
    layout = place(load_device("willow_pink"), h)
    assert grid(*layout.sites) == qubits
    assert native_state(as_preparation(circuit, h), layout) == circuit


@pytest.mark.parametrize(
    ("state", "qubits", "message"),
    [
        (cirq.Circuit(cirq.depolarize(0.1).on(cirq.LineQubit(0))), None, "a device cannot run"),
        ("00", grid((0, 0), (4, 5)), "which willow_pink lacks"),
        ("00", [cirq.GridQubit(4, 5), cirq.LineQubit(1)], "every qubit on the device, or none"),
    ],
)
def test_what_a_device_cannot_run_is_refused(state, qubits, message):
    with pytest.raises(rq.InputError, match=message):
        rq.estimate_energy({"ZZ": 1.0}, state, 1000, device="willow_pink", qubits=qubits)


@pytest.mark.parametrize(("name", "size"), [("willow_pink", 4), ("weber", 16), ("rainbow", 16)])
def test_the_damping_model_predicts_a_twirled_mirror_circuit(name, size):
    device, rng = load_device(name), np.random.default_rng(0)
    layout = Layout(device, ((6, 3), (6, 2), (7, 3)))
    mirror = Layers(rng.integers(24, size=(3, 3)), (((0, 1),), ((0, 2),))).mirrored()
    machine = VirtualMachine(device, layout.wires, 3, cirq.Circuit())
    masks = np.arange(1, 8, dtype=np.uint64)[:, None]
    a, b = np.array([device.qubits[site].readout for site in layout.sites]).T

    def means(layers):
        outcomes, chances = machine.probabilities(
            LayeredCircuit.from_clifford(layers, layout.wires)
        )
        values = (1 - 2.0 * bits.unpack(outcomes, 3) + a - b) / (1 - a - b)
        return [chances @ values[:, row == 1].prod(axis=1) for row in bits.unpack(masks, 3)]

    twirls = [one for _ in range(160 // size) for one in twirled_block(mirror, size, rng)]
    seen = np.mean(list(map(means, twirls)), axis=0) / means(Layers(np.zeros((1, 3), int), ()))
    np.testing.assert_allclose(NoiseModel(layout).exponent(mirror, masks), -np.log(seen), rtol=0.12)
