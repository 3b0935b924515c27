"""OpenQASM 2, and the part of OpenQASM 3 that has no loops or subroutines."""

import re
from collections.abc import Collection, Mapping

import cirq
import sympy

from repackq.errors import InputError
from repackq.formats import limits
from repackq.formats.circuits.classical_bits import with_classical_bits
from repackq.formats.circuits.conditions import ALWAYS, Value, computed, conditioned
from repackq.formats.circuits.qasm_angles import compile_angles, evaluate
from repackq.formats.circuits.qasm_calls import Call, Definition, expand
from repackq.formats.circuits.qasm_control import ControlFlow, first_word
from repackq.formats.circuits.qasm_gates import (
    BRAKET_GATES,
    GATES,
    StandardGate,
    braket_unitary,
)
from repackq.formats.circuits.symbols import with_inputs
from repackq.formats.text import line_at, plain, quoted

_NAME = r"[^\W\d]\w*+"
_SIZE = r"\[\s*+([0-9]{1,30})\s*+\]"
_IGNORED = re.compile(r'("[^"\n]*+")|//.*|/\*(?s:.*?)\*/|^[ \t]*+(?:#|pragma\b|@\w).*', re.M)
_BRAKET_STEP = re.compile(r"(?m)^[ \t]*+#?pragma ++(braket ++(?:unitary|noise)\b[^/;\n]*+)")
"""Unlike other pragmas, these change the state."""
_CIRQ_QUBITS = re.compile(r"^// Qubits: \[((?:q\([0-9]{1,12}\)(?:, )?)++)\]", re.M)
"""Cirq closes up the gaps between a circuit's `LineQubit`s, and only this comment tells of them."""

_OLD_REGISTER = re.compile(rf"[qc]reg\s++({_NAME})\s*+{_SIZE}")
_REGISTER = re.compile(rf"(?:qu)?bit\b\s*+(?:{_SIZE})?\s*+({_NAME})")
_VARIABLE = re.compile(rf"(?:u?int|(bool|bit))\b\s*+(?:{_SIZE})?\s*+({_NAME})\s*+(?:=(.*))?", re.S)
_ASSIGNMENT = re.compile(rf"({_NAME}\s*+(?:{_SIZE})?)\s*+([|&^+-]?)=(.*)", re.S)
_CONSTANT = re.compile(rf"const\s++(?:float|angle)\s*+(?:{_SIZE})?\s*+({_NAME})\s*+=(.*)", re.S)
_INPUT = re.compile(rf"input\s++(?:float|angle)\b\s*+(?:\[\s*+[0-9]++\s*+\])?\s*+({_NAME})")
_DEFINITION = re.compile(rf"gate\s++({_NAME})\s*+(?:\(([^()]*+)\))?([^()]*+)")
_MODIFIER = re.compile(r"(inv|ctrl|negctrl|pow)\s*+(?:\(\s*+(-?[0-9]{1,9})(?:\.0*+)?\s*+\))?")
_CALL = re.compile(rf"({_NAME})\s*+(?:\((.*)\))?([^()]*+)", re.S)
_OPERAND = re.compile(rf"\$([0-9]{{1,30}})|({_NAME})\s*+(?:{_SIZE})?")


def read_qasm(text: str) -> cirq.Circuit:
    """Registers are laid end to end on `cirq.LineQubit`s. Included files are never opened."""
    listed = _CIRQ_QUBITS.search(text)
    text = _BRAKET_STEP.sub(r"\1;", plain(text))
    text = _IGNORED.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)
    program = _Program(text)
    operations: list[cirq.Operation] = []
    try:
        for (statement, body), condition in program.flow.walk(range(len(text)), ALWAYS):
            if body is None:
                operations += program.run(statement, condition)
            else:
                program.define(statement, body)
    except InputError as error:
        raise InputError(f"{line_at(text, program.flow.position)}: {error}") from None
    if not (program.num_qubits or program.physical):
        raise InputError("the circuit has no qubits; the file may be cut short")
    circuit = cirq.Circuit(operations)
    lines = [int(k) for k in re.findall("[0-9]+", listed[1])] if listed else []
    if len(set(lines)) == len(lines) == program.num_qubits and lines != list(range(len(lines))):
        limits.check(max(lines) + 1, limits.QUBITS, "qubits")
        lines.append(max(lines) + 1)  # for the spare qubit of a measurement under a condition
        moved = {cirq.LineQubit(k): cirq.LineQubit(line) for k, line in enumerate(lines)}
        circuit = circuit.transform_qubits(lambda qubit: moved.get(qubit, qubit))  # type: ignore
        program.holders = {bit: lines[qubit] for bit, qubit in program.holders.items()}
    return with_classical_bits(
        with_inputs(circuit, program.inputs), program.num_bits, program.holders
    )


