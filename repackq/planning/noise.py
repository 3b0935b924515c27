"""What noise does to a setting's covariance, so that "auto" weighs gates against shots."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import stim

from repackq.arrays import FloatArray
from repackq.cliffords.diagonal import as_tableau, diagonalize
from repackq.devices.damping import NoiseModel, readout_rates
from repackq.devices.layers import Layers
from repackq.devices.layout import Layout
from repackq.mitigation.symmetries import LEAST_KEPT, let_through, read_by, table_of
from repackq.paulis import bits
from repackq.paulis.table import PauliTable
from repackq.plans.prepared import Prepared
from repackq.plans.samples import History

_CALIBRATION = 100.0
"""Shots × the squared relative error that calibration leaves in the gates' damping."""

AMPLIFIED = 2.0
"""The noise level whose covariance stands for those of all the levels of an extrapolation."""

_DEEPEST = 200
"""Layers of a state whose noise is weighed. Beyond them no signal is left to plan for."""

_UNKNOWN_MEAN = 0.05
"""The square of a mean that the planner has missed, against the variance that it believes."""


@dataclass(frozen=True, eq=False)
class NoisyCovariance:
    """The planner's noise hook. Its result is such that shots × (variance + bias²) is minimised.

    If independent events of probability p flip the terms in the columns of A, the corrected
    readings have second moments exp(4 A p Aᵀ) ∘ (C + μμᵀ). A setting's remaining bias b_j is linear
    in its shares, and (Σ b_j)² ≤ Σ b_j² / m_j, which has the form of one more covariance.

    Attributes:
        residue: The part of the gates' bias that the mitigation is expected to leave.
        budget: The shots of the whole run, if they are fixed.
        state: The state's circuit, if its noise is amplified and corrected too.
        symmetries: Errors that these detect cost a shot, and add next to nothing to the spread.
        shots: The size of the run, against which a bias is weighed.
        placed: The circuits that are already on the layout's couplers.
    """

    layout: Layout | None
    residue: float
    budget: int | None = None
    state: Prepared | None = None
    symmetries: tuple[stim.PauliString, ...] = ()
    shots: float = 0.0
    placed: frozenset[str] = frozenset()
    _known: dict[tuple[bytes, str], tuple[FloatArray, FloatArray, float]] = field(
        default_factory=dict
    )

    def for_round(self, shots: float, history: History) -> "NoisyCovariance":
        total = self.budget or shots + sum(one.plan.shots for one in history)
        placed = frozenset(str(s.clifford) for one in history for s in one.plan.settings)
        return replace(self, shots=total, placed=placed)

    @cached_property
    def _model(self) -> NoiseModel:
        return NoiseModel(self.layout, self.state.wires if self.state else ())

    def __call__(
        self, paulis: PauliTable, clifford: stim.Circuit, covariance: FloatArray, means: FloatArray
    ) -> FloatArray:
        text = str(clifford)
        as_it_is = self.layout is None or text in self.placed
        key = paulis.keys().tobytes(), text if as_it_is else ""
        if (known := self._known.get(key)) is None:
            if len(self._known) > 2000:
                self._known.clear()
            known = self._known[key] = self._noise(paulis, clifford if as_it_is else None)
        excess, damping, kept = known
        products = np.outer(means, means)
        unsure = np.diag(_UNKNOWN_MEAN * covariance.diagonal())
        price = self.shots * self.residue**2 + _CALIBRATION
        bias = price * np.outer(damping, damping) * (products + unsure)
        return (covariance + excess * (covariance + products)) / kept + bias

    def _noise(
        self, paulis: PauliTable, clifford: stim.Circuit | None
    ) -> tuple[FloatArray, FloatArray, float]:
        """Each second moment's relative growth, each term's −log damping, and the shots kept."""
        n, layout = paulis.num_qubits, self.layout
        if clifford is None:
            assert layout is not None
            clifford = layout.synthesize(paulis, trials=3)
        tableau, count = as_tableau(clifford, n), len(paulis)
        if self.symmetries:
            paulis = PauliTable.concatenate(
                [paulis, table_of(read_by(self.symmetries, tableau), n)]
            )
        masks = diagonalize(paulis, tableau).masks
        events, rates = bits.unpack(masks, n).astype(float), readout_rates(layout, n).mean(axis=1)
        damping = np.zeros(count)
        if layout is not None or self.state is not None:
            layers = layout.layers(clifford) if layout else Layers.from_stim(clifford, n)
            flipped, chances = self._model.flips(layers, masks)
            damping = 2 * flipped[:count] @ chances
            if self.state is not None:
                whole = self.state.then(layers)
                last = Layers(whole.turns[-_DEEPEST - 1 :], whole.pairs[-_DEEPEST:])
                flipped, chances = self._model.flips(last, masks)
                chances *= AMPLIFIED
            events, rates = np.hstack([events, flipped]), np.append(rates, chances)
        detected = events[count:].sum(axis=0) > 0
        overlap = (events[:count] * let_through(rates, detected)) @ events[:count].T
        kept = max(np.exp(-rates @ detected), LEAST_KEPT)
        return np.expm1(4 * overlap / max(1.0, overlap.max() / 2)), damping, kept
