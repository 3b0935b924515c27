"""Choosing what runs the circuits."""

from typing import Any

from repackq.execution.backend import Backend
from repackq.execution.sampler import SamplerBackend
from repackq.execution.simulator import SimulatorBackend
from repackq.planning.plan import Plan
from repackq.states.preparation import Preparation


def backend_for(preparation: Preparation, sampler: Any, plan: Plan | None = None) -> Backend:
    """The user's sampler if there is one, and else the built-in simulator."""
    if sampler is None:
        return SimulatorBackend(preparation)
    return SamplerBackend(sampler, preparation)
