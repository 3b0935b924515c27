"""The statements of an OpenQASM program, and the conditions under which they run."""

import re
from collections.abc import Callable, Iterator, Sequence
from operator import not_

from repackq.errors import InputError
from repackq.formats import limits
from repackq.formats.circuits.conditions import (
    OPERATORS,
    Memory,
    Value,
    branches,
    computed,
    constant,
)
from repackq.formats.text import quoted

_STATEMENT = re.compile(r"\s*+([^;{}]*+)([;{])?")
_WORD = re.compile(r"\w*+")
_TOKEN = re.compile(r'"[01_]++"|\w++(?:\s*+\[[^\]]*+\])?|&&|\|\||[=!<>]=|<<|>>|\S')
_NUMBER = re.compile(r'"[01][01_]*+"|0b[01_]++|0x[0-9a-f_]++|[0-9]{1,300}', re.I)
_LEVELS = ["||", "&&", "|", "^", "&", "== !=", "< <= > >=", "<< >>", "+ -"]
_BINDING = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs.split()}
_UNSUPPORTED = frozenset(["for", "while", "def", "let", "defcal", "cal"])

Statement = tuple[str, range | None]
"""Its text, and where its body in braces is, if it has one."""


def first_word(statement: str) -> str:
    return _WORD.match(statement)[0]  # type: ignore[index]


class ControlFlow:
    """Walks a program's text. `select` gives the classical bits that a name stands for."""

    def __init__(self, text: str, select: Callable[[str], Sequence[int]]) -> None:
        self.text, self.select = text, select
        self.memory = Memory()
        self.position = 0
        self._ends: dict[int, int] = {}
        opened = []
        for brace in re.finditer("[{}]", text):
            if brace[0] == "{":
                opened.append(brace.end())
            elif opened:
                self._ends[opened.pop()] = brace.start()

    def statements(self, span: range) -> Iterator[Statement]:
        start = span.start
        while start < span.stop and (found := _STATEMENT.match(self.text, start, span.stop)):
            self.position, start, statement = found.start(1), found.end(), found[1].strip()
            if found[2] == "{" and start in self._ends:
                yield statement, range(start, self._ends[start])
                start = self._ends[start] + 1
            elif found[2] != ";" and (statement or found[2] or start < span.stop):
                raise InputError(
                    f"{quoted(statement)} lacks its ; or its braces do not match; the file may "
                    "be cut short"
                )
            elif statement:
                yield statement, None

    def walk(self, span: range, outer: Value, depth: int = 0) -> Iterator[tuple[Statement, Value]]:
        """Each statement with its condition. `if`, `else`, `switch` and `box` are opened up."""
        limits.check(depth, limits.NESTING, "levels of nesting")
        elses: list[Value] = []
        for statement, body in self.statements(span):
            condition, word = outer, first_word(statement).lower()
            if word != "else":
                elses.clear()
            elif elses:
                condition, statement = elses.pop(), statement[4:].lstrip()
            else:
                raise InputError('this "else" follows no "if"')
            while (word := first_word(statement).lower()) == "if":
                test, statement = _bracketed(statement[2:].lstrip())
                condition, otherwise = branches(condition, self.value(test))
                elses.append(otherwise)
            if word in _UNSUPPORTED:
                raise InputError(f'"{word}" is not supported; write its gates out')
            if body is not None and word == "switch":
                for block, chosen in self._cases(self.value(statement[6:]), body, condition):
                    yield from self.walk(block, chosen, depth + 1)
            elif body is not None and (word == "box" or not statement):
                yield from self.walk(body, condition, depth + 1)
            else:
                yield (statement, body), condition

    def _cases(self, value: Value, span: range, left: Value) -> Iterator[tuple[range, Value]]:
        for head, body in self.statements(span):
            if body is None or (head != "default" and first_word(head) != "case"):
                raise InputError(f"{quoted(head)} is no case of a switch")
            labels = [value] if head == "default" else map(self.value, head[4:].split(","))
            chosen, left = branches(left, computed(lambda v, *own: v in own, value, *labels))
            yield body, chosen

    def value(self, expression: str) -> Value:
        """A classical expression, with the precedence of OpenQASM 3."""
        tokens = ["", *reversed(_TOKEN.findall(expression))]
        problem = InputError(f"{quoted(expression)} is not a classical expression that can be read")

        def binary(least: int, depth: int) -> tuple[Value, int]:
            left, width = unary(depth)
            while (level := _BINDING.get(tokens[-1], -1)) >= least:
                sign = tokens.pop()
                right, other = binary(level + 1, depth)
                left = computed(OPERATORS[sign], left, right)
                width = width if sign in ("<<", ">>") else max(width, other)
                if sign in ("<<", "+", "-") and width:  # a register wraps round
                    left = computed(OPERATORS["&"], left, constant(2**width - 1))
            return left, width

        def unary(depth: int) -> tuple[Value, int]:
            """A value and its number of bits, which is zero for a plain number."""
            limits.check(depth, limits.NESTING, "levels of nesting")
            token = tokens.pop()
            if token == "(":
                inner = binary(0, depth + 1)
                if tokens.pop() != ")":
                    raise problem
                return inner
            if token in ("!", "~") or first_word(token) in ("bool", "bit", "int", "uint"):
                value, width = unary(depth + 1)
                if token == "~":
                    return computed(OPERATORS["^"], value, constant(2**width - 1)), width
                if token in ("!", "bool"):
                    return computed(not_ if token == "!" else bool, value), 1
                return value, 0 if token in ("int", "uint") else width
            if token in ("true", "false"):
                return constant(token == "true"), 1
            if _NUMBER.fullmatch(token):
                digits = token.strip('"').replace("_", "")
                base = 2 if token[0] == '"' else 10 if digits.isdecimal() else 0
                number = int(digits + "0" * (digits.lower() in ("0b", "0x")), base)
                return constant(number), len(digits) * (base == 2)
            if not first_word(token):
                raise problem
            return self.memory.read(bits := self.select(token)), len(bits)

        value, _ = binary(0, 0)
        if tokens != [""]:
            raise problem
        return value


def _bracketed(text: str) -> tuple[str, str]:
    """What is in the brackets that open the text, and what follows them."""
    depth = 0
    for found in re.finditer(r"[()]", text if text.startswith("(") else ""):
        if not (depth := depth + (1 if found[0] == "(" else -1)):
            return text[1 : found.start()], text[found.end() :].lstrip()
    raise InputError('"if" needs its condition in brackets')
