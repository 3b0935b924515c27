"""The main job, as one call or in steps: plan, execute, analyse."""

from dataclasses import replace

from repackq.api.request import checked_request
from repackq.errors import InputError
from repackq.estimation.estimator import analyze_rounds
from repackq.estimation.result import Result
from repackq.grouping.grouping import Grouping
from repackq.inputs import OperatorLike, StateLike
from repackq.options import Options, PlanOptions, RunOptions
from repackq.plans.plan import Plan
from repackq.plans.planner import plan_for_precision, within_price
from repackq.plans.samples import Samples
from repackq.records import takes
from repackq.runs.rounds import reach_precision, spend_budget


@takes(Options)
def estimate_energy(
    hamiltonian: "OperatorLike | Grouping | Plan", state: StateLike, options: Options
) -> Result:
    """Estimates ⟨ψ|H|ψ⟩: plans, verifies, samples and analyses.

    >>> result = rq.estimate_energy({"ZI": 1.0, "XX": 0.5}, "10", precision=0.01, seed=1)
    >>> round(result.energy, 1), result.std_error <= 0.01
    (-1.0, True)

    Args:
        hamiltonian: The operator, a `Grouping` to start from, or a `Plan` to run as it is. A list
            is summed into one operator: `estimate_observables` gives a value for each entry.
        state: A bitstring, "hf", a circuit, a circuit file or a vector.
    """
    request = checked_request(hamiltonian, [state], options)
    with request.open_run() as run:
        if isinstance(plan := request.source, Plan):
            result = analyze_rounds([run.round(lambda: (plan, 1.0))])
        elif options.precision is None:
            result = spend_budget(request.planner(run), run, options)
        else:
            options = replace(options, prior=request.prior)
            result = reach_precision(request.planner(run), run, options)
        run.finish()
    return replace(result, _baseline=request.baseline(run))


@takes(PlanOptions)
def make_plan(hamiltonian: "OperatorLike | Grouping", options: PlanOptions) -> Plan:
    """Plans the measurement of a Hamiltonian, without spending a shot.

    >>> rq.make_plan({"ZI": 1.0, "ZZ": 0.5, "XX": 0.5}, shots=1000, method="adhoc")
    <Plan: adhoc, 2 settings, 1000 shots>

    Args:
        hamiltonian: The operator, or a `Grouping` to start from in the place of sorted insertion's.
    """
    request = checked_request(hamiltonian, [], Options(**options.given()))
    planner = request.planner()
    if options.max_price is not None:
        return within_price(planner.plan, request.quote, options.max_price, planner.least_shots)
    if options.precision is not None:
        return plan_for_precision(planner, options.precision)
    return planner.plan(options.shots or 0)


@takes(RunOptions)
def execute(plan: Plan, state: StateLike, options: RunOptions) -> Samples:
    """Verifies a plan and runs it on a state. `analyze` turns the samples into an energy.

    >>> plan = rq.make_plan({"Z": 2.0}, shots=100)
    >>> rq.execute(plan, "1").counts[0].to_dict()
    {'1': 100}

    Raises:
        ExecutionError: If the sampler or the disk fails. It says where the shots so far are.
    """
    if not isinstance(plan, Plan):
        raise InputError(
            f"execute takes a Plan, from make_plan or load_plan; got a {type(plan).__name__}"
        )
    with checked_request(plan, [state], Options(**options.given())).open_run() as run:
        samples = run.round(lambda: (plan, 1.0)).samples
        run.finish()
    return samples
