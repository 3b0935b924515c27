"""Times four stages beside a peer that does the same job, in one run.

    python scripts/bench_speed.py [--only grouping|repacking|mapping|estimate]...

Inputs are in memory and kernels are compiled before a clock starts. CPU time adds up all threads.
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import bench_reading
import click
import numpy as np
from common import molecule, reference_file, to_qiskit
from peers.scalar_loop import repacked_groups

import repackq as rq

SHOTS = 400_000


class Timing(NamedTuple):
    wall: float
    cpu: float
    value: Any


def clocked(work: Callable[[], Any], repeats: int = 1) -> Timing:
    """The least wall and CPU seconds of `repeats` calls, and what the last returned."""
    walls, cpus = [], []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        value = work()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    return Timing(min(walls), min(cpus), value)


def report(name: str, timing: Timing, note: str, ours: Timing | None = None) -> None:
    print(f"  {name:<22}{timing.wall:9.4f} s wall {timing.cpu:9.4f} s CPU   {note}")
    if ours is not None:
        wall, cpu = timing.wall / ours.wall, timing.cpu / ours.cpu
        print(f"  {'  ratio to ours':<22}{wall:9,.1f}   wall {cpu:9,.1f}   CPU")


def grouping() -> None:
    h = molecule("ch4")
    operator = to_qiskit(h)
    print(f"Sorted insertion on CH4: {len(h):,} terms")
    ours = clocked(lambda: rq.sorted_insertion(h), repeats=6)
    report("repackq", ours, f"{len(ours.value)} groups")
    theirs = clocked(operator.group_commuting)
    report("Qiskit", theirs, f"{len(theirs.value)} groups", ours)


def repacking() -> None:
    if not (path := reference_file("public/owp.npz")):
        return

    def repacked(h: rq.Hamiltonian) -> list[np.ndarray]:
        return rq.repack_adhoc(rq.sorted_insertion(h)).groups

    for compiles in (repacked, repacked_groups):
        compiles(molecule("h4"))
    h = rq.load_hamiltonian(path)
    print(f"Sorted insertion and ad-hoc repacking on OWP: {len(h):,} terms")
    ours = clocked(lambda: repacked(h))
    report("repackq", ours, f"{len(ours.value):,} groups, {sum(map(len, ours.value)):,} members")
    theirs = clocked(lambda: repacked_groups(h))
    if [sorted(group) for group in theirs.value] != [list(group) for group in ours.value]:
        raise click.ClickException("the scalar loop found other groups than repackq")
    report("scalar Numba loop", theirs, "the same groups", ours)


def mapping() -> None:
    bench_reading.mapping(Path())


def estimate() -> None:
    files = [reference_file(f"public/tangelo_{name}") for name in ("h4.data", "h4_uccsd.qasm")]
    if None in files:
        return
    import cirq
    import qsimcirq
    from cirq.contrib.qasm_import import circuit_from_qasm
    from cirq.work.observable_measurement import measure_observables

    h = rq.load_hamiltonian(files[0])
    operator = rq.to_cirq(h)
    circuit = cirq.drop_terminal_measurements(circuit_from_qasm(files[1].read_text()))
    circuit = circuit.transform_qubits(lambda q: cirq.LineQubit(int(q.name.split("_")[1])))
    print(f"H4 on its UCCSD circuit: {len(h)} terms, {SHOTS:,} shots")
    ours = clocked(lambda: rq.estimate_energy(operator, circuit, SHOTS, seed=1), repeats=3)
    report("repackq", ours, f"{ours.value.energy:.5f} ± {ours.value.std_error:.5f}")

    terms = [term for term in operator if term.qubits]
    settings = cirq.work.observables_to_settings(terms, sorted(circuit.all_qubits()))
    groups = len(cirq.work.group_settings_greedy(settings))
    each = SHOTS // groups
    stop = cirq.work.RepetitionsStoppingCriteria(each, repetitions_per_chunk=each)
    for name, sampler in (
        ("Cirq, cirq.Simulator", cirq.Simulator(seed=1)),
        ("Cirq, qsim", qsimcirq.QSimSimulator(seed=1)),
    ):
        theirs = clocked(lambda s=sampler: measure_observables(circuit, terms, s, stop))
        energy = h.constant + sum(result.mean for result in theirs.value)
        report(name, theirs, f"{energy:.5f}, from {groups} × {each:,} shots", ours)


PARTS = {part.__name__: part for part in (grouping, repacking, mapping, estimate)}


@click.command(help=__doc__.splitlines()[0])
@click.option("--only", type=click.Choice(list(PARTS)), multiple=True, help="May be repeated.")
def main(only: tuple[str, ...]) -> None:
    for name in only or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main()
