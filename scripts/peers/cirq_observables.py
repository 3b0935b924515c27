"""The settings that Cirq's `measure_observables` runs: qubit-wise groups, with equal shots.

Its grouping is first-fit, so it gets the terms largest first, which makes that sorted insertion.
The sampler does no work: scripts/bench_speed.py times a real run.
"""

import cirq
from cirq.work.observable_measurement import measure_observables

from peers.job import Fragment, Job


def plan(job: Job) -> list[Fragment]:
    qubits = cirq.LineQubit.range(len(job.labels[0]))
    order = sorted(range(len(job.labels)), key=lambda i: -abs(job.coefficients[i]))
    index = {cirq.DensePauliString(job.labels[i]).on(*qubits): i for i in order}
    groups = {}

    def grouper(settings):
        groups.update(cirq.work.group_settings_greedy(settings))
        return groups

    stop = cirq.work.RepetitionsStoppingCriteria(2)
    measure_observables(cirq.Circuit(), list(index), cirq.ZerosSampler(), stop, grouper=grouper)
    return [job.fragment([index[s.observable] for s in group], 0) for group in groups.values()]
