"""Time and peak memory of each stage, on the largest jobs and as terms, qubits and shots grow.

python scripts/bench_scale.py [CASE ...]

Each case runs in a process of its own. Ratios are to the row above, where one size grew tenfold.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import stim
from common import molecule, reference_file

import repackq as rq
from repackq.paulis import bits
from repackq.paulis.hamiltonian import sum_of_paulis
from repackq.paulis.table import PauliTable
from repackq.planning.allocation import optimal_fractions

Stage = Callable[[str, Callable[[], Any]], Any]


def majorana_hamiltonian(qubits: int, terms: int) -> rq.Hamiltonian:
    """Distinct products of four Majorana operators, as a molecule has, with log-normal weights."""
    rng = np.random.default_rng(0)
    site, is_y = np.divmod(np.arange(2 * qubits), 2)
    x = bits.pack(np.arange(qubits) == site[:, None])
    z = bits.pack(np.arange(qubits) < (site + is_y)[:, None])
    picks = np.sort(rng.integers(2 * qubits, size=(3 * terms // 2, 4)), axis=1)
    picks = np.unique(picks[(np.diff(picks) > 0).all(axis=1)], axis=0)
    picks = rng.permutation(picks)[:terms]
    paulis = PauliTable(*(np.bitwise_xor.reduce(part[picks], axis=1) for part in (x, z)), qubits)
    return sum_of_paulis(paulis, rng.normal(size=len(picks)) * rng.lognormal(0, 2, len(picks)))


def singlets(qubits: int) -> stim.Circuit:
    return stim.Circuit(
        "\n".join(f"X {k} {k + 1}\nH {k}\nCX {k} {k + 1}" for k in range(0, qubits, 2))
    )


def by_stages(stage: Stage, h: rq.Hamiltonian, state: Any, shots: int) -> None:
    plan = stage("plan", lambda: rq.make_plan(h, shots, method="adhoc"))
    stage("verify", lambda: rq.verify(plan))
    samples = stage("sample", lambda: rq.execute(plan, state, seed=0))
    stage("estimate", lambda: rq.analyze(plan, samples))
    print(f"{len(h):,} terms, {len(plan.settings):,} settings", file=sys.stderr)


def majorana(qubits: int, terms: int, shots: int = 10**6) -> Callable[[Stage], None]:
    return lambda stage: by_stages(stage, majorana_hamiltonian(qubits, terms), "0" * qubits, shots)


def random_family(stage: Stage) -> None:
    h = rq.random_hamiltonian(12, seed=42)
    groups = stage("group", lambda: rq.sorted_insertion(h))
    repacked = stage("repack", lambda: rq.repack_adhoc(groups))
    stage("allocate", lambda: optimal_fractions(repacked))


def heisenberg(length: int, width: int, shots: int) -> Callable[[Stage], None]:
    def run(stage: Stage) -> None:
        h, state = rq.heisenberg_hamiltonian(length, width=width), singlets(length * width)
        result = stage("all", lambda: rq.estimate_energy(h, state, shots, seed=0))
        print(result, "exactly", -3 * length * width / 2, file=sys.stderr)

    return run


def owp(method: str) -> Callable[[Stage], None]:
    def run(stage: Stage) -> None:
        if path := reference_file("public/owp.npz"):
            h = stage("read", lambda: rq.load_hamiltonian(path))
            result = stage("all", lambda: rq.estimate_energy(h, "hf", 10**6, method=method, seed=0))
            print(result, file=sys.stderr)

    return run


CASES: dict[str, list[tuple[str, Callable[[Stage], None]]]] = {
    "owp": [("OWP, adhoc", owp("adhoc"))],
    "owp-auto": [("OWP, auto", owp("auto"))],
    "random": [("random, 12 qubits", random_family)],
    "terms": [(f"100 qubits, {t:,} terms", majorana(100, t)) for t in (10**5, 10**6)],
    "qubits": [(f"{n} qubits, 30,000 terms", majorana(n, 30_000)) for n in (40, 400)],
    "shots": [(f"40 qubits, {m:,} shots", majorana(40, 30_000, m)) for m in (10**6, 10**7)],
    "heisenberg": [
        ("Heisenberg 10 x 10", heisenberg(10, 10, 10**5)),
        ("Heisenberg 32 x 32", heisenberg(32, 32, 10**5)),
    ],
}


def measure(case: str, row: int) -> None:
    rq.estimate_energy(molecule("h4"), "hf", 5000)  # loads the kernels
    seconds: dict[str, tuple[float, float]] = {}

    def stage(name: str, work: Callable[[], Any]) -> Any:
        wall, cpu = time.perf_counter(), time.process_time()
        value = work()
        seconds[name] = time.perf_counter() - wall, time.process_time() - cpu
        return value

    CASES[case][row][1](stage)
    print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--row", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.row is not None:
        return measure(arguments.cases[0], arguments.row)
    for case in arguments.cases or CASES:
        before = None
        for row, (title, _) in enumerate(CASES[case]):
            command = [sys.executable, __file__, case, "--row", str(row)]
            seconds, peak = json.loads(subprocess.check_output(command))
            wall, cpu = np.reshape(list(seconds.values()), (-1, 2)).sum(axis=0)
            stages = ", ".join(f"{name} {times[0]:.1f}" for name, times in seconds.items())
            growth = (
                f"; x{cpu / before[0]:.1f} CPU, x{peak / before[1]:.1f} memory" if before else ""
            )
            print(f"{title}: {wall:.1f} s ({stages}), {cpu:.1f} s CPU, {peak:.2f} GB{growth}")
            before = cpu, peak
    return None


if __name__ == "__main__":
    main()
