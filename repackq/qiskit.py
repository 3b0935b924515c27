"""Qiskit's Estimator primitive, on any of its samplers."""

import threading
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from repackq.api.observables import estimate_observables
from repackq.backends.qiskit import QiskitSampler, backend_of, seed_of
from repackq.errors import InputError, import_extra, positive_number
from repackq.formats.operators.hamiltonians import as_hamiltonian
from repackq.options import TARGETS, Options
from repackq.paulis.hamiltonian import Hamiltonian

import_extra("qiskit", extra="qiskit", purpose="repackq.qiskit")

from qiskit import QuantumCircuit, primitives  # noqa: E402
from qiskit.primitives.containers.estimator_pub import EstimatorPub  # noqa: E402
from qiskit.quantum_info import SparseObservable  # noqa: E402

__all__ = ["Estimator"]

_SET_BY_PUBS = (*TARGETS, "params", "qubits", "device", "project", "processor", "run_dir")

_TURN = threading.Lock()
"""Each job has a thread, and neither a sampler nor its back end can be shared between threads."""


class Estimator(primitives.BaseEstimatorV2):
    """A `BaseEstimatorV2` whose observables share circuits and shots.

    Each value's standard error is at most its pub's precision, whatever the size of its
    coefficients. A result's metadata has the `shots` that were spent.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit.primitives import StatevectorSampler
    >>> bell = QuantumCircuit(2)
    >>> _ = bell.h(0), bell.cx(0, 1)
    >>> job = Estimator(StatevectorSampler(seed=1)).run([(bell, ["XX", "YY"])], precision=0.05)
    >>> job.result()[0].data.evs.tolist()
    [1.0, -1.0]

    Args:
        sampler: Any `SamplerV2`.
        backend: Circuits are transpiled for it, unless it can run them as they are. By default,
            the sampler's own, if it has one. If it lists error rates, settings get no two-qubit
            gates and readout is corrected, unless `commutation` or `mitigation` says otherwise.
        default_precision: For pubs and calls that give none.
        options: Those of `estimate_observables` that choose the plan, such as `method` or `seed`.
    """

    def __init__(
        self,
        sampler: primitives.BaseSamplerV2,
        backend: Any = None,
        *,
        default_precision: float = 1 / 64,
        **options: Any,
    ) -> None:
        is_other = isinstance(sampler, type | primitives.BaseEstimatorV2)
        if is_other or hasattr(sampler, "target") or not hasattr(sampler, "run"):
            raise InputError(
                f"sampler must be a SamplerV2, such as BackendSamplerV2; got {sampler!r}"
            )
        if backend is not None and not hasattr(backend, "target"):
            raise InputError(f"backend must be a Qiskit BackendV2; got {backend!r}")
        if refused := [name for name in _SET_BY_PUBS if name in options]:
            raise InputError(
                f"an Estimator takes no {refused[0]}=: its pubs give the circuits and the precision"
            )
        self.sampler, self.backend = sampler, backend or backend_of(sampler)
        self.default_precision = positive_number("default_precision", default_precision)
        if (
            _is_noisy(self.backend)
            and options.setdefault("commutation", "qubitwise") == "qubitwise"
        ):
            options.setdefault("mitigation", "readout")
        seed = Options(**options).seed
        self._seeds = np.random.default_rng(seed_of(sampler) if seed is None else seed)
        self._options = options

    def run(
        self, pubs: Iterable[Any], *, precision: float | None = None
    ) -> primitives.PrimitiveJob:
        """Starts a job, whose result has `evs` and `stds` in each pub's broadcast shape."""
        precision = self.default_precision if precision is None else precision
        checked = [EstimatorPub.coerce(pub, precision) for pub in pubs]
        for pub in checked:
            positive_number("precision", pub.precision)
        job = primitives.PrimitiveJob(self._run, checked, self._seeds.spawn(1)[0])
        job._submit()
        return job

    def _run(self, pubs: list[EstimatorPub], seeds: np.random.Generator) -> Any:
        with _TURN:
            results = [self._run_pub(pub, seeds) for pub in pubs]
        return primitives.PrimitiveResult(results, metadata={"version": 2})

    def _run_pub(self, pub: EstimatorPub, seeds: np.random.Generator) -> Any:
        circuit, names = _unmeasured(pub.circuit), [p.name for p in pub.circuit.parameters]
        observables, qubits = _on_used_qubits(np.asarray(pub.observables).ravel(), circuit)
        values = pub.parameter_values
        points = values.as_array(pub.circuit.parameters).reshape(values.size, len(names))
        rows, columns = np.broadcast_arrays(
            *(np.arange(one.size).reshape(one.shape) for one in (values, pub.observables))
        )
        sampler: Any = QiskitSampler(self.sampler, self.backend, circuit, qubits)
        evs, stds = np.zeros((2, len(points), len(observables)))
        metadata = {"target_precision": pub.precision, "shots": 0}
        for own_columns, own_rows in _blocks(rows, columns).items():
            options: dict[str, Any] = self._options | {"seed": int(seeds.integers(2**62))}
            found = estimate_observables(
                [observables[k] for k in own_columns],
                circuit,
                precision=pub.precision,
                params=[dict(zip(names, point, strict=True)) for point in points[own_rows]],
                sampler=sampler,
                **options,
            )
            block = np.ix_(own_rows, own_columns)
            evs[block], stds[block] = found.values, found.std_errors
            metadata["shots"] += found.shots
            metadata |= {"mitigation": found.mitigation, "caveat": found.caveat}
        arrays = {"evs": np.asarray(evs[rows, columns]), "stds": np.asarray(stds[rows, columns])}
        metadata["circuit_metadata"] = pub.circuit.metadata
        return primitives.PubResult(primitives.DataBin(**arrays, shape=pub.shape), metadata)


