"""A plan: the settings whose sample means add up to the energy."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import stim

from repackq.cliffords.diagonal import Diagonal, as_tableau, diagonalize
from repackq.devices.layers import Layers
from repackq.devices.layout import Layout
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.plans.mitigation import Mitigation


@dataclass(frozen=True, eq=False)
class Setting:
    """One circuit to run, and what to read from it.

    Attributes:
        observable: This setting's shares of the coefficients. A share may be zero, and a Pauli
            outside the Hamiltonian may appear, with shares that cancel between settings.
        clifford: Unitary gates on the Hamiltonian's qubits that make every term Z-only.
        shots: How often to run it: at least once.
    """

    observable: Hamiltonian
    clifford: stim.Circuit
    shots: int

    @property
    def tableau(self) -> stim.Tableau:
        """The Clifford as a tableau on all of the Hamiltonian's qubits."""
        return as_tableau(self.clifford, self.observable.num_qubits)

    @cached_property
    def diagonal(self) -> Diagonal:
        """The Z string and the sign that the Clifford turns each term into."""
        return diagonalize(self.observable.paulis, self.tableau)

    @property
    def two_qubit_gates(self) -> int:
        return sum(
            len(gate.targets_copy()) // 2
            for gate in self.clifford.flattened()
            if stim.gate_data(gate.name).is_two_qubit_gate
        )

    def unread(self, paulis: Iterable[stim.PauliString]) -> stim.PauliString | None:
        """One of the Paulis that the Clifford does not make Z-only."""
        tableau = self.tableau
        return next((one for one in paulis if tableau(one).pauli_indices("XY")), None)


def tableau_and_diagonal(setting: Setting) -> tuple[stim.Tableau, Diagonal]:
    """Both, from one pass over the circuit. A tableau is slow to build and too large to keep."""
    tableau = setting.tableau
    if "diagonal" not in vars(setting):
        vars(setting)["diagonal"] = diagonalize(setting.observable.paulis, tableau)
    return tableau, setting.diagonal


@dataclass(frozen=True)
class Prediction:
    """The standard error that a plan expects, and what that assumes of the state."""

    std_error: float
    assumes: str


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """H = constant + Σ_j O_j, with a Clifford and a number of shots for each O_j.

    A plan does not depend on the state, so one plan serves any number of them.

    Attributes:
        layout: The device and the place of each qubit on it, if the plan is for one. Then the
            Cliffords hold two-qubit gates only where the device can run them.
        mitigation: The twirls and the calibration, if errors are mitigated.
        symmetries: Signed Pauli strings that every setting reads. Only shots in which all of them
            are +1 are kept.
    """

    hamiltonian: Hamiltonian
    settings: tuple[Setting, ...]
    method: str = "custom"
    prediction: Prediction | None = None
    layout: Layout | None = None
    mitigation: Mitigation | None = None
    symmetries: tuple[stim.PauliString, ...] = ()

    @property
    def shots(self) -> int:
        """The whole budget, calibration included."""
        calibration = self.mitigation.shots if self.mitigation else 0
        return sum(setting.shots for setting in self.settings) + calibration

    def layers(self, setting: Setting) -> Layers:
        """A setting's Clifford in the layers that run."""
        if self.layout is None:
            return Layers.from_stim(setting.clifford, self.hamiltonian.num_qubits)
        return self.layout.layers(setting.clifford)

    def gates(self, setting: Setting) -> int:
        """The two-qubit gates that run for a setting: those of the layout's frame do not."""
        has_frame = self.layout is not None and len(self.layout.frame)
        return self.layers(setting).gates if has_frame else setting.two_qubit_gates

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the plan to a file, atomically. `load_plan` reads it back."""
        from repackq.plans.plan_file import save_plan

        save_plan(self, path)

    def __repr__(self) -> str:
        where = f" on {self.layout.device.name}" if self.layout else ""
        return f"<Plan: {self.method}, {len(self.settings)} settings, {self.shots} shots{where}>"


def with_shots(plan: Plan, counts: Iterable[int]) -> Plan:
    """The same settings and shares on other numbers of shots, which leaves them unbiased."""
    pairs = zip(plan.settings, counts, strict=True)
    return replace(plan, settings=tuple(replace(one, shots=int(count)) for one, count in pairs))
