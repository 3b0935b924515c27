"""`run_campaign`: a grid of runs, of which only the missing ones are done."""

import os
import time
from collections.abc import Callable, Generator, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from repackq import notices, progress
from repackq.campaigns.checks import check_points, quote_points, refusal
from repackq.campaigns.cluster import import_distributed, local_cluster, remote_cluster
from repackq.campaigns.comparison import groups_of
from repackq.campaigns.dispatch import perform_on
from repackq.campaigns.points import Point, expand
from repackq.campaigns.references import missing_references
from repackq.campaigns.report import can_draw, to_html
from repackq.campaigns.scans import curves_of
from repackq.campaigns.source import read_source
from repackq.campaigns.steps import Outcome, Performer, in_sharing_order, steps_of
from repackq.campaigns.store import Store
from repackq.campaigns.table import (
    CampaignResult,
    columns_for,
    missed_precision,
    to_csv,
    total_price,
    whole_rows,
)
from repackq.devices.prices import amount
from repackq.errors import ExecutionError, InputError, whole_number
from repackq.inputs import PathLike

_REFRESH_SECONDS = 10.0
"""How often results.csv is brought up to date while points run."""

if TYPE_CHECKING:
    import cirq
    from dask import distributed


def run_campaign(
    campaign: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: "str | distributed.Client | None" = None,
    sampler: "cirq.Sampler | None" = None,
    dry_run: bool = False,
) -> CampaignResult:
    """Runs the points that `out` does not hold yet, and writes results.csv and report.html there.

    Every state is checked first, and one that does not fit raises `InputError` before any point
    is planned. A point that fails for another reason, such as a Hamiltonian that cannot be read,
    is warned of and listed in the result's `failures`, and the rest go on.

    With neither `workers` nor `scheduler`, points run one by one in this process. Points on real
    hardware always do, each with a run directory under `out`, so that none is paid for twice.

    Args:
        campaign: A TOML file, or a dict with the same layout. docs/campaigns.md lists the keys.
        out: The output directory.
        workers: The number of Dask workers to start on this machine.
        scheduler: A running Dask cluster: its address, its scheduler file or a `Client`.
        sampler: A `cirq.Sampler` for every sampled point. It is treated as real hardware.
        dry_run: Checks and prices the points that are left, but runs and writes nothing.

    >>> fixed = {"hamiltonian": {"Z": 1.0}, "shots": 100, "prices": {"shot": 0.5, "unit": "USD"}}
    >>> campaign = {"grid": {"state": ["0", "1"]}, "fixed": fixed}
    >>> rq.run_campaign(campaign, "never-written", dry_run=True).prices
    {'USD': 100.0}
    """
    if workers is not None and scheduler is not None:
        raise InputError("give workers (a cluster on this machine) or scheduler, not both")
    workers = None if workers is None else whole_number("workers", workers)
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise InputError(f"out must be the path of a directory; got {out!r}")
    source = read_source(campaign)
    points, keys = expand(source, sampler)
    if workers or scheduler is not None:
        import_distributed()
    store = Store(Path(out).expanduser().absolute())
    with ExitStack() as stack:
        is_new = not store.path.exists()  # a campaign that is refused leaves no directory behind
        if not (dry_run or is_new):
            stack.enter_context(store.held())
        call = _Call(source.title, columns_for(keys, points), list(map(store.named, points)), store)
        with source.at(None):
            unread = call.check(simulated_here=scheduler is None)
        if dry_run:
            call.outcomes.update(unread)
            return call.result(call.quote(lambda point: point.priced and not _asks_engine(point)))
        if is_new:
            stack.enter_context(store.held())
        if prices := call.quote(
            lambda point: point.priced and point.paid and point.id not in unread
        ):
            total = " and ".join(amount(price, unit) for unit, price in prices.items())
            notices.warn(f"the points left on real hardware will cost about {total}")
        draw = can_draw()
        call.run(workers, scheduler, sampler)
        call.add_references()
        final = call.result()
        store.publish("results.csv", to_csv(final))
        with progress.stage("Writing the report"):
            store.publish("report.html", to_html(final, draw=draw))
    if missed := missed_precision(whole_rows(final)):
        notices.warn(missed)
    return final


