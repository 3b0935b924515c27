"""The options that say how to read a Hamiltonian file."""

import functools
import os
from collections.abc import Callable
from typing import Any

import click

from repackq.errors import InputError

_OPTIONS: dict[str, dict[str, Any]] = {
    "format": {
        "metavar": "NAME",
        "help": "The Hamiltonian's format: text, csv, json, fcidump, npz or hdf5. "
        "By default it is recognised by content.",
    },
    "electrons": {
        "type": int,
        "help": 'The number of electrons, which "hf" needs if the file does not give it.',
    },
    "mapping": {
        "metavar": "NAME",
        "help": "The fermion-to-qubit mapping: jordan-wigner (default), bravyi-kitaev or parity.",
    },
    "cutoff": {"type": float, "help": "Drop mapped terms under this size.  [default: 1e-8]"},
    "reverse": {"is_flag": True, "help": "Read labels with qubit 0 on the right, as in Qiskit."},
    "key": {"metavar": "NAME", "help": "The entry to read from a file that holds several."},
    "num_qubits": {"type": int, "help": "The number of qubits, if more than the terms act on."},
}


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the options to a command, which gets those that were given as the dict `reading`."""

    @functools.wraps(command)
    def gather(*arguments: Any, **options: Any) -> Any:
        values = {name: options.pop(name) for name in _OPTIONS}
        reading = {name: v for name, v in values.items() if v is not None and v is not False}
        return command(*arguments, reading=reading, **options)

    for name, settings in reversed(_OPTIONS.items()):
        click.option(f"--{name.replace('_', '-')}", name, **settings)(gather)
    return gather


def _is_plan(path: str) -> bool:
    import zipfile

    if not os.path.isfile(path):  # a pipe can be read only once
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "header.npy" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def load_plan_or_hamiltonian(path: str, reading: dict[str, Any]) -> Any:
    """Reads either kind of file, by content."""
    import repackq as rq

    if not _is_plan(path):
        return rq.load_hamiltonian(path, **reading)
    if reading:
        option = next(iter(reading)).replace("_", "-")
        raise InputError(f"--{option} is for a Hamiltonian file; a plan holds its own")
    return rq.load_plan(path)