def _blocks(rows: np.ndarray, columns: np.ndarray) -> dict[tuple[int, ...], list[int]]:
    """The points that need the same observables, by those observables."""
    needed: dict[int, set[int]] = {}
    for row, column in zip(rows.ravel().tolist(), columns.ravel().tolist(), strict=True):
        needed.setdefault(row, set()).add(column)
    blocks: dict[tuple[int, ...], list[int]] = {}
    for row, own in needed.items():
        blocks.setdefault(tuple(sorted(own)), []).append(row)
    return blocks


def _on_used_qubits(
    observables: Any, circuit: QuantumCircuit
) -> tuple[list[Hamiltonian], list[int]]:
    """The operators without the qubits that nothing acts on, which on a large chip are most."""
    import cirq

    steps = (step for step in circuit.data if not step.is_directive() and step.name != "delay")
    used = {circuit.find_bit(qubit).index for step in steps for qubit in step.qubits}
    for label in {label for terms in observables for label in terms}:
        used.update(k for k, letter in enumerate(reversed(label)) if letter != "I")
    qubits = sorted(used) or [0]
    cut = (
        [("".join(label[-1 - k] for k in reversed(qubits)), c) for label, c in terms.items()]
        for terms in observables
    )
    named = tuple(map(cirq.LineQubit, qubits))
    operators = (as_hamiltonian(SparseObservable.from_list(t, num_qubits=len(qubits))) for t in cut)
    return [replace(operator, qubits=named) for operator in operators], qubits


def _unmeasured(circuit: QuantumCircuit) -> QuantumCircuit:
    """Without its final measurements, and without a layout: the observables are on its qubits.

    Qiskit's `remove_final_measurements` would also drop one whose bit controls a later gate.
    """
    kept, needed = [], set[Any]()
    for step in reversed(circuit.data):
        if step.name != "measure" or not needed.isdisjoint((*step.qubits, *step.clbits)):
            kept.append(step)
            needed.update(() if step.is_directive() else (*step.qubits, *step.clbits))
    bare = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.cregs)
    for step in reversed(kept):
        bare.append(step)
    return bare


def _is_noisy(backend: Any) -> bool:
    gates = backend.target.values() if backend else ()
    return any(getattr(one, "error", None) for gate in gates for one in gate.values())
