"""The work behind a point: load, plan, then sample or compute. A step may run on any worker.

Steps hand on pickled bytes, so that no two points share a mutable object, and a point gets the
same objects whether or not they crossed the network.
"""

import math
import pickle
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from repackq import __version__, notices, progress
from repackq.api.estimate import estimate_energy, make_plan
from repackq.api.observables import estimate_observables
from repackq.api.request import checked_request
from repackq.api.variance import exact_variance
from repackq.campaigns.inputs import Input, digest_of
from repackq.campaigns.keys import READING, parsed
from repackq.campaigns.observables import operators_of
from repackq.campaigns.points import Point
from repackq.errors import ExecutionError, InputError, VerificationError
from repackq.estimation.estimates import Estimates
from repackq.estimation.result import Result
from repackq.formats.operators.hamiltonians import as_hamiltonian, load_hamiltonian
from repackq.models.table import build_model
from repackq.moments.exact import as_exact_state
from repackq.moments.protocol import ExactState
from repackq.options import Options
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.states.preparation import Preparation

_MOST_HELD = 1 << 28
"""Bytes of Hamiltonians that are kept from the check to the run, to save reading them again."""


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


def load_step(point: Point) -> Step:
    return Step(
        _load, {k: point.options[k] for k in ("hamiltonian", *READING) if k in point.options}
    )


def run_options(point: Point) -> dict[str, Any]:
    """Those that are not for reading the Hamiltonian. `reverse` is for observables' files too."""
    skipped = {"hamiltonian", *READING} - ({"reverse"} if point.observables else set())
    return {k: v for k, v in point.options.items() if k not in skipped} | {"seed": point.seed}


def step_on(point: Point, action: Callable[..., Any], keys: Sequence[str], **more: Any) -> Step:
    """A step on the point's Hamiltonian, with those of these keys that the point has."""
    given = run_options(point) | {"reference": point.values.get("reference")}
    return Step(action, {k: given[k] for k in keys if given.get(k)} | more, load_step(point))


def steps_of(point: Point) -> Step:
    """The last step of a point, which leads back to the others."""
    options, load = run_options(point), load_step(point)
    if not (point.exact or _runs_one_plan(point)):
        return Step(_sample_jointly if point.observables else _sample, options, load)
    last: dict[str, Any] = {
        k: options.pop(k) for k in ("state", "params", "observables", "reverse") if k in options
    }
    for key in ("exact", "rounds", *(["seed"] if "method" in options else [])):
        options.pop(key, None)  # only "auto", the default, searches at random
    if "params" in last and not isinstance(options.get("prior", ""), str):
        options["params"] = last["params"]  # a circuit as the prior may have symbols too
    plan = Step(_plan, options, load)
    if point.exact:
        return Step(_compute, last, plan)
    return Step(_sample, last | {"seed": point.seed}, plan)


def _runs_one_plan(point: Point) -> bool:
    """Whether `estimate_energy` would run just what `make_plan` gives, whatever the state."""
    options = point.options
    learns = "precision" in options or ("method" not in options and options.get("rounds") != 1)
    # On a device, the placement follows the state's circuit, and the twirls follow the seed.
    follows_state = not options.keys().isdisjoint(("qubits", "postselect", "prices", "observables"))
    return not (learns or follows_state or point.paid or point.noisy)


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
                opened = {key: parsed(key, one) for key, one in opened.items()}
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
    elif value.kind == "unreadable":
        raise InputError(value.content)
    elif value.kind == "table":
        with ExitStack() as stack:
            yield {k: stack.enter_context(_opened(v, names)) for k, v in value.content.items()}
    elif value.kind in ("operator", "pickled"):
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


def _sample(source: Any, **options: Any) -> dict[str, Any]:
    """`source` is a Hamiltonian or a plan."""
    result = estimate_energy(source, **options)
    figures = _figures(result.energy, result.std_error, result.shots, result.settings)
    return figures | _circumstances(result, result.raw_energy)


