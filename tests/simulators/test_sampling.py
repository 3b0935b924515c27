"""The built-in simulator's shots follow the Born rule."""

import tracemalloc

import cirq
import numpy as np
import pytest
import scipy.stats
import stim

import repackq as rq
from repackq.paulis import bits
from repackq.simulators.stabilizer import NoisyStabilizerSampler, StabilizerSampler
from repackq.simulators.vector import VectorSampler
from tests.support import ground_state, molecule, random_vector


def random_clifford(rng, n, gates):
    circuit = stim.Circuit(f"I {n - 1}")
    for _ in range(gates):
        name = str(rng.choice(["H", "S", "X", "SQRT_Y", "CX", "CZ"][: 6 if n > 1 else 4]))
        circuit.append(name, rng.choice(n, 1 + name.startswith("C"), replace=False).tolist())
    return circuit


def born(vector, clifford, read):
    """The chance of each bitstring, from the Clifford's dense matrix."""
    unitary = clifford.to_tableau().to_unitary_matrix(endian="big")
    final = unitary @ vector.reshape(len(unitary), -1)
    chances = (abs(final) ** 2).reshape([2] * (len(vector).bit_length() - 1))
    chances = np.moveaxis(chances, read, range(len(read))).reshape(2 ** len(read), -1).sum(axis=1)
    return chances / chances.sum()


def assert_follows(draws, chances):
    seen = np.zeros(len(chances))
    for counts in draws:
        for outcome, count in counts.to_dict().items():
            seen[int(outcome, 2)] += count
    possible = chances > 1e-12
    assert not seen[~possible].any()
    if possible.sum() > 1:
        expected = chances[possible] / chances[possible].sum() * seen.sum()
        assert scipy.stats.chisquare(seen[possible], expected).pvalue > 1e-5


@pytest.mark.parametrize("seed", range(40))
def test_vectors_are_sampled_as_the_dense_matrix_says(seed):
    rng = np.random.default_rng(seed)
    n, ancillas = rng.integers(1, 7), rng.integers(2)
    vector = random_vector(rng, n + ancillas)
    if seed % 2:
        vector[1:] *= rng.random(len(vector) - 1) < 0.2
        vector /= np.linalg.norm(vector)
    clifford, read = random_clifford(rng, n, rng.integers(30)), rng.permutation(n).tolist()
    counts = VectorSampler(vector).sample(clifford, read, 10**9, rng)
    assert counts.shots == 10**9
    assert_follows([counts], born(vector, clifford, read))


@pytest.mark.parametrize("sampler", [StabilizerSampler, NoisyStabilizerSampler])
@pytest.mark.parametrize("seed", range(15))
def test_stabilizer_states_are_sampled_as_the_dense_matrix_says(sampler, seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 7))
    state, clifford = random_clifford(rng, n + 1, 12), random_clifford(rng, n, 12)
    read = rng.permutation(n).tolist() if seed % 2 else range(n + 1)
    counts = sampler(state, n + 1).sample(clifford, read, 50_000, rng)
    vector = state.to_tableau().to_state_vector(endian="big")
    assert_follows([counts], born(vector, clifford, list(read)))


def test_settings_with_fewer_shots_than_outcomes_follow_the_same_law():
    rng = np.random.default_rng(0)
    state, clifford = random_clifford(rng, 5, 40), random_clifford(rng, 5, 40)
    stabilizer, vector = state.to_tableau().to_state_vector(endian="big"), random_vector(rng, 5)
    pairs = [(StabilizerSampler(state, 5), stabilizer), (VectorSampler(vector), vector)]
    for sampler, amplitudes in pairs:
        draws = [sampler.sample(clifford, range(5), 3, rng) for _ in range(1500)]
        assert_follows(draws, born(amplitudes, clifford, list(range(5))))


