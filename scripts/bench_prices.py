"""The figures of docs/benchmarks/prices.md: seconds on Google's service, by its own estimator.

    python scripts/bench_prices.py budget|precision|ions [--seeds N]

Runs go through cirq_google's client to the tests' stand-in for the service, which samples virtual
Willow and adds up `estimate_run_batch_time` of the jobs that it receives.
"""

import argparse
import sys
import tempfile

import cirq
import numpy as np
from bench_hardware import DEVICE, PeerSampler, hartree_fock, pauli_sum, prepared_energy
from cirq_google.engine import estimate_run_sweep_time
from common import ROOT, molecule

import repackq as rq
from repackq.devices.prices import GooglePrices, Prices
from repackq.plans.quotes import quote_of_plan

sys.path.insert(0, str(ROOT))
from tests.backends.stand_in import ENGINE, StandIn

ANSATZ = ROOT / "tests" / "data" / "ansatz"
IONS = Prices(circuit=0.30, shot=0.08, unit="USD")
PRECISION = 1.6e-3


def on_the_service(h, state, **options):
    with tempfile.TemporaryDirectory() as folder, StandIn().installed() as service:
        result = rq.estimate_energy(h, state, device=DEVICE, run_dir=folder, **ENGINE, **options)
    return result, service


def qubits_of(result):
    return [cirq.GridQubit(*site) for site in result.plan.layout.sites]


def budget(options):
    print("| Molecule | Method | Error bar | Mean error | Circuits | Seconds | Quote | Var × s |")
    for name in ("h4", "lih"):
        h = molecule(name)
        for method in ("auto", "sorted-insertion"):
            call, rows = {"shots": 400_000, "method": method}, []
            for seed in range(options.seeds):
                result, service = on_the_service(h, "hf", seed=seed, **call)
                qubits = qubits_of(result)
                truth = prepared_energy(h, hartree_fock(h, qubits), qubits, noisy=False)
                bar, error = 1e3 * result.std_error, 1e3 * (result.energy - truth)
                circuits = sum(len(job.circuits) for job in service.jobs.values())
                quote = rq.dry_run(h, "hf", device=DEVICE, seed=seed, **call).price
                rows.append(
                    (bar, error, circuits, service.seconds, quote, bar**2 * service.seconds)
                )
            cells = "| {:.2f} | {:+.2f} | {:.0f} | {:.1f} | {:.1f} | {:.0f} |"
            print(f"| {name} | {method}", cells.format(*np.mean(rows, axis=0)), flush=True)


class TimedSampler(PeerSampler):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.calls = []

    def run_sweep(self, program, params, repetitions=1):
        self.calls.append((program, params, repetitions))
        return super().run_sweep(program, params, repetitions)


def cirq_seconds(h, qubits, trial=5000):
    """`measure_observables`, given just the repetitions that it needs, in one job.

    Its readout calibration is free here, and so is the variance that correcting would add.
    """
    work, state = cirq.work, hartree_fock(h, qubits)
    settings = list(work.observables_to_settings(list(pauli_sum(h, qubits)), qubits))
    groups = work.measure_grouped_settings(
        state,
        work.group_settings_greedy(settings),
        sampler := TimedSampler(state, qubits, 0),
        work.RepetitionsStoppingCriteria(trial, repetitions_per_chunk=10**9),
        readout_symmetrization=True,
    )
    # For a group of one term, `covariance` is that of a shot and not of the mean.
    variances = (
        g.covariance().sum() if len(g.simul_settings) > 1 else g.variance(g.simul_settings[0])
        for g in groups
    )
    factor = sum(variances) / PRECISION**2
    seconds = sum(estimate_run_sweep_time(*call, int(factor * n)) for *call, n in sampler.calls)
    return factor * sampler.shots, seconds


def precision(options):
    print("| Molecule | State | Error bar | Shots | Seconds | Cirq's shots | Cirq's seconds |")
    for name in ("h2", "h4", "lih"):
        h = molecule(name)
        result, service = on_the_service(h, "hf", precision=PRECISION, seed=0)
        peer = "{:,.0f} | {:,.0f}".format(*cirq_seconds(h, qubits_of(result)))
        own = f"{1e3 * result.std_error:.2f} | {result.shots:,} | {service.seconds:,.0f}"
        print(f"| {name} | Hartree-Fock | {own} | {peer} |", flush=True)
    frozen = rq.load_hamiltonian(ANSATZ / "lih_frozen.fcidump")
    for name, h in (("h2", molecule("h2")), ("lih_frozen", frozen), ("h4", molecule("h4"))):
        # The virtual machine is priced as the service is, and is far quicker for deep circuits.
        state = ANSATZ / f"{name}.qasm"
        result = rq.estimate_energy(h, state, precision=PRECISION, device=DEVICE, seed=0)
        own = f"{1e3 * result.std_error:.2f} | {result.shots:,} | {result.price:,.0f}"
        print(f"| {name} | ansatz | {own} | | |", flush=True)


def ions(options):
    print("| Molecule | Planned for | Settings | Shots | Seconds at Google | Dollars on ions |")
    for name in ("h4", "lih"):
        for label, prices in (("Google", GooglePrices()), ("ions", IONS)):
            call = {"precision": PRECISION, "device": DEVICE, "prior": "hf", "prices": prices}
            plan = rq.make_plan(molecule(name), **call)
            totals = (quote_of_plan(plan, None, one).total for one in (GooglePrices(), IONS))
            cells = " | ".join(f"{x:,.0f}" for x in (len(plan.settings), plan.shots, *totals))
            print(f"| {name} | {label} | {cells} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (budget, precision, ions)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
