"""What a campaign settles before it plans, and what it says of prices, mitigation and precision."""

import json
import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import sparse

import repackq as rq
from repackq import notices
from repackq.campaigns import steps
from repackq.campaigns.comparison import groups_of
from repackq.cli.main import main
from tests.released.calls import CAMPAIGN, Recorder
from tests.support import DATA, molecule

pytestmark = pytest.mark.usefixtures("folder", "no_pictures")

FIXED = {"hamiltonian": "h2.fcidump", "state": "hf", "shots": 2000, "method": "adhoc"}
PRICES = {"circuit": 0.3, "shot": 0.01, "unit": "USD"}
H2_FCI = -1.137270


def run(*cases, out="out", fixed=FIXED, **where):
    with notices.collected() as said:
        return rq.run_campaign({"fixed": fixed, "cases": cases}, out, **where), " ".join(said)


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ({"state": "gone.qasm"}, "gone.qasm: no such file"),
        ({"state": "110"}, "has 3 bits"),
        ({"state": "bad.qasm"}, "bad.qasm, line 3"),
        ({"hamiltonian": {"ZZ": 1.0}}, "knows its electrons"),
        ({"prior": "01", "method": "auto"}, "prior: .*has 2 bits"),
        ({"reference": "gone.npy", "seed": 1}, "gone.npy: no such file"),
        ({"qubits": "0,1"}, "names 2 qubits"),
        ({"observables": "dipole"}, "dipole_x: .*needs the orbitals"),
        ({"hamiltonian": {"Z" * 13: 1.0}, "state": "0" * 13, "device": "example"}, "has 12 qubits"),
    ],
    ids=str,
)
def test_a_last_point_that_cannot_run_stops_the_first(folder, monkeypatch, case, cause):
    (folder / "bad.qasm").write_text("OPENQASM 2.0;\nqreg q[4];\nnothing q[0];")
    monkeypatch.setattr(steps, "make_plan", lambda *_, **__: pytest.fail("a point was planned"))
    with pytest.raises(rq.InputError, match=f"1 point cannot run.*{cause}"):
        run({}, case)
    assert not (folder / "out").exists()


def test_a_finished_campaign_opens_although_a_point_of_it_cannot_run():
    run({})
    result, said = run({}, {"state": "110"})
    assert (result.reused, len(result.failures)) == (1, 1) and "has 3 bits" in said


def test_a_hamiltonian_that_cannot_be_read_is_told_of_before_any_planning(folder, monkeypatch):
    (folder / "bad.txt").write_text("1.0 XQ")
    events, real = [], steps.make_plan
    monkeypatch.setattr(steps, "make_plan", lambda *a, **k: events.append("plan") or real(*a, **k))
    monkeypatch.setattr(notices, "warn", events.append)
    run({}, {"hamiltonian": "bad.txt"})
    assert "bad.txt, line 1" in events[0] and events[1:] == ["plan"]
    assert len(run({"hamiltonian": "bad.txt"}, dry_run=True)[0].failures) == 1


def test_solved_and_sparse_states_are_sampled():
    table = {"1100": 0.993615, "0011": -0.112827}
    vector = sparse.coo_array(([0.993615, -0.112827], ([12, 3], [0, 0])), shape=(16, 1))
    states = ["cisd", "FCI", table, vector, np.array([1, 1, 0, 0])]
    *ground, occupied = run(*({"state": state} for state in states))[0].rows
    assert all(abs(row["energy"] - H2_FCI) < 4 * row["std_error"] < 0.1 for row in ground)
    assert occupied["energy"] == pytest.approx(-1.116684, abs=4 * occupied["std_error"])


def test_an_exact_point_that_misses_its_precision_is_warned_of_each_time(folder):
    fixed = {"hamiltonian": "h2.fcidump", "prior": "fci", "precision": 1.6e-3, "exact": True}
    assert not run({"state": "fci"}, fixed=fixed)[1]
    for _ in range(2):
        result, said = run({"state": "fci"}, {"state": "mixed"}, fixed=fixed)
        assert (
            f"missed at 1 point: at worst the standard error is {result.rows[1]['std_error']:.3g}"
            in said
        )
    assert "precision is missed" in (folder / "out" / "report.html").read_text(encoding="utf-8")


