"""A stand-in for Quantum Engine's gRPC stub, under cirq_google's real client classes.

    with StandIn().installed() as service:
        rq.estimate_energy(h, "hf", 10_000, project=PROJECT, processor=PROCESSOR, run_dir=folder)
    service.jobs, service.shots, service.seconds

It lives in the process: no socket is opened and no credentials are read. It follows Google's
client and documentation, and has never been compared with the service itself.
"""

import asyncio
import contextlib
import dataclasses
import json
from functools import cache
from types import SimpleNamespace
from unittest import mock

import cirq
import cirq_google
import numpy as np
from cirq_google.api import v2
from cirq_google.cloud import quantum
from cirq_google.engine import engine_validator, virtual_engine_factory
from cirq_google.engine.util import pack_any, unpack_any
from google.api_core import exceptions

PROJECT, PROCESSOR = "a-project", "willow_pink"
ENGINE = {"project": PROJECT, "processor": PROCESSOR}

_DOCUMENTED = {
    "zero_error": "single_qubit_p00_error",
    "one_error": "single_qubit_p11_error",
    "sq_rb_pauli_error": "single_qubit_rb_pauli_error_per_gate",
    "cz_inferred_gate_error_pauli": "two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle",
}


@cache
def _spec():
    return virtual_engine_factory.create_device_spec_from_processor_id(PROCESSOR)


@cache
def median_calibration():
    return cirq_google.engine.load_median_device_calibration(PROCESSOR)


def documented_metrics():
    """Willow's median calibration, with only the metrics that Google documents today."""
    return {name: dict(median_calibration()[old]) for name, old in _DOCUMENTED.items()}


@dataclasses.dataclass
class Job:
    """`fate` is how it will end: "SUCCESS", "CANCELLED" or the code of a failure."""

    name: str
    program: bytes
    repetitions: int
    snapshot: str
    fate: str
    state: str = "READY"
    result: bytes = b""

    @property
    def circuits(self):
        program = v2.program_pb2.Program.FromString(self.program)
        if not program.keyed_circuits:
            return [cirq_google.CIRCUIT_SERIALIZER.deserialize(program)]
        return [c for *_, c in cirq_google.CIRCUIT_SERIALIZER.deserialize_multi_program(program)]

    @property
    def shots(self):
        program = v2.program_pb2.Program.FromString(self.program)
        return self.repetitions * max(1, len(program.keyed_circuits))

    @property
    def seconds(self):
        circuits = self.circuits
        sweeps = [None] * len(circuits)
        return cirq_google.engine.estimate_run_batch_time(circuits, sweeps, self.repetitions)

    @property
    def results(self):
        return [
            one for (one,) in v2.results_from_proto(v2.result_pb2.Result.FromString(self.result))
        ]


