"""Both kinds of plan beside plain and fluid rotations and ICS, on molecules of 12 to 46 qubits.

    python scripts/bench_orbital.py [MOLECULE ...] [--methods orbital auto ...] [--run]
    python scripts/bench_orbital.py --noise --forecast

It needs PySCF. Cost is shots times variance, in Ha².
"""

import argparse
import resource
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from common import ROOT, molecule, reference_file
from peers import rotations, splitting

import repackq as rq
from repackq.measurements.protocol import depth_of
from repackq.moments.cisd import cisd_state
from repackq.moments.exact import as_exact_state

SHOTS = 10**6
METHODS = ("orbital", "auto", "plain", "fluid", "ics")
WATER = "O 0 0 0; H 0.757 0.586 0; H -0.757 0.586 0"


def chain(atoms: int, spacing: float) -> rq.Hamiltonian:
    geometry = [("H", (0, 0, spacing * k)) for k in range(atoms)]
    return rq.molecule_hamiltonian(geometry, basis="6-31g")


def owp() -> rq.Hamiltonian | None:
    return (path := reference_file("public/owp.npz")) and rq.load_hamiltonian(path)


MOLECULES: dict[str, tuple[Callable[[], rq.Hamiltonian | None], str, str]] = {
    "lih": (partial(molecule, "lih"), "cisd", "fci"),
    "h2o": (partial(molecule, "h2o"), "cisd", "fci"),
    "h4-631g": (partial(chain, 4, 1.0), "cisd", "fci"),
    "h6-631g": (partial(chain, 6, 1.3), "cisd", "fci"),
    "h2o-631g": (partial(rq.molecule_hamiltonian, WATER, basis="6-31g", frozen=1), "hf", "hf"),
    "owp": (owp, "hf", "hf"),
    "h2o-ccpvdz": (partial(rq.molecule_hamiltonian, WATER, basis="cc-pvdz", frozen=1), "hf", "hf"),
}
"""Each with its prior, and the state that it is measured on."""


def compare(name: str, methods: list[str], run: bool) -> None:
    build, prior, measured = MOLECULES[name]
    if (h := build()) is None:
        return
    state = as_exact_state(measured, h)
    for method in methods:
        start = time.process_time()
        if method in ("plain", "fluid"):
            plan = rq.Plan(h, tuple(rotations.settings(h, state, fluid=method == "fluid")))
        elif method == "ics":
            guess = state if prior == "hf" else cisd_state(h, max_determinants=2000)
            plan = rq.Plan(h, tuple(splitting.settings(h, guess, is_determinant=prior == "hf")))
        else:
            plan = rq.make_plan(h, SHOTS, method=method, prior=prior)
        seconds = time.process_time() - start
        if method in ("plain", "fluid"):  # with the best shots, which need not be whole
            alone = (rq.exact_variance(rq.Plan(h, (one,)), state) for one in plan.settings)
            cost = sum(map(np.sqrt, alone)) ** 2
        else:
            rq.verify(plan)
            cost = plan.shots * rq.exact_variance(plan, state)
        shots = [one.shots for one in plan.settings]
        gates = np.average([one.two_qubit_gates for one in plan.settings], weights=shots)
        depth = np.average([depth_of(one.measurement.pairs()) for one in plan.settings], 0, shots)
        rotated = sum(one.rotation is not None for one in plan.settings)
        print(
            f"{name} ({h.num_qubits} qubits) {method}: cost {cost:.3g}, {len(shots)} settings "
            f"({rotated} rotations), {gates:.0f} two-qubit gates in {depth:.0f} layers, "
            f"planned in {seconds:.1f} CPU s, {_peak():.2f} GB so far",
            flush=True,
        )
        if run and method in ("orbital", "auto"):
            start, result = time.process_time(), rq.estimate_energy(plan, measured, seed=0)
            exact = h.constant + h.coefficients @ state.means(h.paulis)
            print(
                f"  {result.energy:.5f} ± {result.std_error:.5f} for {exact:.5f}, "
                f"in {time.process_time() - start:.0f} CPU s, {_peak():.2f} GB so far"
            )


def noise(seeds: int = 4) -> None:
    """Whole runs on the virtual Willow, with the default mitigation."""
    for name, exact in (("h2", -1.13727017), ("h4", -2.16535943)):
        h, circuit = molecule(name), ROOT / "tests" / "data" / "ansatz" / f"{name}.qasm"
        for method in ("auto", "orbital"):
            estimate = partial(rq.estimate_energy, h, circuit, SHOTS, method=method)
            runs = [estimate(device="willow_pink", seed=seed) for seed in range(seeds)]
            error = np.sqrt(np.mean([(one.energy - exact) ** 2 for one in runs]))
            bar, price = np.mean([(one.std_error, one.price) for one in runs], axis=0)
            print(
                f"{name} {method}: error bar {1e3 * bar:.2f} mHa, RMS error {1e3 * error:.2f} mHa, "
                f"{runs[0].two_qubit_gates} two-qubit gates, {price:.0f} s; "
                f"with no noise {1e3 * estimate(seed=0).std_error:.2f} mHa",
                flush=True,
            )


def forecast() -> None:
    """Dry runs on the same device, for sizes that it is too slow to simulate."""
    for name in ("lih", "h2o"):
        for method in ("auto", "orbital"):
            options = {"method": method, "prior": "cisd", "mitigation": "state", "rounds": 1}
            dry = rq.dry_run(molecule(name), "hf", SHOTS, device="willow_pink", **options)
            print(
                f"{name} {method}: predicted error {1e3 * dry.predicted_std_error:.2f} mHa, bias "
                f"{1e3 * dry.expected_bias:.2f} mHa, signal {dry.signal:.0%}, {dry.price:.0f} s",
                flush=True,
            )


def _peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecules", nargs="*", metavar="MOLECULE", help=", ".join(MOLECULES))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--run", action="store_true", help="also sample repackq's plans")
    parser.add_argument("--noise", action="store_true", help=noise.__doc__)
    parser.add_argument("--forecast", action="store_true", help=forecast.__doc__)
    arguments = parser.parse_args()
    if arguments.noise:
        noise()
    if arguments.forecast:
        forecast()
    for name in arguments.molecules or (() if arguments.noise or arguments.forecast else MOLECULES):
        compare(name, arguments.methods, arguments.run)
