"""Inputs and timing that the benchmarks share."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse.linalg

import repackq as rq

ROOT = Path(__file__).resolve().parents[1]
REFERENCE_DATA = ROOT.parent / "shared" / "data"


def molecule(name: str) -> rq.Hamiltonian:
    return rq.load_hamiltonian(ROOT / "tests" / "data" / "molecules" / f"{name}.fcidump")


def reference_file(name: str) -> Path | None:
    """A file of other people's data, which the project does not hold, or None with a notice."""
    if (path := REFERENCE_DATA / name).exists():
        return path
    print(f"Skipping what needs ../shared/data/{name}, which is absent.", file=sys.stderr)
    return None


def to_qiskit(hamiltonian: rq.Hamiltonian) -> Any:
    """The terms as a SparsePauliOp with the same labels, and so the same matrix."""
    from qiskit.quantum_info import SparsePauliOp

    return SparsePauliOp.from_list(hamiltonian.terms())


def ground_state(hamiltonian: rq.Hamiltonian) -> tuple[np.ndarray, float]:
    """The exact ground state and energy with the molecule's electrons, from Qiskit's matrix."""
    size = 2**hamiltonian.num_qubits
    sector = np.flatnonzero(np.bitwise_count(np.arange(size)) == hamiltonian.electrons)
    block = to_qiskit(hamiltonian).to_matrix(sparse=True)[sector][:, sector].real
    start = 1e-3 + (sector == int(hamiltonian.hartree_fock, 2))
    values, vectors = scipy.sparse.linalg.eigsh(block, k=1, which="SA", v0=start)
    vector = np.zeros(size, complex)
    vector[sector] = vectors[:, 0]
    return vector, float(values[0]) + hamiltonian.constant


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least wall-clock time of `repeats` calls, and what the last returned."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        value = work()
        best = min(best, time.perf_counter() - start)
    return best, value
