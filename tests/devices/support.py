"""References for the hardware tests, made with Cirq and cirq_google alone."""

import dataclasses
from functools import cache

import cirq
import cirq_google
import duet
import numpy as np

from repackq.devices.config import load_device
from repackq.devices.device import Service

GOOGLE = ("willow_pink", "weber", "rainbow")


@cache
def google_noise(name, qubits):
    """cirq_google's noise model, with only these qubits' entries so that it is quick to apply."""
    full = _properties(name)

    def among(table):
        return {key: value for key, value in table.items() if set(key.qubits) <= set(qubits)}

    return cirq_google.NoiseModelFromGoogleNoiseProperties(
        cirq_google.GoogleNoiseProperties(
            gate_times_ns=full.gate_times_ns,
            t1_ns={q: full.t1_ns[q] for q in qubits},
            tphi_ns={q: full.tphi_ns[q] for q in qubits},
            readout_errors={q: full.readout_errors[q] for q in qubits},
            gate_pauli_errors=among(full.gate_pauli_errors),
            fsim_errors=among(full.fsim_errors),
        )
    )


@cache
def _properties(name):
    return cirq_google.engine.load_device_noise_properties(name)


def noisy_density_matrix(name, circuit, qubits):
    """The state just before the measurement, if there is one, readout errors included."""
    noisy = google_noise(name, tuple(sorted(qubits))).noisy_moments(circuit, qubits)
    moments = []
    for moment in noisy:
        if cirq.is_measurement(moment):
            break
        moments.append(moment)
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    return simulator.simulate(cirq.Circuit(moments), qubit_order=qubits).final_density_matrix


def noiseless(name):
    return dataclasses.replace(load_device(name), service=Service("noiseless"))


def grid(*places):
    return [cirq.GridQubit(*place) for place in places]


def hartree_fock_energy(hamiltonian):
    occupied = [bit == "1" for bit in hamiltonian.hartree_fock]
    return hamiltonian.constant + sum(
        c * (-1) ** sum(o and letter == "Z" for o, letter in zip(occupied, label, strict=True))
        for label, c in hamiltonian.terms()
        if set(label) <= {"I", "Z"}
    )


class Recorder(cirq.Sampler):
    """Keeps every batch that it is sent, and runs it on another sampler."""

    def __init__(self, inner=None):
        self.inner, self.batches = inner or cirq.ZerosSampler(), []

    def run_sweep(self, program, params, repetitions=1):
        return self.inner.run_sweep(program, params, repetitions)

    async def run_batch_async(self, programs, params_list=None, repetitions=1):
        each = [repetitions] * len(programs) if isinstance(repetitions, int) else repetitions
        self.batches.append(list(zip(programs, each, strict=True)))
        return await self.inner.run_batch_async(programs, params_list, repetitions)

    run_batch = duet.sync(run_batch_async)

    @property
    def sent(self):
        return [pair for batch in self.batches for pair in batch]
