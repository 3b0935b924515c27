import numpy as np
import pytest

import repackq as rq
from repackq.devices.device import Limits
from repackq.plans.overhead import Overhead, shared_repetitions
from repackq.plans.plan import with_shots
from tests.support import ground_state, molecule


def rounded(seed, job, circuit):
    rng = np.random.default_rng(seed)
    weights, shots = rng.lognormal(0, 1.2, rng.integers(5, 100)), int(10 ** rng.uniform(5, 7))
    sizes = np.where(np.arange(len(weights)) < 3, 1, 4)
    overhead = Overhead(job, circuit, shots, Limits())
    counts, copies = shared_repetitions(weights, shots, overhead, sizes)
    assert counts.sum() == shots
    loss = (weights**2 / counts).sum() / (weights.sum() ** 2 / shots)
    return counts / (copies * sizes), loss


@pytest.mark.parametrize("seed", range(6))
def test_dear_jobs_give_few_repetition_counts_and_cheap_ones_lose_little_variance(seed):
    dear, dear_loss = rounded(seed, 1e6, 4000)
    cheap, cheap_loss = rounded(seed, 10, 4)
    assert len(set(dear)) <= 5
    assert len(set(dear)) < len(set(cheap))
    assert cheap_loss < min(dear_loss, 1.02)


def test_the_prediction_follows_shots_that_are_moved_between_settings():
    h = molecule("h4")
    _, state = ground_state("h4")
    plan = rq.make_plan(h, 100_000, prior=state)
    skewed = [one.shots * (4 if index % 2 else 1) for index, one in enumerate(plan.settings)]
    moved = with_shots(plan, np.ceil(np.array(skewed) * plan.shots / sum(skewed)))
    exact = np.sqrt(rq.exact_variance(moved, state))
    assert exact > 1.1 * plan.prediction.std_error
    assert moved.prediction.std_error == pytest.approx(exact, rel=0.03)
