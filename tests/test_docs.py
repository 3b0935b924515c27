"""The Python examples in the README, the docs, the notebook and examples/ all run."""

import doctest
import inspect
import json
import re
import runpy
import shutil
from pathlib import Path
from typing import Any

import pytest

import repackq as rq
from tests.support import DATA

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(DATA / "molecules", tmp_path, dirs_exist_ok=True)
    for folder in ("molecules", "ansatz"):
        shutil.copytree(DATA / folder, tmp_path / "tests" / "data" / folder)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_a_pages_examples_run(page, scratch):
    namespace = {}
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), namespace)
    assert len(namespace) > 1


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("name", rq.__all__)
def test_a_docstrings_example_runs(name, scratch):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(getattr(rq, name), name, False, {"rq": rq}):
        assert runner.run(example).failed == 0


def test_public_functions_name_their_types_and_have_an_example():
    for function in filter(inspect.isfunction, (getattr(rq, name) for name in rq.__all__)):
        assert ">>>" in function.__doc__, function
        annotations = (p.annotation for p in inspect.signature(function).parameters.values())
        assert Any not in annotations, function


def test_the_notebook_reaches_the_energy_on_the_noisy_device(scratch):
    notebook = json.loads((ROOT / "examples" / "molecule_to_device.ipynb").read_text("utf-8"))
    namespace = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), namespace)
    assert namespace["noisy"].energy == pytest.approx(-1.137270175, abs=0.012)


def test_the_vqe_example_reaches_the_ground_state(scratch):
    result = runpy.run_path(str(ROOT / "examples" / "vqe.py"))["main"](4 * 10**6, "adhoc")
    assert result.energy == pytest.approx(-2.16535943, abs=3 * result.std_error + 1.6e-3)
