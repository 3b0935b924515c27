"""The gates of qelib1.inc and stdgates.inc, with Qiskit's global phases, and Braket's gates.

The phases matter once a modifier controls a gate.
"""

import cmath
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cirq
import numpy as np

from repackq.errors import InputError
from repackq.formats.text import quoted

Step = tuple[cirq.Gate, tuple[int, ...]]
"""A gate, and which of the QASM gate's arguments it acts on."""


@dataclass(frozen=True)
class StandardGate:
    num_parameters: int
    num_qubits: int
    steps: Callable[..., list[Step]]


def controlled(steps: list[Step], value: int = 1) -> list[Step]:
    """The same steps under the control of a new first argument."""
    return [
        (gate.controlled(control_values=[value]), (0, *(k + 1 for k in arguments)))
        for gate, arguments in steps
    ]


@dataclass(frozen=True)
class _OpenPhase(cirq.Gate):
    """A global phase that has symbols. It is dropped, unless a control makes it a Z rotation."""

    turns: Any

    def _num_qubits_(self) -> int:
        return 0

    def __pow__(self, power: int) -> "_OpenPhase":
        return _OpenPhase(self.turns * power)

    def controlled(self, *_: Any, control_values: Any = (1,), **__: Any) -> cirq.Gate:
        sign = 1 if control_values[0] else -1
        return cirq.ZPowGate(exponent=sign * self.turns, global_shift=min(sign, 0))


def _phase(angle: float) -> list[Step]:
    if cirq.is_parameterized(angle):
        return [(_OpenPhase(angle / math.pi), ())]
    return [(cirq.GlobalPhaseGate(cmath.exp(1j * angle)), ())] if angle else []


def _u(theta: float, phi: float, lam: float, gamma: float = 0.0) -> list[Step]:
    if cirq.is_parameterized([theta, phi, lam]):
        turns = (cirq.rz(lam), cirq.ry(theta), cirq.rz(phi))
        return [*((turn, (0,)) for turn in turns), *_phase(gamma + (phi + lam) / 2)]
    gate = cirq.PhasedXZGate(
        x_exponent=theta / math.pi,
        z_exponent=(phi + lam) / math.pi,
        axis_phase_exponent=0.5 - lam / math.pi,
    )
    return [(gate, (0,)), *_phase(gamma - theta / 2)]


def _single(num_parameters: int, num_qubits: int, make: Callable[..., cirq.Gate]) -> StandardGate:
    arguments = tuple(range(num_qubits))
    return StandardGate(num_parameters, num_qubits, lambda *angles: [(make(*angles), arguments)])


def _fixed(gate: cirq.Gate) -> StandardGate:
    return _single(0, cirq.num_qubits(gate), lambda: gate)


def _controlled(gate: StandardGate) -> StandardGate:
    return StandardGate(
        gate.num_parameters, gate.num_qubits + 1, lambda *angles: controlled(gate.steps(*angles))
    )


def _rotation(kind: Callable[..., cirq.Gate]) -> StandardGate:
    return _single(1, 2, lambda angle: kind(exponent=angle / math.pi, global_shift=-0.5))


def _relative_phase_toffoli(num_qubits: int, ending: list[list[complex]]) -> StandardGate:
    """The identity, but for Z and then Y on the target, with phases, in the last four rows."""
    matrix = np.eye(2**num_qubits, dtype=np.complex128)
    matrix[-4:, -4:] = ending
    return _fixed(cirq.MatrixGate(matrix))


_ECR = np.array([[0, 0, 1, 1j], [0, 0, 1j, 1], [1, -1j, 0, 0], [-1j, 1, 0, 0]]) / math.sqrt(2)

