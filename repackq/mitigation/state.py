"""mitigation="state": the whole circuit is twirled, and run with its noise amplified.

Each CZ layer is repeated an odd number of times, which leaves the unitary as it is.
`amplification` divides the budget, and `extrapolation` follows each term back to no noise.
"""

import itertools
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from repackq import notices
from repackq.devices.layered import LayeredCircuit
from repackq.devices.layers import Layers
from repackq.devices.twirling import BLOCK_SIZES, folded, twirled
from repackq.mitigation.amplification import AmplifiedPlanner
from repackq.mitigation.calibration import LEAST_READOUT
from repackq.mitigation.design import LEAST_FOLDED, MIRROR_CIRCUITS
from repackq.mitigation.extrapolation import extrapolate
from repackq.mitigation.levels import KINDS, mirror_target
from repackq.plans.mitigation import Mitigated, Mitigation
from repackq.plans.plan import Plan
from repackq.plans.planner import Planner
from repackq.plans.prepared import Prepared, written_size
from repackq.plans.request import PlanRequest
from repackq.plans.samples import Role, Round
from repackq.plans.shots import even_parts
from repackq.plans.tasks import Task, layered_task, zeros_like
from repackq.states.conversion import as_circuit_state
from repackq.states.preparation import Preparation


@dataclass(frozen=True)
class StateMitigation(Mitigation):
    """The twirls of each setting, and the circuits that are added to it.

    Attributes:
        readout: The shots of |0...0⟩ and of |1...1⟩.
        levels: How often each CZ layer runs at each of three noise levels. The first is 1.
        folded: For each setting, its shots at the higher levels, as far as it has them. Those at
            level 1 are the setting's own.
        blocks: For each setting, its blocks of twirls at each of its levels.
        block_circuits: The circuits in a block.
        mirrors: For each setting, the shots of its circuit's inverse followed by its circuit.
        seed: Chooses the twirls.
    """

    readout: tuple[int, int]
    levels: tuple[int, int, int]
    folded: tuple[tuple[int, ...], ...]
    blocks: tuple[tuple[int, ...], ...]
    block_circuits: int
    mirrors: tuple[int, ...]
    seed: int

    caveat = (
        "errors that repeating the CZ gates does not amplify remain, such as those of resetting "
        "a qubit or of a one-qubit gate's angle"
    )
    residue = 0.01
    least_shots = LEAST_READOUT
    corrects = "state"
    mean_level = 2.5

    @classmethod
    def circuits_a_setting(cls, gate: str) -> tuple[float, float]:
        """A block of four at each of two levels, and a mirror."""
        return (8 + MIRROR_CIRCUITS,) * 2

    @classmethod
    def least_rounds(cls, request: PlanRequest) -> int:
        """The first of two shows whether enough signal survives the state's CZ gates, if any."""
        return 2 if not request.state or Prepared.of(request.state, request.layout).depth else 1

    @classmethod
    def planner(
        cls, request: PlanRequest, plan_settings: Callable[[PlanRequest], Planner]
    ) -> Planner:
        return AmplifiedPlanner(request, plan_settings(request), cls)

    @property
    def shots(self) -> int:
        return sum(self.readout) + sum(map(sum, self.folded)) + sum(self.mirrors)

    @property
    def levels_run(self) -> tuple[int, ...]:
        return self.levels[: max(map(len, self.blocks))]

    def roles(self, plan: Plan) -> list[tuple[Role, int]]:
        """Each setting's levels and mirror come together, so that drift moves them alike."""
        roles = []
        for j, setting in enumerate(plan.settings):
            shots = (setting.shots, *self.folded[j])
            for kind, total, blocks in zip(KINDS, shots, self.blocks[j], strict=False):
                for k, part in enumerate(even_parts(total, blocks)):
                    roles += [(Role(kind, j, k), n) for n in even_parts(part, self.block_circuits)]
            roles += [(Role("mirror", j), n) for n in even_parts(self.mirrors[j], self._mirrored)]
        return [*roles, *zip((Role("zeros"), Role("ones")), self.readout, strict=True)]

    def tasks(self, plan: Plan, state: Preparation) -> list[Task]:
        from repackq.devices.compiler import compile_state

        prepared, zeros, tasks = compile_state(state, plan.layout), _zeros(state), []
        wires = len(plan.layout.wires) if plan.layout else state.num_qubits
        layers = [plan.layers(setting) for setting in plan.settings]
        starts = [setting.measurement.prepared(state) for setting in plan.settings]
        compiled = [prepared if one is state else compile_state(one, plan.layout) for one in starts]
        targets = [Layers(mirror_target(j, state.num_qubits), ()) for j in range(len(layers))]
        self._warn_of_misfits(plan, state, prepared)

        @lru_cache(16)
        def amplified(j: int, level: int) -> LayeredCircuit:
            """Level 0 stands for the mirror."""
            whole = compiled[j].then(LayeredCircuit.from_clifford(layers[j], compiled[j].wires))
            if level:
                return folded(whole, level)
            flips = LayeredCircuit.from_clifford(targets[j], whole.wires)
            return whole.inverse().then(whole).then(flips)

        groups = itertools.groupby(self.roles(plan), lambda pair: pair[0])
        for number, ((kind, j, _), group) in enumerate(groups):
            if j is None:
                turns = Layers(np.full((1, wires), int(kind == "ones")), ())
                task = layered_task(plan, zeros, turns, 0)
                build = partial(_calibration, prepared, turns)
            else:
                is_mirror = kind == "mirror"
                start, clifford = (zeros, targets[j]) if is_mirror else (starts[j], layers[j])
                task = layered_task(plan, start, clifford, 0)
                level = 0 if is_mirror else self.levels[KINDS.index(kind)]
                size = self._mirrored if is_mirror else self.block_circuits
                build = partial(_circuit, partial(amplified, j, level), size, (self.seed, number))
            for k, (_, shots) in enumerate(group):
                tasks.append(replace(task, shots=shots, compiled=partial(build, k)))
        return tasks

    def _warn_of_misfits(self, plan: Plan, state: Preparation, prepared: LayeredCircuit) -> None:
        from repackq.devices.compiler import source_of

        had_room = max(setting.shots for setting in plan.settings) >= 4 * LEAST_FOLDED
        if prepared.pairs and had_room and not any(self.folded):
            notices.warn(
                "this plan was made for a state that needs no two-qubit gate, so those of this "
                "state are not corrected, and the error bar will be very wide; make a new plan"
            )
        if not (layout := plan.layout) or not (source := source_of(state)).is_respected(layout):
            return
        changes = []
        if layout.device.gate != "cz" and prepared.pairs:
            own = written_size(state, layout)[0]
            changes += [
                f"rebuilds it from CZ gates, with {2 * prepared.gates} two-qubit gates in place of "
                f"{own}"
            ]
        if source.has_waits:
            changes += ["leaves out its waits"]
        if changes:
            notices.warn(
                f'to twirl this native circuit, mitigation="state" {", and ".join(changes)}. With '
                'mitigation="full" it runs as it is, but its own noise is not corrected'
            )

    def fault(self, plan: Plan) -> str | None:
        if self.method != "state" or self.block_circuits not in BLOCK_SIZES:
            return f"no mitigation is {self.method!r} in blocks of {self.block_circuits!r}"
        if {len(self.folded), len(self.blocks), len(self.mirrors)} != {len(plan.settings)}:
            return "the twirls and mirror circuits are those of a plan with other settings"
        counts = [*self.readout, *itertools.chain(*self.folded, *self.blocks)]
        wholes = all(isinstance(k, numbers.Integral) for k in (*counts, *self.mirrors, self.seed))
        if not wholes or min(counts) < 1 or min(self.seed, *self.mirrors) < 0:
            return "each calibration circuit needs a whole number of shots, at least 1"
        one, second, third = self.levels
        if not 1 == one < second < third or second % 2 != 1 or third % 2 != 1:
            return f"the noise levels must be rising odd numbers from 1; got {self.levels}"
        for j, (shots, blocks) in enumerate(zip(self.folded, self.blocks, strict=True)):
            if (
                len(blocks) != len(shots) + 1
                or len(shots) > 2
                or bool(shots) != bool(self.mirrors[j])
            ):
                return f"the noise levels, twirls and mirror circuit of setting {j} do not match"
        return None

    def correct(self, rounds: Sequence[Round], weights: Sequence[float], unit: float) -> Mitigated:
        return extrapolate(rounds, weights, unit)

    @property
    def _mirrored(self) -> int:
        return min(self.block_circuits, MIRROR_CIRCUITS)


def _zeros(state: Preparation) -> Preparation:
    """|0...0⟩ on the state's qubits and on its ancillas, which a mirror circuit acts on too."""
    if state.width == state.num_qubits:
        return zeros_like(state)
    whole = as_circuit_state(state)
    return replace(whole, circuit=whole.circuit[:0])


def _circuit(
    whole: Callable[[], LayeredCircuit], size: int, seed: tuple[int, int], index: int
) -> LayeredCircuit:
    """One circuit of a block, built only when it runs."""
    return twirled(whole(), size, seed, index)


def _calibration(state: LayeredCircuit, turns: Layers, _index: int) -> LayeredCircuit:
    """A gate on every wire, as in each circuit's last layer, whose noise no fold amplifies."""
    return LayeredCircuit.from_clifford(turns, state.wires)
