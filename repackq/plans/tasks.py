"""From a plan to the circuits to run, and from their outcomes back to the plan's samples.

Both directions depend on the plan alone, so a run directory can be read without a back end.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from repackq.backends.protocol import Task
from repackq.devices.layers import Layers
from repackq.devices.layout import Layout
from repackq.devices.twirling import twirled_block
from repackq.paulis.counts import Counts
from repackq.plans.plan import Plan
from repackq.plans.samples import Samples


@dataclass(frozen=True, eq=False)
class PlacedTask(Task):
    """A task on a device. Its Clifford is `layers`, on the layout's wires."""

    layout: Layout = field(kw_only=True)
    layers: Layers = field(kw_only=True)


def tasks_of(plan: Plan) -> list[Task]:
    """The circuits of a plan: its settings, twirled or not, and then its calibration.

    Their shots add up to its budget. Every twirl is undone inside its circuit, so all of a
    setting's circuits are the same Clifford.
    """
    n, layout, mitigation = plan.hamiltonian.num_qubits, plan.layout, plan.mitigation

    def task(layers: Layers, shots: int, prepare: bool = True) -> Task:
        if layout is None:
            return Task(layers.to_stim(), shots, range(n), prepare)
        return PlacedTask(layers.to_stim(), shots, range(n), prepare, layout=layout, layers=layers)

    def twirled(layers: Layers, shots: int, prepare: bool = True) -> Iterator[Task]:
        assert mitigation is not None
        block = twirled_block(layers, mitigation.block_circuits, rng)
        for one, part in zip(block, _parts(shots, len(block)), strict=False):
            yield task(one, part, prepare)

    rng, tasks = np.random.default_rng(mitigation.seed if mitigation else 0), []
    for setting, blocks in zip(plan.settings, _blocks(plan), strict=True):
        if blocks:
            layers = plan.layers(setting)
            tasks += [t for shots in _parts(setting.shots, blocks) for t in twirled(layers, shots)]
        elif layout is None:
            tasks.append(Task(setting.clifford, setting.shots, range(n)))
        else:
            tasks.append(task(plan.layers(setting), setting.shots))
    if mitigation is not None:
        wires = len(layout.wires) if layout else n
        for flip, shots in enumerate(mitigation.readout):
            tasks.append(task(Layers(np.full((1, wires), flip), ()), shots, prepare=False))
        for j, shots in mitigation.mirrors:
            tasks += twirled(plan.layers(plan.settings[j]).mirrored(), shots, prepare=False)
    return tasks


def samples_of(plan: Plan, counts: Sequence[Counts]) -> Samples:
    """The samples of a plan, given the outcomes of each of `tasks_of(plan)`."""
    if (mitigation := plan.mitigation) is None:
        return Samples(tuple(counts))
    stream = iter(counts)

    def block(shots: int) -> Counts:
        return Counts.merge(list(itertools.islice(stream, min(shots, mitigation.block_circuits))))

    pooled, by_block = [], []
    for setting, blocks in zip(plan.settings, mitigation.blocks, strict=True):
        by_block.append(tuple(map(block, _parts(setting.shots, blocks))))
        pooled.append(Counts.merge(by_block[-1]) if blocks else next(stream))
    calibration = (next(stream), next(stream), *(block(shots) for _, shots in mitigation.mirrors))
    return Samples(tuple(pooled), calibration, tuple(by_block))


def _blocks(plan: Plan) -> Sequence[int]:
    return plan.mitigation.blocks if plan.mitigation else [0] * len(plan.settings)


def _parts(shots: int, count: int) -> list[int]:
    """`count` parts that are as equal as can be, without the empty ones."""
    return [shots // count + (k < shots % count) for k in range(min(count, shots))]
