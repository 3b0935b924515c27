"""`analyze --counts`, `verify` and `export`."""

import json

import pytest
import stim
from click.testing import CliRunner

import repackq as rq
from repackq.cli.main import main
from tests.support import DATA

H, COUNTS = DATA / "counts" / "h.txt", DATA / "counts" / "v1.json"


def run(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.output


def test_analyze_reports_the_energy_and_the_gain():
    data = run("analyze", H, "--counts", COUNTS, "--json")
    assert (data["energy"], data["shots"], data["settings"]) == (pytest.approx(5.35), 250, 3)
    assert data["gain"] == pytest.approx((data["original_std_error"] / data["std_error"]) ** 2)
    assert "original groups" in run("analyze", H, "--counts", COUNTS, "--weights", "covariance")


def test_options_stand_in_for_the_files_keys(tmp_path):
    bare = tmp_path / "bare.json"
    bare.write_text(json.dumps(json.loads(COUNTS.read_text())["settings"]))
    assert "bare.json" in run("analyze", H, "--counts", bare, code=2)
    options = ["--qubits", "2,0", "--bit-order", "right-to-left", "--json"]
    assert run("analyze", H, "--counts", bare, *options)["energy"] == pytest.approx(5.35)


def test_another_observable_from_a_run_directory(tmp_path):
    rq.estimate_energy({"ZI": 1.0, "IZ": 1.0}, "10", 50, run_dir=tmp_path / "run")
    (tmp_path / "o.txt").write_text("3 ZZ\n")
    assert (
        run("analyze", tmp_path / "o.txt", "--counts", tmp_path / "run", "--json")["energy"] == -3
    )
    assert "--weights" in run("analyze", tmp_path / "run", "--weights", "shots", code=2)


def test_plan_export_and_analyze(tmp_path):
    plan, out = tmp_path / "plan", tmp_path / "out"
    rq.make_plan(H, shots=4000).save(plan)
    assert run("verify", plan, "--json")["ok"] is True
    assert (
        run("export", plan, "--out", out, "--format", "stim", "--state", "10", "--json")["shots"]
        == 4000
    )
    assert run("verify", plan, "--circuits", out / "counts.json", "--json")["ok"] is True
    assert "no counts for setting 0" in run(
        "analyze", plan, "--counts", out / "counts.json", code=2
    )
    content = json.loads((out / "counts.json").read_text())
    for setting in content["settings"]:
        sampler = stim.Circuit.from_file(out / setting["name"]).compile_sampler(
            seed=setting["shots"]
        )
        setting["counts"] = sampler.sample(setting["shots"]).astype(int).tolist()
    (out / "counts.json").write_text(json.dumps(content))
    data = run("analyze", plan, "--counts", out / "counts.json", "--json")
    assert abs(data["energy"] - (0.5 - 1 + 2)) < 4 * data["std_error"]


def test_verify_exits_1_on_a_wrong_plan(tmp_path):
    plan = rq.make_plan(H, shots=100, method="sorted-insertion")
    rq.Plan(plan.hamiltonian, plan.settings[1:]).save(tmp_path / "plan")
    assert run("verify", tmp_path / "plan", "--json", code=1)["ok"] is False


def test_verify_checks_circuit_files_against_their_terms(tmp_path):
    listing, qasm = tmp_path / "circuits.json", tmp_path / "bell.qasm"
    text = COUNTS.read_text().replace('"clifford": "CX 0 1\\nH 0"', '"clifford_file": "bell.qasm"')
    listing.write_text(text)
    head = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\ncx q[0],q[1];\n'
    qasm.write_text(f"{head}h q[0];\n")
    verdict = " ".join(run("verify", H, "--circuits", listing).split())
    assert "3 circuits, as written in" in verdict and "measure all 5 terms" in verdict
    qasm.write_text(f"{head}h q[1];\n")
    data = run("verify", H, "--circuits", listing, "--json", code=1)
    assert data["ok"] is False
    assert [(f["circuit"], f["term"]) for f in data["failures"]] == [(2, "XX"), (2, "YY")]
    qasm.write_text(f"{head}t q[1];\n")
    message = run("verify", H, "--circuits", listing, code=2)
    assert all(part in message for part in ("line 8", "bell.qasm", "T(q(1))", "not a Clifford"))
