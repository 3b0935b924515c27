"""Dividing a budget between settings and calibration, in sizes that make few jobs."""

import dataclasses
import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from repackq.arrays import FloatArray, IntArray
from repackq.devices.damping import readout_rates
from repackq.devices.twirling import block_circuits
from repackq.errors import InputError
from repackq.kernels import spans
from repackq.paulis import bits
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.plans.mitigation import Mitigation
from repackq.plans.plan import Plan, Prediction, with_shots
from repackq.plans.planner import Planner
from repackq.plans.request import PlanRequest
from repackq.plans.samples import History
from repackq.plans.shots import FEW_SETTINGS, ladder_shots, rung, whole_shots

LEAST_READOUT, LEAST_MIRRORS = 32, 16
_MIRROR_FRACTION = 0.05

_UNLEARNT = 2.0
"""Noise and an imperfect model leave about this much more spread than a determinant has."""

_SHOTS_A_BLOCK = 8000
_MOST_BLOCKS = 32
_CHECKED_SETTINGS, _LEAST_CHECKED = 3, 256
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


def round_seed(request: PlanRequest, history: History) -> int:
    """Chooses the twirls of the next round."""
    digest = hashlib.sha256(f"{request.twirl_seed} {len(history)}".encode()).digest()
    return int.from_bytes(digest[:7])


class CalibratedPlanner:
    """Takes calibration out of each budget, and leaves the rest to the planner of the settings."""

    def __init__(
        self,
        request: PlanRequest,
        inner: Planner,
        record: Callable[..., Mitigation],
        *,
        twirled: bool,
        mirrored: bool,
    ) -> None:
        self._request, self._inner, self._record, self._twirled = request, inner, record, twirled
        self._least = (LEAST_READOUT, LEAST_MIRRORS * mirrored)
        rates = readout_rates(request.layout, request.hamiltonian.num_qubits)
        self._need = readout_need(request.hamiltonian, rates, inner.least_shots)
        self._fractions = (self._need.fraction, _MIRROR_FRACTION * mirrored)

    @property
    def least_shots(self) -> int:
        return self._inner.least_shots + sum(self._least)

    def useful_rounds(self, shots: int) -> int:
        return self._inner.useful_rounds(shots) if shots >= 16 * self.least_shots else 1

    def rough_shots(self, precision: float) -> float:
        main = self._inner.rough_shots(precision) / (1 - sum(self._fractions))
        roots = np.sqrt(self._need.costs).sum() * (self._need.unit / precision)
        return main + float(roots**2 / self._need.fraction)

    def plan(self, shots: int, history: History = ()) -> Plan:
        readout, mirrors = self._calibration(shots)
        plan = self._inner.plan(shots - readout - mirrors, history)
        if mirrors and not any(map(plan.gates, plan.settings)):
            plan, mirrors = self._enlarged(plan, shots - readout), 0
        plan, fields = _calibrated(plan, self._need, readout, mirrors, twirled=self._twirled)
        method, seed = self._request.options.mitigation, round_seed(self._request, history)
        assert plan.prediction is not None
        added = self._need.unit * math.sqrt((self._need.costs / fields["readout"]).sum())
        prediction = Prediction(
            math.hypot(plan.prediction.std_error, added), plan.prediction.assumes
        )
        mitigation = self._record(method, seed=seed, **fields)
        if not history:
            mitigation.check_first_round(plan)
        return dataclasses.replace(plan, mitigation=mitigation, prediction=prediction)

    def _enlarged(self, plan: Plan, shots: int) -> Plan:
        """The same settings on more shots. The shares of "auto" stay right, and near the best."""
        if plan.method != "auto":
            return self._inner.plan(shots)
        weights = np.array([setting.shots for setting in plan.settings], float)
        counts = (ladder_shots if plan.layout else whole_shots)(weights, shots)
        assert plan.prediction is not None
        error = plan.prediction.std_error * math.sqrt(plan.shots / shots)
        prediction = Prediction(error, plan.prediction.assumes)
        return dataclasses.replace(with_shots(plan, counts), prediction=prediction)

    def _calibration(self, shots: int) -> tuple[int, int]:
        """The shots for the readout, and for mirror circuits."""
        if shots < self.least_shots:
            raise InputError(
                f"{shots} shots cannot cover {self._inner.least_shots} settings and their "
                f"calibration: give at least {self.least_shots} shots"
            )
        allocation = self._request.options.allocation
        extras = [fraction * (shots - self.least_shots) for fraction in self._fractions]
        # Shots that are given for each group are kept, if the budget has room beside them.
        if (
            isinstance(allocation, tuple)
            and (room := shots - sum(allocation) - sum(self._least)) >= 0
        ):
            mirrors = int(room * self._fractions[1] / sum(self._fractions))
            extras = [room - mirrors, mirrors]
        return self._least[0] + int(extras[0]), self._least[1] + int(extras[1])


def _calibrated(
    plan: Plan, need: ReadoutNeed, readout: int, mirrors: int, *, twirled: bool
) -> tuple[Plan, dict[str, Any]]:
    """The settings, and the twirls and calibration that take `readout` + `mirrors` more shots."""
    size = block_circuits(plan.layout.device.gate if plan.layout else "cz")
    gates = np.array([plan.gates(setting) * twirled for setting in plan.settings])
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
    base = typical // (typical & -typical) if plan.layout and len(counts) > FEW_SETTINGS else 0

    def rounded(shots: float) -> int:
        return rung(int(shots), base) if 0 < base < 8 else int(shots)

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
    fields = {"readout": (readout - ones, ones), "blocks": tuple(blocks), "mirrors": probes}
    return dataclasses.replace(plan, settings=settings), fields | {"block_circuits": size}


def _blocks(shots: IntArray, size: int) -> list[int]:
    """Powers of two that grow with the shots, so that the twirls' noise stays the lesser.

    The largest settings get several blocks in any case: only the spread between blocks can show an
    error that a block does not cancel.
    """
    wanted = np.sqrt(np.maximum(shots / _SHOTS_A_BLOCK * 4 / size, 1))
    blocks = np.minimum(2 ** np.round(np.log2(wanted)), _MOST_BLOCKS) * (shots > 0)
    for j in np.argsort(-shots, kind="stable")[:_CHECKED_SETTINGS]:
        if size == 4 and shots[j] >= _LEAST_CHECKED:
            blocks[j] = max(blocks[j], 4)
    return blocks.astype(int).tolist()
