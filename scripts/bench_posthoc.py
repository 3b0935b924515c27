"""Measures what post-hoc analysis gains on sorted-insertion shots, and if its error bar holds.

python scripts/bench_posthoc.py [--shots 100000] [--runs 200] [MOLECULE ...]
"""

import argparse

import numpy as np
from common import ground_state, molecule

import repackq as rq

EXACT_RUNS = 3
"""Fitted shares differ from run to run, so their exact variance is averaged over a few."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecules", nargs="*", default=["lih", "beh2", "h2o"])
    parser.add_argument("--shots", type=int, default=100_000)
    parser.add_argument("--runs", type=int, default=200)
    options = parser.parse_args()
    print("molecule  original  weights     exact cost  reported  bias / its error  coverage")
    for name in options.molecules:
        h = molecule(name)
        state, exact = ground_state(h)
        plan = rq.make_plan(h, shots=options.shots, method="sorted-insertion")
        original = rq.exact_variance(plan, state) * plan.shots
        runs = [rq.execute(plan, state, seed=seed) for seed in range(options.runs)]
        for weights in ("shots", "covariance"):
            costs, rows = [], []
            for samples in runs:
                result = rq.estimate_from_counts(h, (plan, samples), weights=weights)
                rows.append((result.energy - exact, result.std_error))
                if len(costs) < EXACT_RUNS:
                    costs.append(rq.exact_variance(result.plan, state) * plan.shots)
            errors, bars = np.array(rows).T
            bias = errors.sum() / np.linalg.norm(bars)
            print(
                f"{name:8}  {original:8.3g}  {weights:10}  {np.mean(costs):10.3g}  "
                f"{np.mean(bars**2) * plan.shots:8.3g}  {bias:16.1f}  "
                f"{np.mean(np.abs(errors) < 1.96 * bars):8.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
