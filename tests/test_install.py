"""What the package declares, and how run.py installs it."""

import ast
import re
import runpy
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
REQUIRED = [Requirement(text) for text in PROJECT["dependencies"]]


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


def test_every_imported_package_is_declared():
    extras = [text for extra in PROJECT["optional-dependencies"].values() for text in extra]
    declared = {r.name for r in REQUIRED} | {Requirement(text).name for text in extras}
    modules = {
        name
        for path in (ROOT / "repackq").rglob("*.py")
        for name in imported(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    }
    owners = packages_distributions()
    missing = [
        module
        for module in modules - sys.stdlib_module_names - {"repackq"}
        if not declared & {re.sub("[_.]", "-", n.lower()) for n in owners.get(module, [module])}
    ]
    assert missing == []


@pytest.mark.parametrize(
    ("machine", "python", "wanted"),
    [
        ("x86_64", "3.11", True),
        ("AMD64", "3.13", True),
        ("x86_64", "3.14", False),
        ("aarch64", "3.12", False),
        ("arm64", "3.12", False),
    ],
)
def test_qsim_is_required_only_where_it_has_wheels(machine, python, wanted):
    (qsim,) = (r for r in REQUIRED if r.name == "qsimcirq")
    assert qsim.marker.evaluate({"platform_machine": machine, "python_version": python}) == wanted


@pytest.fixture
def script(monkeypatch, tmp_path):
    monkeypatch.setenv("REPACKQ_VENV", str(tmp_path / "venv"))
    return runpy.run_path(str(ROOT / "run.py"))["install"].__globals__


def test_uv_is_given_pips_index_and_certificate(script):
    variables = script["uv_variables"](
        ":env:.index-url='file:///mine'\nglobal.index-url='file:///theirs'\n"
        "global.cert='C:\\\\My Files\\\\ca.pem'\ninstall.find-links='\\n/a\\n/b'\n"
        "download.proxy='unused'\n"
    )
    assert variables["UV_DEFAULT_INDEX"] == "file:///mine"
    assert variables["SSL_CERT_FILE"] == "C:\\My Files\\ca.pem"
    assert variables["UV_FIND_LINKS"] == "/a,/b" and "ALL_PROXY" not in variables
    assert script["uv_variables"]("global.no-index='true'") is None


@pytest.mark.parametrize("uv", [None, "uv"])
def test_pip_takes_over_when_uv_is_missing_or_fails(script, monkeypatch, uv):
    commands = []

    def succeeds(*command, env=None):
        commands.append(command)
        return command[0] == "pip"

    script.update(succeeds=succeeds, own_pip=lambda: ["pip"])
    monkeypatch.setattr("shutil.which", lambda *_, **__: uv)
    script["install"]("")
    script["install"]("")
    assert commands[1:] == [("pip", "install", "--quiet", "--editable", ".")]
