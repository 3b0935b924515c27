"""The commands for parameters, observables and density matrices."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from repackq.cli.main import main
from tests.support import DATA

H2 = DATA / "molecules" / "h2.fcidump"


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)))


@pytest.fixture
def ansatz(tmp_path):
    gates = "ry(theta) q[2]; cx q[2], q[3]; cx q[2], q[1]; cx q[1], q[0]; x q[0]; x q[1];"
    (path := tmp_path / "h2.qasm").write_text(f"OPENQASM 3; input float theta; qubit[4] q; {gates}")
    return path


def test_a_sweep_is_printed_as_json_and_as_a_table(ansatz):
    words = ["observables", H2, "--also", "number", "--state", ansatz, "--shots", 20_000]
    words += ["--params", "theta=-0.226:0:2", "--seed", 1]
    data = json.loads(run(*words, "--json").stdout)
    assert data["points"] == [[-0.226], [0.0]] and data["shots"] == 20_000
    assert np.array(data["values"]) == pytest.approx(np.array([[-1.137, 2], [-1.117, 2]]), abs=0.01)
    head, first, *_ = run(*words, "--device", "willow_pink").stdout.splitlines()
    assert head.split() == ["theta", "h2.fcidump", "number"] and first.count("±") == 2


def test_estimate_takes_one_point(ansatz):
    words = ["estimate", H2, "--state", ansatz, "--shots", 20_000, "--seed", 1, "--json"]
    energy = json.loads(run(*words, "--params", "theta=-0.226").stdout)["energy"]
    assert energy == pytest.approx(-1.137, abs=0.008)
    assert "--params" in run(*words).stderr
    assert "theta=0.1" in run(*words, "--params", "theta").stderr


def test_density_matrices_are_saved(tmp_path):
    words = ["rdms", H2, "--state", "hf", "--shots", 2000, "--seed", 1, "--out"]
    assert run(*words, tmp_path / "rdms.npz").exit_code == 0
    assert np.load(tmp_path / "rdms.npz")["two_body"][0, 1, 1, 0] == pytest.approx(1, abs=0.05)
    assert "cannot be written" in run(*words, tmp_path / "none" / "rdms.npz").stderr