def test_prices_are_added_up_before_and_after(folder):
    fixed, cases = FIXED | {"prices": PRICES}, ({"seed": 0}, {"seed": 1}, {"exact": True})
    quoted, sampler = run(*cases, fixed=fixed, dry_run=True)[0].prices, Recorder()
    result, said = run(*cases, fixed=fixed, sampler=sampler)
    paid = 0.3 * len(sampler.circuits) + 0.01 * sampler.shots
    assert f"will cost about {paid:.3g} USD" in said
    assert (quoted, result.price) == (pytest.approx({"USD": paid}), pytest.approx(paid))
    assert [row["price"] for row in result.rows] == [pytest.approx(paid / 2)] * 2 + [None]

    dearer = fixed | {"prices": PRICES | {"shot": 0.02}}
    assert run(*cases[:2], fixed=dearer, sampler=sampler)[0].price is None
    assert sampler.shots == 4000


def test_the_command_quotes_and_keeps_to_max_price(folder):
    (folder / "c.toml").write_text(
        '[grid]\nmax_price = [20, 50]\n[fixed]\nhamiltonian = "h2.fcidump"\nstate = "hf"\n'
        'prices = { circuit = 0.3, shot = 0.01, unit = "USD" }'
    )

    def command(*more):
        return CliRunner().invoke(main, ["campaign", "c.toml", "--out", "out", *more]).stdout

    assert 60 < json.loads(command("--dry-run", "--json"))["price"] <= 70
    assert all(
        0.9 < r["price"] / r["max_price"] <= 1 for r in json.loads(command("--json"))["rows"]
    )
    assert " USD" in command()


def test_symmetries_may_be_a_table():
    (row,) = run({"postselect": {"ZZZZ": 1}, "seed": 1})[0].rows
    direct = rq.estimate_energy(
        molecule("h2"), "hf", 2000, method="adhoc", seed=1, postselect={"ZZZZ": 1}
    )
    assert (row["postselect"], row["energy"]) == ("ZZZZ=+1", direct.energy)


def test_refusing_postselection_is_labelled_apart_from_leaving_it_out():
    result, _ = run({}, {"postselect": False}, {"postselect": True})
    labels = sorted(group.problem for group in groups_of(result))
    assert [label.partition(", ")[2] for label in labels] == ["", "postselect", "postselect=false"]


def test_a_named_mitigation_runs_and_the_default_is_that_of_a_direct_call():
    options = {"shots": 20_000, "device": "example", "method": "adhoc", "seed": 1}
    fixed = options | {"hamiltonian": "h2.fcidump", "state": DATA / "ansatz" / "h2.qasm"}
    rows = run({}, {"mitigation": "full"}, fixed=fixed)[0].rows
    for row, mitigation in zip(rows, ("state", "full"), strict=True):
        direct = rq.estimate_energy(
            molecule("h2"), fixed["state"], mitigation=mitigation, **options
        )
        assert row["energy"] == direct.energy
    assert run({"mitigation": "state"}, fixed=fixed)[0].reused == 1


def test_points_stored_when_full_was_the_default_are_found_under_that_name(folder, monkeypatch):
    stored = shutil.copytree(DATA / "release-7e2c81c" / "campaign", folder / "stored")
    monkeypatch.chdir(DATA)

    def reused(mitigation):
        cases = [{"device": "willow_pink", "mitigation": mitigation}]
        return rq.run_campaign(CAMPAIGN | {"cases": cases}, stored, dry_run=True).reused

    monkeypatch.setattr("repackq.campaigns.run.quote_points", lambda *_: {})
    assert [reused(name) for name in ("auto", "full", "state")] == [2, 2, 0]
