import dataclasses
import json

import pytest
import stim
from click.testing import CliRunner

import repackq as rq
from repackq.cli.main import main
from repackq.cli.results import rounded
from tests.support import DATA

LIH = str(DATA / "molecules" / "lih.fcidump")


def run(*arguments, status=0):
    done = CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return json.loads(done.stdout) if "--json" in arguments else done


def test_the_example_reaches_chemical_accuracy():
    answer = run("estimate", "--example", "lih", "--seed", 1, "--json")
    assert answer["std_error"] <= 1.6e-3
    assert answer["energy"] == pytest.approx(answer["exact_energy"], abs=4 * answer["std_error"])


def test_estimate_spends_its_budget_and_equals_the_python_call():
    options = ["--state", "hf", "--shots", "2e3", "--commutation", 4, "--seed", 3]
    answer = run("estimate", LIH, *options, "--json")
    result = rq.estimate_energy(LIH, "hf", shots=2000, commutation=4, seed=3)
    assert (answer["energy"], answer["shots"]) == (result.energy, 2000)
    assert "±" in run("estimate", LIH, *options).stdout


def test_plan_shows_sorted_insertions_shots_for_the_same_error():
    answer = run("plan", LIH, "--shots", 20_000, "--prior", "hf", "--json")
    cost = answer["sorted_insertion_shots"] * answer["predicted_std_error"] ** 2
    assert cost == pytest.approx(2.512, rel=0.01)  # the authors' figure on Hartree-Fock


def test_verify_passes_a_saved_plan_and_fails_a_broken_one(tmp_path):
    path = tmp_path / "lih.plan"
    answer = run("plan", LIH, "--shots", 5000, "--method", "adhoc", "--out", path, "--json")
    assert (answer["terms"], answer["settings"], answer["shots"]) == (630, 43, 5000)
    assert run("verify", path, "--json")["ok"] is True
    plan = rq.load_plan(path)
    broken = dataclasses.replace(plan.settings[0], clifford=stim.Circuit("H 0"))
    dataclasses.replace(plan, settings=(broken, *plan.settings[1:])).save(path)
    assert run("verify", path, "--json", status=1)["ok"] is False


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["estimate"], "--example lih"),
        (["estimate", "absent.txt", "--state", "hf", "--shots", 9], "absent.txt"),
        (["estimate", LIH, "--state", "hf", "--shots", 9], "at least 43"),
        (["estimate", LIH, "--state", "hf", "--shots", "many"], "not a whole number"),
        (["plan", LIH, "--shots", 99, "--out", "absent/x.plan"], "cannot write"),
        (["verify", LIH], "not a plan"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(arguments, message):
    done = run(*arguments, status=2)
    assert message in done.stderr
    assert done.stdout == ""


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(-7.8823244, 1.6e-3, "-7.88232"), (-3.43651e-17, 7e-21, "-3.436510e-17"), (2.5, 0, "2.5")],
)
def test_energies_are_printed_to_their_errors_third_digit(value, error, text):
    assert rounded(value, error) == text


def test_h4_from_tangelos_files(shared_data):
    h, circuit = (shared_data / "public" / f"tangelo_h4{end}" for end in (".data", "_uccsd.qasm"))
    answer = run("estimate", h, "--state", circuit, "--shots", 400_000, "--seed", 0, "--json")
    assert answer["energy"] == pytest.approx(-1.977837357, abs=3.5 * answer["std_error"])


def test_a_saved_plan_runs_and_is_not_taken_for_a_hamiltonian():
    answer = run("estimate", DATA / "plan_v1.plan", "--state", "hf", "--seed", 0, "--json")
    assert answer["shots"] == 10_000
    assert answer["energy"] == pytest.approx(-1.116684387, abs=4 * answer["std_error"])
    assert "saved plan" in run("info", DATA / "plan_v1.plan", status=2).stderr


def test_plan_does_not_overwrite_its_input(tmp_path):
    (path := tmp_path / "h.txt").write_text("1.0 ZZ\n")
    assert "overwrite" in run("plan", path, "--shots", 9, "--out", path, status=2).stderr
    assert path.read_text() == "1.0 ZZ\n"
