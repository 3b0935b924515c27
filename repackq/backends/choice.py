"""Choosing the device, and what runs the circuits."""

import dataclasses
import sys
from typing import Any

from repackq.backends.protocol import Backend
from repackq.backends.sampler import SamplerBackend
from repackq.backends.simulator import SimulatorBackend
from repackq.devices.config import load_device
from repackq.devices.device import Device, Service
from repackq.errors import InputError
from repackq.states.preparation import Preparation


def device_for(device: Any, sampler: Any, project: Any, processor: Any) -> Device | None:
    """The device of a call. A processor that comes with no config gives its own facts."""
    loaded = None if device is None else load_device(device)
    if project is None and processor is None:
        return loaded
    if sampler is not None:
        raise InputError("give a sampler, or a project and a processor, not both")
    if loaded is not None:
        project, processor = (
            project or loaded.service.project,
            processor or loaded.service.processor,
        )
    if not (project and processor and isinstance(project, str) and isinstance(processor, str)):
        raise InputError("a Quantum Engine run needs both a project id and a processor id")
    if loaded is None:
        from repackq.backends.engine import connect
        from repackq.devices.google import live_device

        loaded = live_device(connect(project, processor).processor)
    return dataclasses.replace(loaded, service=Service("engine", project, processor))


def backend_for(preparation: Preparation, sampler: Any, device: Device | None = None) -> Backend:
    """The user's sampler, or else the device's back end, or else the built-in simulator."""
    if sampler is None and device is not None and device.service.kind == "engine":
        from repackq.backends.engine import connect

        sampler = connect(device.service.project or "", device.service.processor or "")
    if is_engine_sampler(sampler):
        from repackq.backends.engine import EngineBackend

        return EngineBackend(sampler, preparation, device)
    if device is None:
        return (
            SimulatorBackend(preparation)
            if sampler is None
            else SamplerBackend(sampler, preparation)
        )
    from repackq.backends.virtual import DeviceSampler, VirtualBackend

    return (
        VirtualBackend(preparation, device)
        if sampler is None
        else DeviceSampler(sampler, preparation, device)
    )


def is_engine_sampler(sampler: Any) -> bool:
    """Whether this is `cirq_google`'s own. A subclass may do more than submit, so it is not."""
    return (
        "cirq_google" in sys.modules
        and type(sampler) is sys.modules["cirq_google"].ProcessorSampler
    )
