"""The options that say how to read a Hamiltonian file."""

import os
from typing import Any

from repackq.cli.options import flags_of
from repackq.errors import InputError
from repackq.formats.operators.options import ReadingOptions

reading_options = flags_of(ReadingOptions, into="reading")


def _is_plan(path: str) -> bool:
    import zipfile

    if not os.path.isfile(path):  # a pipe can be read only once
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "header.npy" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def load_plan_or_hamiltonian(path: str, reading: dict[str, Any]) -> Any:
    """Reads either kind of file, by content."""
    import repackq as rq

    if not _is_plan(path):
        return rq.load_hamiltonian(path, **reading)
    if reading:
        option = next(iter(reading)).replace("_", "-")
        raise InputError(f"--{option} is for a Hamiltonian file; a plan holds its own")
    return rq.load_plan(path)
