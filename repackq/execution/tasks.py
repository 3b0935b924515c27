"""From a plan to the circuits to run, and from their outcomes back to the plan's samples.

Both directions depend on the plan alone, so a run directory can be read without a back end.
"""

from collections.abc import Sequence

from repackq.estimation.samples import Samples
from repackq.execution.backend import Task
from repackq.paulis.counts import Counts
from repackq.planning.plan import Plan


def tasks_of(plan: Plan) -> list[Task]:
    """The circuits of a plan. Their shots add up to its budget."""
    read = range(plan.hamiltonian.num_qubits)
    return [Task(setting.clifford, setting.shots, read) for setting in plan.settings]


def samples_of(plan: Plan, counts: Sequence[Counts]) -> Samples:
    """The samples of a plan, given the outcomes of each of `tasks_of(plan)`."""
    return Samples(tuple(counts))
