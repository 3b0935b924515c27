"""Estimate ⟨ψ|H|ψ⟩ in few shots, with an error bar that holds.

The names in `__all__` are the public interface. Each is imported on first use, so that the
command line starts at once.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "errors": ["ExecutionError", "InputError", "VerificationError"],
    "paulis.hamiltonian": ["Hamiltonian"],
    "formats.hamiltonians": ["as_hamiltonian", "load_hamiltonian"],
    "formats.export": ["to_cirq", "to_openfermion"],
    "grouping.grouping": ["Grouping"],
    "grouping.sorted_insertion": ["sorted_insertion"],
    "grouping.adhoc": ["repack_adhoc"],
    "grouping.posthoc": ["repack_posthoc"],
    "planning.plan": ["Plan", "Setting"],
    "planning.make_plan": ["make_plan"],
    "planning.plan_file": ["load_plan"],
    "planning.verify": ["verify"],
    "planning.variance": ["exact_variance", "variance_parts"],
    "planning.diagnostics": ["covariance_diagnostic", "insertion_gain"],
    "models.families": ["clique_hamiltonian", "random_hamiltonian"],
    "models.lattices": ["heisenberg_hamiltonian", "hubbard_hamiltonian", "ising_hamiltonian"],
    "models.molecules": ["molecule_hamiltonian"],
    "estimation.samples": ["Samples"],
    "estimation.result": ["Result"],
    "estimation.estimator": ["analyze"],
    "estimation.from_counts": ["estimate_from_counts"],
    "execution.execute": ["execute"],
    "execution.estimate": ["estimate_energy"],
    "execution.stored": ["analyze_run"],
    "campaigns.run": ["run_campaign"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'repackq' has no attribute {name!r}")
    value = getattr(importlib.import_module(f"repackq.{_HOME_OF[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return __all__
