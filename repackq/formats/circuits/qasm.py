"""OpenQASM 2, and the part of OpenQASM 3 that describes a fixed circuit."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import cirq

from repackq.errors import InputError
from repackq.formats import limits
from repackq.formats.circuits.classical_bits import with_classical_bits
from repackq.formats.circuits.qasm_angles import Expression, compile_angles, evaluate
from repackq.formats.circuits.qasm_gates import (
    BRAKET_GATES,
    GATES,
    StandardGate,
    Step,
    braket_unitary,
    controlled,
)
from repackq.formats.text import line_at, plain, quoted

_NAME = r"[^\W\d]\w*+"
_SIZE = r"\[\s*+([0-9]{1,30})\s*+\]"
_IGNORED = re.compile(r'("[^"\n]*+")|//.*|/\*(?s:.*?)\*/|^[ \t]*+(?:#|pragma\b|@\w).*', re.M)
_BRAKET_STEP = re.compile(r"(?m)^[ \t]*+#?pragma ++(braket ++(?:unitary|noise)\b[^/;\n]*+)")
"""Unlike other pragmas, these change the state."""
_BOX = re.compile(r"\bbox(\s*+)\{([^{}]*+)\}")
_STATEMENT = re.compile(r"\s*+([^;{}]*+)(;|\{[^{}]*+\})?")
_CIRQ_QUBITS = re.compile(r"^// Qubits: \[((?:q\([0-9]{1,12}\)(?:, )?)++)\]", re.M)
"""Cirq closes up the gaps between a circuit's `LineQubit`s, and only this comment tells of them."""

_WORD = re.compile(r"\w*+")
_OLD_REGISTER = re.compile(rf"[qc]reg\s++({_NAME})\s*+{_SIZE}")
_REGISTER = re.compile(rf"(?:qu)?bit\b\s*+(?:{_SIZE})?\s*+({_NAME})")
_CONSTANT = re.compile(rf"const\s++(?:float|angle)\s*+(?:{_SIZE})?\s*+({_NAME})\s*+=(.*)", re.S)
_DEFINITION = re.compile(rf"gate\s++({_NAME})\s*+(?:\(([^()]*+)\))?([^()]*+)")
_MODIFIER = re.compile(r"(inv|ctrl|negctrl|pow)\s*+(?:\(\s*+(-?[0-9]{1,9})(?:\.0*+)?\s*+\))?")
_CALL = re.compile(rf"({_NAME})\s*+(?:\((.*)\))?([^()]*+)", re.S)
_OPERAND = re.compile(rf"\$([0-9]{{1,30}})|({_NAME})\s*+(?:{_SIZE})?")
_DYNAMIC = frozenset(["if", "else", "for", "while", "switch", "def", "box", "let", "defcal", "cal"])


@dataclass(frozen=True)
class _Call:
    gate: "StandardGate | _Definition"
    modifiers: list[tuple[str, int]]
    angles: list[Expression]
    operands: list[str]
    size: int
    """The work of expanding it, in gates."""


@dataclass(frozen=True)
class _Definition:
    parameters: list[str]
    qubits: list[str]
    body: list[_Call]
    size: int
    depth: int

    @property
    def num_parameters(self) -> int:
        return len(self.parameters)

    @property
    def num_qubits(self) -> int:
        return len(self.qubits)


def read_qasm(text: str) -> cirq.Circuit:
    """Registers are laid end to end on `cirq.LineQubit`s. Included files are never opened."""
    listed = _CIRQ_QUBITS.search(text)
    text = _BRAKET_STEP.sub(r"\1;", plain(text))
    text = _IGNORED.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)
    text = _BOX.sub(r"\1\2", text)
    program = _Program()
    operations: list[cirq.Operation] = []
    try:
        for statement, body in program.statements(text, 0, len(text)):
            operations += program.run(statement, body, text)
    except InputError as error:
        raise InputError(f"{line_at(text, program.position)}: {error}") from None
    if not (program.num_qubits or program.physical):
        raise InputError("the circuit has no qubits; the file may be cut short")
    circuit = cirq.Circuit(operations)
    lines = [int(k) for k in re.findall("[0-9]+", listed[1])] if listed else []
    if len(set(lines)) == len(lines) == program.num_qubits and lines != list(range(len(lines))):
        limits.check(max(lines) + 1, limits.QUBITS, "qubits")
        moved = {cirq.LineQubit(k): cirq.LineQubit(line) for k, line in enumerate(lines)}
        circuit = circuit.transform_qubits(lambda qubit: moved.get(qubit, qubit))  # type: ignore
        program.holders = {bit: lines[qubit] for bit, qubit in program.holders.items()}
    return with_classical_bits(circuit, program.num_bits, program.holders)


