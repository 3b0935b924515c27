"""The rows of the benchmark: a tool, and the options that it runs with."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Entry:
    """`peers.<module>.plan(job, **options)`, which needs `package` from PyPI."""

    title: str
    package: str
    module: str
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def is_ours(self) -> bool:
        return self.package == "repackq"

    @property
    def needs_covariance(self) -> bool:
        return self.module == "tequila_ics"


def _ours(title: str, **options: Any) -> Entry:
    return Entry(f"repackq, {title}", "repackq", "ours", options)


_QISKIT = ("qiskit", "qiskit_grouping")
_PENNYLANE = ("pennylane", "pennylane_grouping")
_TEQUILA = ("tequila-basic", "tequila_ics")

ENTRIES = {
    "cisd": _ours("CISD prior", prior="cisd"),
    "cisd-few": _ours("CISD prior, few settings", prior="cisd", few_settings=True),
    "cisd-qubitwise": _ours("CISD prior, qubit-wise", prior="cisd", commutation="qubitwise"),
    "no-prior": _ours("no prior"),
    "sorted-insertion": _ours("sorted insertion", method="sorted-insertion"),
    "ics": Entry("Tequila ICS, CISD prior", *_TEQUILA),
    "ics-doubt": Entry("Tequila ICS, CISD prior with doubt", *_TEQUILA, {"added_variance": 0.002}),
    "qiskit": Entry("Qiskit", *_QISKIT, {"qubit_wise": False}),
    "qiskit-qubitwise": Entry("Qiskit, qubit-wise", *_QISKIT, {"qubit_wise": True}),
    "pennylane": Entry("PennyLane", *_PENNYLANE, {"method": "lf"}),
    "pennylane-rlf": Entry("PennyLane, RLF", *_PENNYLANE, {"method": "rlf"}),
    "cirq": Entry("Cirq", "cirq-core", "cirq_observables"),
}
