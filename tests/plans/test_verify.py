import dataclasses
import io
import json

import numpy as np
import pytest
import stim

import repackq as rq
from tests.support import DATA, molecule


@pytest.fixture(scope="module")
def plan():
    return rq.make_plan(molecule("h4"), shots=30_000, prior="cisd")


def with_setting(plan, j, **changes):
    settings = list(plan.settings)
    settings[j] = dataclasses.replace(settings[j], **changes)
    return dataclasses.replace(plan, settings=tuple(settings))


def test_verify_agrees_with_stim_on_every_mutated_gate(plan):
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(100):
        j = rng.integers(len(plan.settings))
        circuit, (a, b) = plan.settings[j].clifford.copy(), rng.choice(8, 2, replace=False)
        gate = rng.choice([f"H {a}", f"S {a}", f"X {a}", f"CX {a} {b}", f"SWAP {a} {b}"])
        circuit.insert(int(rng.integers(len(circuit) + 1)), stim.Circuit(str(gate)))
        labels = [label for label, _ in plan.settings[j].observable.terms()]
        broken = any(stim.PauliString(p).after(circuit).pauli_indices("XY") for p in labels)
        verdicts.append(broken)
        if broken:
            with pytest.raises(rq.VerificationError, match=f"setting {j} turns .* not Z-only"):
                rq.verify(with_setting(plan, j, clifford=circuit))
        else:
            rq.verify(with_setting(plan, j, clifford=circuit))
    assert 20 < sum(verdicts) < 80


def test_verify_catches_a_changed_share(plan):
    rng = np.random.default_rng(1)
    for factor in [-1, 0, 1 + 1e-6, np.nan, np.inf] * 4:
        j = rng.integers(len(plan.settings))
        observable = plan.settings[j].observable
        shares = observable.coefficients.copy()
        row = np.abs(shares).argmax()
        shares[row] *= factor
        wrong = dataclasses.replace(observable, coefficients=shares)
        with pytest.raises(rq.VerificationError, match=f"shares of {observable.paulis.name(row)}"):
            rq.verify(with_setting(plan, j, observable=wrong))


def test_verify_catches_a_sign_changed_after_it_was_read():
    plan = rq.make_plan({"XX": 1.0, "ZZ": 1.0}, shots=10)
    rq.verify(plan)
    plan.settings[0].clifford.append("X", [0])
    with pytest.raises(rq.VerificationError, match="but it is read as"):
        rq.verify(plan)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shots": 0}, "has 0 shots"),
        ({"clifford": stim.Circuit("M 0")}, "unitary"),
        ({"clifford": stim.Circuit("X_ERROR(0.1) 0")}, "unitary"),
        ({"clifford": stim.Circuit("H 8")}, "qubit 8"),
    ],
)
def test_verify_catches_a_setting_that_cannot_run(plan, changes, message):
    with pytest.raises(rq.VerificationError, match=message):
        rq.verify(with_setting(plan, 0, **changes))


def test_a_plan_that_fails_spends_no_shot(plan):
    import cirq

    class Refusing(cirq.Sampler):
        def run_sweep(self, *_, **__):
            pytest.fail("a shot was spent")

    with pytest.raises(rq.VerificationError, match="add up to"):
        rq.execute(dataclasses.replace(plan, settings=plan.settings[1:]), "hf", sampler=Refusing())


def described(plan):
    return [(s.observable.terms(), str(s.clifford), s.shots) for s in plan.settings]


def test_a_saved_plan_comes_back_whole(plan, tmp_path):
    plan.save(tmp_path / "h4.plan")
    loaded = rq.load_plan(tmp_path / "h4.plan")
    assert described(loaded) == described(plan)
    assert (loaded.hamiltonian, loaded.prediction) == (plan.hamiltonian, plan.prediction)
    assert loaded.hamiltonian.hartree_fock == "11110000"


def test_the_version_1_sample_opens():
    plan = rq.load_plan(DATA / "plan_v1.plan")
    rq.verify(plan)
    assert (len(plan.hamiltonian), plan.shots) == (14, 10_000)
    result = rq.estimate_energy(plan, "hf", seed=0)
    assert result.energy == pytest.approx(-1.116684387, abs=4 * result.std_error)


def test_a_damaged_plan_file_is_refused_or_unchanged(tmp_path):
    data, rng = (DATA / "plan_v1.plan").read_bytes(), np.random.default_rng(0)
    original = described(rq.load_plan(DATA / "plan_v1.plan"))
    for trial in range(400):
        damaged = bytearray(data if trial % 4 else data[: rng.integers(len(data))] + b"\0")
        damaged[rng.integers(len(damaged))] ^= 1 << rng.integers(8)
        (tmp_path / "p").write_bytes(damaged)
        try:
            assert described(rq.load_plan(tmp_path / "p")) == original
        except rq.InputError as error:
            assert str(tmp_path / "p") in str(error)


def test_a_plan_from_a_later_release_says_so(tmp_path):
    arrays = dict(np.load(DATA / "plan_v1.plan"))
    header = json.loads(arrays["header"].tobytes()) | {"version": 99}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(buffer := io.BytesIO(), **arrays)
    (tmp_path / "p").write_bytes(buffer.getvalue())
    with pytest.raises(rq.InputError, match=r"version 99.*upgrade"):
        rq.load_plan(tmp_path / "p")
