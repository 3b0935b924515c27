"""Which run a directory belongs to."""

import itertools
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from repackq import notices
from repackq.backends.protocol import Backend
from repackq.errors import InputError
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.runs import records
from repackq.runs.directory import RunDirectory
from repackq.states.identity import state_digest
from repackq.states.preparation import Preparation

_DIGESTS = ("Hamiltonian", "state", "plan")


def describe(
    hamiltonian: Hamiltonian,
    preparation: Preparation,
    backend: Backend,
    options: dict[str, Any] | Callable[[], dict[str, Any]],
) -> dict[str, Any]:
    """What must be equal for one call to resume another, as it reads after a trip through JSON."""
    inputs = {
        "Hamiltonian": hamiltonian.digest(),
        "state": state_digest(preparation),
        "back end": backend.kind,
        **(options() if callable(options) else options),
    }
    return json.loads(json.dumps(inputs, default=lambda value: value.tolist()))


def directory_for(
    run_dir: Any, backend: Backend, inputs: Callable[[], dict[str, Any]], seed: int | None
) -> RunDirectory | None:
    """The directory that the user names, or if the back end needs one, one named by the inputs."""
    if run_dir is not None:
        if not isinstance(run_dir, str | os.PathLike) or not os.fspath(run_dir):
            raise InputError(f"run_dir must be the path of a directory; got {run_dir!r}")
        return RunDirectory(Path(run_dir).expanduser().absolute())
    if not backend.needs_directory:
        return None
    name = records.checksum(json.dumps([inputs(), seed], sort_keys=True).encode())[:12]
    paths = (Path("repackq-runs", f"{name}-{k}").absolute() for k in itertools.count(1))
    directory = next(d for d in map(RunDirectory, paths) if d.read_finish() is None)
    notices.warn(f"no run_dir was given, so the shots are kept in {directory.path}")
    return directory


def new_manifest(inputs: dict[str, Any], backend: Backend, seed: int) -> dict[str, Any]:
    names_jobs = backend.needs_directory
    return {"inputs": inputs, "seed": seed, "ran_on": backend.name, "names_jobs": names_jobs}


def begin(
    directory: RunDirectory, inputs: dict[str, Any], backend: Backend, seed: int, *, given: bool
) -> int:
    """Claims a new or unspent directory, or checks that it is this run's. Returns the seed."""
    manifest = directory.read_manifest()
    if manifest is None:
        directory.write_manifest(new_manifest(inputs, backend, seed))
        return seed
    there = {**manifest["inputs"], "seed": manifest["seed"]}
    here = {**inputs, "seed": seed if given else manifest["seed"]}
    differences = [
        f"another {key}" if key in _DIGESTS else f"{key} {there.get(key)!r}, not {here.get(key)!r}"
        for key in {**here, **there}
        if there.get(key) != here.get(key)
    ]
    unspent = directory.is_unspent(names_jobs=manifest.get("names_jobs", False))
    if unspent and (differences or manifest["ran_on"] != backend.name):
        directory.clear()
        directory.write_manifest(new_manifest(inputs, backend, seed))
        return seed
    if differences:
        raise InputError(
            f"{directory.path} belongs to a run with other inputs ({'; '.join(differences)}); "
            "repeat that call to resume it, or give another run_dir"
        )
    if manifest["ran_on"] != backend.name:
        notices.warn(
            f"the run in {directory.path} began on {manifest['ran_on']}, and its stored shots "
            f"are used although this call has {backend.name}"
        )
    return int(manifest["seed"])