class _Program:
    def __init__(self, text: str) -> None:
        self.flow = ControlFlow(text, self._bits)
        self.num_qubits = 0
        self.num_bits = 0
        self.holders: dict[int, int] = {}
        self.physical = 0
        self.size = 0
        self.quantum: dict[str, range] = {}
        self.classical: dict[str, range] = {}
        self.variables: dict[str, range] = {}
        self.booleans: set[str] = set()
        self.constants: dict[str, float | sympy.Expr] = {}
        self.inputs: list[str] = []
        self.definitions: dict[str, Definition] = {}
        self.known: dict[str, tuple[list[cirq.Operation], int]] = {}

    def run(self, statement: str, condition: Value) -> list[cirq.Operation]:
        if statement not in self.known:
            if re.search(r"\bmeasure\b", statement):
                return self._measure(statement, condition)
            if self._assign(statement, condition):
                return []
        operations = self._operations(statement)
        if condition is ALWAYS:
            return operations
        self._spend(len(operations) * len(condition.cases))
        return list(conditioned(operations, condition))

    def _assign(self, statement: str, condition: Value) -> bool:
        """Runs the statement if it sets classical bits, or declares a number or a boolean."""
        if found := _VARIABLE.fullmatch(statement):
            kind, name, size = found[1], found[3], int(found[2] or (1 if found[1] else 64))
            if kind == "bit":
                self._declare(statement.partition("=")[0].strip(), kind)
            else:
                limits.check(size, limits.QUBITS, "bits")
                first = min((bits.start for bits in self.variables.values()), default=0)
                self.variables[name] = range(first - size, first)
                self.booleans = self.booleans - {name} | ({name} if kind else set())
            if found[4] is None:
                return True
            statement = f"{name} = {found[4]}"
        if found := _ASSIGNMENT.fullmatch(statement):
            name, sign = found[1].strip(), found[3]
            value = self.flow.value(f"{name} {sign} ({found[4]})" if sign else found[4])
            value = computed(bool, value) if name in self.booleans else value
            self._spend(len(bits := self._bits(name)))
            self.flow.memory.write(bits, value, condition)
        return found is not None

    def _bits(self, operand: str) -> range:
        """Variables are kept at negative places, since they are no part of the outcomes."""
        return self._select(operand, self.classical | self.variables)[1]

    def _operations(self, statement: str) -> list[cirq.Operation]:
        if statement in self.known:
            operations, size = self.known[statement]
            self._spend(size)
            return operations
        word = first_word(statement).lower()
        if word in ("qreg", "creg", "qubit", "bit", "const"):
            self._declare(statement, word)
        elif word == "input":
            self._declare_input(statement)
        elif found := re.fullmatch(r"braket\s++(\w++)(.*)\)([^()]*+)", statement):
            if found[1] == "noise":
                raise InputError("Braket's noise is not supported; give a Cirq circuit with noise")
            gate, operands = braket_unitary(found[2].strip(" (")), _listed(found[3])
            if len(operands) != gate.num_qubits:
                raise InputError(f"this matrix is on {gate.num_qubits} qubits, not {len(operands)}")
            return self._apply(Call(gate, [], [], operands, 1))
        elif word == "reset":
            return [cirq.reset(qubit) for qubit in self._each_qubit(statement[5:])]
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

    def _declare_input(self, statement: str) -> None:
        if (found := _INPUT.fullmatch(statement)) is None:
            raise InputError(
                f"{quoted(statement)} has no value; only a float or an angle is an input"
            )
        if found[1] in self.constants:
            raise InputError(f"{found[1]} is declared twice")
        self.constants[found[1]] = sympy.Symbol(found[1])
        self.inputs.append(found[1])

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

    def define(self, statement: str, span: range) -> None:
        found = _DEFINITION.fullmatch(statement)
        parameters, qubits = (_listed(found[k] or "") if found else [] for k in (2, 3))
        names = parameters + qubits
        if not (found and qubits and all(re.fullmatch(_NAME, name) for name in names)):
            raise InputError(f"{quoted(statement)} is not the head of a gate definition")
        if len(set(names)) < len(names):
            raise InputError(f"the gate {found[1]} gives two arguments one name")
        body = []
        for inner, nested in self.flow.statements(span):
            if nested is not None:
                raise InputError(f"{quoted(inner)} is not supported within a gate's definition")
            if first_word(inner) != "barrier":
                body.append(self._call(inner, {*parameters, *self.constants}))
                if unknown := set(body[-1].operands).difference(qubits):
                    raise InputError(f"{quoted(min(unknown))} is no argument of {found[1]}")
        depth = 1 + max((getattr(call.gate, "depth", 0) for call in body), default=0)
        limits.check(depth, limits.NESTING, "levels of gate definitions")
        size = sum(call.size for call in body) or 1
        self.definitions[found[1]] = Definition(parameters, qubits, body, size, depth)
        self.known.clear()

    def _call(self, statement: str, names: Collection[str]) -> Call:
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
        return Call(gate, modifiers, call_angles, operands, size)

    @staticmethod
    def _standard(name: str) -> StandardGate:
        gate = GATES.get(name.lower()) or BRAKET_GATES.get(name.lower())
        if gate is None:
            raise InputError(
                f"the gate {quoted(name)} is neither standard nor defined above; included files "
                "are not opened, so define it in this one"
            )
        return gate

    def _apply(self, call: Call) -> list[cirq.Operation]:
        operands = [self._qubits(operand) for operand in call.operands]
        sizes = {len(qubits) for qubits in operands} - {1}
        if len(sizes) > 1:
            raise InputError("a gate is applied to registers of different sizes")
        count = max(sizes, default=1)
        self._spend(max(count, 1) * call.size)
        steps = [step for step in expand(call, self.constants, self.constants) if step[1]]
        operations = []
        for k in range(count):
            qubits = [cirq.LineQubit(operand[k % len(operand)]) for operand in operands]
            if len(set(qubits)) < len(qubits):
                raise InputError("a gate names a qubit twice")
            operations += [gate.on(*[qubits[a] for a in arguments]) for gate, arguments in steps]
        return operations

    def _measure(self, statement: str, condition: Value) -> list[cirq.Operation]:
        target, _, source = statement.partition("measure")
        if "->" in source and not target:
            source, _, target = source.partition("->")
        elif target:
            target = target.strip().removesuffix("=")
        qubits = self._each_qubit(source)
        spare, measure = cirq.LineQubit(self.num_qubits or self.physical), self.flow.memory.measure
        if not target:
            return [op for q in qubits for op in measure(q, q, str(q), condition, spare)]
        target = target.strip()
        if first_word(target) == "bit":
            self._declare(target, "bit")
            target = next(reversed(self.classical))
        name, places = self._select(target, self.classical)
        if len(places) != len(qubits):
            raise InputError(f"{len(qubits)} qubits are measured into {len(places)} bits")
        pairs, first = list(zip(places, qubits, strict=True)), self.classical[name].start
        self.holders |= {bit: qubit.x for bit, qubit in pairs}
        return [
            operation
            for bit, qubit in pairs
            for operation in measure(qubit, bit, f"{name}_{bit - first}", condition, spare)
        ]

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
        self.physical = max(self.physical, int(found[1]) + 1)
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


def _listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")] if text.strip() else []
