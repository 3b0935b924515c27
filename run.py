#!/usr/bin/env python3
"""Runs repackq from a checkout, setting up a virtual environment in .venv on first use.

python3 run.py estimate --example lih    any repackq command
python3 run.py test                      ruff, mypy and the tests; more arguments go to pytest
python3 run.py docs                      the manual as web pages, in build/docs
"""

import ast
import hashlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("REPACKQ_VENV", ROOT / ".venv")).resolve()
PYTHON = str(ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))

UV_NAMES = {
    "index-url": "UV_DEFAULT_INDEX",
    "extra-index-url": "UV_EXTRA_INDEX_URL",
    "find-links": "UV_FIND_LINKS",
    "constraint": "UV_CONSTRAINT",
    "trusted-host": "UV_INSECURE_HOST",
    "cert": "SSL_CERT_FILE",
    "client-cert": "SSL_CLIENT_CERT",
    "proxy": "ALL_PROXY",
}
"""uv does not read pip's settings. These variables say the same to it."""


def install(extras: str) -> None:
    """Installs the checkout, unless that was done for this pyproject.toml already."""
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = ENVIRONMENT / f"installed{extras}"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}, once.", file=sys.stderr)
    if not any(ENVIRONMENT.glob("installed*")):
        venv.create(ENVIRONMENT, symlinks=os.name != "nt")
    packages = ["--editable", f".{extras}"]
    if not install_with_uv(packages):
        print("Installing with pip, which takes a minute or two.", file=sys.stderr)
        if not succeeds(*own_pip(), "install", "--quiet", *packages):
            sys.exit("The installation failed; pip's messages are above.")
    stamp.write_text(wanted)


def install_with_uv(packages: list[str]) -> bool:
    """Installs with uv, which pip fetches if it is not on the path. Says whether that worked."""
    pip = [sys.executable, "-m", "pip"] if importlib.util.find_spec("pip") else own_pip()
    listing = subprocess.run([*pip, "config", "list"], capture_output=True, text=True)
    if listing.returncode or (variables := uv_variables(listing.stdout)) is None:
        return False
    folder = ENVIRONMENT / "uv"
    places = os.pathsep.join([*os.get_exec_path(), str(folder / "bin"), str(folder / "Scripts")])
    if not shutil.which("uv", path=places):
        quietly = ["--quiet", "--disable-pip-version-check", "--root-user-action=ignore"]
        succeeds(*pip, "install", *quietly, "--only-binary=uv", f"--target={folder}", "uv")
    uv = shutil.which("uv", path=places)
    command = ["pip", "install", "--quiet", "--python", PYTHON, "pip", *packages]
    return uv is not None and succeeds(uv, *command, env=variables | dict(os.environ))


def uv_variables(listing: str) -> "dict[str, str] | None":
    """What `pip config list` printed, as variables for uv. None if pip is to use no index."""
    settings = {}
    for section in ("global", "install", ":env:"):  # the later overrides the earlier
        for name, value in re.findall(rf"^{section}\.([\w-]+)=(.*)$", listing, re.MULTILINE):
            settings[name] = ast.literal_eval(value)
    if settings.get("no-index", "0").lower() in ("1", "true", "yes", "on"):
        return None
    settings.setdefault("cert", os.environ.get("REQUESTS_CA_BUNDLE", ""))
    settings["find-links"] = ",".join(settings.get("find-links", "").split())
    variables = {uv: " ".join(settings.get(name, "").split()) for name, uv in UV_NAMES.items()}
    # Like pip, take the best version from all indexes, and trust the system's certificates.
    variables.update(UV_INDEX_STRATEGY="unsafe-best-match", UV_SYSTEM_CERTS="1")
    return {name: value for name, value in variables.items() if value}


def own_pip() -> list[str]:
    if subprocess.run([PYTHON, "-m", "ensurepip"], stdout=subprocess.DEVNULL).returncode:
        sys.exit("This Python cannot install pip. On Debian and Ubuntu, install python3-venv.")
    return [PYTHON, "-m", "pip"]


def succeeds(*command: str, env: "dict[str, str] | None" = None) -> bool:
    return subprocess.call(command, cwd=ROOT, stdout=sys.stderr, env=env) == 0


def test(arguments: list[str]) -> int:
    install("[test]")
    for command in (["ruff", "check"], ["ruff", "format", "--check"], ["mypy"]):
        if status := subprocess.call([PYTHON, "-m", *command], cwd=ROOT):
            return status
    workers = str(min(os.cpu_count() or 1, 4))
    pytest = ["pytest", "-q", "-n", workers, "--dist", "worksteal", *arguments]
    return subprocess.call([PYTHON, "-m", *pytest], cwd=ROOT)


def docs() -> int:
    install("[docs]")
    command = ["sphinx", "--quiet", "--fail-on-warning", "docs", "build/docs"]
    return subprocess.call([PYTHON, "-m", *command], cwd=ROOT)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this file runs before anything is installed)
        sys.exit("repackq needs Python 3.11 or later.")
    if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
        # uv installs no bytecode, so every run would compile Cirq again. It is kept out of sight.
        os.environ.setdefault("PYTHONPYCACHEPREFIX", str(ENVIRONMENT / "bytecode"))
    if arguments[:1] == ["test"]:
        return test(arguments[1:])
    if arguments == ["docs"]:
        return docs()
    install("")
    return subprocess.call([PYTHON, "-m", "repackq", *arguments])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
