"""The Engine path, on cirq_google's local engine and on stand-ins. Nothing leaves the machine."""

from http import HTTPStatus

import cirq
import cirq_google
import duet
import google.auth
import pytest
from cirq_google.api import v2
from cirq_google.cloud import quantum
from cirq_google.engine import engine_client, engine_validator, virtual_engine_factory
from cirq_google.engine.engine import EngineContext
from cirq_google.engine.local_simulation_type import LocalSimulationType
from cirq_google.engine.simulated_local_engine import SimulatedLocalEngine
from cirq_google.engine.simulated_local_job import SimulatedLocalJob
from cirq_google.engine.simulated_local_processor import SimulatedLocalProcessor
from cirq_google.engine.util import pack_any, unpack_any

import repackq as rq
from repackq.api.dry_run import dry_run
from repackq.campaigns.points import expand
from repackq.campaigns.source import read_source
from repackq.devices.device import Limits
from repackq.devices.prices import Prices
from repackq.plans.jobs import equal_jobs
from repackq.plans.tasks import roles_of
from repackq.runs import delivery
from tests.devices.support import Recorder, hartree_fock_energy
from tests.support import molecule

ENGINE = {"project": "a-project", "processor": "willow_pink"}
RUN = {"method": "adhoc", "device": "willow_pink", "mitigation": "readout", **ENGINE}


