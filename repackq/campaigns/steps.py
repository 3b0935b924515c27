"""The work behind a point: load, plan, then sample or compute. A step may run on any worker.

Steps hand on pickled bytes, so that no two points share a mutable object, and a point gets the
same objects whether or not they crossed the network.
"""

import math
import pickle
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from repackq import __version__, notices
from repackq.api.estimate import estimate_energy, make_plan
from repackq.api.variance import exact_variance
from repackq.campaigns.inputs import Input, digest_of
from repackq.campaigns.keys import READING
from repackq.campaigns.points import Point
from repackq.errors import ExecutionError, InputError, VerificationError
from repackq.formats.operators.hamiltonians import as_hamiltonian, load_hamiltonian
from repackq.formats.qubits import read_qubits
from repackq.models.table import build_model
from repackq.moments.exact import as_exact_state


@dataclass(frozen=True)
class Outcome:
    """What a step gave, or why it failed, with the warnings of every step up to it."""

    value: Any = None
    error: str | None = None
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Step:
    """`action(value of the step before, **options)`. Steps with one `key` do the same work."""

    action: Callable[..., Any]
    options: dict[str, Any]
    before: "Step | None" = None

    @cached_property
    def key(self) -> str:
        digest = digest_of([self.options, self.before and self.before.key])
        return f"{self.action.__name__.lstrip('_')}-{digest[:20]}"


def steps_of(point: Point) -> Step:
    """The last step of a point, which leads back to the others."""
    options = dict(point.options, seed=point.seed)
    reading = {key: options.pop(key) for key in ("hamiltonian", *READING) if key in options}
    load = Step(_load, reading)
    if not (point.exact or _runs_one_plan(point)):
        return Step(_sample, options, load)
    state = options.pop("state")
    for key in ("exact", "rounds", *(["seed"] if "method" in options else [])):
        options.pop(key, None)  # only "auto", the default, searches at random
    plan = Step(_plan, options, load)
    if point.exact:
        return Step(_compute, {"state": state}, plan)
    return Step(_sample, {"state": state, "seed": point.seed}, plan)


def _runs_one_plan(point: Point) -> bool:
    """Whether `estimate_energy` would run just what `make_plan` gives, whatever the state."""
    options = point.options
    learns = "precision" in options or ("method" not in options and options.get("rounds") != 1)
    # On a device, the placement follows the state's circuit, and the twirls follow the seed.
    return not (learns or point.paid or point.noisy or "qubits" in options)


def perform(
    action: Callable[..., Any], before: Outcome, version: str, /, **options: Any
) -> Outcome:
    """Does one step. Any fault becomes the outcome, so that the other points go on."""
    if before.error:
        return before
    if version != __version__:
        return Outcome(error=f"the worker has repackq {__version__}; install {version} there")
    names: dict[str, str] = {}

    def as_written(text: str) -> str:
        for path, name in names.items():
            text = text.replace(path, name)
        return text

    start, value, fault = time.perf_counter(), None, None
    with notices.collected() as messages:
        try:
            with ExitStack() as stack:
                opened = {k: stack.enter_context(_opened(v, names)) for k, v in options.items()}
                if "qubits" in opened:
                    opened["qubits"] = read_qubits(opened["qubits"])
                value = action(before.value and pickle.loads(before.value), **opened)
        except Exception as error:
            fault = as_written(describe(error))
    said = map(as_written, messages)
    return Outcome(
        value, fault, (*dict.fromkeys([*before.warnings, *said]),), time.perf_counter() - start
    )


def describe(error: BaseException) -> str:
    ours = isinstance(error, InputError | ExecutionError | VerificationError)
    text = str(error) if ours else f"{type(error).__name__}: {error}".removesuffix(": ")
    return " ".join([text, *getattr(error, "__notes__", ())])


@contextmanager
def _opened(value: Any, names: dict[str, str]) -> Iterator[Any]:
    """An `Input` as the library takes it. A file is written out, and noted in `names`."""
    if not isinstance(value, Input):
        yield value
    elif value.kind == "file":
        with tempfile.TemporaryDirectory(prefix="repackq-") as folder:
            path = Path(folder, Path(value.name).name)
            path.write_bytes(value.content)
            names[str(path)] = value.name
            yield path
    elif value.kind == "model":
        yield build_model(*value.content)
    elif value.kind == "operator":
        yield pickle.loads(value.content)
    elif value.kind == "circuit":
        import cirq

        yield cirq.read_json(json_text=value.content.decode())
    else:
        yield value.content


def _load(_nothing: None, hamiltonian: Any, **reading: Any) -> bytes:
    read = load_hamiltonian if isinstance(hamiltonian, Path) else as_hamiltonian
    return pickle.dumps(read(hamiltonian, **reading), protocol=5)


def _plan(hamiltonian: Any, **options: Any) -> bytes:
    return pickle.dumps(make_plan(hamiltonian, **options), protocol=5)


def _sample(hamiltonian_or_plan: Any, **options: Any) -> dict[str, Any]:
    result = estimate_energy(hamiltonian_or_plan, **options)
    figures = _figures(result.energy, result.std_error, result.shots, result.settings)
    if result.caveat:
        figures |= {"raw_energy": float(result.raw_energy), "caveat": result.caveat}
    return figures


def _compute(plan: Any, state: Any) -> dict[str, Any]:
    h = plan.hamiltonian
    exact = as_exact_state(state, h)
    energy = math.fsum([h.constant, *(h.coefficients * exact.means(h.paulis))])
    error = math.sqrt(max(0.0, exact_variance(plan, exact)))
    figures = _figures(energy, error, plan.shots, len(plan.settings))
    if plan.layout or plan.mitigation:
        figures["caveat"] = (
            "exact figures leave out all noise, and the variance that mitigation adds"
        )
    return figures


def _figures(energy: float, std_error: float, shots: int, settings: int) -> dict[str, Any]:
    floats = {"energy": float(energy), "std_error": float(std_error)}
    return floats | {"shots": int(shots), "settings": int(settings)}


def perform_here(
    steps: dict[str, Step], extra: Callable[[str], dict[str, Any]] = lambda _name: {}
) -> Iterator[tuple[str, Outcome]]:
    """Runs named steps in this process, each with the further options that `extra` gives it."""
    held: dict[Callable[..., Any], tuple[str, Outcome]] = {}

    def shared(step: Step | None) -> Outcome:
        if step is None:
            return Outcome()
        if step.action not in held or held[step.action][0] != step.key:
            held[step.action] = step.key, run(step)
        return held[step.action][1]

    def run(step: Step) -> Outcome:
        return perform(step.action, shared(step.before), __version__, **step.options)

    for name in in_sharing_order(steps):
        yield name, run(replace(steps[name], options=steps[name].options | extra(name)))


def in_sharing_order(steps: dict[str, Step]) -> list[str]:
    """Puts points that share a Hamiltonian or a plan together, so that few are held at once."""
    ranks: dict[str, int] = {}

    def path(step: Step | None) -> list[int]:
        return [*path(step.before), ranks.setdefault(step.key, len(ranks))] if step else []

    return sorted(steps, key=lambda name: path(steps[name]))
