"""Calls of OpenQASM's gates, with their definitions and modifiers, as standard gates."""

from collections.abc import Mapping
from dataclasses import dataclass

import cirq

from repackq.formats.circuits.qasm_angles import Expression, evaluate
from repackq.formats.circuits.qasm_gates import StandardGate, Step, controlled


@dataclass(frozen=True)
class Call:
    gate: "StandardGate | Definition"
    modifiers: list[tuple[str, int]]
    angles: list[Expression]
    operands: list[str]
    size: int
    """The work of expanding it, in gates."""


@dataclass(frozen=True)
class Definition:
    parameters: list[str]
    qubits: list[str]
    body: list[Call]
    size: int
    depth: int

    @property
    def num_parameters(self) -> int:
        return len(self.parameters)

    @property
    def num_qubits(self) -> int:
        return len(self.qubits)


def expand(call: Call, values: Mapping[str, float], constants: Mapping[str, float]) -> list[Step]:
    """Standard gates, on positions among the call's operands."""
    angles = [evaluate(angle, values) for angle in call.angles]
    if isinstance(call.gate, StandardGate):
        steps = call.gate.steps(*angles)
    else:
        scope = {**constants, **dict(zip(call.gate.parameters, angles, strict=True))}
        steps = []
        for inner in call.gate.body:
            places = [call.gate.qubits.index(operand) for operand in inner.operands]
            for gate, arguments in expand(inner, scope, constants):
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
