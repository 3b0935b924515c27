"""What the name of a table's column, or of a record's field, says of its contents."""

import re

IMAGINARY = re.compile(r"(?<![a-z])(im|imag|imaginary)(?![a-z])")
COEFFICIENT = re.compile(r"coef|weight|value|amplitude|(?<![a-z])(re|real)(?![a-z])|^[cwh]$")
DERIVED = re.compile(r"abs|magnitude|error|std|expect|pauli.weight")
INDEX = re.compile(r"|index|idx|id|i|n|no\.?|nr\.?|row|term|unnamed: 0")

CHANGES_MEANING = re.compile(
    r"(q|qubit|wire|site|target)[ _]?(\d+|[abijk])|(qubit|wire|site|target)s?"
    r"|(qubit[ _])?indices|support|j|sign|phase|scale|multiplier|(pre)?factor"
)
"""A term would mean something else if such a field were left out."""

_OF_THE_VALUE = (IMAGINARY, COEFFICIENT, DERIVED)


def tells_apart(name: str) -> bool:
    """Whether two rows with one label that differ in this field may belong to two operators."""
    return not (INDEX.fullmatch(name) or any(kind.search(name) for kind in _OF_THE_VALUE))
