import cirq
import numpy as np
import pytest

import repackq as rq
from repackq.examples import example_as_vector, load_example
from tests.support import ground_state, molecule, sparse_matrix


def test_the_stated_energy_is_that_of_the_circuit_and_holds_most_of_the_correlation():
    h, circuit, precision, exact = load_example("lih")
    order = cirq.LineQubit.range(12)
    vector = circuit.final_state_vector(qubit_order=order, dtype=np.complex128)
    assert np.vdot(vector, sparse_matrix(h) @ vector).real == pytest.approx(exact, abs=1e-9)
    np.testing.assert_allclose(example_as_vector("lih")[1], vector, atol=1e-12)
    hartree_fock = sparse_matrix(molecule("lih")).diagonal()[0b111100000000].real
    assert 0.95 < (exact - hartree_fock) / (ground_state("lih")[0] - hartree_fock) < 1
    assert sum(len(op.qubits) > 1 for op in circuit.all_operations()) <= 40
    assert precision == 1.6e-3


def test_the_example_runs_to_its_precision():
    h, circuit, precision, exact = load_example("lih")
    result = rq.estimate_energy(h, circuit, precision=precision, method="adhoc", seed=0)
    assert abs(result.energy - exact) < 4 * result.std_error <= 4 * precision


def test_an_unknown_example_is_refused():
    with pytest.raises(rq.InputError, match="'lih'"):
        load_example("water")
