"""The accuracy of mitigation="state", the coverage of its intervals, and Mitiq's accuracy.

python scripts/bench_mitigation.py accuracy --seeds 10
python scripts/bench_mitigation.py coverage --seeds 200 [--sampler]
python scripts/bench_mitigation.py mitiq --seeds 10 --python ENV/bin/python
"""

import argparse
import dataclasses
import functools
import itertools
import json
import subprocess
import sys
import time
from unittest import mock

import cirq
import numpy as np
from common import ROOT, molecule

import repackq as rq
from repackq.backends.virtual import VirtualBackend
from repackq.devices.compiler import native_state
from repackq.devices.config import load_device
from repackq.devices.device import Coupler, Device, Qubit
from repackq.devices.state_placement import place_state
from repackq.states.preparation import as_preparation

sys.path.insert(0, str(ROOT / "tests" / "mitigation"))
from chip import Chip, spin_chain

ANSATZ = ROOT / "tests" / "data" / "ansatz"
MOLECULES = ("h2", "lih_frozen", "h4")


def noiseless(h: rq.Hamiltonian, circuit: cirq.Circuit, qubits: list[cirq.Qid]) -> float:
    """By Cirq's simulator. Qubits beyond the Hamiltonian's are traced out."""
    order = list(dict.fromkeys([*qubits, *circuit.all_qubits()]))
    vector = circuit.final_state_vector(qubit_order=order, dtype=np.complex128)
    columns = vector.reshape(2 ** len(qubits), -1)
    return float(np.vdot(columns, matrix_of(h) @ columns).real)


@functools.cache
def matrix_of(h: rq.Hamiltonian) -> np.ndarray:
    return rq.to_cirq(h).matrix(cirq.LineQubit.range(h.num_qubits))


def problem(name: str) -> tuple[rq.Hamiltonian, cirq.Circuit, float]:
    if name == "spins":
        operator, circuit, energy = spin_chain(6, 3)
        return rq.as_hamiltonian(operator), circuit, energy
    own = ANSATZ / f"{name}.fcidump"
    h = rq.load_hamiltonian(own) if own.exists() else molecule(name)
    state = as_preparation(ANSATZ / f"{name}.qasm", h)
    return h, state.circuit, noiseless(h, state.circuit, list(state.qubits))


def drifted(device: Device, seed: int) -> Device:
    """Each error rate times 0.8 to 3.2, and further coherent errors of about 0.03 radians."""
    rng = np.random.default_rng(seed)

    def scaled(*rates: float) -> list[float]:
        return list(rates * rng.uniform(0.8, 3.2, len(rates)))

    def turned(angles: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(2**0.5 * np.array(angles) + rng.normal(0, [0.02, 0.02, 0.02, 0.04]))

    qubits = {
        site: Qubit(tuple(scaled(*q.readout)), *scaled(q.decay, q.dephasing, q.depolarizing))
        for site, q in device.qubits.items()
    }
    couplers = {
        gate: {pair: Coupler(*scaled(c.depolarizing), turned(c.angles)) for pair, c in own.items()}
        for gate, own in device.couplers.items()
    }
    return dataclasses.replace(device, qubits=qubits, couplers=couplers)


def rms(errors: list[float]) -> float:
    return 1000 * float(np.sqrt(np.mean(np.square(errors))))


def table(names: tuple[str, ...], seeds: int, run) -> None:
    print("| | Raw error | Error | Error bar | Covered | Gates | Signal | Price, s | CPU, s |")
    for name in names:
        (h, circuit, exact), start, rows = problem(name), time.process_time(), []
        for seed in range(seeds):
            r = run(h, circuit, seed)
            low, high = r.interval()
            errors = r.raw_energy - exact, r.energy - exact, r.std_error
            rows.append((*errors, low <= exact <= high, r.two_qubit_gates, r.signal, r.price or 0))
            print(name, seed, *errors, file=sys.stderr)
        *errors, covered, gates, signal, price = np.array(rows).T
        cells = [name, *(f"{rms(column):.2f}" for column in errors), f"{covered.mean():.1%}"]
        cells += [f"{gates.max():.0f}", f"{signal.mean():.2f}", f"{price.mean():.0f}"]
        print(
            "|", " | ".join(cells), f"| {(time.process_time() - start) / seeds:.1f} |", flush=True
        )


def accuracy(args: argparse.Namespace) -> None:
    def run(h, circuit, seed):
        options = {"device": args.device, "postselect": args.postselect, "seed": seed}
        return rq.estimate_energy(h, circuit, args.shots, **options)

    table(args.only or (*MOLECULES, "spins"), args.seeds, run)


def coverage(args: argparse.Namespace) -> None:
    """Every run has noise of its own, which the config does not tell."""
    device = load_device(args.device)

    def run(h, circuit, seed):
        options = {"shots": args.shots, "device": device, "seed": seed}
        if args.sampler:
            return rq.estimate_energy(h, circuit, sampler=Chip(seed), **options)
        machine = VirtualBackend(drifted(device, seed))
        with mock.patch("repackq.api.request.backend_for", return_value=machine):
            return rq.estimate_energy(h, circuit, **options)

    table(args.only or ("h2", "spins"), args.seeds, run)


def mitiq(args: argparse.Namespace) -> None:
    """Mitiq gets a compiled state, and repackq's energies of it with the readout corrected."""
    device, script = load_device(args.device), ROOT / "scripts" / "peers" / "mitiq_worker.py"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([args.python, "-P", script], **pipes) as worker:
        for name in args.only or MOLECULES:
            mitiq_on(name, device, worker, args)


def mitiq_on(name: str, device: Device, worker: subprocess.Popen, args: argparse.Namespace) -> None:
    h, circuit, exact = problem(name)
    state, seeds = as_preparation(circuit, h), itertools.count()
    layout = place_state(device, h, state, merge=False)
    native, qubits = native_state(state, layout), [cirq.GridQubit(*site) for site in layout.sites]
    options = {"device": device, "qubits": qubits, "mitigation": "readout", "prior": "hf"}
    plan_for = functools.cache(lambda parts: rq.make_plan(h, args.shots // parts, **options))

    def energy(circuit: str, circuits: int) -> float:
        layered = cirq.read_json(json_text=circuit)
        if not circuits:
            return noiseless(h, layered, qubits)
        plan = plan_for(circuits)
        return rq.analyze(plan, rq.execute(plan, layered, seed=next(seeds))).energy

    errors: dict[str, list[float]] = {}
    for seed in range(args.seeds):
        reply = [cirq.to_json(native), seed, h.constant]
        while True:
            print(json.dumps(reply), file=worker.stdin, flush=True)
            if "energies" in (message := json.loads(worker.stdout.readline())):
                break
            reply = energy(**message)
        for method, found in message["energies"].items():
            errors.setdefault(method, []).append(found - exact)
    gates = sum(len(op.qubits) == 2 for op in native.all_operations())
    for method, found in errors.items():
        fitted = [error for error in found if np.isfinite(error)]
        figure = f"{rms(fitted):.2f} in {len(fitted)} runs" if fitted else "no fit converged"
        print(f"{name}, {gates} CZ, {method}: {figure}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parts = {part.__name__: part for part in (accuracy, coverage, mitiq)}
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--shots", type=int, default=10**7)
    parser.add_argument("--device", default="willow_pink")
    parser.add_argument("--only", nargs="+", choices=(*MOLECULES, "spins"))
    parser.add_argument("--postselect", action=argparse.BooleanOptionalAction)
    parser.add_argument("--sampler", action="store_true", help="the tests' sampler, which is slow")
    parser.add_argument("--python", help="an interpreter that has Mitiq")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
