import numpy as np
import pytest

import repackq as rq
from repackq.planning.noise import NoisyCovariance
from tests.devices.support import grid


def test_the_planners_noisy_covariance_is_the_variance_that_a_run_shows():
    h = rq.as_hamiltonian({"XXI": 1.0, "ZZI": 0.7, "YYI": -0.4, "IIZ": 0.5, "XXZ": 0.3})
    qubits = grid((1, 0), (1, 1), (1, 2))
    plan = rq.make_plan(h, 10**6, method="adhoc", device="example", qubits=qubits)
    (setting,) = plan.settings
    result = rq.estimate_energy(plan, "000", seed=0)
    labels, shares = zip(*setting.observable.terms(), strict=True)
    means = np.array([float(set(label) <= set("IZ")) for label in labels])
    signs = np.array([{"XX": 1, "YY": -1}.get(label[:2], 0) for label in labels])
    exact = np.outer(signs, signs).astype(float)
    noisy = NoisyCovariance(plan.layout, plan.mitigation.residue)(
        setting.observable.paulis, setting.clifford, exact, means
    )
    (spread,) = plan.mitigation.correct(result.rounds, [1.0], 1.0).spreads
    added = spread.squares / spread.shots - shares @ exact @ shares
    assert added == pytest.approx(shares @ (noisy - exact) @ shares, rel=0.25)
