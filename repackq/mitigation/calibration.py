"""Dividing a budget between settings and calibration, in sizes that make few jobs."""

import dataclasses
import math

import numpy as np

from repackq.arrays import FloatArray, IntArray
from repackq.devices.twirling import block_circuits
from repackq.kernels import spans
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.plans.plan import Mitigation, Plan
from repackq.plans.shots import whole_shots

LEAST_READOUT, LEAST_MIRRORS = 32, 16
MIRROR_FRACTION = 0.05

_UNLEARNT = 2.0
"""Noise and an imperfect model leave about this much more spread than a determinant has."""

_FEW_SETTINGS = 4
_SHOTS_A_BLOCK = 8000
_MOST_BLOCKS = 32
_WITNESSES, _LEAST_WITNESS = 3, 256
_SHOTS_A_MIRROR = 1500


@dataclasses.dataclass(frozen=True)
class ReadoutNeed:
    """A guess at what the readout's calibration is worth.

    Attributes:
        costs: Shots × the variance that calibrating on zeros, and on ones, adds to the energy.
        unit: The energy that `costs` are in squares of.
        fraction: Of the budget, for both.
    """

    costs: FloatArray
    unit: float
    fraction: float


def readout_need(hamiltonian: Hamiltonian, rates: FloatArray, settings: int) -> ReadoutNeed:
    """Weighs how far a misread qubit moves the Z-only terms against the rest of the variance.

    The guess is made on the Hartree-Fock determinant if there is one, and else on random bits. A
    poor guess costs a few shots, as the optimum is flat.
    """
    n, paulis = hamiltonian.num_qubits, hamiltonian.paulis
    unit = float(np.abs(hamiltonian.coefficients).max())
    diagonal = bits.row_weights(paulis.x) == 0
    occupied = np.array([bit == "1" for bit in hamiltonian.hartree_fock or "0" * n])
    jumps, squares = np.zeros(n), np.zeros(n)
    for start, stop in spans(len(paulis), 1 << 15):
        held = bits.unpack(paulis.x[start:stop] | paulis.z[start:stop], n).astype(float)
        sizes = hamiltonian.coefficients[start:stop] / unit
        jumps += 2 * (sizes * diagonal[start:stop] * (1 - 2 * (held @ occupied % 2))) @ held
        squares += 4 * sizes**2 @ held
    unsure = hamiltonian.coefficients / unit
    if hamiltonian.hartree_fock is None:
        costs = squares @ rates / 2
    else:
        costs = (jumps**2 * np.array([~occupied, occupied]) * rates.T).sum(axis=1)
        unsure = _UNLEARNT * unsure[~diagonal]
    roots = np.sqrt(costs).sum()
    rest = math.sqrt(1.5 * costs.sum() + math.sqrt(settings) * float(unsure @ unsure))
    return ReadoutNeed(costs, unit, float(np.clip(roots / (roots + rest or 1), 0.06, 0.45)))


def ladder_shots(weights: FloatArray, shots: int) -> IntArray:
    """Whole shots near the weights: but for the largest, one number times powers of two.

    A job has one repetition count, so this is what keeps jobs few. It costs a few percent.
    """
    ideal = whole_shots(weights, shots)
    if len(ideal) <= _FEW_SETTINGS:
        return ideal
    ladders = (_ladder(ideal, base) for base in (4, 5, 6, 7))
    return min(ladders, key=lambda counts: float((ideal / counts) @ ideal))


def _ladder(ideal: IntArray, base: int) -> IntArray:
    """Rounds down, and doubles those that fall furthest short. The largest takes what is left."""
    counts = [_rung(wanted, base) for wanted in ideal.tolist()]
    left, largest = int(ideal.sum()) - sum(counts), int(ideal.argmax())
    for j in np.argsort(counts / ideal, kind="stable").tolist():
        step = _rung(2 * counts[j], base) - counts[j]
        nearer = counts[j] + step <= math.sqrt(2) * ideal[j]
        if j != largest and step <= left and (nearer or left > ideal[largest] // 2):
            counts[j], left = counts[j] + step, left - step
    counts[largest] += left
    return np.array(counts, np.int64)


def _rung(shots: int, base: int) -> int:
    """The largest base × 2^k that is at most `shots`. Below the base, any number will do."""
    return shots if shots < base else base << (shots // base).bit_length() - 1


def calibrated(
    plan: Plan, method: str, need: ReadoutNeed, readout: int, mirrors: int, seed: int
) -> Plan:
    """The plan with twirls, and with `readout` + `mirrors` more shots, for calibration."""
    size = block_circuits(plan.layout.device.gate if plan.layout else "cz")
    gates = np.array([setting.two_qubit_gates * (method != "readout") for setting in plan.settings])
    blocks = _blocks(np.array([setting.shots for setting in plan.settings]) * (gates > 0), size)
    # The circuits of a twirled setting run equally often. What does not divide goes to calibration.
    spare = [
        s.shots % (b * size) if 0 < b * size < s.shots else 0
        for s, b in zip(plan.settings, blocks, strict=True)
    ]
    settings = tuple(
        dataclasses.replace(setting, shots=setting.shots - extra)
        for setting, extra in zip(plan.settings, spare, strict=True)
    )
    counts = np.array([setting.shots for setting in settings])
    typical = int(np.sort(counts)[-min(2, len(counts))])
    base = typical // (typical & -typical) if plan.layout and len(counts) > _FEW_SETTINGS else 0

    def rounded(shots: float) -> int:
        return _rung(int(shots), base) if 0 < base < 8 else int(shots)

    probes: tuple[tuple[int, int], ...] = ()
    if mirrors and gates.any():
        wanted = int(np.clip(mirrors // _SHOTS_A_MIRROR, 4, 8 if size == 4 else 4))
        repetitions = rounded(mirrors / wanted / size)
        each = repetitions * size or mirrors // wanted
        exposure = np.cumsum(gates * counts.astype(float))
        places = (np.arange(mirrors // each) + 0.5) / (mirrors // each) * exposure[-1]
        probes = tuple((int(j), each) for j in np.searchsorted(exposure, places))
    readout += sum(spare) + mirrors - sum(shots for _, shots in probes)
    roots = np.sqrt(need.costs)
    ones = rounded(
        readout * np.clip(roots[1] / (roots.sum() or 1), 0.4, 0.6) * (4 / 3 if 0 < base < 8 else 1)
    )
    mitigation = Mitigation(method, (readout - ones, ones), tuple(blocks), size, probes, seed)
    return dataclasses.replace(plan, settings=settings, mitigation=mitigation)


def _blocks(shots: IntArray, size: int) -> list[int]:
    """Powers of two that grow with the shots, so that the twirls' noise stays the lesser.

    The largest settings get several blocks in any case: only the spread between blocks can show an
    error that a block does not cancel.
    """
    wanted = np.sqrt(np.maximum(shots / _SHOTS_A_BLOCK * 4 / size, 1))
    blocks = np.minimum(2 ** np.round(np.log2(wanted)), _MOST_BLOCKS) * (shots > 0)
    for j in np.argsort(-shots, kind="stable")[:_WITNESSES]:
        if size == 4 and shots[j] >= _LEAST_WITNESS:
            blocks[j] = max(blocks[j], 4)
    return blocks.astype(int).tolist()
