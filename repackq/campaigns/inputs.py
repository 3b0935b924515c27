"""What a point takes in, held by content, so that it can be hashed and sent to any worker."""

import hashlib
import io
import json
import pickle
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import stim

from repackq.devices.config import config_path, config_values, load_device
from repackq.devices.device import Device
from repackq.errors import InputError
from repackq.formats.counts.outcomes import is_from
from repackq.formats.operators.hamiltonians import as_hamiltonian
from repackq.formats.operators.pairs import as_number
from repackq.formats.text import read_bytes, read_text
from repackq.models.molecules import is_xyz_file
from repackq.states.amplitudes import is_scipy_sparse


@dataclass(frozen=True)
class Input:
    """A Hamiltonian, a state or a device.

    Attributes:
        name: What tables and messages call it. It is no part of `digest`.
        kind: What `content` is. "file": its bytes. "model": its name and arguments. "operator" or
            "pickled": a pickled Hamiltonian or state. "circuit": Cirq's JSON. "device": a
            `Device`. "table": a dict of numbers, words and inputs. "unreadable": the reason.
        digest: A SHA-256 of what it holds.
    """

    name: str
    kind: str
    digest: str
    content: Any = field(compare=False, repr=False)


def digest_of(value: Any) -> str:
    """A SHA-256 of bytes, or of JSON values, among which an `Input` stands for its content."""
    if not isinstance(value, bytes):
        value = json.dumps(value, sort_keys=True, default=lambda one: one.digest).encode()
    return hashlib.sha256(value).hexdigest()


def file_input(name: str, folder: Path) -> Input:
    """Reads a file once, so that what is hashed is what is run."""
    try:
        data, _ = read_bytes(folder / Path(name).expanduser())
    except (InputError, RuntimeError) as error:
        return Input(name, "unreadable", digest_of(["unreadable", name]), f"{name}: {error}")
    return Input(name, "file", digest_of(data), data)


def model_input(model: str, arguments: dict[str, Any], folder: Path) -> Input:
    name = f"{model}({', '.join(f'{key}={value}' for key, value in arguments.items())})"
    if is_xyz_file(atoms := arguments.get("atoms", "")):
        arguments = arguments | {"atoms": read_text(folder / Path(atoms).expanduser())}
    plain = {
        k: int(v) if isinstance(v, float) and v.is_integer() else v for k, v in arguments.items()
    }
    return Input(name, "model", digest_of(["model", model, plain]), (model, arguments))


def operator_input(operator: Any) -> Input:
    h = as_hamiltonian(operator)
    facts = [h.digest(), repr(h.qubits), h.electrons, h.hartree_fock, h.source.get("mapping")]
    digest = digest_of(facts)
    return Input(f"operator-{digest[:8]}", "operator", digest, pickle.dumps(h, protocol=5))


def state_input(state: Any) -> Input:
    """An array, a table of amplitudes, a sparse vector or a circuit."""
    cirq = sys.modules.get("cirq")
    if (facts := _facts_of(state)) is not None:
        digest = digest_of(repr(facts).encode())
        return Input(f"state-{digest[:8]}", "pickled", digest, pickle.dumps(state, protocol=5))
    if isinstance(state, np.ndarray) and state.dtype.kind in "biufc":
        buffer = io.BytesIO()
        np.save(buffer, state.astype(np.complex128))
        kind, name, data = "file", "vector-{}.npy", buffer.getvalue()
    elif isinstance(state, stim.Circuit):
        kind, name, data = "file", "circuit-{}.stim", str(state).encode()
    elif cirq and isinstance(state, cirq.AbstractCircuit):
        try:
            kind, name, data = "circuit", "circuit-{}", cirq.to_json(state).encode()
        except (TypeError, ValueError) as error:
            raise InputError(f"a campaign needs circuits that Cirq can save: {error}") from error
    else:
        raise InputError(
            'a state is "hf", "cisd", "fci", a bitstring in quotes, a file, a table of amplitudes, '
            f"or from Python a circuit or an array; got {state!r:.60}"
        )
    digest = digest_of(data)
    return Input(name.format(digest[:8]), kind, digest, data)


def _facts_of(state: Any) -> Any:
    """All that decides a state that has no file of its own, or None if it is not of those."""
    if isinstance(state, Mapping):
        return sorted((str(bits), as_number(amplitude)) for bits, amplitude in state.items())
    if is_scipy_sparse(state):
        entries = state.tocoo()
        return entries.shape, [part.tolist() for part in (entries.row, entries.col, entries.data)]
    if is_from(state, "qiskit") and hasattr(state, "layout"):
        from qiskit import qasm3

        return qasm3.dumps(state), state.layout and state.layout.final_index_layout()
    return None


def table_input(name: str, table: dict[str, Any]) -> Input:
    return Input(name, "table", digest_of(table), table)


def device_input(device: Any, folder: Path) -> Input:
    """A device, known by its config's values, so that a new comment does not buy shots again."""
    if isinstance(device, Device):
        name, values = device.name, device.to_json()
    elif isinstance(device, str):
        own = folder / Path(device).expanduser()
        path = own if (shipped := config_path(device)) == Path(device) else shipped
        name, device = device, load_device(path)
        values = config_values(path)
    else:
        raise InputError(f"device must be a name or a TOML file; got {device!r:.60}")
    physical = {key: value for key, value in values.items() if key not in ("name", "description")}
    return Input(name, "device", digest_of(physical), device)
