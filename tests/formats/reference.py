"""Plain references and writers for the readers' tests."""

import itertools

import numpy as np
import openfermion as of
import pytest


def assert_same(h, operator):
    """`h` has the terms of an OpenFermion qubit operator, and no others."""
    ours = {(): h.constant}
    for label, value in h.terms():
        ours[tuple((k, letter) for k, letter in enumerate(label) if letter != "I")] = value
    for term in ours.keys() | operator.terms.keys():
        assert ours.get(term, 0) == pytest.approx(operator.terms.get(term, 0), abs=1e-7), term


def determinant_energy(h, state):
    return h.constant + sum(
        value * (-1) ** sum(pair == ("Z", "1") for pair in zip(label, state, strict=True))
        for label, value in h.terms()
        if not label.strip("IZ")
    )


def random_integrals(n, kind="eightfold", seed=0):
    rng = np.random.default_rng(seed)
    one, two = (
        rng.normal(size=(n,) * rank)
        + (1j * rng.normal(size=(n,) * rank) if kind == "complex" else 0)
        for rank in (2, 4)
    )
    two = two + two.transpose(1, 0, 3, 2).conj()
    two = two + two.transpose(2, 3, 0, 1)
    if kind == "eightfold":
        two = two + two.transpose(1, 0, 2, 3)
        two = two + two.transpose(2, 3, 0, 1)
    return one + one.conj().T, two


def spin_orbital_operator(core, one, two):
    """The textbook Hamiltonian. `one[s]` and `two[s][t]` are the integrals for those spins."""
    operator, orbitals = of.FermionOperator((), core), range(len(one[0]))
    for s, (p, q) in itertools.product((0, 1), itertools.product(orbitals, repeat=2)):
        operator += of.FermionOperator(((2 * p + s, 1), (2 * q + s, 0)), complex(one[s][p, q]))
        for t, (u, v) in itertools.product((0, 1), itertools.product(orbitals, repeat=2)):
            factors = ((2 * p + s, 1), (2 * u + t, 1), (2 * v + t, 0), (2 * q + s, 0))
            operator += of.FermionOperator(factors, complex(two[s][t][p, q, u, v]) / 2)
    return operator


def integral_lines(tensor, keep=lambda *index: True, names=(None, None)):
    """FCIDUMP lines. `names` renumbers the first and the second pair of indices."""
    lines = []
    for index in np.ndindex(tensor.shape):
        if keep(*index) and tensor[index] != 0:
            numbers = [names[k // 2](p) if names[k // 2] else p + 1 for k, p in enumerate(index)]
            value = complex(tensor[index])
            text = f"({value.real!r},{value.imag!r})" if value.imag else repr(value.real)
            lines.append(" ".join([text, *map(str, [*numbers, 0, 0][:4])]) + "\n")
    return "".join(lines)


def lower(*index):
    return all(p >= q for p, q in zip(index[::2], index[1::2], strict=True))


def unique(*index):
    return lower(*index) and index[:2] >= index[2:]