@pytest.mark.parametrize("n", [63, 64, 65, 128, 200])
def test_wide_outcomes_span_what_stims_own_shots_span(n):
    rng = np.random.default_rng(n)
    state = random_clifford(rng, n, 3 * n) if n != 128 else stim.Circuit()
    clifford = stim.Circuit(f"H {' '.join(map(str, range(n - n % 2 * 30)))}")
    ours = bits.unpack(StabilizerSampler(state, n).sample(clifford, range(n), 300, rng).outcomes, n)
    measured = state + clifford + stim.Circuit(f"M {' '.join(map(str, range(n)))}")
    stims = measured.compile_sampler(seed=0).sample(300)

    def dimension(rows):
        basis = []
        for row in rows:
            value = int("1" + "".join(map(str, row.astype(int))), 2)
            for known in basis:
                value = min(value, value ^ known)
            basis += [value] * (value > 0)
        return len(basis)

    assert dimension(ours) == dimension(stims) == dimension([*ours, *stims])


@pytest.mark.parametrize("state", ["hf", "ground"])
def test_a_billion_shots_take_no_memory_per_shot(state):
    energy, vector = ground_state("h4")
    state, energy = (vector, energy) if state == "ground" else ("hf", -2.098545937)
    plan = rq.make_plan(molecule("h4"), 10**9, method="adhoc")
    rq.execute(plan, state)
    tracemalloc.start()
    samples = rq.execute(plan, state, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    result = rq.analyze(plan, samples)
    assert peak < 20e6
    assert result.shots == 10**9
    assert abs(result.energy - energy) < 4 * result.std_error < 4e-4


@pytest.mark.parametrize(
    ("state", "mean"),
    [
        (stim.Circuit("X_ERROR(0.2) 0"), 0.6),
        (cirq.Circuit(cirq.bit_flip(0.2)(cirq.q(0))), 0.6),
        (cirq.Circuit(cirq.X(cirq.q(0)), cirq.amplitude_damp(0.3)(cirq.q(0))), -0.4),
        (cirq.Circuit(cirq.ry(1)(cirq.q(1)), cirq.CNOT(cirq.q(1), cirq.q(0))), np.cos(1)),
        (stim.Circuit("H 1\nCX 1 0\nR 1"), 0),
    ],
)
def test_noise_and_ancillas_are_drawn_anew_for_every_shot(state, mean):
    result = rq.estimate_energy({"Z": 1.0}, state, 40_000, method="adhoc", seed=1)
    assert result.energy == pytest.approx(mean, abs=0.02)
    assert result.std_error == pytest.approx(np.sqrt((1 - mean**2) / 40_000), rel=0.1)


def test_a_cirq_clifford_circuit_runs_at_any_size():
    line = cirq.LineQubit.range(300)
    ghz = cirq.Circuit(cirq.H(line[0]), (cirq.CNOT(line[0], q) for q in line[1:]))
    h = {"X" * 300: 1.0, "Z0 Z299": 2.0, "YY" + "X" * 298: 0.5}
    assert rq.estimate_energy(h, ghz, 100, method="adhoc").energy == pytest.approx(2.5)


def test_the_seed_fixes_the_shots_whatever_the_threads(monkeypatch):
    rng = np.random.default_rng(0)
    h = {"".join(rng.choice(list("IXYZ"), 14)): 1.0 for _ in range(100)}
    plan, vector = rq.make_plan(h, 400, method="adhoc"), random_vector(rng, 14)

    def shots(seed, threads):
        monkeypatch.setattr("repackq.kernels.thread_count", lambda: threads)
        return [counts.to_dict() for counts in rq.execute(plan, vector, seed=seed).counts]

    assert shots(1, threads=1) == shots(1, threads=3) != shots(2, threads=1)


def test_a_state_too_large_is_refused_before_a_directory_is_made(tmp_path):
    circuit = cirq.Circuit(cirq.ry(0.7).on_each(cirq.LineQubit.range(50)))
    plan = rq.make_plan({"Z" * 50: 1.0}, 10, method="adhoc")
    with pytest.raises(rq.InputError, match="GB of memory"):
        rq.execute(plan, circuit, run_dir=tmp_path / "run")
    assert not (tmp_path / "run").exists()
