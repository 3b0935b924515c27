"""The models by name, for files that can hold only names and plain values."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from repackq.errors import InputError, one_of
from repackq.models.families import clique_hamiltonian, random_hamiltonian
from repackq.models.lattices import heisenberg_hamiltonian, hubbard_hamiltonian, ising_hamiltonian
from repackq.models.molecules import molecule_hamiltonian
from repackq.paulis.hamiltonian import Hamiltonian

MODELS: dict[str, Callable[..., Hamiltonian]] = {
    "clique": clique_hamiltonian,
    "heisenberg": heisenberg_hamiltonian,
    "hubbard": hubbard_hamiltonian,
    "ising": ising_hamiltonian,
    "molecule": molecule_hamiltonian,
    "random": random_hamiltonian,
}


def check_model(name: str, arguments: Mapping[str, Any]) -> None:
    """Checks a model's name and the names of its arguments, without building it."""
    signature = inspect.signature(MODELS[one_of("model", name, MODELS)])
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise InputError(
            f'the model "{name}" takes {", ".join(signature.parameters)}: {error}'
        ) from error


def build_model(name: str, arguments: Mapping[str, Any]) -> Hamiltonian:
    """The named model's Hamiltonian."""
    check_model(name, arguments)
    return MODELS[name](**arguments)
