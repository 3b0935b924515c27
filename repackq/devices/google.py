"""Device facts from `cirq_google`: its virtual processors, or a live processor's calibration."""

import dataclasses
from functools import cache
from typing import Any

import cirq
import cirq_google
from cirq_google.engine import virtual_engine_factory

from repackq.devices.channels import coherent_error, decoherence_error
from repackq.devices.device import Coupler, Device, Pair, Qubit, pair_of
from repackq.errors import InputError

NATIVE_GATES = {"cz": cirq.CZ, "sycamore": cirq_google.SYC, "sqrt_iswap": cirq.SQRT_ISWAP}


def virtual_processors() -> list[str]:
    return virtual_engine_factory.list_virtual_processors()


@cache
def virtual_grid(name: str) -> cirq_google.GridDevice:
    """The validating `cirq.Device` of a virtual processor."""
    return virtual_engine_factory.create_device_from_processor_id(name)


@cache
def virtual_device(name: str) -> Device:
    noise = virtual_engine_factory.load_device_noise_properties(name)
    return dataclasses.replace(_device(name, virtual_grid(name), noise), based_on=name)


def live_device(processor: Any) -> Device:
    """The facts of a Quantum Engine processor, from its current calibration."""
    name, grid = processor.processor_id, processor.get_device()
    advice = "describe the processor in a hardware config and pass that as device="
    calibration = processor.get_current_calibration()
    if calibration is None:
        raise InputError(f"the processor {name} has no current calibration; {advice}")
    times = cirq_google.engine.calibration_to_noise_properties.DEFAULT_GATE_NS
    times = times | virtual_engine_factory.extract_gate_times_ns_from_device(grid)
    try:
        noise = cirq_google.noise_properties_from_calibration(calibration, gate_times_ns=times)
        return _device(name, grid, noise)
    except (KeyError, ValueError) as error:
        raise InputError(f"the calibration of {name} cannot be used ({error}); {advice}") from error


def _device(name: str, grid: Any, noise: cirq_google.GoogleNoiseProperties) -> Device:
    """Keeps the qubits and gates that the processor both accepts and has calibration for."""
    one_qubit_ns = noise.gate_times_ns[cirq.PhasedXZGate]
    qubits = {}
    for q in sorted(grid.metadata.qubit_set):
        error = noise.gate_pauli_errors.get(cirq.OpIdentifier(cirq.PhasedXZGate, q))
        if error is not None and q in noise.readout_errors and q in noise.t1_ns:
            zero, one = noise.readout_errors[q]
            idle = Qubit((zero, one), 1 / noise.t1_ns[q], 1 / noise.tphi_ns[q], 0.0)
            rest = max(0.0, error - decoherence_error(idle, one_qubit_ns))
            qubits[q.row, q.col] = dataclasses.replace(idle, depolarizing=rest)

    couplers: dict[str, dict[Pair, Coupler]] = {}
    durations = {"one_qubit": float(one_qubit_ns)}
    for gate_name, gate in NATIVE_GATES.items():
        kind = next((k for k in type(gate).__mro__ if k in noise.gate_times_ns), None)
        if kind is None or gate not in grid.metadata.gateset:
            continue
        for a, b in sorted(map(sorted, grid.metadata.qubit_pairs)):
            key, pair = cirq.OpIdentifier(kind, a, b), pair_of((a.row, a.col), (b.row, b.col))
            if key not in noise.gate_pauli_errors or not all(site in qubits for site in pair):
                continue
            after = noise.fsim_errors.get(key, cirq.PhasedFSimGate(0))
            angles = (float(after.theta), float(after.zeta), float(after.gamma), float(after.phi))
            rest = noise.gate_pauli_errors[key] - coherent_error(angles)
            rest -= sum(decoherence_error(qubits[s], noise.gate_times_ns[kind]) for s in pair)
            couplers.setdefault(gate_name, {})[pair] = Coupler(max(0.0, rest), angles)
        if gate_name in couplers:
            # Cirq idles the qubits for the first duration that matches, which for the Sycamore
            # gate is that of the general fSim gate.
            matches = (t for k, t in noise.gate_times_ns.items() if isinstance(gate, k))
            durations[gate_name] = float(next(matches))
    if not couplers:
        raise ValueError("it covers none of the gates CZ, Sycamore and √iSWAP")
    return Device(name, "", next(iter(couplers)), qubits, couplers, durations)
