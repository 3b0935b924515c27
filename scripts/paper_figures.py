"""Reproduces the figures of Rowland et al., arXiv:2604.07156, beside the authors' values.

    python scripts/paper_figures.py --quick    # a few minutes
    python scripts/paper_figures.py            # everything

It needs the "paper" extra. Each result is kept in --cache, so a stopped run resumes; delete that
folder to compute afresh. docs/benchmarks/paper.md explains the results.
"""

import argparse
import os
import sys
from pathlib import Path

from paper import experiments, plots, tables
from paper.authors import MOLECULE_SIZES
from paper.costs import METHODS
from paper.replay import replay
from paper.store import Store

import repackq as rq

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    options = _options()
    store, quick = Store(options.cache), options.quick
    paths = {name: ROOT / f"tests/data/molecules/{name}.fcidump" for name in MOLECULE_SIZES}
    paths["owp"] = options.owp
    if not options.owp.is_file():
        print(f"Leaving out OWP: {options.owp} does not exist.", file=sys.stderr)
        del paths["owp"]

    molecules, replays = {}, {}
    for name, path in paths.items():
        owp = name == "owp"
        if quick and owp:
            methods = _methods_but("auto", "auto-hf")
        else:
            methods = _methods_but("auto") if owp else _methods_but()
        molecules[name] = experiments.molecule(
            store, name, path, methods, with_dmrg=not (quick and owp)
        )
        draws = (1 if quick else 2) if owp else (3 if quick else 24)
        replays[name] = [
            store.value(f"{name}-replay-{draw}", lambda p=path, d=draw: replay(p, d))
            for draw in range(draws)
        ]
    sizes = range(4, 11 if quick else 13)
    randoms = {n: experiments.random_family(store, n, _methods_but("auto-hf")) for n in sizes}
    hubbard = experiments.hubbard(store, 1000 if quick else 10_000)

    out = ROOT / "docs/figures" if options.docs else options.out
    out.mkdir(parents=True, exist_ok=True)
    plots.molecules(molecules, out / "paper-molecules.png")
    plots.random_family(randoms, out / "paper-random.png")
    plots.hubbard(hubbard, out / "paper-hubbard.png")
    made = tables.all_tables(molecules, replays, randoms, hubbard)
    if options.docs:
        tables.splice(made, ROOT / "docs/benchmarks/paper.md")
    else:
        text = "\n".join(f"## {name}\n\n{table}\n" for name, table in made.items())
        (out / "tables.md").write_text(text, encoding="utf-8")
        print(text)
    print(f"Wrote {out}. These results took {sum(store.seconds.values()) / 60:.1f} CPU minutes.")


def _methods_but(*left_out: str) -> list[str]:
    return ["ungrouped", *(method for method in METHODS if method not in left_out)]


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="leave out the slowest results")
    mode.add_argument("--docs", action="store_true", help="update the page and figures in docs/")
    parser.add_argument(
        "--out", type=Path, default=Path("paper-figures"), help="for the figures and tables"
    )
    parser.add_argument(
        "--cache",
        type=Path,
        default=cache / f"repackq/paper-{rq.__version__}",
        help="for finished results (default: %(default)s)",
    )
    parser.add_argument(
        "--owp",
        type=Path,
        default=ROOT.parent / "shared/data/public/owp.npz",
        help="the integrals of the 44-qubit molecule, which is left out without them",
    )
    return parser.parse_args()


if __name__ == "__main__":
    try:
        main()
    except rq.InputError as error:
        sys.exit(str(error))