class StandIn:
    """One processor with a queue. One job runs each time that a client has asked about `pace`.

    Args:
        sampler: Runs the circuits. By default the noisy virtual Willow does.
        without: Qubits, such as "4_5", that the config lacks and the processor's spec has.
        metrics: The calibration, by default `documented_metrics()`.
        fates: How the first jobs end, in the order of their submission.
        order: Gives the position in the queue of the job to run next, from the queue's length.
        file: Keeps the programs and jobs, so that they outlive the process.

    Attributes:
        jobs: Every `Job` that was sent, by name.
        most_queued: The most jobs that waited at one time.
        before, after: Are called around each request with its method's name, and may raise.
        on_wait: Is called with the seconds in the place of each of repackq's sleeps.
    """

    def __init__(
        self, sampler=None, *, without=(), metrics=None, fates=(), pace=1, order=None, file=None
    ):
        self._sampler, self._fates, self._pace, self._file = sampler, iter(fates), pace, file
        self._order, self._asked, self._streams = order or (lambda length: 0), 0, []
        self.programs, self.jobs, self.configs, self.most_queued = {}, {}, {}, 0
        self.before = self.after = self.on_wait = lambda _: None
        self.recalibrate(without, metrics)
        if file and file.exists():
            self.load(file)

    @contextlib.contextmanager
    def installed(self, clock="repackq.runs.delivery.time"):
        """Every Engine client that is made in the block talks to this."""
        with (
            mock.patch.object(quantum, "QuantumEngineServiceAsyncClient", lambda **_: _Stub(self)),
            mock.patch("google.auth.default", side_effect=AssertionError("asked for credentials")),
            mock.patch(clock, SimpleNamespace(sleep=lambda seconds: self.on_wait(seconds))),
        ):
            try:
                yield self
            finally:
                for task in self._streams:  # Google's client spins for ever if one is collected
                    task.get_loop().call_soon_threadsafe(task.cancel)

    def recalibrate(self, without=(), metrics=None):
        """Makes a new snapshot the current one."""
        spec = v2.device_pb2.DeviceSpecification()
        spec.valid_gates.extend(_spec().valid_gates)
        spec.valid_qubits.extend(q for q in _spec().valid_qubits if q not in without)
        for whole in _spec().valid_targets:
            kept = [target for target in whole.targets if set(target.ids).isdisjoint(without)]
            spec.valid_targets.add(target_ordering=whole.target_ordering, targets=kept)
        self.snapshot = f"snapshot-{len(self.configs)}"
        calibration = cirq_google.Calibration(metrics=metrics or documented_metrics())
        self.configs[self.snapshot] = spec, calibration.to_proto()

    @property
    def queue(self):
        return [job for job in self.jobs.values() if job.state == "READY"]

    @property
    def paid(self):
        """The jobs that have run or will."""
        return [job for job in self.jobs.values() if job.fate == "SUCCESS"]

    @property
    def shots(self):
        return sum(job.shots for job in self.paid)

    @property
    def seconds(self):
        """By Google's estimator."""
        return sum(job.seconds for job in self.paid)

    def run(self, job):
        spec, _ = self.configs[job.snapshot]
        circuits, grid = job.circuits, cirq_google.GridDevice.from_proto(spec)
        try:
            for op in {op for circuit in circuits for op in circuit.all_operations()}:
                grid.validate_operation(op)
            engine_validator.validate_for_engine(circuits, [None] * len(circuits), job.repetitions)
        except (ValueError, RuntimeError):
            job.fate = "INVALID_PROGRAM"
        if job.fate == "SUCCESS":
            rng = np.random.default_rng(list(self.jobs).index(job.name))
            results = [[self._sample(circuit, job.repetitions, rng)] for circuit in circuits]
            message = v2.results_to_proto(results, v2.find_measurements(circuits[0]))
            job.result = message.SerializeToString()
        job.state = job.fate if job.fate in ("SUCCESS", "CANCELLED") else "FAILURE"
        self._save()

    def _sample(self, circuit, shots, rng):
        if self._sampler is not None:
            return self._sampler.run(circuit, repetitions=shots)
        from repackq.paulis import bits
        from repackq.simulators.virtual import VirtualMachine

        *moments, (read,) = circuit
        wires = dict.fromkeys([*read.qubits, *sorted(circuit.all_qubits())])
        machine = VirtualMachine(_willow(), [(q.row, q.col) for q in wires], len(read.qubits))
        counts = machine.sample(moments, shots, rng)
        rows = np.repeat(bits.unpack(counts.outcomes, len(read.qubits)), counts.counts, axis=0)
        return cirq.ResultDict(measurements={read.gate.key: rng.permutation(rows)})

    def load(self, file):
        """Takes the programs and jobs that an earlier stand-in kept in its `file`."""
        programs, jobs = json.loads(file.read_text(), object_hook=_with_bytes)
        self.programs, self.jobs = programs, {job["name"]: Job(**job) for job in jobs}

    def _save(self):
        if self._file:
            state = self.programs, list(map(vars, self.jobs.values()))
            text = json.dumps(state, default=lambda data: {"hex": data.hex()})
            (partial := self._file.with_suffix(".part")).write_text(text)
            partial.replace(self._file)

    def _job(self, name):
        if name not in self.jobs:
            raise exceptions.NotFound(f"there is no job {name}")
        return self.jobs[name]

    # The service's methods.

    def get_quantum_processor(self, request):
        if request.name != f"projects/{PROJECT}/processors/{PROCESSOR}":
            raise exceptions.NotFound(f"there is no processor {request.name}")
        key = quantum.DeviceConfigKey(run="nightly", config_alias="main")
        return quantum.QuantumProcessor(
            name=request.name, device_spec=pack_any(_spec()), default_device_config_key=key
        )

    def get_quantum_processor_config(self, request):
        processor, kind, revision, _, alias = request.name.rsplit("/", 4)
        snapshot = revision if kind == "configSnapshots" else self.snapshot
        if snapshot not in self.configs or alias != "main":
            raise exceptions.NotFound(f"there is no config {request.name}")
        spec, calibration = self.configs[snapshot]
        return quantum.QuantumProcessorConfig(
            name=f"{processor}/configSnapshots/{snapshot}/configs/{alias}",
            device_specification=pack_any(spec),
            characterization=pack_any(calibration),
        )

    def create_quantum_program(self, request):
        program = request.quantum_program
        if program.name in self.programs:
            raise exceptions.AlreadyExists(program.name)
        if len(program.code.value) > engine_validator.MAX_MESSAGE_SIZE:
            raise exceptions.InvalidArgument("the program is too long")
        self.programs[program.name] = program.code.value
        self._save()
        return program

    def create_quantum_job(self, request):
        job = request.quantum_job
        if job.name in self.jobs:
            raise exceptions.AlreadyExists(job.name)
        (sweep,) = unpack_any(job.run_context, v2.run_context_pb2.RunContext()).parameter_sweeps
        selector = job.scheduling_config.processor_selector.device_config_selector
        self.jobs[job.name] = Job(
            job.name,
            self.programs[job.name.partition("/jobs/")[0]],
            sweep.repetitions,
            selector.snapshot_id or self.snapshot,
            next(self._fates, "SUCCESS"),
        )
        self.most_queued = max(self.most_queued, len(self.queue))
        self._save()
        return job

    def get_quantum_job(self, request):
        job = self._job(request.name)
        self._asked += 1
        if (queue := self.queue) and not self._asked % self._pace:
            self.run(queue[self._order(len(queue))])
        status = {"state": job.state}
        if job.state == "FAILURE":
            status["failure"] = {"error_code": job.fate, "error_message": "the stand-in says no"}
        return quantum.QuantumJob(name=job.name, execution_status=status)

    def get_quantum_result(self, request):
        if (job := self._job(request.parent)).state != "SUCCESS":
            raise exceptions.NotFound(f"{job.name} has no result")
        return quantum.QuantumResult(result=pack_any(v2.result_pb2.Result.FromString(job.result)))

    def cancel_quantum_job(self, request):
        if (job := self._job(request.name)).state == "READY":
            job.state = job.fate = "CANCELLED"
            self._save()

    def quantum_run_stream(self, requests):
        """As Google's sampler submits. Each job runs at once."""
        self._streams.append(asyncio.current_task())

        async def responses():
            async for request in requests:
                self.create_quantum_program(both := request.create_quantum_program_and_job)
                self.run(job := self.jobs[self.create_quantum_job(both).name])
                asked = SimpleNamespace(name=job.name, parent=job.name)
                if job.state == "SUCCESS":
                    answer = {"result": self.get_quantum_result(asked)}
                else:
                    answer = {"job": self.get_quantum_job(asked)}
                yield quantum.QuantumRunStreamResponse(message_id=request.message_id, **answer)

        return responses()


class _Stub:
    """In the place of `QuantumEngineServiceAsyncClient`."""

    def __init__(self, service):
        self._service = service

    def __getattr__(self, name):
        method = getattr(self._service, name)

        async def call(request, **_):
            self._service.before(name)
            answer = method(request)
            self._service.after(name)
            return answer

        return call


def _with_bytes(table):
    return bytes.fromhex(table["hex"]) if "hex" in table else table


@cache
def _willow():
    from repackq.devices.config import load_device

    return load_device(PROCESSOR)
