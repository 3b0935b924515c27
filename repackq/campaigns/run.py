"""`run_campaign`: a grid of runs, of which only the missing ones are done."""

import os
import time
from collections.abc import Generator
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import Any

from repackq import notices, progress
from repackq.campaigns.cluster import import_distributed, local_cluster, remote_cluster
from repackq.campaigns.dispatch import perform_on
from repackq.campaigns.points import Point, expand
from repackq.campaigns.report import can_draw, to_html
from repackq.campaigns.source import read_source
from repackq.campaigns.steps import Outcome, perform_here, steps_of
from repackq.campaigns.store import Store
from repackq.campaigns.table import CampaignResult, columns_for, to_csv
from repackq.errors import ExecutionError, InputError, whole_number

_REFRESH_SECONDS = 10.0
"""How often results.csv is brought up to date while points run."""


def run_campaign(
    campaign: Any,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: Any = None,
    sampler: Any = None,
    dry_run: bool = False,
) -> CampaignResult:
    """Runs the points that `out` does not hold yet, and writes results.csv and report.html there.

    A point that fails is warned of and listed in the result's `failures`, and the rest go on.
    With neither `workers` nor `scheduler`, points run one by one in this process. Points on real
    hardware always do, each with a run directory under `out`, so that none is paid for twice.

    Args:
        campaign: A TOML file, or a dict with the same layout. docs/campaigns.md lists the keys.
        out: The output directory.
        workers: The number of Dask workers to start on this machine.
        scheduler: A running Dask cluster: its address, its scheduler file or a `Client`.
        sampler: A `cirq.Sampler` for every sampled point. It is treated as real hardware.
        dry_run: Checks the campaign and reads what is stored, but runs and writes nothing.
    """
    if workers is not None and scheduler is not None:
        raise InputError("give workers (a cluster on this machine) or scheduler, not both")
    workers = None if workers is None else whole_number("workers", workers)
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError(f"out must be the path of a directory; got {out!r}")
    source = read_source(campaign)
    points, keys = expand(source, sampler)
    columns = columns_for(keys, points)
    if workers or scheduler is not None:
        import_distributed()
    store, said = Store(Path(out).expanduser().absolute()), set[str]()
    distinct = {point.id: point for point in reversed(points)}
    outcomes = _unreadable(points)
    if len(outcomes) == len(distinct):
        with source.at(None):
            raise InputError(outcomes[points[0].id].error)
    for outcome in outcomes.values():
        _tell(outcome, said)
    stored: dict[str, Outcome] = {}

    def read_stored() -> None:
        stored.update((name, one) for name, p in distinct.items() if (one := store.read(p)))
        outcomes.update(stored)

    def result() -> CampaignResult:
        done = [p.id in stored for p in points if p.id in outcomes and outcomes[p.id].value]
        counts = (done.count(False), done.count(True))
        return CampaignResult(source.title, columns, *counts, points, dict(outcomes))

    if dry_run:
        read_stored()
        return result()
    with store.held():
        read_stored()
        if count := sum(distinct[name].sampler is not None for name in stored):
            notices.warn(
                f"nothing is sent to the sampler for {count:,} point{'s' * (count > 1)} stored in "
                f"{store.path}. For new shots, give another directory"
            )
        draw = can_draw()
        missing = {point.id: distinct[point.id] for point in points if point.id not in outcomes}
        store.publish("results.csv", to_csv(result()))
        (store.path / "report.html").unlink(missing_ok=True)
        due = time.monotonic() + _REFRESH_SECONDS
        try:
            with (
                progress.stage(f"Running {len(missing):,} points", len(missing)) as advance,
                closing(_outcomes(missing, store, workers, scheduler, sampler)) as finishing,
            ):
                for name, outcome in finishing:
                    if not outcome.error:
                        store.write(missing[name], outcome)
                    outcomes[name] = outcome
                    _tell(outcome, said)
                    advance(1)
                    if (now := time.monotonic()) > due:
                        with suppress(ExecutionError):  # a spreadsheet may hold it open
                            store.publish("results.csv", to_csv(result()))
                        due = now + max(_REFRESH_SECONDS, 20 * (time.monotonic() - now))
        except BaseException as error:
            with suppress(ExecutionError):
                store.publish("results.csv", to_csv(result()))
            if isinstance(error, ExecutionError):
                raise ExecutionError(
                    f"{error}. Finished points are kept in {store.path}; run again for the rest"
                ) from error
            raise
        final = result()
        store.publish("results.csv", to_csv(final))
        with progress.stage("Writing the report"):
            store.publish("report.html", to_html(final, draw=draw))
    return final


def _unreadable(points: list[Point]) -> dict[str, Outcome]:
    return {
        point.id: Outcome(error=one.content)
        for point in points
        for one in reversed(point.inputs)
        if one.kind == "unreadable"
    }


def _outcomes(
    points: dict[str, Point], store: Store, workers: int | None, scheduler: Any, sampler: Any
) -> Generator[tuple[str, Outcome], None, None]:
    """Free points first, then paid ones. Dask repeats tasks at will, so it never sees those."""
    free = {name: steps_of(point) for name, point in points.items() if not point.paid}
    paid = {name: steps_of(point) for name, point in points.items() if point.paid}
    if free and (workers or scheduler is not None):
        start = local_cluster(min(workers, len(free))) if workers else remote_cluster(scheduler)
        with start as cluster:
            yield from perform_on(cluster, free)
    else:  # the count of points is the progress; each point's own stages would drown it
        with progress.listening(lambda _title, _total: nullcontext(lambda _amount: None)):
            yield from perform_here(free)
    yield from perform_here(paid, lambda name: {"sampler": sampler, "run_dir": store.run_dir(name)})


def _tell(outcome: Outcome, said: set[str]) -> None:
    """Passes on each distinct failure and warning once, however many points meet it."""
    failure = [f"a point failed, and the rest go on: {outcome.error}"] if outcome.error else []
    for message in (*outcome.warnings, *failure):
        if message not in said:
            said.add(message)
            notices.warn(message)
