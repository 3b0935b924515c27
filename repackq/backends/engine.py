"""Running on a Quantum Engine processor. Each batch is one job, named so that it can be found."""

import sys
from collections.abc import Sequence
from functools import cached_property
from http import HTTPStatus
from typing import Any

from repackq.backends.circuits import distinct_operations, validate
from repackq.backends.protocol import Batch, JobLost, Ticket
from repackq.backends.sampler import SamplerBackend, processor_of
from repackq.devices.device import Device, Limits
from repackq.devices.prices import GooglePrices
from repackq.errors import InputError
from repackq.paulis.counts import Counts
from repackq.plans.jobs import Piece, equal_jobs
from repackq.plans.tasks import Task

_WAITS = (1.0, 4.0, 15.0, 60.0, 120.0)
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.CONFLICT, HTTPStatus.TOO_MANY_REQUESTS)


def connect(project: str, processor: str) -> Any:
    """The `ProcessorSampler` of a processor, with the caller's default Google Cloud credentials."""
    import cirq_google

    try:
        return cirq_google.get_engine(project).get_processor(processor).get_sampler()
    except Exception as error:
        raise InputError(
            f'cannot reach the processor "{processor}" of the project "{project}" '
            f"({type(error).__name__}: {error}); check both names, and sign in with "
            "`gcloud auth application-default login`"
        ) from error


class EngineBackend(SamplerBackend):
    """Submits jobs through a `ProcessorSampler`'s processor, and never submits one twice."""

    needs_directory = True

    @classmethod
    def accept(cls, sampler: Any, device: Device | None) -> "EngineBackend | None":
        """Takes only `cirq_google`'s own sampler, since a subclass may do more than submit."""
        if sampler is None and device is not None and device.service.kind == "engine":
            sampler = connect(device.service.project or "", device.service.processor or "")
        google = sys.modules.get("cirq_google")
        return cls(sampler, device) if google and type(sampler) is google.ProcessorSampler else None

    def __init__(self, sampler: Any, device: Device | None) -> None:
        super().__init__(sampler, device)
        self._processor = sampler.processor
        self._selection = {
            name: getattr(sampler, name)
            for name in ("run_name", "snapshot_id", "device_config_name")
        }
        self.name = self.kind = str(processor_of(sampler))
        self._submitted: dict[str, Any] = {}

    def split_into_batches(self, tasks: Sequence[Task], most_shots: int) -> list[list[Piece]]:
        if self.circuits.device:
            return super().split_into_batches(tasks, most_shots)
        prices = GooglePrices().at((len(tasks[0].read) if tasks else 1, 1))
        return equal_jobs([task.shots for task in tasks], most_shots, Limits(), prices)

    def check(self, tasks: Sequence[Task]) -> None:
        super().check(tasks)
        advice = (
            "" if self.circuits.device else " Pass device= to have circuits placed and lowered."
        )
        validate(
            self._validator,
            distinct_operations(map(self.circuits.circuit, tasks)),
            self.name,
            advice,
        )

    def resume(self, seed: int) -> None:
        """A processor has no seed."""

    def submit(self, batch: Batch) -> Ticket:
        """Takes the first of the batch's names whose job is alive, or does not exist yet."""
        attempt = 0
        while (job := self._find(name := f"{batch.id}-{attempt}")) is not None and _is_dead(job):
            attempt += 1
        if job is None:
            (repetitions,) = {int(task.shots) for task in batch.tasks}
            circuits = [self.circuits.circuit(task) for task in batch.tasks]
            self._submitted[name] = self._processor.run_sweep(
                program=circuits if len(circuits) > 1 else circuits[0],
                program_id=name,
                job_id=name,
                repetitions=repetitions,
                **self._selection,
            )
        return {"job": name}

    def fetch(self, batch: Batch, ticket: Ticket | None) -> list[Counts]:
        assert ticket is not None
        # The handle from `run_sweep` is good once: it remembers a broken stream for ever.
        name = ticket["job"]
        job = self._submitted.pop(name) if name in self._submitted else self._find(name)
        if job is None:
            raise JobLost(f"the job {name} is not on the Engine")
        try:
            results = job.results()
        except Exception as error:
            found = self._find(name)
            if found is not None and _is_dead(found):
                raise JobLost(f"the job {name} ended without results: {error}") from error
            raise
        if len(results) != len(batch.tasks):
            raise ValueError(
                f"{len(batch.tasks)} circuits were sent, and {len(results)} results came"
            )
        return list(map(self._tally, results, batch.tasks))

    def retry_after(self, error: Exception, failures: int) -> float | None:
        """Named jobs make any retry safe, but a job that failed is tried only twice more."""
        code = _status(error)
        timed_out = isinstance(error, RuntimeError) and "Timed out" in str(error)
        passing = code in _PASSING or (code or 0) >= 500 or timed_out or isinstance(error, OSError)
        tries = 2 if isinstance(error, JobLost) else len(_WAITS) if passing else 0
        return _WAITS[failures - 1] if failures <= tries else None

    @cached_property
    def _validator(self) -> Any:
        return self._processor.get_device()

    def _find(self, name: str) -> Any:
        """The job of that name, or None if the Engine says that there is none."""
        owner = (
            self._processor if hasattr(self._processor, "get_program") else self._processor.engine()
        )
        try:
            job = owner.get_program(name).get_job(name)
            job.execution_status()
        except Exception as error:
            if isinstance(error, KeyError) or _status(error) == HTTPStatus.NOT_FOUND:
                return None
            raise
        return job


def _is_dead(job: Any) -> bool:
    return job.execution_status().name in ("FAILURE", "CANCELLED")


def _status(error: Exception) -> int | None:
    code = getattr(error, "code", None)
    return code if isinstance(code, int) else None
