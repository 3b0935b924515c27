"""Many observables, over a sweep of a circuit's parameters, in one run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from repackq.api.request import checked_request
from repackq.arrays import FloatArray
from repackq.errors import InputError
from repackq.estimation.estimates import Estimates, spent_on
from repackq.estimation.joint import JointTally
from repackq.formats.operators.several import as_hamiltonians
from repackq.inputs import OperatorLike, StateLike
from repackq.moments.solved import as_ansatz
from repackq.options import Options
from repackq.plans.observables import Observables
from repackq.records import takes
from repackq.runs.sweep import Sweep, among_neighbours
from repackq.states.parameters import bound, points_of, symbols_of
from repackq.states.preparation import Preparation


@takes(Options)
def estimate_observables(
    observables: Sequence[OperatorLike], state: StateLike, options: Options
) -> Estimates:
    """Estimates each observable at each point of `params`, from shared circuits and shots.

    Every value meets `precision`. `shots` and `max_price` are for the whole call, and are spent so
    that the largest error is least. The result's arrays are always (points, observables), and its
    `covariance` is (points, observables, observables). Points have no shots in common.

    >>> import cirq, sympy
    >>> circuit = cirq.Circuit(cirq.ry(sympy.Symbol("theta")).on(cirq.LineQubit(0)))
    >>> sweep = cirq.Points("theta", [0.5, 1.0, 2.0])
    >>> r = rq.estimate_observables([{"Z": 1}, {"X": 1}], circuit, precision=0.002, params=sweep)
    >>> r.values.round(1).tolist()
    [[0.9, 0.5], [0.5, 0.8], [-0.4, 0.9]]

    Args:
        observables: A list of anything that `as_hamiltonian` takes, or of labels such as "ZZ".
            "hf" and "cisd" are those of the molecule among them that has the most terms.
            Operators on fermions get the mapping of a `Hamiltonian` in the list.
        state: As for `estimate_energy`. `params` may be a list of points or a `cirq.Sweep`.
    """
    joint = Observables.of(as_hamiltonians(observables, options.qubits))
    ansatz = as_ansatz(state, joint.energy, qubits=options.qubits)
    points = points_of(options.params, symbols_of(ansatz))
    tallies = [JointTally(joint, covariance=True) for _ in points]
    run_jointly(joint, ansatz, points, tallies, options)
    each = [tally.values() for tally in tallies]
    return Estimates(
        values=np.array([one.values for one in each]),
        std_errors=np.array([one.std_errors for one in each]),
        raw_values=np.array([one.raw_values for one in each]),
        systematic_errors=np.array([one.systematic_errors for one in each]),
        covariance=np.array([tally.covariance() for tally in tallies]),
        symbols=symbols_of(ansatz),
        points=points,
        **spent_on([tally.result() for tally in tallies]),
    )


def check_method(method: str, observables: int) -> None:
    """Checks that the method can plan for so many observables at once."""
    if method == "orbital" and observables > 1:
        raise InputError(
            'method="orbital" plans for one molecular Hamiltonian, and its shots give no other '
            "observable; leave method out"
        )


def run_jointly(
    observables: Observables,
    ansatz: Preparation,
    points: FloatArray,
    tallies: Sequence[JointTally],
    options: Options,
) -> None:
    """Fills a tally for each point."""
    check_method(options.method, len(observables))
    states = [bound(ansatz, point) for point in points]
    request = checked_request(observables.terms, states, options)
    request = replace(request, observables=observables if len(observables) > 1 else None)
    with request.open_run() as run:
        sweep = Sweep(request.planner(run), tallies, among_neighbours(points, tallies))
        sweep.run(run, replace(request.options, prior=request.prior))
        run.finish()