GATES = {
    "gphase": StandardGate(1, 0, _phase),
    "id": _fixed(cirq.I),
    "u0": _single(1, 1, lambda _duration: cirq.I),
    "x": _fixed(cirq.X),
    "y": _fixed(cirq.Y),
    "z": _fixed(cirq.Z),
    "h": _fixed(cirq.H),
    "s": _fixed(cirq.S),
    "sdg": _fixed(cirq.S**-1),
    "t": _fixed(cirq.T),
    "tdg": _fixed(cirq.T**-1),
    "sx": _fixed(cirq.X**0.5),
    "sxdg": _fixed(cirq.X**-0.5),
    "rx": _single(1, 1, cirq.rx),
    "ry": _single(1, 1, cirq.ry),
    "rz": _single(1, 1, cirq.rz),
    "p": _single(1, 1, lambda angle: cirq.Z ** (angle / math.pi)),
    "u2": StandardGate(2, 1, lambda phi, lam: _u(math.pi / 2, phi, lam)),
    "u3": StandardGate(3, 1, _u),
    "r": StandardGate(2, 1, lambda theta, phi: _u(theta, phi - math.pi / 2, math.pi / 2 - phi)),
    "cx": _fixed(cirq.CNOT),
    "cz": _fixed(cirq.CZ),
    "cp": _single(1, 2, lambda angle: cirq.CZ ** (angle / math.pi)),
    "cu": _controlled(StandardGate(4, 1, _u)),
    "swap": _fixed(cirq.SWAP),
    "iswap": _fixed(cirq.ISWAP),
    "ecr": _fixed(cirq.MatrixGate(_ECR)),
    "rxx": _rotation(cirq.XXPowGate),
    "ryy": _rotation(cirq.YYPowGate),
    "rzz": _rotation(cirq.ZZPowGate),
    "ccx": _fixed(cirq.CCX),
    "ccz": _fixed(cirq.CCZ),
    "cswap": _fixed(cirq.CSWAP),
    "c3x": _fixed(cirq.X.controlled(3)),
    "c4x": _fixed(cirq.X.controlled(4)),
    "c3sqrtx": _fixed((cirq.X**0.5).controlled(3)),
    "rccx": _relative_phase_toffoli(
        3, [[1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, -1j], [0, 0, 1j, 0]]
    ),
    "rc3x": _relative_phase_toffoli(
        4, [[1j, 0, 0, 0], [0, -1j, 0, 0], [0, 0, 0, 1], [0, 0, -1, 0]]
    ),
}
GATES |= {
    f"c{name}": _controlled(GATES[name])
    for name in ("y", "h", "s", "sdg", "sx", "rx", "ry", "rz", "u3")
}
_ALIASES = {"u": "u3", "u1": "p", "phase": "p", "cu1": "cp", "cphase": "cp", "cnot": "cx"}
GATES |= {alias: GATES[name] for alias, name in _ALIASES.items()}


def _phase_on(row: int) -> StandardGate:
    return _single(1, 2, lambda angle: cirq.TwoQubitDiagonalGate(list(angle * np.eye(4)[row])))


def _phased_swap(angle: float) -> list[Step]:
    return [(cirq.SWAP, (0, 1)), (cirq.ZZ ** (angle / math.pi), (0, 1))]


def _molmer_sorensen(first: float, second: float, angle: float) -> list[Step]:
    """An XX rotation, with each qubit's X turned about Z by its own phase."""
    back, forth = (
        [(cirq.rz(sign * phase), (k,)) for k, phase in enumerate((first, second))]
        for sign in (-1, 1)
    )
    return back + GATES["rxx"].steps(angle) + forth


_BRAKET_NAMES = {
    "i": "id",
    "si": "sdg",
    "ti": "tdg",
    "v": "sx",
    "vi": "sxdg",
    "cv": "csx",
    "ccnot": "ccx",
    "phaseshift": "p",
    "cphaseshift": "cp",
    "prx": "r",
    "xx": "rxx",
    "yy": "ryy",
    "zz": "rzz",
}
BRAKET_GATES = {alias: GATES[name] for alias, name in _BRAKET_NAMES.items()} | {
    **{f"cphaseshift{row:02b}": _phase_on(row) for row in range(3)},
    "xy": _single(1, 2, lambda angle: cirq.ISWAP ** (angle / math.pi)),
    "pswap": StandardGate(1, 2, _phased_swap),
    "gpi": StandardGate(1, 1, lambda phi: _u(math.pi, phi, math.pi - phi)),
    "gpi2": StandardGate(1, 1, lambda phi: GATES["r"].steps(math.pi / 2, phi)),
    "ms": StandardGate(3, 2, _molmer_sorensen),
}


def braket_unitary(rows: str) -> StandardGate:
    """The gate of Braket's `unitary` pragma, from text such as "[[0, -1.0im], [1.0im, 0]]"."""
    try:
        cells = re.sub(r"[\[\]\s]", "", rows).replace("im", "j").split(",")
        matrix = np.array([complex(cell) for cell in cells]).reshape(math.isqrt(len(cells)), -1)
        return _fixed(cirq.MatrixGate(matrix))
    except ValueError:
        raise InputError(f"{quoted(rows)} is not a unitary matrix on qubits") from None
