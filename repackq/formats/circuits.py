"""Circuit files."""

import os
import re
from typing import TYPE_CHECKING

import stim

from repackq.formats.text import read_text

if TYPE_CHECKING:
    import cirq


def load_circuit(path: str | os.PathLike[str]) -> "cirq.Circuit | stim.Circuit":
    """Reads a circuit, with q[k] as `cirq.LineQubit(k)`. Measurements stay."""
    text = read_text(path)
    if "OPENQASM" not in text:
        return stim.Circuit(text)
    import cirq
    from cirq.contrib.qasm_import import circuit_from_qasm

    circuit = circuit_from_qasm(re.sub(r"barrier[^;]*;", "", text))
    return circuit.transform_qubits(lambda q: cirq.LineQubit(int(str(q).rpartition("_")[2])))
