import json

import pytest
from click.testing import CliRunner

from repackq.cli.main import main
from tests.support import DATA

LIH = str(DATA / "molecules" / "lih.fcidump")


def info(*arguments):
    return CliRunner().invoke(main, ["info", *map(str, arguments)])


def test_json_holds_the_counts_and_norms():
    data = json.loads(info(LIH, "--json").stdout)
    assert (data["qubits"], data["terms"], data["hartree_fock"]) == (12, 630, "111100000000")
    assert (data["constant"], data["one_norm"]) == pytest.approx((-4.135867179, 12.341365))


def test_the_mapping_changes_the_hartree_fock_state():
    data = json.loads(info(LIH, "--mapping", "bravyi-kitaev", "--json").stdout)
    assert data["hartree_fock"] == "101000000000"


def test_the_summary_says_how_the_file_was_read(tmp_path):
    path = tmp_path / "h.csv"
    path.write_bytes("label;value\nXIZ;0,5\n".encode("utf-16"))
    output = info(path, "--reverse").stdout
    for fact in ("UTF-16", "semicolons", "qubit 0 on the right", "+5.000000e-01 ZIX"):
        assert fact in output


def test_bad_input_exits_with_2(tmp_path):
    result = info(tmp_path / "absent")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "absent: no such file" in result.stderr
