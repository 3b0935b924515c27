"""Times Jordan-Wigner against OpenFermion's, and reading text at two sizes.

    python scripts/bench_reading.py [mapping] [text] [wide]

Times are CPU seconds. Each file is read in a fresh process, so that its peak memory is its own.
"""

import json
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import repackq as rq

OWP = Path(__file__).resolve().parents[2] / "shared" / "data" / "public" / "owp.npz"
QUBITS = 44


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def peak_bytes() -> int:
    """Linux's getrusage carries a parent's peak into its child, so it is asked another way."""
    if sys.platform == "linux":
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(path: Path) -> tuple[int, float, float]:
    load = rq.load_hamiltonian
    before = psutil.Process().memory_info().rss
    h, seconds = timed(lambda: load(path))
    return len(h), seconds, (peak_bytes() - before) / 1e6


def in_fresh_process(path: Path) -> tuple[int, float, float]:
    """The terms read, the seconds, and the megabytes beyond those of the imports."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, path).result()


def mapping(_folder: Path) -> None:
    if not OWP.exists():
        print("mapping: skipped, since ../shared/data/public/owp.npz is absent")
        return
    import openfermion as of

    data = np.load(OWP)
    one, two = of.chem.molecular_data.spinorb_from_spatial(
        data["H1"], data["H2"].transpose(0, 2, 3, 1)
    )
    operator = of.InteractionOperator(float(data["ECORE"]), one, two / 2)
    convert = rq.as_hamiltonian
    ours, seconds = timed(lambda: convert(operator))
    theirs, their_seconds = timed(lambda: of.jordan_wigner(operator))
    mine = rq.to_openfermion(ours).terms
    gap = max(abs(mine.get(t, 0) - theirs.terms.get(t, 0)) for t in mine.keys() | theirs.terms)
    print(f"Jordan-Wigner on OWP: {len(ours):,} terms, which differ by at most {gap:.1e}")
    print(f"  OpenFermion              {their_seconds:6.2f} s")
    print(
        f"  the same operator, ours  {seconds:6.2f} s  {their_seconds / seconds:.0f} times as fast"
    )
    _, seconds, megabytes = in_fresh_process(OWP)
    print(f"  from the file, with hf   {seconds:6.2f} s  {megabytes:.0f} MB")


def random_terms(count: int) -> Iterator[tuple[str, float]]:
    """Labels with 20 letters other than I on average, as OWP's have."""
    rng = np.random.default_rng(0)
    letters = np.frombuffer(b"IXYZ", np.uint8)
    for _ in range(count // 10_000):
        rows = rng.choice(letters, (10_000, QUBITS), p=[0.55, 0.05, 0.05, 0.35])
        labels = (row.tobytes().decode() for row in rows)
        yield from zip(labels, rng.normal(size=10_000).tolist(), strict=True)


def sparse(label: str) -> str:
    return " ".join([f"{letter}{k}" for k, letter in enumerate(label) if letter != "I"])


WRITERS: dict[str, Callable[[Any], str]] = {
    "dense text": lambda terms: "".join(f"{c!r} {label}\n" for label, c in terms),
    "OpenFermion text": lambda terms: " +\n".join(f"{c!r} [{sparse(p)}]" for p, c in terms),
    "CSV": lambda terms: "label,coefficient\n" + "".join(f"{p},{c!r}\n" for p, c in terms),
    "JSON": lambda terms: json.dumps(dict(terms)),
}


def text(folder: Path) -> None:
    print(f"Reading terms on {QUBITS} qubits: 100,000, then 1,000,000, then the ratios")
    for name, write in WRITERS.items():
        figures = []
        for count in (100_000, 1_000_000):
            (folder / "terms").write_text(write(random_terms(count)))
            figures.append(in_fresh_process(folder / "terms")[1:])
        cells = "".join(f"{seconds:7.2f} s {megabytes:5.0f} MB" for seconds, megabytes in figures)
        time_ratio, memory_ratio = np.divide(figures[1], figures[0])
        print(f"  {name:<17}{cells}  {time_ratio:5.1f} {memory_ratio:5.1f}")


def wide(folder: Path) -> None:
    """Random integrals over 56 orbitals, which conserve the 16 labels of a symmetry."""
    rng, n = np.random.default_rng(0), 56
    one, two = rng.normal(size=(n, n)), rng.normal(size=(n,) * 4)
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        two = two + two.transpose(axes)
    pair = np.bitwise_xor.outer(np.arange(n) % 16, np.arange(n) % 16)
    one, two = (one + one.T) * (pair == 0), two * np.equal.outer(pair, pair)
    np.savez(folder / "wide.npz", H1=one, H2=two, ECORE=0.0, NELEC=n)
    terms, seconds, megabytes = in_fresh_process(folder / "wide.npz")
    print(f"Integrals on {2 * n} qubits: {terms:,} terms in {seconds:.2f} s and {megabytes:.0f} MB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (mapping, text, wide)}
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"unknown part {min(unknown)}\n{__doc__}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch))
