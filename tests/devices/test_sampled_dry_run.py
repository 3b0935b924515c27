from pathlib import Path

import cirq
import pytest

import repackq as rq
from repackq.api import sampled_run


@pytest.mark.parametrize("target", [{"shots": 10**6}, {"precision": 0.01}])
def test_a_sample_of_the_settings_stands_for_the_whole_run(target, monkeypatch):
    h = rq.load_hamiltonian(Path(__file__).parents[1] / "data" / "molecules" / "lih.fcidump")
    options = {"method": "adhoc", "commutation": "qubitwise", "mitigation": "none", "rounds": 1}
    state = cirq.Circuit(cirq.H.on_each(cirq.LineQubit.range(12)))
    whole = rq.dry_run(h, state, device="willow_pink", **options, **target)
    monkeypatch.setattr(sampled_run, "_LEAST_TERMS", 0)
    monkeypatch.setattr(sampled_run, "_SAMPLED", 50)
    with pytest.warns(UserWarning, match=f"{whole.settings} settings, so only 50 were built"):
        sampled = rq.dry_run(h, state, device="willow_pink", **options, **target)
    assert not sampled.exact
    assert sampled.settings == whole.settings
    for name in "shots", "circuits", "predicted_std_error":
        assert getattr(sampled, name) == pytest.approx(getattr(whole, name), rel=0.25)
