"""Back ends for plans on a device: native circuits, sent to a sampler or the virtual machine."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np

from repackq.backends.batching import sorted_batches
from repackq.backends.protocol import Backend, Batch, Piece, Task, Ticket
from repackq.backends.sampler import KEY, SamplerBackend
from repackq.devices.device import Device, Site
from repackq.devices.layers import THEN, TURNS, Layers
from repackq.devices.layout import Layout
from repackq.devices.native import lower, native_name
from repackq.devices.routing import native_state
from repackq.errors import InputError, VerificationError
from repackq.kernels import one_blas_thread
from repackq.paulis.counts import Counts
from repackq.plans.tasks import PlacedTask
from repackq.simulators.virtual import VirtualMachine, without_noise
from repackq.states.preparation import BasisState, Preparation


class NativeCircuits:
    """Builds the circuits of placed tasks for one state, which is routed once.

    A basis state takes no gates of its own. Its flips join each circuit's first layer of turns,
    whose noise is mitigated.
    """

    def __init__(self, device: Device, preparation: Preparation) -> None:
        self._ones: list[int] = []
        if isinstance(preparation, BasisState):
            self._ones = [k for k, bit in enumerate(preparation.bits) if bit == "1"]
            preparation = dataclasses.replace(preparation, bits="0" * preparation.num_qubits)
        self.device, self._preparation = device, preparation
        self._states: dict[tuple[Site, ...], cirq.Circuit] = {}

    def state(self, layout: Layout) -> cirq.Circuit:
        if layout.sites not in self._states:
            self._states[layout.sites] = native_state(self._preparation, layout)
        return self._states[layout.sites]

    def moments(self, task: Task) -> list[cirq.Moment]:
        """The task's Clifford."""
        assert isinstance(task, PlacedTask)
        turns = task.layers.turns.copy()
        if task.prepare:
            turns[0, self._ones] = THEN[TURNS.index("X"), turns[0, self._ones]]
        return lower(Layers(turns, task.layers.pairs), task.layout.wires, task.layout.device.gate)

    def circuit(self, task: Task) -> cirq.Circuit:
        assert isinstance(task, PlacedTask)
        read = [cirq.GridQubit(*task.layout.sites[k]) for k in task.read]
        state = self.state(task.layout) if task.prepare else ()
        return cirq.Circuit.from_moments(*state, *self.moments(task), cirq.measure(read, key=KEY))

    def check(self, tasks: Sequence[Task]) -> None:
        """Puts every circuit to the config's limits and to the device's own validator."""
        circuits, device = [self.circuit(task) for task in tasks], self.device
        if (depth := max(map(len, circuits), default=0)) > device.limits.moments:
            raise InputError(
                f"a circuit has {depth:,} moments on {device.name}, which takes at most "
                f'{device.limits.moments:,}; use a shallower state, or commutation="qubitwise"'
            )
        operations = distinct_operations(circuits)
        for op in operations:
            if not _is_calibrated(op, device):
                raise VerificationError(f"{device.name} has no calibration for {op!r}")
        if device.based_on is not None:
            from repackq.devices.google import virtual_grid

            validate(virtual_grid(device.based_on), operations, device.name)


class DeviceSampler(SamplerBackend):
    """A user's sampler, given native circuits. Those with equal repetitions come together."""

    def __init__(self, sampler: Any, preparation: Preparation, device: Device) -> None:
        super().__init__(sampler, preparation)
        self._circuits = NativeCircuits(device, preparation)

    def split_into_batches(self, tasks: Sequence[Task], most_shots: int) -> list[list[Piece]]:
        return sorted_batches(
            [task.shots for task in tasks], most_shots, self._circuits.device.limits
        )

    def check(self, tasks: Sequence[Task]) -> None:
        self._circuits.check(tasks)

    def circuit(self, task: Task) -> cirq.Circuit:
        return self._circuits.circuit(task)


class VirtualBackend(Backend):
    """The device's noise model, or none if its config says so."""

    paid = False

    def __init__(self, preparation: Preparation, device: Device) -> None:
        self.kind = f"{device.service.kind} machine"
        self.name = f"the {self.kind} {device.name}"
        self._circuits = NativeCircuits(device, preparation)
        self._device = without_noise(device) if device.service.kind == "noiseless" else device
        self._machines: dict[tuple[Any, bool], VirtualMachine] = {}

    def check(self, tasks: Sequence[Task]) -> None:
        self._circuits.check(tasks)

    def fetch(self, batch: Batch, ticket: Ticket | None) -> list[Counts]:
        rng = np.random.default_rng(batch.seed)
        with one_blas_thread():
            return [
                self.machine(t).sample(self._circuits.moments(t), t.shots, rng) for t in batch.tasks
            ]

    def machine(self, task: Task) -> VirtualMachine:
        assert isinstance(task, PlacedTask)
        layout, key = task.layout, (task.layout.sites, task.prepare)
        if key not in self._machines:
            state = self._circuits.state(layout) if task.prepare else cirq.Circuit()
            self._machines[key] = VirtualMachine(
                self._device, layout.wires, len(layout.sites), state
            )
        return self._machines[key]


def distinct_operations(circuits: Iterable[cirq.Circuit]) -> list[cirq.Operation]:
    """Each operation once. Circuits share their state's moments and the tables' operations."""
    moments = {id(moment): moment for circuit in circuits for moment in circuit}
    return list({id(op): op for moment in moments.values() for op in moment}.values())


def validate(
    validator: cirq.Device, operations: Sequence[cirq.Operation], name: str, advice: str = ""
) -> None:
    """Google's validators judge a circuit one operation at a time, so this covers every circuit."""
    try:
        validator.validate_circuit(cirq.Circuit.from_moments(*operations))
    except ValueError as error:
        raise InputError(f"{name} refuses a circuit: {error}{advice}") from error


def _is_calibrated(op: Any, device: Device) -> bool:
    sites = [(qubit.row, qubit.col) for qubit in op.qubits]
    if (name := native_name(op.gate)) is not None:
        return device.coupler(sites[0], sites[1], name) is not None
    known = isinstance(op.gate, cirq.PhasedXZGate | cirq.MeasurementGate | cirq.WaitGate)
    return known and all(site in device.qubits for site in sites)
