"""Measures whether error bars hold: coverage of 95% intervals, bias, and size against the spread.

python scripts/bench_error_bars.py [rare] [spending] [ground] [--runs N] [--only TEXT ...]
"""

import argparse
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import ground_state, molecule, to_qiskit

import repackq as rq

METHODS = ("sorted-insertion", "posthoc", "adhoc", "auto")
PRECISION = 5e-3

Problem = tuple[rq.Hamiltonian, np.ndarray, float]
Case = tuple[str, Problem, dict[str, Any]]

RARE = (
    ("HH", 0.74, "0011", 0.001, 0.002),
    ("HH", 0.74, "0011", 0.011, 0.01),
    ("HH", 0.74, "0011", 0.03, 0.02),
    ("HH", 0.5, "0011", 0.004, 0.01),
    ("HH", 1.5, "0011", 0.02, 0.01),
    ("HHHH", 1.0, "00001111", 0.011, 0.01),
    ("HHHH", 0.75, "00001111", 0.003, 0.01),
    ("HHHH", 2.0, "11001100", 0.03, 0.01),
    (("Li", "H"), 1.6, "000000001111", 0.003, 0.01),
    (("Li", "H"), 1.2, "001111000000", 0.01, 0.02),
    (("Li", "H"), 3.0, "110000000011", 0.03, 0.01),
)
"""A chain of atoms, their spacing in Å, the rare determinant, its weight, and the precision."""


def ising_case(qubits: int = 8) -> Problem:
    """The paper's covariance-dominated state: the lowest and highest states, half and half."""
    pairs = itertools.combinations(range(qubits), 2)
    hamiltonian = rq.as_hamiltonian({f"Z{i} Z{j}": -1.0 for i, j in pairs})
    state = np.zeros(2**qubits)
    state[[0, 2 ** (qubits // 2) - 1]] = math.sqrt(0.5)
    return hamiltonian, state, (qubits / 2 - math.comb(qubits, 2)) / 2


def rare() -> Iterator[Case]:
    """Hartree-Fock with one rare determinant."""
    for atoms, spacing, determinant, weight, precision in RARE:
        h = rq.molecule_hamiltonian([(atom, (0, 0, k * spacing)) for k, atom in enumerate(atoms)])
        state = np.zeros(2**h.num_qubits)
        state[[int(h.hartree_fock, 2), int(determinant, 2)]] = np.sqrt([1 - weight, weight])
        truth = h.constant + (state @ (to_qiskit(h).to_matrix(sparse=True) @ state)).real
        name = f"{''.join(atoms)} {spacing} {determinant} {weight} precision={precision}"
        yield name, (h, state, truth), {"precision": precision}


def spending() -> Iterator[Case]:
    """What chemical accuracy takes on ground states, where caution buys nothing."""
    for name in ("h2", "h4", "lih", "beh2", "h2o"):
        problem = molecule(name), *ground_state(molecule(name))
        yield f"{name} precision=0.0016", problem, {"precision": 1.6e-3}


def ground() -> Iterator[Case]:
    """Every method, on budgets and to a precision."""
    for name in ("h2", "h4", "lih", "ising"):
        problem = (
            ising_case() if name == "ising" else (molecule(name), *ground_state(molecule(name)))
        )
        precision = 0.2 if name == "ising" else PRECISION
        for method in METHODS:
            for target in ({"shots": 2000}, {"shots": 100_000}, {"precision": precision}):
                ((key, value),) = target.items()
                yield f"{name} {method} {key}={value}", problem, {"method": method, **target}


def main() -> None:
    parts = {part.__name__: part for part in (rare, spending, ground)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument(
        "--only", nargs="*", default=[""], help="cases whose name holds any of these"
    )
    arguments = parser.parse_args()
    print(f"{'case':<44} coverage  bias/its error  bar/spread  mean shots")
    cases = (case for part in arguments.parts or parts for case in parts[part]())
    for name, (hamiltonian, state, truth), options in cases:
        if not any(text in name for text in arguments.only):
            continue
        rows = []
        for seed in range(arguments.runs):
            result = rq.estimate_energy(hamiltonian, state, seed=seed, **options)
            low, high = result.interval(0.95)
            rows.append(
                (result.energy - truth, result.std_error, low <= truth <= high, result.shots)
            )
        misses, bars, covered, shots = np.array(rows).T
        bias = misses.mean() / (misses.std() / math.sqrt(len(rows)))
        size = math.sqrt((bars**2).mean()) / misses.std()
        line = f"{name:<44} {covered.mean():8.1%}  {bias:14.1f}  {size:10.2f}  {shots.mean():10.0f}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