def _sample_jointly(
    hamiltonian: Hamiltonian, observables: Any, reverse: bool = False, **options: Any
) -> dict[str, Any]:
    operators = operators_of(hamiltonian, observables, reverse=reverse)
    found = estimate_observables([hamiltonian, *operators.values()], **options)
    (energy, *values), (error, *errors) = found.values[0].tolist(), found.std_errors[0].tolist()
    settings = max(len(one.plan.settings) for one in found.rounds)
    figures = _figures(energy, error, found.shots, settings)
    for name, value, own_error in zip(operators, values, errors, strict=True):
        figures |= {name: value, f"{name}_error": own_error}
    return figures | _circumstances(found, found.raw_values[0, 0])


def _circumstances(result: Result | Estimates, raw_energy: float) -> dict[str, Any]:
    figures: dict[str, Any] = {"corrected": result.mitigation}
    if result.caveat:
        figures |= {"raw_energy": float(raw_energy), "caveat": result.caveat}
    if result.quote:
        figures |= {"price": result.quote.total, "price_unit": result.quote.unit}
    return figures


def prepared(hamiltonian: Hamiltonian, state: Any, **options: Any) -> Preparation:
    return checked_request(hamiltonian, [state], Options(shots=1, **options)).states[0]


def exact_mean(operator: Hamiltonian, state: ExactState) -> float:
    return math.fsum([operator.constant, *(operator.coefficients * state.means(operator.paulis))])


def _compute(
    plan: Any, state: Any, observables: Any = None, reverse: bool = False, **options: Any
) -> dict[str, Any]:
    h = plan.hamiltonian
    exact = as_exact_state(prepared(h, state, **options) if options else state, h)
    energy, error = exact_mean(h, exact), math.sqrt(max(0.0, exact_variance(plan, exact)))
    figures = _figures(energy, error, plan.shots, len(plan.settings))
    for name, operator in operators_of(h, observables or {}, reverse=reverse).items():
        figures[name] = exact_mean(operator, exact)
    if plan.layout or plan.mitigation:
        figures["caveat"] = (
            "exact figures leave out all noise, and the variance that mitigation adds"
        )
    return figures


def _figures(energy: float, std_error: float, shots: int, settings: int) -> dict[str, Any]:
    floats = {"energy": float(energy), "std_error": float(std_error)}
    return floats | {"shots": int(shots), "settings": int(settings)}


class Performer:
    """Runs steps in this process. It holds the last outcome of each action, and Hamiltonians."""

    def __init__(self) -> None:
        self._last: dict[Callable[..., Any], tuple[str, Outcome]] = {}
        self._loaded: dict[str, Outcome] = {}
        self._room = _MOST_HELD

    def perform(self, steps: dict[str, Step]) -> Iterator[tuple[str, Outcome]]:
        """The count of steps is the progress, and their own stages would drown it."""
        for name in in_sharing_order(steps):
            with progress.listening(lambda _title, _total: nullcontext(lambda _amount: None)):
                outcome = self.outcome(steps[name])
            yield name, outcome

    def outcome(self, step: Step | None) -> Outcome:
        if step is None:
            return Outcome()
        if step.key in self._loaded:
            return self._loaded[step.key]
        if step.action not in self._last or self._last[step.action][0] != step.key:
            self._last[step.action] = step.key, self.run(step)
        outcome = self._last[step.action][1]
        if step.before is None and len(outcome.value or b"") <= self._room:
            self._loaded[step.key] = outcome
            self._room -= len(outcome.value or b"")
        return outcome

    def run(self, step: Step, **more: Any) -> Outcome:
        """Does the step anew, with further options."""
        return perform(step.action, self.outcome(step.before), __version__, **step.options, **more)


def in_sharing_order(steps: dict[str, Step]) -> list[str]:
    """Puts points that share a Hamiltonian or a plan together, so that few are held at once."""
    ranks: dict[str, int] = {}

    def path(step: Step | None) -> list[int]:
        return [*path(step.before), ranks.setdefault(step.key, len(ranks))] if step else []

    return sorted(steps, key=lambda name: path(steps[name]))