@pytest.fixture(autouse=True)
def processor(monkeypatch, tmp_path):
    """A local processor whose jobs run once, when they are submitted, as paid ones do."""
    calibration = cirq_google.engine.load_median_device_calibration("willow_pink")
    recorder = Recorder(cirq.Simulator(seed=1))
    local = SimulatedLocalProcessor(
        processor_id="willow_pink",
        sampler=recorder,
        device=cirq_google.engine.create_device_from_processor_id("willow_pink"),
        program_validator=engine_validator.create_program_validator(),
        simulation_type=LocalSimulationType.ASYNCHRONOUS,
        calibrations={calibration.timestamp // 1000: calibration},
    )
    local.paid = lambda: sum(repetitions for _, repetitions in recorder.sent)
    engine = SimulatedLocalEngine([local])
    monkeypatch.setattr(cirq_google, "get_engine", lambda project: engine)
    monkeypatch.setattr(
        google.auth, "default", lambda *_, **__: pytest.fail("asked for credentials")
    )
    monkeypatch.setattr(delivery.time, "sleep", lambda seconds: None)
    monkeypatch.chdir(tmp_path)
    return local


def fail_results(monkeypatch, errors):
    """Makes the calls for a job's results raise these errors in turn. None lets one through."""
    results, errors = SimulatedLocalJob.results, iter(errors)

    def flaky(job):
        outcome = results(job)
        if (error := next(errors, None)) is not None:
            raise error
        return outcome

    monkeypatch.setattr(SimulatedLocalJob, "results", flaky)


def test_a_processor_gives_its_own_facts_and_the_run_gets_a_directory(processor, tmp_path):
    h = molecule("h2")
    with pytest.warns(UserWarning, match="no run_dir was given"):
        result = rq.estimate_energy(h, "hf", 8000, method="adhoc", **ENGINE)
    assert abs(result.energy - hartree_fock_energy(h)) < 4 * result.std_error
    assert processor.paid() == result.shots == 8000
    (directory,) = (tmp_path / "repackq-runs").iterdir()
    assert rq.analyze_run(directory).energy == result.energy


def test_a_virtual_job_which_runs_whenever_it_is_asked_is_asked_once(processor):
    processor._simulation_type = LocalSimulationType.SYNCHRONOUS
    options = {"device": "willow_pink", "sampler": processor.get_sampler(), "run_dir": "run"}
    assert rq.estimate_energy(molecule("h2"), "hf", 3000, **options).shots == processor.paid()


def test_the_jobs_are_those_of_the_dry_run_which_sends_none(processor):
    dry = dry_run(molecule("h2"), "hf", 8000, **RUN)
    assert not processor.list_programs()
    rq.estimate_energy(molecule("h2"), "hf", 8000, run_dir="run", **RUN)
    assert len(processor.list_programs()) == dry.jobs


def test_a_submitted_job_is_fetched_after_a_crash(processor, monkeypatch):
    fail_results(monkeypatch, [None, KeyboardInterrupt()])
    with pytest.raises(KeyboardInterrupt):
        rq.estimate_energy(molecule("h2"), "hf", 8000, run_dir="run", **RUN)
    assert 0 < processor.paid() < 8000
    assert rq.estimate_energy(molecule("h2"), "hf", 8000, run_dir="run", **RUN).shots == 8000
    assert processor.paid() == 8000


def test_a_job_whose_receipt_was_lost_is_found_by_its_name(processor, monkeypatch):
    submit, lost = processor.run_sweep, []

    def forgetful(**job):
        handle = submit(**job)
        if not lost:
            lost.append(handle.results())
            raise engine_client.EngineException("no answer", HTTPStatus.GATEWAY_TIMEOUT)
        return handle

    monkeypatch.setattr(processor, "run_sweep", forgetful)
    with pytest.warns(UserWarning, match="trying again"):
        rq.estimate_energy(molecule("h2"), "hf", 8000, run_dir="run", **RUN)
    assert processor.paid() == 8000


def test_a_timeout_is_waited_out_and_not_paid_for_twice(processor, monkeypatch):
    fail_results(monkeypatch, [TimeoutError(), RuntimeError("Timed out waiting for results.")])
    with pytest.warns(UserWarning, match="trying again"):
        rq.estimate_energy(molecule("h2"), "hf", 8000, run_dir="run", **RUN)
    assert processor.paid() == 8000


def test_a_job_that_failed_is_submitted_again(processor, monkeypatch):
    run_batch, failed = Recorder.run_batch_async, []

    def fragile(self, *arguments, **options):
        if not failed:
            failed.append(True)
            raise RuntimeError("the fridge is warm")
        return run_batch(self, *arguments, **options)

    monkeypatch.setattr(Recorder, "run_batch_async", fragile)
    with pytest.warns(UserWarning, match="the fridge is warm"):
        rq.estimate_energy(molecule("h2"), "hf", 8000, run_dir="run", **RUN)
    assert processor.paid() == 8000


def test_the_processors_validator_stops_a_run_before_its_first_job(processor):
    with pytest.raises(rq.InputError, match=r"refuses a circuit.*device="):
        rq.estimate_energy(molecule("h2"), "hf", 8000, sampler=processor.get_sampler(), run_dir="a")
    with pytest.raises(rq.InputError, match="refuses a circuit"):
        rq.estimate_energy(molecule("h2"), "hf", 8000, device="weber", run_dir="b", **ENGINE)
    assert not processor.list_programs()
    assert rq.estimate_energy({"Z": 1.0}, "0", 100, run_dir="a", **RUN).shots == processor.paid()


def test_a_directory_whose_first_job_may_be_running_is_not_given_away(processor, monkeypatch):
    submit = processor.run_sweep

    def cut_off(**job):
        submit(**job).results()
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(processor, "run_sweep", cut_off)
        rq.estimate_energy({"Z": 1.0}, "0", 100, run_dir="run", **RUN)
    with pytest.raises(rq.InputError, match="shots 100, not 200"):
        rq.estimate_energy({"Z": 1.0}, "0", 200, run_dir="run", **RUN)
    assert rq.estimate_energy({"Z": 1.0}, "0", 100, run_dir="run", **RUN).shots == processor.paid()


def test_half_an_address_or_an_unknown_processor_is_refused():
    with pytest.raises(rq.InputError, match="both a project id and a processor id"):
        rq.estimate_energy({"Z": 1.0}, "0", 100, processor="willow_pink")
    with pytest.raises(rq.InputError, match='cannot reach the processor "oak"'):
        rq.estimate_energy({"Z": 1.0}, "0", 100, project="a-project", processor="oak")


@pytest.mark.parametrize("device", ["willow_pink", None])
def test_jobs_are_few_and_each_has_one_repetition_count(device):
    plan = rq.make_plan(molecule("lih"), 400_000, method="adhoc", device=device)
    shots = [shots for _, shots in roles_of(plan)]
    jobs = equal_jobs(shots, 100_000, Limits(), Prices(1.5, 0.2))
    assert 1.5 * len(jobs) + 0.2 * sum(map(len, jobs)) <= 1.7 * len(shots) + 3.4
    assert device is None or len(jobs) <= 14 < len(plan.settings) / 3
    for job in jobs:
        assert len({size for _, size in job}) == 1
        assert sum(size for _, size in job) <= 100_000
    pieces = [piece for job in jobs for piece in job]
    assert [sum(size for t, size in pieces if t == task) for task in range(len(shots))] == shots


class Service:
    """Stands in for the Engine's client, so that cirq_google's own classes and protos are used."""

    def __init__(self):
        self.results = {}

    def get_processor(self, project, processor):
        spec = virtual_engine_factory.create_device_spec_from_processor_id(processor)
        key = quantum.DeviceConfigKey(run="run", config_alias="alias")
        return quantum.QuantumProcessor(device_spec=pack_any(spec), default_device_config_key=key)

    def run_job_over_stream(self, *, job_id, code, run_context, device_config_name, **_):
        assert job_id not in self.results
        assert device_config_name == "alias"
        program, serializer = (
            unpack_any(code, v2.program_pb2.Program()),
            cirq_google.CIRCUIT_SERIALIZER,
        )
        if program.keyed_circuits:
            circuits = [parts[-1] for parts in serializer.deserialize_multi_program(program)]
        else:
            circuits = [serializer.deserialize(program)]
        (sweep,) = unpack_any(run_context, v2.run_context_pb2.RunContext()).parameter_sweeps
        simulator = cirq.Simulator(seed=len(self.results))
        outcomes = [[simulator.run(circuit, repetitions=sweep.repetitions)] for circuit in circuits]
        proto = v2.results_to_proto(outcomes, v2.find_measurements(circuits[0]))
        self.results[job_id] = quantum.QuantumResult(result=pack_any(proto))
        future = duet.AwaitableFuture()
        if len(self.results) == 2:
            future.try_set_exception(ConnectionResetError("the stream broke"))
        else:
            future.try_set_result(self.results[job_id])
        return future

    async def get_job_async(self, project, program_id, job_id, _context):
        if job_id not in self.results:
            raise engine_client.EngineException("no such job", HTTPStatus.NOT_FOUND)
        return quantum.QuantumJob(execution_status={"state": "SUCCESS"})

    async def get_job_results_async(self, project, program_id, job_id):
        return self.results[job_id]


def test_the_real_client_classes_carry_a_run_through_a_broken_stream(monkeypatch):
    service, h = Service(), molecule("h2")
    engine = cirq_google.Engine("a-project", context=EngineContext(client=service))
    monkeypatch.setattr(cirq_google, "get_engine", lambda project: engine)
    dry = dry_run(h, "hf", 8000, **RUN)
    with pytest.warns(UserWarning, match="the stream broke"):
        result = rq.estimate_energy(h, "hf", 8000, run_dir="run", **RUN)
    assert len(service.results) == dry.jobs
    assert abs(result.energy - hartree_fock_energy(h)) < 4 * result.std_error


def test_a_rehearsal_is_not_taken_for_the_real_processors_result(processor):
    service, options = Service(), {"device": "willow_pink", "mitigation": "none", "rounds": 1}
    engine = cirq_google.Engine("a-project", context=EngineContext(client=service))
    real, local = engine.get_processor("willow_pink").get_sampler(), processor.get_sampler()
    rq.estimate_energy({"Z": 1.0}, "0", 8, sampler=local, run_dir="run", **options)
    with pytest.raises(rq.InputError, match="simulated processor willow_pink', not 'the processor"):
        rq.estimate_energy({"Z": 1.0}, "0", 8, sampler=real, run_dir="run", **options)

    campaign = {"fixed": {"hamiltonian": {"Z": 1.0}, "state": "0", "shots": 8, **options}}
    names = [expand(read_source(campaign), sampler)[0][0].id for sampler in (local, real)]
    assert names[0] != names[1]
