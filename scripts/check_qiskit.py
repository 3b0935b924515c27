"""Compares the Estimator with Qiskit's own, with no noise and on a fake back end.

    pip install qiskit-aer qiskit-ibm-runtime
    python scripts/check_qiskit.py

Everything is simulated on this machine.
"""

import numpy as np
from qiskit import transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeLimaV2

from repackq.qiskit import Estimator

PRECISION = 0.02
CIRCUIT = real_amplitudes(4, reps=1)
PAIRS = [(letters, [k, k + 1], 0.5) for letters in ("XX", "YY", "ZZ") for k in range(3)]
OBSERVABLES = [SparsePauliOp.from_sparse_list(PAIRS, 4), *map(SparsePauliOp, ("ZZZZ", "IIIZ"))]


def misses(estimator, count, backend=None):
    """The errors and the error bars at `count` random points, and the result's metadata."""
    points = np.random.default_rng(0).uniform(-1, 1, (count, 1, CIRCUIT.num_parameters))
    (exact,) = StatevectorEstimator().run([(CIRCUIT, OBSERVABLES, points)]).result()
    circuit = transpile(CIRCUIT, backend, seed_transpiler=0) if backend else CIRCUIT
    observables = [one.apply_layout(circuit.layout) for one in OBSERVABLES]
    (found,) = estimator.run([(circuit, observables, points)], precision=PRECISION).result()
    return found.data.evs - exact.data.evs, found.data.stds, found.metadata


def main() -> None:
    errors, bars, _ = misses(Estimator(SamplerV2(seed=1)), 100)
    print(f"No noise: {np.mean(abs(errors) < 1.96 * bars):.1%} of {errors.size} intervals cover")
    fake = FakeLimaV2()
    noisy, seeded = AerSimulator.from_backend(fake), {"seed_simulator": 1}
    sampler = BackendSamplerV2(backend=noisy, options=seeded)
    for name, estimator, fitted in (
        ("BackendEstimatorV2", BackendEstimatorV2(backend=noisy, options=seeded), fake),
        ("Estimator, same circuit", Estimator(sampler, fake), fake),
        ("Estimator, not transpiled", Estimator(sampler, fake), None),
    ):
        errors, bars, _ = misses(estimator, 10, fitted)
        rms = np.sqrt(np.mean(errors**2))
        print(f"{fake.name}, {name}: rms error {rms:.3f}, largest error bar {bars.max():.3f}")


if __name__ == "__main__":
    main()
