"""Measures whether error bars hold: coverage of 95% intervals, bias, and size against the spread.

python scripts/bench_error_bars.py [--runs 1000] [--only TEXT ...]
"""

import argparse
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import ground_state, molecule

import repackq as rq

METHODS = ("sorted-insertion", "posthoc", "adhoc", "auto")
PRECISION = 5e-3


def ising_case(qubits: int = 8) -> tuple[rq.Hamiltonian, np.ndarray, float]:
    """The paper's covariance-dominated state: the lowest and highest states, half and half."""
    pairs = itertools.combinations(range(qubits), 2)
    hamiltonian = rq.as_hamiltonian({f"Z{i} Z{j}": -1.0 for i, j in pairs})
    state = np.zeros(2**qubits)
    state[[0, 2 ** (qubits // 2) - 1]] = math.sqrt(0.5)
    return hamiltonian, state, (qubits / 2 - math.comb(qubits, 2)) / 2


def cases() -> Iterator[tuple[str, tuple[rq.Hamiltonian, np.ndarray, float], dict[str, Any]]]:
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument(
        "--only", nargs="*", default=[""], help="cases whose name holds any of these"
    )
    arguments = parser.parse_args()
    print(f"{'case':<38} coverage  bias/its error  bar/spread  mean shots")
    for name, (hamiltonian, state, truth), options in cases():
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
        line = f"{name:<38} {covered.mean():8.1%}  {bias:14.1f}  {size:10.2f}  {shots.mean():10.0f}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
