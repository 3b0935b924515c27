"""Times commands with an empty kernel cache and again with a full one, against `import cirq`.

python scripts/bench_first_run.py [--repeats 3] [--commands h2 ...]

Fails if a later run, with another seed, compiles anything.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
H2 = "tests/data/molecules/h2.fcidump"
COMMANDS = {
    "info": f"info {H2}",
    "verify": "verify {folder}/h2.plan",
    "h2": f"estimate {H2} --state hf --shots 100000 --seed {{seed}}",
    "lih": "estimate --example lih --seed {seed}",
    "h2_device": f"estimate {H2} --state tests/data/ansatz/h2.qasm --device willow_pink "
    "--shots 100000 --seed {seed}",
}
LATER_SEEDS = (1, 2)


def timed(arguments: list[str], cache: Path) -> tuple[float, float]:
    """The CPU and the wall-clock seconds of a Python process."""
    before, start = _children_cpu(), time.perf_counter()
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, env=variables, check=True, capture_output=True
    )
    return _children_cpu() - before, time.perf_counter() - start


def _children_cpu() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def row(name: str, repeats: int, folder: Path) -> str:
    def run(seed: int) -> tuple[float, float]:
        words = (word.format(folder=folder, seed=seed) for word in COMMANDS[name].split())
        return timed(["-m", "repackq", *words], cache)

    units, firsts = [], []
    for repeat in range(repeats):
        cache = folder / f"{name}-{repeat}"
        units.append(timed(["-c", "import cirq"], cache))
        firsts.append(run(0))
    kernels = set(cache.rglob("*.nbc"))
    laters = [run(seed) for seed in LATER_SEEDS]
    if new := set(cache.rglob("*.nbc")) - kernels:
        sys.exit(f"a later run of {name} compiled {', '.join(path.name for path in new)}")
    unit, first, later = min(units), min(firsts), min(laters)
    return (
        f"| {name} | {len(kernels)} | {unit[0]:.1f} | {first[0] / unit[0]:.1f} | "
        f"{later[0] / unit[0]:.1f} | {first[1] / unit[1]:.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--commands", nargs="+", choices=COMMANDS, default=list(COMMANDS))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        plan = ["plan", H2, "--shots", "100000", "--out", str(folder / "h2.plan")]
        if "verify" in options.commands:
            timed(["-m", "repackq", *plan], folder / "planning")
        print("| Command | Kernels | Unit, CPU s | First | Later | First, by the clock |")
        print("| --- " * 6 + "|")
        for command in options.commands:
            print(row(command, options.repeats, folder), flush=True)


if __name__ == "__main__":
    main()
