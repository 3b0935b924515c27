"""Figures of docs/hardware.md and docs/benchmarks/mitigation.md, on cirq_google's virtual devices.

    python scripts/bench_hardware.py gates|bias|peer|choices|coverage [--seeds N] [--molecules ...]

Energies are in mHa. Runs use repackq's virtual machine, which the tests hold to cirq_google's noise
model. The true energy of a noisy state comes from that model itself, on Cirq's simulator.
"""

import argparse
import dataclasses
import time
from pathlib import Path

import cirq
import cirq_google
import numpy as np

import repackq as rq
from repackq.devices.config import load_device
from repackq.paulis import bits
from repackq.simulators.virtual import VirtualMachine

MOLECULES = Path(__file__).resolve().parents[1] / "tests" / "data" / "molecules"
DEVICE = "willow_pink"
CORNERS = [(3, 4), (4, 7), (6, 3), (8, 6)]


def molecule(name):
    return rq.load_hamiltonian(MOLECULES / f"{name}.fcidump")


def patch(corner, n):
    """A snake through a block of the grid that is four wide, chosen with no look at its errors."""
    places = [(k // 4, k % 4 if k // 4 % 2 == 0 else 3 - k % 4) for k in range(n)]
    return [cirq.GridQubit(corner[0] + r, corner[1] + c) for r, c in places]


def turn(gate):
    return cirq.PhasedXZGate.from_matrix(cirq.unitary(gate))


def hartree_fock(h, qubits):
    ones = [q for q, bit in zip(qubits, h.hartree_fock, strict=True) if bit == "1"]
    return cirq.Circuit(turn(cirq.X).on_each(ones))


def shallow(h, qubits):
    """Hartree-Fock mixed with a double excitation, by three CZ gates along the snake."""
    a, b, c, d = qubits[h.electrons - 2 : h.electrons + 2]
    hadamard, x = turn(cirq.H), turn(cirq.X)
    return cirq.Circuit.from_moments(
        [turn(cirq.ry(-0.5))(b), hadamard.on_each(a, c, d)],
        cirq.CZ(b, c),
        hadamard(c),
        [cirq.CZ(a, b), cirq.CZ(c, d)],
        [turn(cirq.ry(np.pi / 2))(a), x(b), hadamard(d), x.on_each(qubits[: h.electrons - 2])],
    )


def pauli_sum(h, qubits):
    return sum(c * cirq.DensePauliString(label).on(*qubits) for label, c in h.terms())


def prepared_energy(h, circuit, qubits, *, noisy=True):
    properties = cirq_google.engine.load_device_noise_properties(DEVICE)
    model = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    circuit = cirq.Circuit(model.noisy_moments(circuit, qubits)) if noisy else circuit
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    energy, states = h.constant, {}
    entangled = sorted(
        {q for op in circuit.all_operations() if len(op.qubits) == 2 for q in op.qubits}
    )
    for part in filter(None, [entangled, *([q] for q in qubits if q not in entangled)]):
        own = cirq.Circuit(op for op in circuit.all_operations() if op.qubits[0] in part)
        states[tuple(part)] = simulator.simulate(own, qubit_order=part).final_density_matrix
    for label, c in h.terms():
        letter = dict(zip(qubits, label, strict=True))
        strings = (cirq.DensePauliString([letter[q] for q in part]) for part in states)
        traces = (
            np.trace(cirq.unitary(p) @ rho) for p, rho in zip(strings, states.values(), strict=True)
        )
        energy += c * np.prod(list(traces)).real
    return energy


class PeerSampler(cirq.Sampler):
    """The virtual machine for `measure_observables`, whose rotations are merged into one layer."""

    def __init__(self, state, qubits, seed):
        sites = [(q.row, q.col) for q in sorted(qubits)]
        self.machine = VirtualMachine(load_device(DEVICE), sites, len(sites), state)
        self.skipped, self.qubits, self.rng = (
            len(state),
            sorted(qubits),
            np.random.default_rng(seed),
        )
        self.shots = 0

    def run_sweep(self, program, params, repetitions=1):
        results = []
        for resolver in cirq.to_resolvers(params):
            matrices = {q: np.eye(2) for q in self.qubits}
            for op in cirq.resolve_parameters(
                program[self.skipped : -1], resolver
            ).all_operations():
                matrices[op.qubits[0]] = cirq.unitary(op) @ matrices[op.qubits[0]]
            layer = cirq.Moment(cirq.PhasedXZGate.from_matrix(u)(q) for q, u in matrices.items())
            counts = self.machine.sample([layer], repetitions, self.rng)
            rows = np.repeat(bits.unpack(counts.outcomes, len(self.qubits)), counts.counts, axis=0)
            results.append(cirq.ResultDict(params=resolver, measurements={"z": rows}))
            self.shots += repetitions
        return results


def peer_energy(h, state, qubits, shots, seed):
    """`cirq.work.measure_observables` with its readout correction, which gets a tenth."""
    work, strings = cirq.work, list(pauli_sum(h, qubits))
    groups = len(work.group_settings_greedy(list(work.observables_to_settings(strings, qubits))))
    empty = PeerSampler(cirq.Circuit(), qubits, [seed, 0])
    calibration = work.calibrate_readout_error(
        qubits, empty, work.RepetitionsStoppingCriteria(shots // 10)
    )
    sampler = PeerSampler(state, qubits, [seed, 1])
    results = work.observable_measurement.measure_observables(
        state,
        strings,
        sampler,
        work.RepetitionsStoppingCriteria(
            (shots - empty.shots) // groups, repetitions_per_chunk=10**9
        ),
        readout_symmetrization=True,
        readout_calibrations=calibration,
    )
    return h.constant + sum(result.mean for result in results)


def summary(results, truth):
    errors = 1e3 * np.array([result.energy - truth for result in results])
    bars = 1e3 * np.array([result.std_error for result in results])
    raw = 1e3 * np.mean([result.raw_energy - truth for result in results])
    return (
        f"raw {raw:+7.1f}  mean error {errors.mean():+6.2f} ± {rms(bars) / len(bars) ** 0.5:.2f}  "
        f"error bar {rms(bars):5.2f}  rms error {rms(errors):5.2f}"
    )


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def gates(options):
    for name in options.molecules or ["h4", "lih", "h2o"]:
        h = molecule(name)
        counts = [
            np.mean(
                [
                    s.two_qubit_gates
                    for s in rq.make_plan(h, 10**6, method="adhoc", device=d).settings
                ]
            )
            for d in (None, DEVICE)
        ]
        print(f"{name:4} all-to-all {counts[0]:5.1f}  {DEVICE} {counts[1]:5.1f}")


def with_endless_shots(plan):
    """The same circuits with 10,000 times the shots, which leaves bias and twirl noise."""
    more, old = 10_000, plan.mitigation
    mitigation = old and dataclasses.replace(
        old,
        readout=tuple(more * shots for shots in old.readout),
        mirrors=tuple((j, more * shots) for j, shots in old.mirrors),
    )
    settings = tuple(dataclasses.replace(s, shots=more * s.shots) for s in plan.settings)
    return dataclasses.replace(plan, settings=settings, mitigation=mitigation)


def limit(results, state, truth):
    """The mean error of the results' last plans, were their shots endless."""
    runs = (rq.estimate_energy(with_endless_shots(r.plan), state, seed=0) for r in results)
    return f"endless shots {1e3 * np.mean([run.energy - truth for run in runs]):+6.2f}"


def bias(options):
    for name in options.molecules or ["h4", "lih"]:
        h = molecule(name)
        line = patch(CORNERS[0], h.num_qubits)
        truth = prepared_energy(h, hartree_fock(h, line), line, noisy=False)
        for corner in [None, *CORNERS]:
            where = {"device": DEVICE, "qubits": corner and patch(corner, h.num_qubits)}
            start, seeds = time.process_time(), range(options.seeds)
            results = [rq.estimate_energy(h, "hf", options.shots, seed=s, **where) for s in seeds]
            seconds = (time.process_time() - start) / options.seeds
            figures = f"{summary(results, truth)}  {limit(results[:2], 'hf', truth)}"
            print(f"{name:4} {corner or 'chosen'!s:8} {figures}  CPU {seconds:.1f} s", flush=True)


def peer(options):
    for name in options.molecules or ["h4", "lih"]:
        h = molecule(name)
        qubits = patch(CORNERS[0], h.num_qubits)
        for make in (hartree_fock, shallow):
            state = make(h, qubits)
            truth = prepared_energy(h, state, qubits, noisy=make is shallow)
            seeds = range(options.seeds)
            where = {"device": DEVICE, "qubits": qubits, "mitigation": "full"}
            ours = [rq.estimate_energy(h, state, options.shots, seed=s, **where) for s in seeds]
            theirs = 1e3 * np.array(
                [peer_energy(h, state, qubits, options.shots, s) - truth for s in seeds]
            )
            ratio = rms([1e3 * (result.energy - truth) for result in ours]) / rms(theirs)
            print(
                f"{name:4} {make.__name__:12} {summary(ours, truth)}  "
                f"Cirq: bias {theirs.mean():+6.2f}, rms {rms(theirs):5.2f}  ratio {ratio:.2f}",
                flush=True,
            )


def choices(options):
    for name in options.molecules or ["h4"]:
        h = molecule(name)
        qubits = patch(CORNERS[0], h.num_qubits)
        state = shallow(h, qubits)
        truth = prepared_energy(h, state, qubits)
        for method in ("auto", "adhoc"):
            for mitigation in ("none", "readout", "zne", "full"):
                how = {
                    "method": method,
                    "mitigation": mitigation,
                    "device": DEVICE,
                    "qubits": qubits,
                }
                results = [
                    rq.estimate_energy(h, state, options.shots, seed=s, **how)
                    for s in range(options.seeds)
                ]
                figures = f"{summary(results, truth)}  {limit(results[:3], state, truth)}"
                print(f"{name:4} {method:6} {mitigation:8} {figures}", flush=True)


class Misreading(cirq.Sampler):
    """Flips 1% of zeros and 4% of ones."""

    def __init__(self, seed):
        import qsimcirq

        self.inner, self.rng = qsimcirq.QSimSimulator(seed=seed), np.random.default_rng(seed)

    def run_sweep(self, program, params, repetitions=1):
        (result,) = self.inner.run_sweep(program, params, repetitions)
        ((key, rows),) = result.measurements.items()
        flips = self.rng.random(rows.shape) < np.where(rows, 0.04, 0.01)
        return [cirq.ResultDict(params=result.params, measurements={key: rows ^ flips})]


def coverage(options):
    for name in options.molecules or ["h2", "h4"]:
        h = molecule(name)
        qubits = cirq.LineQubit.range(h.num_qubits)
        state = shallow(h, qubits)
        truth = prepared_energy(h, state, qubits, noisy=False)
        results = [
            rq.estimate_energy(
                h, state, options.shots, sampler=Misreading(s), mitigation="readout", seed=s
            )
            for s in range(options.seeds)
        ]
        covered = np.mean([low <= truth <= high for low, high in (r.interval() for r in results)])
        print(f"{name:4} {summary(results, truth)}  covered {covered:.1%}", flush=True)


if __name__ == "__main__":
    benchmarks = {f.__name__: f for f in (gates, bias, peer, choices, coverage)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("--molecules", nargs="+")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--shots", type=int, default=400_000)
    arguments = parser.parse_args()
    benchmarks[arguments.benchmark](arguments)
