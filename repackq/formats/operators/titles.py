"""Telling a title above the terms from a damaged first term, which must not be skipped."""

import re

from repackq.formats.numerals import NUMBER, is_number
from repackq.formats.operators.labels import DENSE, SPARSE, is_label

_LOOKED_AT = 300
_STARTS_WITH_NUMBER = re.compile(r"[-+(\[ \t]*+\.?\d(?![\d./-]{6,10}(?:\s++[A-Za-z]++){2})")
_HOLDS_TERM = re.compile(rf"(?<![\w.])(?i:{NUMBER})[ \t*]*+(?:\[|{SPARSE}|(?:{DENSE})(?![\w'-]))")
_DECIMAL = re.compile(r"\.\d|\d,\d")
_NAMES_A_CONSTANT = re.compile(
    r"(?i)\b(const|offset|shift|nuc|e_?nuc|e_?core|core|identity)"
    r"[a-z_ ]{0,30}[\s:=,;]*+[+-]?\d*[.,]\d"
)


def may_be_term(line: str, label: str | None) -> bool:
    """Whether a line is more than a title, in a file whose first sound term has `label`."""
    line = line[:_LOOKED_AT] if len(line) < 2 * _LOOKED_AT else line[:_LOOKED_AT] + line[-50:]
    if _STARTS_WITH_NUMBER.match(line) or _HOLDS_TERM.search(line):
        return True
    if _NAMES_A_CONSTANT.search(line):
        return True
    words = re.findall(r"[^\s*,;:=|\[\]]+", line)
    numbers = [word for word in words if is_number(word)]
    labels = [word for word in words if is_label(word) or _is_nearly_label(word)]
    prose = [w for w in words if w not in numbers + labels and re.match(r"[(\"']?[^\W\d]", w)]
    if _DECIMAL.search(line) and sum(not _DECIMAL.search(word) for word in prose) < 2:
        return True
    if labels and (not prose or (words[0] in labels and words[1] in numbers)):
        return True
    if len(words) != 2 or len(prose) != 1:
        return bool(numbers) and not prose
    if labels:  # a label beside a word that should be its coefficient
        return is_label(labels[0]) and len(labels[0]) == len(label or labels[0])
    sparse = re.fullmatch(r"[A-Za-z]\d+", prose[0]) and re.search(r"\d", label or "0")
    return bool(numbers) and (bool(sparse) or len(prose[0]) == len(label or prose[0]))


def _is_nearly_label(word: str) -> bool:
    return word.isupper() and 2 * sum(map(word.count, "IXYZ")) >= len(word)
