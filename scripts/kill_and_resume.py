"""Kills runs with SIGKILL at random moments, resumes them and audits every shot.

    python scripts/kill_and_resume.py [--kills 50] [--seed 0]

Runs alternate between the built-in simulator, where the result must equal that of a run left
alone, and a seeded Cirq simulator that keeps its own journal of all it was paid for. The kills
fall after the imports, between the call and its return. It needs `fork`, and exits 1 on a fault.
"""

import argparse
import hashlib
import json
import multiprocessing
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import cirq
import numpy as np

import repackq as rq

SHOTS = 20_000
MOLECULE = Path(__file__).resolve().parents[1] / "tests" / "data" / "molecules" / "h4.fcidump"


class Journalled(cirq.Sampler):
    """A simulator with a fixed seed, which writes a line for each batch before it returns it."""

    def __init__(self, journal):
        self.journal = journal
        self.random = np.random.RandomState(1)
        self.simulator = cirq.Simulator(seed=self.random)

    def run_sweep(self, program, params, repetitions=1):
        return self.simulator.run_sweep(program, params, repetitions)

    def run_batch(self, programs, params_list=None, repetitions=1):
        stream = hashlib.sha256(repr(self.random.get_state()).encode()).hexdigest()
        results = self.simulator.run_batch(programs, params_list, repetitions)
        outcomes = sum((result.histogram(key="m") for (result,) in results), Counter())
        with self.journal.open("a") as file:
            file.write(json.dumps({"stream": stream, "outcomes": list(outcomes.items())}) + "\n")
        return results


def read_journal(journal):
    lines = journal.read_text().split("\n")[:-1] if journal.exists() else []
    return [json.loads(line) for line in lines]


def pooled(entries):
    return sum((Counter(dict(entry["outcomes"])) for entry in entries), Counter())


def estimate(folder, journal):
    h = rq.load_hamiltonian(MOLECULE)
    q = cirq.LineQubit.range(h.num_qubits)
    circuit = cirq.Circuit(
        cirq.X.on_each(q[:4]), cirq.ry(0.4).on(q[2]), (cirq.CNOT(q[2], q[k]) for k in (3, 4, 5))
    )
    sampler = journal and Journalled(folder / journal)
    options = {"rounds": 3, "seed": 7, "sampler": sampler, "run_dir": folder / "run"}
    return rq.estimate_energy(h, circuit, SHOTS, **options)


def run_child(folder, journal, delay):
    """Runs in a new process for at most `delay` seconds. Returns whether it was killed."""
    child = multiprocessing.get_context("fork").Process(target=estimate, args=(folder, journal))
    child.start()
    child.join(delay)
    child.kill()
    child.join()
    if child.exitcode not in (0, -signal.SIGKILL):
        sys.exit(f"a run failed by itself, with exit code {child.exitcode}")
    return child.exitcode != 0


def audit(folder, on_sampler, undisturbed):
    """Resumes a killed run. Returns its stored batches, its lost shots and any faults."""
    stored = {file: file.read_bytes() for file in folder.glob("run/round-*/batch-*.npz")}
    result = estimate(folder, on_sampler and "second")
    holds = {
        "the budget is met exactly": result.shots == SHOTS,
        "stored batches are unchanged": all(f.read_bytes() == data for f, data in stored.items()),
        "the directory gives the same energy": rq.analyze_run(folder / "run").energy
        == result.energy,
    }
    lost = 0
    if on_sampler:
        first, second = read_journal(folder / "first"), read_journal(folder / "second")
        kept, lost = first[: len(stored)] + second, pooled(first[len(stored) :]).total()
        used = Counter()
        for one in result.rounds:
            for counts in one.samples.counts:
                used.update({int(bits, 2): count for bits, count in counts.to_dict().items()})
        holds["each paid shot is used once"] = used == pooled(kept)
        holds["no random stream is replayed"] = len({e["stream"] for e in kept}) == len(kept)
        holds["at most one batch is lost"] = len(first) <= len(stored) + 1 and lost <= SHOTS / 4
    else:
        holds["the energy is that of a run left alone"] = result.energy == undisturbed
    return len(stored), lost, [claim for claim, is_true in holds.items() if not is_true]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = random.Random(arguments.seed)

    with tempfile.TemporaryDirectory() as scratch:

        def new_folder():
            return Path(tempfile.mkdtemp(dir=scratch))

        undisturbed = estimate(new_folder(), None).energy
        estimate(new_folder(), "first")  # so that no timed run compiles a kernel
        durations = {}
        for journal in (None, "first"):
            start = time.perf_counter()
            run_child(new_folder(), journal, None)
            durations[journal] = time.perf_counter() - start

        audits = []
        while len(audits) < arguments.kills:
            folder, journal = new_folder(), "first" if len(audits) % 2 else None
            if run_child(folder, journal, rng.uniform(0, durations[journal])):
                audits.append(audit(folder, journal, undisturbed))

    stored, lost, faults = zip(*audits, strict=True)
    failed = Counter(claim for claims in faults for claim in claims)
    print(f"{len(audits)} kills, {sum(map(bool, faults))} runs with a fault")
    print(f"kills by batches stored at the time: {dict(sorted(Counter(stored).items()))}")
    print(f"most shots that a sampler returned and a kill lost: {max(lost):,} of {SHOTS:,}")
    for claim, count in failed.items():
        print(f"FAILED in {count} runs: {claim}")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
