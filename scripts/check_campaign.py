"""Checks that a campaign of 200 points gives one table, however it is run or interrupted.

    python scripts/check_campaign.py

Every scheduler and worker is started here, on loopback. The exit code is 1 if a table differs.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

MOLECULES = Path(__file__).resolve().parents[1] / "tests" / "data" / "molecules"
POINTS = 200

CAMPAIGN = """
[grid]
method = ["sorted-insertion", "posthoc", "adhoc", "auto"]
shots = [10_000, 40_000]
seed = [0, 1, 2, 3, "none"]

[fixed]
state = "hf"

[[cases]]
hamiltonian = "h2.fcidump"

[[cases]]
hamiltonian = "h4.fcidump"
exact = true

[[cases]]
hamiltonian = "lih.fcidump"
rounds = 2

[[cases]]
hamiltonian = "h4.fcidump"
state = "pairs.stim"

[[cases]]
hamiltonian = { model = "hubbard", length = 3 }
state = "101010"
"""

_ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def started(*arguments: str, **options) -> Iterator[subprocess.Popen]:
    process = subprocess.Popen([sys.executable, "-m", *arguments], **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in [psutil.Process(process.pid), *descendants(process)]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


def descendants(process: subprocess.Popen) -> list[psutil.Process]:
    return psutil.Process(process.pid).children(recursive=True)


def wait_until(condition: Callable[[], bool], what: str, seconds: float = 900) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"gave up waiting until {what}")
        time.sleep(0.02)


@contextmanager
def separate_cluster(folder: Path) -> Iterator[tuple[str, list[subprocess.Popen]]]:
    """A scheduler and two workers with no nannies, in a folder that holds none of the inputs."""
    folder.mkdir()
    quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    file = folder / "scheduler.json"
    with ExitStack() as stack:
        scheduler = ["scheduler", *_ON_LOOPBACK, "--port", "0", "--scheduler-file", str(file)]
        stack.enter_context(started("dask", *scheduler, **quiet))
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), "the scheduler is up")
        address = json.loads(file.read_text())["address"]
        worker = ["worker", address, *_ON_LOOPBACK, "--nthreads", "1", "--no-nanny"]
        yield address, [stack.enter_context(started("dask", *worker, **quiet)) for _ in range(2)]


def run(out: Path, *where: str, half_way: Callable[[subprocess.Popen], None] | None = None) -> str:
    """Runs the command, calls `half_way` once half the points are stored, and says how it went."""
    arguments = ["repackq", "campaign", "campaign.toml", "--out", out.name, "--json", *where]
    with tempfile.TemporaryFile() as output:
        with started(*arguments, cwd=out.parent, stdout=output) as command:
            if half_way:
                wait_until(lambda: stored(out) >= POINTS // 2, "half the points are stored")
                half_way(command)
                at = stored(out)
                assert at < POINTS, "the campaign ended before it could be interrupted"
            command.wait()
        output.seek(0)
        counts = json.loads(output.read() or "{}")
    told = [f"killed at {at}"] if half_way else []
    return ", ".join(told + [f"{key} {counts[key]}" for key in ("reused", "computed") if counts])


def stored(out: Path) -> int:
    return len(list(out.glob("points/*.json")))


def kill_a_worker(command: subprocess.Popen) -> None:
    next(p for p in descendants(command) if "spawn_main" in " ".join(p.cmdline())).kill()


def kill_the_command(command: subprocess.Popen) -> None:
    family = descendants(command)
    command.kill()

    def has_ended(process: psutil.Process) -> bool:
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    wait_until(lambda: all(map(has_ended, family)), "the command's workers have ended", 120)


def trials(root: Path) -> Iterator[tuple[Path, str]]:
    yield (out := root / "no workers"), run(out)
    yield (out := root / "one worker"), run(out, "--workers", "1")
    two = ("--workers", "2")
    yield (out := root / "two workers"), run(out, *two)
    yield (out := root / "two workers, one killed"), run(out, *two, half_way=kill_a_worker)
    first = run(out := root / "two workers, command killed", *two, half_way=kill_the_command)
    yield out, f"{first}; again: {run(out, *two)}"
    with separate_cluster(root / "elsewhere") as (address, workers):
        there = ("--scheduler", address)
        yield (out := root / "scheduler"), run(out, *there)
        first = run(out := root / "scheduler, command killed", *there, half_way=kill_the_command)
        yield out, f"{first}; again: {run(out, *there)}"
        out = root / "scheduler, worker killed"
        yield out, run(out, *there, half_way=lambda _command: workers[0].kill())


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        for name in ("h2", "h4", "lih"):
            shutil.copy(MOLECULES / f"{name}.fcidump", root)
        (root / "pairs.stim").write_text("X 0 1 2 3\nH 4\nCX 4 5 4 2 4 3 4 6 4 7\n")
        (root / "campaign.toml").write_text(CAMPAIGN)
        tables = []
        for out, account in trials(root):
            tables.append((out / "results.csv").read_bytes() if stored(out) == POINTS else None)
            verdict = "same" if tables[-1] and tables[-1] == tables[0] else "DIFFERENT"
            print(f"{out.name:<28} {verdict:<9} {account}", flush=True)
    return int(None in tables or len(set(tables)) > 1)


if __name__ == "__main__":
    sys.exit(main())
