import itertools

import cirq
import numpy as np
import pytest
import stim

import repackq as rq
from repackq.devices.config import load_device
from repackq.devices.layers import Layers
from repackq.devices.layout import Layout
from repackq.devices.state_placement import place_state
from repackq.devices.twirling import twirled_block
from repackq.paulis.table import PauliTable
from repackq.states.preparation import as_preparation
from tests.support import molecule


def random_clifford(rng, n, gates):
    circuit = stim.Circuit(f"I {n - 1}")
    for _ in range(gates):
        a, b = rng.choice(n, 2, replace=False).tolist()
        circuit.append(rng.choice(["H", "S", "C_XYZ", "SQRT_Y", "X"]), [a])
        circuit.append(rng.choice(["CX", "CZ", "XCY", "ISWAP"]), [a, b])
    return circuit


def tableau(circuit, n):
    return stim.Tableau.from_circuit(circuit + stim.Circuit(f"I {n - 1}"))


@pytest.mark.parametrize("seed", range(24))
def test_any_commuting_set_is_made_z_only_on_the_couplers(seed):
    rng, device = np.random.default_rng(seed), load_device("willow_pink")
    n = 66 if seed == 0 else int(rng.integers(2, 11))
    sites = sorted(device.qubits)[: max(n, 14)]  # often not connected, so that bridges are needed
    layout = Layout(device, tuple(sites[k] for k in rng.permutation(len(sites))[:n]))
    source = tableau(random_clifford(rng, n, n if seed == 0 else 3 * n), n)
    strings = [source.z_output(k) for k in range(rng.integers(1, n + 1))]
    strings.append(strings[0] * strings[-1])
    labels = [str(string)[1:].replace("_", "I") for string in strings]
    circuit = layout.synthesize(PauliTable.from_dense(labels, n), trials=4)
    layers, width = layout.layers(circuit), len(layout.wires)
    assert all(not tableau(circuit, n)(string).pauli_indices("XY") for string in strings)
    assert tableau(layers.to_stim(), width) == tableau(circuit, width)
    for a, b in itertools.chain(*layers.pairs):
        assert device.coupler(layout.wires[a], layout.wires[b])


@pytest.mark.parametrize(("name", "most"), [("lih", 12), ("h2o", 20)])
def test_adhoc_settings_need_few_gates_on_willow(name, most):
    plan = rq.make_plan(molecule(name), 100_000, method="adhoc", device="willow_pink")
    rq.verify(plan)
    assert np.mean([plan.layers(setting).gates for setting in plan.settings]) <= most


def test_a_bell_measurement_on_neighbours_takes_one_gate_and_a_product_basis_none():
    layout = Layout(load_device("example"), ((0, 0), (0, 1)))
    for labels, gates in ((["XX", "ZZ", "YY"], 1), (["XY", "IY"], 0)):
        assert layout.layers(layout.synthesize(PauliTable.from_dense(labels, 2))).gates == gates


@pytest.mark.parametrize("size", [4, 16])
def test_twirls_keep_the_clifford_and_a_mirror_is_the_identity(size):
    rng = np.random.default_rng(size)
    circuit = random_clifford(rng, 5, 8)
    layers = Layers.from_stim(circuit, 5)
    for one in twirled_block(layers, size, rng):
        assert tableau(one.to_stim(), 5) == tableau(circuit, 5)
    for one in twirled_block(layers.mirrored(), size, rng):
        assert tableau(one.to_stim(), 5) == stim.Tableau(5)


@pytest.mark.parametrize(
    ("size", "errors"),
    [(4, "XI YI ZI IX IY IZ XX YY ZZ"), (16, " ".join(a + b for a in "IXYZ" for b in "IXYZ")[3:])],
)
def test_a_block_gives_each_error_either_sign_equally_often(size, errors):
    rng = np.random.default_rng(0)
    for _ in range(20):
        block = twirled_block(Layers.from_stim(stim.Circuit("CZ 0 1"), 2), size, rng)
        frames = [stim.PauliString("".join("IXZY"[t] for t in one.turns[0])) for one in block]
        for error in errors.split():
            assert sum(frame.commutes(stim.PauliString(error)) for frame in frames) == size / 2


def test_placement_avoids_a_bad_qubit_and_embeds_a_chain():
    device = load_device("example")
    q, h = cirq.LineQubit.range(8), rq.as_hamiltonian({"Z" * 8: 1.0})
    gates = (cirq.FSimGate(0.4, 0.3).on(*pair) for pair in itertools.pairwise(q))
    chain = as_preparation(cirq.Circuit(cirq.ry(0.5).on_each(q), gates), h)
    sites = place_state(device, h, chain).sites
    assert (2, 3) not in sites
    assert all(device.coupler(a, b) for a, b in itertools.pairwise(sites))


def test_a_device_that_is_too_small_is_refused():
    with pytest.raises(rq.InputError, match="14 qubits, but example has 12"):
        rq.make_plan(molecule("h2o"), 10_000, device="example")


def test_paulis_that_do_not_commute_are_refused():
    layout = Layout(load_device("example"), ((0, 0), (0, 1), (0, 2)))
    with pytest.raises(rq.VerificationError, match="do not commute"):
        layout.synthesize(PauliTable.from_dense(["XXI", "ZIZ"], 3))
