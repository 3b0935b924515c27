"""What a tool is given and what it gives back."""

from dataclasses import dataclass

import numpy as np

SHOTS = 1_000_000


@dataclass(frozen=True)
class Job:
    """A molecule, without its constant.

    Attributes:
        covariance: Of the terms on the CISD state, for a tool that cannot compute it.
    """

    labels: list[str]
    coefficients: list[float]
    electrons: int
    covariance: np.ndarray | None = None

    def fragment(self, group: list[int], gates: int | None) -> "Fragment":
        """Whole terms, with as many shots as any other group."""
        return Fragment({self.labels[i]: self.coefficients[i] for i in group}, 1.0, gates)


@dataclass(frozen=True)
class Fragment:
    """One setting.

    Attributes:
        shares: The coefficient of each dense label.
        weight: Its shots, up to a factor common to all settings.
        gates: The two-qubit gates of its circuit, or None if the tool gives no circuit.
    """

    shares: dict[str, float]
    weight: float
    gates: int | None