class _Call:
    """What one call knows of its points."""

    def __init__(
        self, title: str, columns: tuple[str, ...], points: list[Point], store: Store
    ) -> None:
        self._title, self._columns, self._points, self._store = title, columns, points, store
        self._distinct: dict[str, Point] = {}
        for point in points:
            self._distinct.setdefault(point.id, point)
        self._stored = {name: one for name, p in self._distinct.items() if (one := store.read(p))}
        self.outcomes = dict(self._stored)
        self._references = store.read_references()
        self._performer, self._said = Performer(), set[str]()

    @property
    def missing(self) -> dict[str, Point]:
        return {name: point for name, point in self._distinct.items() if name not in self.outcomes}

    def result(self, prices: dict[str, float] | None = None) -> CampaignResult:
        outcomes = dict(self.outcomes)
        new = {name: one.value for name, one in outcomes.items() if name not in self._stored}
        computed = sum(bool(new.get(point.id)) for point in self._points)
        reused = sum(point.id in self._stored for point in self._points)
        prices = total_price(new.values()) if prices is None else prices
        known = (self._points, outcomes, prices, self._references)
        return CampaignResult(self._title, self._columns, computed, reused, *known)

    def check(self, *, simulated_here: bool) -> dict[str, Outcome]:
        """Tells of every fault, and returns those of reading, which a worker may be spared."""
        missing = self.missing
        operators = [point.values["hamiltonian"] for point in self._points]
        if all(one.kind == "unreadable" for one in operators):
            raise InputError(operators[0].content)
        loads, checks = check_points(missing, self._performer, simulated_here=simulated_here)
        # A finished campaign still opens, whatever points of it could never run.
        has_work = not self._stored or not all(one.error for one in checks.values())
        if has_work and (reason := refusal(missing, checks)):
            raise InputError(reason)
        self.outcomes |= {name: one for name, one in checks.items() if one.error}
        for outcome in (loads | checks).values():
            self._tell(outcome)
        return {name: one for name, one in loads.items() if one.error}

    def quote(self, chosen: Callable[[Point], bool]) -> dict[str, float]:
        """The price of the chosen points that are left, by unit."""
        quotes = quote_points({k: p for k, p in self.missing.items() if chosen(p)}, self._performer)
        for error in dict.fromkeys(one.error for one in quotes.values() if one.error):
            notices.warn(f"a point is left out of the price, and is likely to fail: {error}")
        if any({"observables", "precision"} <= self._distinct[k].options.keys() for k in quotes):
            notices.warn("the price is for the energy's precision, and observables may add to it")
        return total_price(one.value for one in quotes.values())

    def run(self, workers: int | None, scheduler: Any, sampler: Any) -> None:
        store, missing = self._store, self.missing
        self._tell_of_stored()
        store.publish("results.csv", to_csv(self.result()))
        (store.path / "report.html").unlink(missing_ok=True)
        due = time.monotonic() + _REFRESH_SECONDS
        try:
            with (
                progress.stage(f"Running {len(missing):,} points", len(missing)) as advance,
                closing(self._finishing(missing, workers, scheduler, sampler)) as finishing,
            ):
                for name, outcome in finishing:
                    if not outcome.error:
                        store.write(missing[name], outcome)
                    self.outcomes[name] = outcome
                    self._tell(outcome)
                    advance(1)
                    if (now := time.monotonic()) > due:
                        with suppress(ExecutionError):  # a spreadsheet may hold it open
                            store.publish("results.csv", to_csv(self.result()))
                        due = now + max(_REFRESH_SECONDS, 20 * (time.monotonic() - now))
        except BaseException as error:
            with suppress(ExecutionError):
                store.publish("results.csv", to_csv(self.result()))
            if isinstance(error, ExecutionError):
                raise ExecutionError(
                    f"{error}. Finished points are kept in {store.path}; run again for the rest"
                ) from error
            raise

    def add_references(self) -> None:
        """Computes the exact values that a scan, or a named reference, calls for."""
        done = [point for point in self._points if not self.outcomes[point.id].error]
        groups = groups_of(self.result())
        scanned = {problem for curve in curves_of(groups) for problem in curve.positions}
        shown = {group.row["point"] for group in groups if group.problem in scanned}
        wanted = [point for point in done if point.id in shown or point.values.get("reference")]
        if found := missing_references(wanted, self._references, self._performer):
            self._references = self._references | found
            self._store.write_references(self._references)

    def _finishing(
        self, points: dict[str, Point], workers: int | None, scheduler: Any, sampler: Any
    ) -> Generator[tuple[str, Outcome], None, None]:
        """Free points first, then paid ones. Dask repeats tasks at will, so it never sees those."""
        free = {name: steps_of(point) for name, point in points.items() if not point.paid}
        paid = {name: steps_of(point) for name, point in points.items() if point.paid}
        if free and (workers or scheduler is not None):
            start = local_cluster(min(workers, len(free))) if workers else remote_cluster(scheduler)
            with start as cluster:
                yield from perform_on(cluster, free)
        else:
            yield from self._performer.perform(free)
        for name in in_sharing_order(paid):
            where = {"sampler": sampler, "run_dir": self._store.run_dir(name)}
            yield name, self._performer.run(paid[name], **where)

    def _tell_of_stored(self) -> None:
        stored = [(self._distinct[name], one.value) for name, one in self._stored.items()]
        if count := sum(point.sampler is not None for point, _ in stored):
            notices.warn(
                f"nothing is sent to the sampler for {count:,} point{'s' * (count > 1)} stored in "
                f"{self._store.path}. For new shots, give another directory"
            )
        by_default = (f for p, f in stored if p.may_have_gates and "mitigation" not in p.options)
        if self.missing and any("corrected" not in figures for figures in by_default):
            notices.warn(
                'some points were stored when the default mitigation was "full", and new ones '
                'may get "state"; for one kind throughout, give mitigation'
            )

    def _tell(self, outcome: Outcome) -> None:
        """Passes on each distinct failure and warning once, however many points meet it."""
        failure = [f"a point failed, and the rest go on: {outcome.error}"] if outcome.error else []
        for message in (*outcome.warnings, *failure):
            if message not in self._said:
                self._said.add(message)
                notices.warn(message)


def _asks_engine(point: Point) -> bool:
    """Whether its device is known only to the Quantum Engine, which a dry run leaves alone."""
    return "project" in point.options and "device" not in point.options
