"""The virtual machine as a back end."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from repackq.backends.circuits import CircuitBuilder
from repackq.backends.protocol import Backend, Batch, Ticket
from repackq.devices.device import Device
from repackq.devices.layout import Layout
from repackq.kernels import one_blas_thread
from repackq.paulis.counts import Counts
from repackq.plans.tasks import Task
from repackq.simulators.virtual import VirtualMachine, without_noise
from repackq.states.preparation import Preparation


class VirtualBackend(Backend):
    """The device's noise model, or none if its config says so."""

    paid, simulated = False, True

    @classmethod
    def accept(cls, sampler: Any, device: Device | None) -> "VirtualBackend | None":
        return cls(device) if sampler is None and device is not None else None

    def __init__(self, device: Device) -> None:
        self.kind = f"{device.service.kind} machine"
        self.name = f"the {self.kind} {device.name}"
        self._circuits = CircuitBuilder(device)
        self._device = without_noise(device) if device.service.kind == "noiseless" else device
        self._machine = lru_cache(4)(self._prepared)
        self._bare = lru_cache(4)(partial(VirtualMachine, self._device))

    def check(self, tasks: Sequence[Task]) -> None:
        self._circuits.check(tasks)

    def fetch(self, batch: Batch, ticket: Ticket | None) -> list[Counts]:
        rng = np.random.default_rng(batch.seed)
        with one_blas_thread():
            return [self._sample(task, rng) for task in batch.tasks]

    def _sample(self, task: Task, rng: np.random.Generator) -> Counts:
        if task.compiled is None:
            return self.machine(task).sample(self._circuits.moments(task), task.shots, rng)
        whole = task.compiled()
        return self._bare(whole.wires, len(task.read)).sample(whole, task.shots, rng)

    def machine(self, task: Task) -> VirtualMachine:
        return self._machine(task.state, task.layout)

    def _prepared(self, state: Preparation, layout: Layout) -> VirtualMachine:
        circuit = self._circuits.state(state, layout)
        return VirtualMachine(self._device, layout.wires, len(layout.sites), circuit)
