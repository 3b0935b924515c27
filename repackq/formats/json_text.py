"""JSON as people edit it, with comments and trailing commas."""

import json
import re
from collections.abc import Callable
from typing import Any

from repackq.errors import InputError
from repackq.formats.text import plain

STRING = r'"(?:[^"\\\n]++|\\.)*+"?'

_COMMENT = re.compile(rf"({STRING})|(?://|#).*|/\*(?s:.*?)(?:\*/|\Z)")
_LOOSE = re.compile(rf"({STRING})|,(?=\s*+[\]}}])|(?<=-)[ \t]++(?=\d)|(?<![\w.])\+(?=\d)")


def parse_json(text: str, pairs_hook: Callable[[list[tuple[str, Any]]], Any] = dict) -> Any:
    """Parses JSON. `pairs_hook` builds each object, and sees any repeated keys."""
    try:
        try:
            return json.loads(text, object_pairs_hook=pairs_hook)
        except json.JSONDecodeError:
            return json.loads(strict_json(text), object_pairs_hook=pairs_hook)
    except json.JSONDecodeError as error:
        at_end = error.pos >= len(error.doc.rstrip()) or "Unterminated" in error.msg
        hint = "; the file may be cut short" if at_end else ""
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}){hint}"
        ) from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("the JSON holds a whole number with thousands of digits") from None


def strict_json(text: str) -> str:
    """Takes out what JSON forbids and has one meaning only, keeping every line in its place."""
    text = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), plain(text))
    return _LOOSE.sub(lambda found: found[1] or "", text)
