"""Reading a file as text, however it was saved."""

import os
from pathlib import Path

from repackq.errors import InputError


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file, with \\n ending every line."""
    try:
        return Path(path).read_text("utf-8-sig")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
