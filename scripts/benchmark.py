"""Plans the same molecules with repackq, Tequila's ICS, Qiskit, PennyLane and Cirq.

    python scripts/benchmark.py [MOLECULE]... [--only ENTRY]... [--seconds S] [--gigabytes G]

It prints a Markdown table for each molecule; docs/benchmarks/peers.md explains the columns.
Peers' results are kept, so that a second run repeats only repackq's.
"""

import hashlib
import importlib.metadata
import json
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from common import ROOT, ground_state, molecule
from peers import ours
from peers.entries import ENTRIES, Entry
from peers.job import Fragment, Job
from peers.process import run_capped
from peers.scoring import score

import repackq as rq
from repackq.moments.cisd import cisd_state

MOLECULES = ("h4", "lih", "beh2", "h6", "h2o", "nh3")
COLUMNS = ("Tool", "Cost", "Floor", "Settings", "Gates", "CPU s", "Wall s", "Start-up s", "Peak MB")


@cache
def job_for(name: str, with_covariance: bool = False) -> Job:
    h = molecule(name)
    labels, coefficients = map(list, zip(*h.terms(), strict=True))
    job = Job(labels, coefficients, h.electrons)
    return replace(job, covariance=cisd_state(h).covariance(h.paulis)) if with_covariance else job


def outcome_of(entry: Entry, name: str, caps: dict[str, float], cold: bool) -> dict[str, Any]:
    warm_up, job = (job_for(one, entry.needs_covariance) for one in ("h2", name))
    return run_capped(entry, warm_up, job, cold=cold and entry.is_ours, **caps)


def cache_file(folder: Path, key: str, name: str) -> Path:
    """A result stands while the peer's version, its options and the terms stay the same."""
    entry, job = ENTRIES[key], job_for(name)
    version = importlib.metadata.version(entry.package)
    identity = json.dumps(
        [version, entry.options, job.labels, np.float32(job.coefficients).tolist()]
    )
    return folder / f"{name}-{key}-{hashlib.sha256(identity.encode()).hexdigest()[:12]}.json"


def kept(path: Path, caps: dict[str, float], run: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """The stored outcome, unless there is none or it stopped at a lower cap than today's."""
    if path.exists():
        stored = json.loads(path.read_text())
        if "stopped" not in stored or all(stored["caps"][k] >= caps[k] for k in caps):
            return stored
    outcome = run() | {"caps": caps}
    if "failed" not in outcome:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(outcome))
    return outcome


def cells(outcome: dict[str, Any], job: Job, vector: np.ndarray) -> list[str]:
    if "fragments" not in outcome:
        return [outcome.get("stopped") or f"failed: {outcome['failed']}"]
    fragments = [Fragment(**fragment) for fragment in outcome["fragments"]]
    try:
        cost, floor = score(job, fragments, vector)
    except ValueError as error:
        return [f"invalid: {error}"]
    gates = [fragment.gates for fragment in fragments]
    return [
        *(f"{value:#.3g}" if value < 100 else f"{value:,.0f}" for value in (cost, floor)),
        f"{len(fragments):,}",
        "–" if None in gates else f"{np.mean(gates):.1f}",
        *(f"{outcome[clock]:.2f}" for clock in ("cpu", "wall", "start_up")),
        f"{outcome['megabytes']:,.0f}",
    ]


def print_row(*row: str) -> None:
    print("|", " | ".join(row + ("",) * (len(COLUMNS) - len(row))), "|", flush=True)


def installed(keys: tuple[str, ...]) -> list[str]:
    """The entries that can run. Says which versions they are, and what to install for the rest."""
    versions = {"repackq": rq.__version__}
    for package in dict.fromkeys(ENTRIES[key].package for key in keys if not ENTRIES[key].is_ours):
        try:
            versions[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            click.echo(f"Skipping {package}, which is absent: pip install {package}", err=True)
    print(", ".join(f"{package} {version}" for package, version in versions.items()))
    return [key for key in keys if ENTRIES[key].package in versions]


@click.command(help=__doc__.splitlines()[0], context_settings={"show_default": True})
@click.argument("molecules", nargs=-1, type=click.Choice(MOLECULES))
@click.option("--only", type=click.Choice(list(ENTRIES)), multiple=True, help="May be repeated.")
@click.option("--seconds", type=click.FloatRange(1), default=300, help="The cap on a run's CPU.")
@click.option("--gigabytes", type=click.FloatRange(0.1), default=4, help="The cap on its memory.")
@click.option("--cold", is_flag=True, help="Make repackq compile its kernels in every run.")
@click.option(
    "--cache",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default=ROOT / "build" / "benchmark",
    show_default="build/benchmark",
    help="Where peers' results are kept. Delete it to measure them again.",
)
def main(
    molecules: tuple[str, ...], only: tuple[str, ...], cold: bool, folder: Path, **caps: float
) -> None:
    keys = installed(only or tuple(ENTRIES))
    for key in keys:
        if ENTRIES[key].is_ours and not cold:  # compiles the kernels that H2 does not reach
            ours.plan(job_for("h4"), **ENTRIES[key].options)
    for name in molecules or MOLECULES:
        job, (vector, _) = job_for(name), ground_state(molecule(name))
        print(f"\n{name}: {len(job.labels[0])} qubits, {len(job.labels):,} terms\n")
        print_row(*COLUMNS)
        print_row("---", *["---:"] * (len(COLUMNS) - 1))
        for key in keys:
            entry = ENTRIES[key]
            run = partial(outcome_of, entry, name, caps, cold)
            outcome = run() if entry.is_ours else kept(cache_file(folder, key, name), caps, run)
            print_row(entry.title, *cells(outcome, job, vector))


if __name__ == "__main__":
    main()