class _Program:
    def __init__(self) -> None:
        self.position = 0
        self.num_qubits = 0
        self.num_bits = 0
        self.holders: dict[int, int] = {}
        self.physical = False
        self.size = 0
        self.quantum: dict[str, range] = {}
        self.classical: dict[str, range] = {}
        self.constants: dict[str, float] = {}
        self.definitions: dict[str, _Definition] = {}
        self.known: dict[str, tuple[list[cirq.Operation], int]] = {}

    def statements(self, text: str, start: int, stop: int) -> Iterator[tuple[str, range | None]]:
        """Each statement, and where its body in braces is, if it has one."""
        for found in _STATEMENT.finditer(text, start, stop):
            self.position = found.start(1)
            statement = found[1].strip()
            if _word(statement).lower() in _DYNAMIC:
                raise InputError(
                    f'"{_word(statement)}" is not supported: a state is a fixed list of gates'
                )
            if found[2] is None and (statement or found.end() < stop):
                raise InputError(
                    f"{quoted(statement)} lacks its ; or its braces do not match; the file may "
                    "be cut short"
                )
            if found[2] not in (None, ";"):
                yield statement, range(found.start(2) + 1, found.end(2) - 1)
            elif statement:
                yield statement, None

    def run(self, statement: str, body: range | None, text: str) -> list[cirq.Operation]:
        if body is not None:
            self._define(statement, text, body)
            return []
        if statement in self.known:
            operations, size = self.known[statement]
            self._spend(size)
            return operations
        word = _word(statement).lower()
        if word in ("qreg", "creg", "qubit", "bit", "const"):
            self._declare(statement, word)
        elif word == "input":
            raise InputError(
                f"{quoted(statement)} has no value; give every parameter one before saving"
            )
        elif found := re.fullmatch(r"braket\s++(\w++)(.*)\)([^()]*+)", statement):
            if found[1] == "noise":
                raise InputError("Braket's noise is not supported; give a Cirq circuit with noise")
            gate, operands = braket_unitary(found[2].strip(" (")), _listed(found[3])
            if len(operands) != gate.num_qubits:
                raise InputError(f"this matrix is on {gate.num_qubits} qubits, not {len(operands)}")
            return self._apply(_Call(gate, [], [], operands, 1))
        elif word == "reset":
            return [cirq.reset(qubit) for qubit in self._each_qubit(statement[5:])]
        elif re.search(r"\bmeasure\b", statement):
            return self._measure(statement)
        elif word in ("openqasm", "include", "barrier", "delay", "opaque"):
            self._check_idle(statement, word)
        else:
            before = self.size
            operations = self._apply(self._call(statement, self.constants))
            self.known[statement] = operations, self.size - before
            return operations
        return []

    def _check_idle(self, statement: str, word: str) -> None:
        """These do nothing, but one that lost its semicolon must not swallow the next gate."""
        if word in ("barrier", "delay"):
            for operand in _listed(re.sub(r"^\w+\s*(?:[\[(][^\])]*[\])])?", "", statement)):
                self._qubits(operand)
            return
        shape = {
            "openqasm": r"\w+\s+[23](\.\d+)?",
            "include": r"\w+\s*[\"'][^\"']*[\"']",
            "opaque": rf"\w+\s+{_NAME}\s*+(\([^()]*\))?\s*+{_NAME}(\s*+,\s*+{_NAME})*+",
        }
        if not re.fullmatch(shape[word], statement):
            raise InputError(f"{quoted(statement)} is not OpenQASM 2 or 3; is a ; missing?")

    def _spend(self, gates: int) -> None:
        self.size += gates
        limits.check(self.size, limits.GATES, "gates")

    def _declare(self, statement: str, word: str) -> None:
        if found := _CONSTANT.fullmatch(statement):
            angles = compile_angles(found[3], self.constants)
            if len(angles) == 1 and found[2] not in self.constants:
                self.constants[found[2]] = evaluate(angles[0], self.constants)
                return
        if found := _OLD_REGISTER.fullmatch(statement):
            name, size = found[1], int(found[2])
        elif found := _REGISTER.fullmatch(statement):
            name, size = found[2], int(found[1] or 1)
        else:
            raise InputError(f"{quoted(statement)} is not a declaration that can be read")
        if name in self.quantum or name in self.classical:
            raise InputError(f"{name} is declared twice")
        if word in ("creg", "bit"):
            limits.check(size, limits.QUBITS, "bits")
            self.classical[name] = range(self.num_bits, self.num_bits + size)
            self.num_bits += size
            return
        if self.physical:
            raise InputError("registers and $n qubits are mixed, so their order is unclear")
        limits.check(self.num_qubits + size, limits.QUBITS, "qubits")
        self.quantum[name] = range(self.num_qubits, self.num_qubits + size)
        self.num_qubits += size

    def _define(self, statement: str, text: str, span: range) -> None:
        found = _DEFINITION.fullmatch(statement)
        parameters, qubits = (_listed(found[k] or "") if found else [] for k in (2, 3))
        names = parameters + qubits
        if not (found and qubits and all(re.fullmatch(_NAME, name) for name in names)):
            raise InputError(f"{quoted(statement)} is not the head of a gate definition")
        if len(set(names)) < len(names):
            raise InputError(f"the gate {found[1]} gives two arguments one name")
        body = []
        for inner, nested in self.statements(text, span.start, span.stop):
            if nested is None and _word(inner) != "barrier":
                body.append(self._call(inner, {*parameters, *self.constants}))
                if unknown := set(body[-1].operands).difference(qubits):
                    raise InputError(f"{quoted(min(unknown))} is no argument of {found[1]}")
        depth = 1 + max((getattr(call.gate, "depth", 0) for call in body), default=0)
        limits.check(depth, limits.NESTING, "levels of gate definitions")
        size = sum(call.size for call in body) or 1
        self.definitions[found[1]] = _Definition(parameters, qubits, body, size, depth)
        self.known.clear()

    def _call(self, statement: str, names: Collection[str]) -> _Call:
        *prefixes, rest = (part.strip() for part in statement.split("@"))
        modifiers = []
        for prefix in prefixes:
            found = _MODIFIER.fullmatch(prefix)
            if found is None or (found[1] != "pow" and int(found[2] or 1) < 1):
                raise InputError(
                    f"{quoted(prefix)} is not supported; modifiers are inv, ctrl, negctrl and "
                    "pow of a whole number"
                )
            modifiers.append(("pow", -1) if found[1] == "inv" else (found[1], int(found[2] or 1)))
        found = _CALL.fullmatch(rest)
        if found is None:
            raise InputError(f"{quoted(statement)} is not a statement that can be read")
        name = found[1]
        gate = self.definitions.get(name) or self._standard(name)
        call_angles, operands = compile_angles(found[2] or "", names), _listed(found[3])
        size, controls = getattr(gate, "size", 1), 0
        for kind, count in modifiers:
            size *= max(abs(count), 1) if kind == "pow" else 1
            controls += 0 if kind == "pow" else count
        # A global phase may name qubits, on which it does nothing.
        named = min(len(operands), controls) if gate is GATES["gphase"] else len(operands)
        if (len(call_angles), named) != (gate.num_parameters, gate.num_qubits + controls):
            raise InputError(
                f"{name} takes {gate.num_parameters} angles and {gate.num_qubits + controls} "
                f"qubits, and {quoted(statement)} gives {len(call_angles)} and {len(operands)}"
            )
        if len(set(operands)) < len(operands):
            raise InputError(f"{quoted(statement)} names a qubit twice")
        limits.check(controls + len(modifiers), limits.NESTING, "modifiers")
        return _Call(gate, modifiers, call_angles, operands, size)

    @staticmethod
    def _standard(name: str) -> StandardGate:
        gate = GATES.get(name.lower()) or BRAKET_GATES.get(name.lower())
        if gate is None:
            raise InputError(
                f"the gate {quoted(name)} is neither standard nor defined above; included files "
                "are not opened, so define it in this one"
            )
        return gate

    def _apply(self, call: _Call) -> list[cirq.Operation]:
        operands = [self._qubits(operand) for operand in call.operands]
        sizes = {len(qubits) for qubits in operands} - {1}
        if len(sizes) > 1:
            raise InputError("a gate is applied to registers of different sizes")
        count = max(sizes, default=1)
        self._spend(max(count, 1) * call.size)
        steps = [step for step in _expand(call, self.constants, self.constants) if step[1]]
        operations = []
        for k in range(count):
            qubits = [cirq.LineQubit(operand[k % len(operand)]) for operand in operands]
            if len(set(qubits)) < len(qubits):
                raise InputError("a gate names a qubit twice")
            operations += [gate.on(*[qubits[a] for a in arguments]) for gate, arguments in steps]
        return operations

    def _measure(self, statement: str) -> list[cirq.Operation]:
        target, _, source = statement.partition("measure")
        if "->" in source and not target:
            source, _, target = source.partition("->")
        elif target:
            target = target.strip().removesuffix("=")
        qubits = self._each_qubit(source)
        if not target:
            return [cirq.measure(qubit) for qubit in qubits]
        target = target.strip()
        if _word(target) == "bit":
            self._declare(target, "bit")
            target = next(reversed(self.classical))
        name, places = self._select(target, self.classical)
        if len(places) != len(qubits):
            raise InputError(f"{len(qubits)} qubits are measured into {len(places)} bits")
        pairs, first = list(zip(places, qubits, strict=True)), self.classical[name].start
        self.holders |= {bit: qubit.x for bit, qubit in pairs}
        return [cirq.measure(qubit, key=f"{name}_{bit - first}") for bit, qubit in pairs]

    def _each_qubit(self, operand: str) -> list[cirq.LineQubit]:
        indices = self._qubits(operand.strip())
        self._spend(len(indices))
        return [cirq.LineQubit(k) for k in indices]

    def _qubits(self, operand: str) -> range:
        found = _OPERAND.fullmatch(operand)
        if not (found and found[1]):
            return self._select(operand, self.quantum)[1]
        if self.quantum:
            raise InputError("registers and $n qubits are mixed, so their order is unclear")
        limits.check(int(found[1]) + 1, limits.QUBITS, "qubits")
        self.physical = True
        return range(int(found[1]), int(found[1]) + 1)

    @staticmethod
    def _select(operand: str, registers: Mapping[str, range]) -> tuple[str, range]:
        found = _OPERAND.fullmatch(operand)
        if found is None or found[2] not in registers:
            raise InputError(f"{quoted(operand)} is not a declared register or one of its members")
        register = registers[found[2]]
        if found[3] is None:
            return found[2], register
        if (index := int(found[3])) >= len(register):
            raise InputError(f"{operand} is outside {found[2]}, which has the size {len(register)}")
        return found[2], register[index : index + 1]


def _word(statement: str) -> str:
    return _WORD.match(statement)[0]  # type: ignore[index]


def _listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")] if text.strip() else []


def _expand(call: _Call, values: Mapping[str, float], constants: Mapping[str, float]) -> list[Step]:
    """Standard gates, on positions among the call's operands."""
    angles = [evaluate(angle, values) for angle in call.angles]
    if isinstance(call.gate, StandardGate):
        steps = call.gate.steps(*angles)
    else:
        scope = {**constants, **dict(zip(call.gate.parameters, angles, strict=True))}
        steps = []
        for inner in call.gate.body:
            places = [call.gate.qubits.index(operand) for operand in inner.operands]
            for gate, arguments in _expand(inner, scope, constants):
                steps.append((gate, tuple(places[k] for k in arguments)))
    for kind, count in reversed(call.modifiers):
        if kind == "pow":
            if count < 0:
                steps = [(cirq.inverse(gate), arguments) for gate, arguments in reversed(steps)]
            steps = steps * abs(count)
        else:
            for _ in range(count):
                steps = controlled(steps, int(kind == "ctrl"))
    return steps
