"""The built-in simulator, which prepares the state once."""

from functools import cached_property

import numpy as np
import stim

from repackq.backends.protocol import Backend, Batch, Task, Ticket
from repackq.kernels import spans, thread_map
from repackq.paulis.counts import Counts
from repackq.simulators.simulation import check_vector_fits, clifford_circuit, final_vector
from repackq.simulators.stabilizer import NoisyStabilizerSampler, StabilizerSampler
from repackq.simulators.vector import VectorSampler
from repackq.states.preparation import Preparation

_THREADED_WIDTHS = range(14, 25)
"""Vectors wide enough to keep a thread busy, and narrow enough for each to have work space."""


class SimulatorBackend(Backend):
    """Stim for Clifford states, and a vector for the rest. It adds no noise of its own."""

    name = "the built-in simulator"
    kind = "built-in simulator"
    paid = False

    def __init__(self, preparation: Preparation) -> None:
        """Refuses a state that cannot fit in memory. Simulation waits for the first batch."""
        self._preparation = preparation
        self._clifford = clifford_circuit(preparation)
        if self._clifford is None:
            check_vector_fits(preparation)

    def fetch(self, batch: Batch, ticket: Ticket | None) -> list[Counts]:
        state = self._state

        def sample(task: Task, rng: np.random.Generator) -> Counts:
            source = state if task.prepare else StabilizerSampler(stim.Circuit(), state.width)
            return source.sample(task.clifford, task.read, task.shots, rng)

        def sample_span(span: tuple[int, int]) -> list[Counts]:
            rng = np.random.default_rng([batch.seed, span[0]])
            return [sample(task, rng) for task in batch.tasks[span[0] : span[1]]]

        if isinstance(state, VectorSampler) and state.width in _THREADED_WIDTHS:
            parts = thread_map(sample_span, spans(len(batch.tasks), 4))
            return [counts for part in parts for counts in part]
        return sample_span((0, len(batch.tasks)))

    @cached_property
    def _state(self) -> VectorSampler | StabilizerSampler | NoisyStabilizerSampler:
        if self._clifford is None:
            return VectorSampler(final_vector(self._preparation, exact=False))
        pure = all(stim.gate_data(step.name).is_unitary for step in self._clifford)
        sampler = StabilizerSampler if pure else NoisyStabilizerSampler
        return sampler(self._clifford, self._preparation.width)
