"""The keys of a campaign, and the checks on their plain values."""

import difflib
import re
from collections.abc import Callable
from typing import Any

from repackq.errors import InputError, whole_number
from repackq.formats.operators.options import ReadingOptions
from repackq.options import Options


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, with no quotes; got {value!r}")
    return value


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise InputError(f"{name} must be text in quotes; got {value!r}")
    return value


def _electrons(name: str, value: Any) -> int | str:
    """Alpha and beta are kept as "5,3", which tables and stored results can hold."""
    counts = READING[name].checked(name, value)
    return counts if isinstance(counts, int) else ",".join(map(str, counts))


def _qubits(name: str, value: Any) -> str:
    """Written as on the command line, since a list would be an axis of the grid."""
    places = value.replace(" ", "") if isinstance(value, str) else ""
    if not re.fullmatch(r"\d+(_\d+)?(,\d+(_\d+)?)*", places):
        raise InputError(f'{name} must be text such as "2,0,1" or "4_5,4_6"; got {value!r}')
    return places


READING = ReadingOptions.options()
"""The keywords of `load_hamiltonian`."""

_OPTIONS = {
    name: one
    for name, one in Options.options().items()
    if one.parse and name not in ("run_dir", "params")
}
_INPUTS = ("hamiltonian", "state", "prior", "device")
"""Keys whose values may be files, which are held by their contents."""

PLAIN: dict[str, Callable[[str, Any], Any]] = {
    **{name: one.checked for name, one in _OPTIONS.items() if name not in _INPUTS},
    "shots": whole_number,
    "qubits": _qubits,
    "exact": _flag,
    "name": _text,
    **{name: one.checked for name, one in READING.items()},
    "electrons": _electrons,
}

KEYS = (*_INPUTS, *PLAIN)

DEFAULTS = {
    **{name: one.default for name, one in (_OPTIONS | READING).items()},
    "commutation": "full",
    "exact": False,
}
"""A point is the same whether or not it spells one of these out. `Point.options` adds those
that depend on other keys."""

_INSTEAD = {
    "run_dir": "a point on real hardware gets its own, under the output directory",
    "sampler": "give it to run_campaign, as sampler=",
    "model": 'write hamiltonian = { model = "hubbard", length = 3 }',
    "example": "name a Hamiltonian file and a state",
    "dry_run": "give it to the command, as --dry-run",
    "workers": "give it to the command, as --workers",
    "scheduler": "give it to the command, as --scheduler",
    "out": "give it to the command, as --out",
}


def known_key(written: Any) -> str:
    """The key that `written` spells, with hyphens as on the command line or with underscores."""
    key = str(written).replace("-", "_")
    if key in KEYS:
        return key
    close = difflib.get_close_matches(key.lower(), KEYS, 1, 0.7)
    guess = f'did you mean "{close[0]}"?' if close else f"the keys are {', '.join(KEYS)}"
    raise InputError(f'"{written}" is not a key of a campaign; {_INSTEAD.get(key, guess)}')


def is_unset(key: str, value: Any) -> bool:
    """TOML has no null, so "none" leaves an option out, unless it could be one of its values."""
    spelled = isinstance(value, str) and value == "none"
    return value is None or (spelled and key not in ("mitigation", "method", "key", "name"))
