"""VQE for H2, in which each energy is planned from the shots of the step before.

From the top of the checkout: python examples/vqe.py
"""

import itertools

import cirq

import repackq as rq

SHOTS, SHIFT, RATE = 20_000, 0.25, 1.0


def ansatz(angle: float) -> cirq.Circuit:
    """cos(angle / 2) |1100⟩ + sin(angle / 2) |0011⟩."""
    q = cirq.LineQubit.range(4)
    copies = [cirq.CNOT(q[2], q[3]), cirq.CNOT(q[2], q[1]), cirq.CNOT(q[1], q[0])]
    return cirq.Circuit(cirq.ry(angle).on(q[2]), copies, cirq.X.on_each(q[:2]))


def main() -> rq.Result:
    hamiltonian = rq.load_hamiltonian("tests/data/molecules/h2.fcidump")
    angle, seeds = 0.6, itertools.count()
    result = rq.estimate_energy(hamiltonian, ansatz(angle), shots=SHOTS, seed=next(seeds))
    for step in range(8):
        # One plan, made for the state just measured, serves both sides of the gradient.
        plan = rq.make_plan(hamiltonian, shots=SHOTS, prior=result)
        up, down = (
            rq.estimate_energy(plan, ansatz(angle + shift), seed=next(seeds)).energy
            for shift in (SHIFT, -SHIFT)
        )
        angle -= RATE * (up - down) / (2 * SHIFT)
        result = rq.estimate_energy(
            hamiltonian, ansatz(angle), shots=SHOTS, prior=result, rounds=1, seed=next(seeds)
        )
        print(f"step {step}: angle {angle:+.3f}, {result.energy:.4f} ± {result.std_error:.4f} Ha")
    return result


if __name__ == "__main__":
    main()
