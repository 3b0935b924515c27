"""TOML, with messages that show the faulty line."""

import re
import tomllib
from contextlib import suppress
from typing import Any

from repackq.errors import InputError
from repackq.formats.text import plain, quoted

_HINTS = {
    r"=\s*[+-]?\d+,\d": "write numbers with a decimal point and no commas",
    r"^[^=]*:": "write = between a key and its value",
    r"=\s*(True|False|TRUE|FALSE|Inf|INF)\b": "true, false and inf are in lower case",
    r"=\s*[^\W\d]": "text needs quotes",
    r"\\": "a backslash needs single quotes",
    r";": "separate a list's entries with commas, and begin a comment with #",
}


def parse_toml(text: str) -> dict[str, Any]:
    """Parses a document, forgiving a word processor's quotes, dashes and spaces."""
    with suppress(tomllib.TOMLDecodeError):  # valid text may hold those within its strings
        return tomllib.loads(text)
    try:
        return tomllib.loads(plain(text))
    except tomllib.TOMLDecodeError as error:
        # Before Python 3.14, the error holds its line nowhere but in its text.
        found = re.search(r"at line (\d+)", str(error))
        if found is None:
            raise InputError(f"this is not valid TOML: {error}") from None
        line = text.split("\n")[int(found[1]) - 1]
        hint = next((f"; {hint}" for sign, hint in _HINTS.items() if re.search(sign, line)), "")
        raise InputError(f"line {found[1]}: {quoted(line)} is not TOML: {error}{hint}") from None
