"""Post-selection on symmetries, around any mitigation.

Keeping the shots in which every symmetry reads +1 gives a setting's observable O the mean
⟨OΠ⟩ / ⟨Π⟩, where Π is the average of all products of the symmetries. Both are sums of Pauli
strings that the setting reads, so each string is corrected like any term, and then the ratio is
taken. With no mitigation, that is exactly the mean of the shots that pass.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import stim

from repackq.arrays import FloatArray, IntArray
from repackq.cliffords.diagonal import diagonalize
from repackq.mitigation.symmetries import read_by, table_of
from repackq.paulis import bits
from repackq.paulis.counts import Counts
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.paulis.table import PauliTable
from repackq.plans.mitigation import Mitigated
from repackq.plans.plan import Setting
from repackq.plans.samples import Round

Correct = Callable[[Sequence[Round]], Mitigated]

_LEAST_PASSED = 2
"""A setting in which fewer shots pass has no spread to show, and is not post-selected."""


def post_selected(rounds: Sequence[Round], correct: Correct, unit: float) -> Mitigated:
    """What `correct` gives, for the shots that pass."""
    settings = [
        _Projected.of(setting, one.symmetries, counts)
        for one in rounds
        for setting, counts in zip(one.plan.settings, one.samples.counts, strict=True)
    ]

    def corrected(ratios: Sequence[float], norms: Sequence[float]) -> Mitigated:
        stream = (s.linearised(r, d) for s, r, d in zip(settings, ratios, norms, strict=True))
        plans = [
            replace(r.plan, settings=tuple(next(stream) for _ in r.plan.settings)) for r in rounds
        ]
        return correct([replace(one, plan=plan) for one, plan in zip(rounds, plans, strict=True)])

    # The first pass finds each ratio, and the second its error, as the mean of (O − ratio) Π / ⟨Π⟩.
    first = corrected([0.0] * len(settings), [1.0] * len(settings))
    found = [one.ratios(sums) for one, sums in zip(settings, first.sums, strict=True)]
    norms = [norm for _, norm in found]
    ratios = [
        float(one.setting.observable.coefficients @ means)
        for one, (means, _) in zip(settings, found, strict=True)
    ]
    second = corrected(ratios, norms)
    spreads = [
        replace(spread, mean=spread.mean + (ratio + one.constant(ratio, norm)) / unit)
        for one, spread, ratio, norm in zip(settings, second.spreads, ratios, norms, strict=True)
    ]
    sums = [
        one.ratios(part)[0] * one.setting.shots
        for one, part in zip(settings, second.sums, strict=True)
    ]
    return replace(second, spreads=spreads, sums=sums)


def kept_fraction(rounds: Sequence[Round]) -> float:
    """The part of the settings' shots that passed, at the chip's own noise level."""
    pairs = [
        (_passed(setting, one.symmetries, counts), counts.shots)
        for one in rounds
        for setting, counts in zip(one.plan.settings, one.samples.counts, strict=True)
    ]
    return sum(kept for kept, _ in pairs) / sum(shots for _, shots in pairs) if pairs else 1.0


def _images(setting: Setting, symmetries: Sequence[stim.PauliString]) -> list[stim.PauliString]:
    """Generators of the symmetries that the setting reads, as its Clifford finds them."""
    return read_by(list(filter(None, map(setting.measurement.image, symmetries))), setting.tableau)


def _passed(setting: Setting, symmetries: Sequence[stim.PauliString], counts: Counts) -> int:
    n, symmetries = counts.num_qubits, _images(setting, symmetries)
    read = diagonalize(table_of(symmetries, n), setting.tableau)
    passes = np.ones(len(counts.counts), bool)
    for symmetry, mask, sign in zip(symmetries, read.masks, read.signs, strict=True):
        passes &= bits.row_weights(counts.outcomes & mask) % 2 == (sign != symmetry.sign)
    return int(counts.counts @ passes)


@dataclass(frozen=True, eq=False)
class _Projected:
    """A setting's terms, and the identity, times each product of the symmetries.

    Attributes:
        strings: The distinct ones among those, with the identity first.
        rows, signs: Term i times product g is signs[i, g] × strings[rows[i, g]]. The last i is
            the identity.
    """

    setting: Setting
    strings: PauliTable
    rows: IntArray
    signs: FloatArray

    @classmethod
    def of(
        cls, setting: Setting, symmetries: Sequence[stim.PauliString], counts: Counts
    ) -> "_Projected":
        n, paulis = counts.num_qubits, setting.observable.paulis
        products = [stim.PauliString(n)]
        enough = _passed(setting, symmetries, counts) >= _LEAST_PASSED
        for symmetry in _images(setting, symmetries) if enough else ():
            products += [product * symmetry for product in products]
        left, right = (
            PauliTable.concatenate([paulis, table_of(products[:1], n)]),
            table_of(products, n),
        )
        x, z = (
            (a[:, None] ^ b).reshape(-1, b.shape[1])
            for a, b in ((left.x, right.x), (left.z, right.z))
        )
        every = PauliTable(x, z, n)
        _, firsts, rows = np.unique(every.keys(), axis=0, return_index=True, return_inverse=True)
        # After the setting's circuit all are Z strings, which multiply without a further sign.
        a, b, ab = (diagonalize(table, setting.tableau).signs for table in (left, right, every))
        values = b * [product.sign.real for product in products]
        shape = (len(left), len(products))
        return cls(
            setting, every[firsts], rows.reshape(shape), np.outer(a, values) * ab.reshape(shape)
        )

    def linearised(self, ratio: float, norm: float) -> Setting:
        """The setting with the observable (O − ratio) Π / norm, less its `constant`."""
        observable = Hamiltonian(self.strings[1:], self._coefficients(ratio, norm)[1:])
        return replace(self.setting, observable=observable)

    def constant(self, ratio: float, norm: float) -> float:
        return float(self._coefficients(ratio, norm)[0])

    def ratios(self, sums: FloatArray) -> tuple[FloatArray, float]:
        """⟨PΠ⟩ / ⟨Π⟩ of each term, and ⟨Π⟩, from the strings' sums over the setting's shots."""
        means = np.append(1.0, sums / self.setting.shots)
        *projected, norm = (self.signs * means[self.rows]).mean(axis=1)
        norm = max(float(norm), 1 / self.setting.shots)
        return np.array(projected) / norm, norm

    def _coefficients(self, ratio: float, norm: float) -> FloatArray:
        shares = np.append(self.setting.observable.coefficients, -ratio)
        parts = shares[:, None] * self.signs / (norm * self.signs.shape[1])
        return np.bincount(self.rows.ravel(), parts.ravel()).astype(float)
