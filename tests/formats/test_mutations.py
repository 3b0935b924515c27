"""Damaged files give a result or an InputError, and never take much memory."""

import io
import random
import tracemalloc

import cirq
import numpy as np
import pytest

import repackq as rq
from repackq.formats.circuits.files import load_circuit
from tests.formats.reference import random_integrals
from tests.formats.samples import QASM2, QASM3, STIM, TEXT
from tests.support import DATA

PIECES = [
    *(bytes([byte]) for byte in b"\n \t,;:|\"'()[]{}#/*+-.^@$&=_0129eEdjIXYZQ\0\xff"),
    *(b"4000000000", b"9" * 400, b"1e999", b"1e308", b"nan", b"-1", b"null", b"[]", b"{}"),
    *(text.encode() for text in "−٣²ß"),
]


def mutated(data, rng):
    for _ in range(rng.choice((1, 1, 2, 4))):
        start = rng.randrange(len(data) + 1)
        stop = min(len(data), start + rng.choice((0, 1, 1, 3, 20)))
        other = rng.randrange(len(data) + 1)
        middle = rng.choice((b"", rng.choice(PIECES), rng.choice(PIECES), data[other : other + 12]))
        data = data[:start] if rng.random() < 0.05 else data[:start] + middle + data[stop:]
    return data


def integrals():
    one, two = random_integrals(2)
    np.savez(stream := io.BytesIO(), H1=one, H2=two, ECORE=1.0, NELEC=2)
    return stream.getvalue()


A, B = cirq.LineQubit.range(2)
BLOCK = cirq.FrozenCircuit(cirq.rx(0.5)(A), cirq.CNOT(A, B))
HAMILTONIANS = TEXT | {
    "fcidump": (DATA / "molecules" / "h2.fcidump").read_text(),
    "unrestricted fcidump": "&FCI NORB=1,NELEC=1,MS2=1,IUHF=1 /\n"
    + "".join(f"0.5 1 1 {k} {k}\n0.0 0 0 0 0\n" for k in (1, 1, 1, 0, 0))
    + "0.7 0 0 0 0\n",
    "fermions": "FermionOperator:\n0.5 [] +\n1.0 [1^ 0] +\n1.0 [0^ 1] +\n2.0 [2^ 2 0^ 0]",
    "cirq json": cirq.to_json(cirq.X(A) * cirq.Z(B) + 0.5 * cirq.Y(B), indent=None),
    "npz": integrals(),
}
CIRCUITS = {
    "qasm 2": QASM2,
    "qasm 3": QASM3,
    "stim circuit": STIM,
    "cirq circuit": cirq.to_json(cirq.Circuit(cirq.CircuitOperation(BLOCK)), indent=None),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", HAMILTONIANS | CIRCUITS)
def test_mutations_give_a_result_or_an_input_error(saved, name):
    load = load_circuit if name in CIRCUITS else rq.load_hamiltonian
    sample = (HAMILTONIANS | CIRCUITS)[name]
    data, rng = sample.encode() if isinstance(sample, str) else sample, random.Random(name)
    load(saved(data))
    refused = 0
    tracemalloc.start()
    try:
        for _ in range(40 if name in TEXT else 200):
            path = saved(mutated(data, rng))
            try:
                load(path)
            except rq.InputError as error:
                assert str(error).startswith(str(path))
                refused += 1
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert refused
