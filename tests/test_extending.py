"""The back end and the mitigation of docs/extending.md work, with one line of the registry each."""

import re
import sys
from pathlib import Path
from types import ModuleType

import cirq
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm

import repackq as rq
from repackq import registry
from tests.support import molecule

PAGE = (Path(__file__).parents[1] / "docs" / "extending.md").read_text(encoding="utf-8")
HARTREE_FOCK = -2.098545937


@pytest.fixture(autouse=True)
def files(monkeypatch):
    for path, source in re.findall(r"```py\n# (\S+)\.py\n(.*?)```", PAGE, re.S):
        monkeypatch.setitem(sys.modules, name := path.replace("/", "."), ModuleType(name))
        exec(source, vars(sys.modules[name]))


class Client:
    def run_qasm(self, text, shots):
        result = cirq.Simulator(seed=shots).run(circuit_from_qasm(text), repetitions=shots)
        return result.data.sort_index(axis=1)


def test_the_back_end_gives_the_energy(monkeypatch):
    monkeypatch.setattr(registry, "BACKENDS", ["backends.qasm_client:QasmBackend"])
    result = rq.estimate_energy({"ZI": 1.0, "IZ": 0.25}, "10", shots=100, sampler=Client())
    assert result.energy == pytest.approx(-0.75)


def test_the_mitigation_gives_the_energy(monkeypatch):
    monkeypatch.setitem(registry.MITIGATIONS, "predicted", "mitigation.predicted:PredictedDamping")
    call = {"device": "willow_pink", "method": "adhoc", "seed": 1}
    result = rq.estimate_energy(molecule("h4"), "hf", 10**7, mitigation="predicted", **call)
    errors = {name: abs(energy - HARTREE_FOCK) for name, energy in result.corrections.items()}
    assert errors["gates"] < 1e-3 < errors["readout"]
