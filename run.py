#!/usr/bin/env python3
"""Runs repackq from a checkout, setting up a virtual environment in .venv on first use.

python3 run.py estimate --example lih    any repackq command
python3 run.py test                      ruff, mypy and the tests; more arguments go to pytest
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("REPACKQ_VENV", ROOT / ".venv")).resolve()
PYTHON = str(ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))


def install(extras: str) -> None:
    """Installs the checkout, unless that was done for this pyproject.toml already."""
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = ENVIRONMENT / f"installed{extras}"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}. This takes a minute or two, once.", file=sys.stderr)
    if not any(ENVIRONMENT.glob("installed*")):
        venv.create(ENVIRONMENT, with_pip=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".{extras}"]
    if subprocess.call(pip, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed; pip's messages are above.")
    stamp.write_text(wanted)


def test(arguments: list[str]) -> int:
    install("[test]")
    for command in (["ruff", "check"], ["ruff", "format", "--check"], ["mypy"]):
        if status := subprocess.call([PYTHON, "-m", *command], cwd=ROOT):
            return status
    workers = str(min(os.cpu_count() or 1, 4))
    pytest = ["pytest", "-q", "-n", workers, "--dist", "worksteal", *arguments]
    return subprocess.call([PYTHON, "-m", *pytest], cwd=ROOT)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this file runs before anything is installed)
        sys.exit("repackq needs Python 3.11 or later.")
    if arguments[:1] == ["test"]:
        return test(arguments[1:])
    install("")
    return subprocess.call([PYTHON, "-m", "repackq", *arguments])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
