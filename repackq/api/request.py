"""A call's inputs once they are checked, and the planner and the run that they lead to."""

import dataclasses
import hashlib
import json
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import stim

from repackq.api.priors import with_bound_prior
from repackq.backends.choice import backend_for, device_for
from repackq.devices.device import Device
from repackq.devices.layout import Layout
from repackq.devices.placement import place
from repackq.devices.prices import Prices, Quote
from repackq.errors import InputError
from repackq.formats.operators.hamiltonians import as_hamiltonian
from repackq.grouping.grouping import Grouping
from repackq.measurements.orbital import typically_rotated
from repackq.mitigation.symmetries import offered_symmetries
from repackq.moments.solved import as_runnable
from repackq.options import Options, PlanOptions, RunOptions
from repackq.paulis.hamiltonian import Hamiltonian
from repackq.planning.baseline import sorted_insertion_request
from repackq.planning.covariance.learner import prior_identity
from repackq.planning.methods import planner_for
from repackq.planning.placed import MOST_NOISY_TERMS
from repackq.planning.priced import with_guess
from repackq.plans.plan import Plan
from repackq.plans.plan_file import plan_digest
from repackq.plans.planner import Planner
from repackq.plans.quotes import quote_of_plan
from repackq.plans.request import PlanRequest
from repackq.plans.shots import check_budget
from repackq.runs.directory import VERSION
from repackq.runs.run import Run, open_run
from repackq.states.conversion import as_circuit_state
from repackq.states.preparation import (
    BasisState,
    CircuitState,
    Preparation,
    StimState,
    as_preparation,
    with_qubits,
)

if TYPE_CHECKING:
    from repackq.plans.observables import Observables

_ALWAYS_NAMED = ("shots", "precision", "rounds", "method", "commutation", "max_settings")
"""A run directory names these even at their defaults, and other options only if they are given."""
_NAMED_APART = {*RunOptions.options(), "device", "project", "processor", "mitigation", "prior"}


@dataclass(frozen=True, eq=False)
class Request:
    """What to measure, on what, and how.

    Attributes:
        source: The operator, groups of its terms to start from, or a plan to run as it is.
        states: Usually one. `make_plan` has none, and a sweep has one for each point.
        observables: Those that `source` stands for, if there are several.
    """

    source: Hamiltonian | Grouping | Plan
    states: Sequence[Preparation]
    device: Device | None
    options: Options
    observables: "Observables | None" = None

    @property
    def hamiltonian(self) -> Hamiltonian:
        return hamiltonian_of(self.source)

    @property
    def prices(self) -> Prices | None:
        return self.options.prices_on(self.device)

    @property
    def prior(self) -> Any:
        """The one that was given or else, where rounds have a price, a basis state's own bits."""
        is_known = self.prices and len(self.states) == 1 and self.options.prior is None
        state = self.states[0] if is_known else None
        if isinstance(state, BasisState):
            return state.bits
        prior, qubits = self.options.prior, self.options.qubits
        if qubits is not None and not (isinstance(prior, str) and prior.lower() == "mixed"):
            # A circuit is numbered as the state is, unless it is on none of those qubits.
            with suppress(InputError):
                placed = as_preparation(prior, self.hamiltonian, qubits=qubits)
                return placed if isinstance(placed, CircuitState | StimState) else prior
        return prior

    def mitigation(self, version: int = VERSION) -> str:
        """The one named, or else the default of runs whose directory has this format version."""
        if self.options.mitigation != "auto":
            return self.options.mitigation
        if self.device is None:
            return "none"
        is_deep = self.options.method == "orbital" or any(map(_has_two_qubit_gates, self.states))
        return "state" if version > 1 and is_deep else "full"

    def for_planning(self, run: Run | None = None) -> PlanRequest:
        """A resumed run plans as it began: with its first layout, calibration and defaults."""
        assert not isinstance(self.source, Plan)
        mitigation = self.mitigation(run.version if run else VERSION)
        options, count = self.options, max(len(self.states), 1)
        each: dict[str, Any] = {  # a plan is for one of the states
            "shots": options.shots and max(options.shots // count, 1),
            "max_price": options.max_price and options.max_price / count,
        }
        layout = (run and run.first_layout()) or self._placed(run)
        state = self._compiled(self.states[0]) if self.states else None
        if run and layout and state:
            run.backend.check_placed(state, layout)
        return PlanRequest(
            self.source,
            dataclasses.replace(options, mitigation=mitigation, prior=self.prior, **each),
            layout,
            state,
            run.seed if run else options.seed or 0,
            observables=self.observables,
            symmetries=run.symmetries if run else self._symmetries(),
        )

    def planner(self, run: Run | None = None) -> Planner:
        return planner_for(self.for_planning(run))

    def quote(self, plan: Plan, budget: int = 0) -> Quote:
        """The price of a plan on the first state, as a round of a run of `budget` shots."""
        assert self.prices is not None
        state = self.states[0] if self.states else None
        return quote_of_plan(plan, state, self.prices, budget)

    def baseline(self, run: Run | None = None) -> PlanRequest | None:
        """What the price is compared with: the same call by sorted insertion."""
        if self.prices is None or isinstance(self.source, Plan):
            return None
        return sorted_insertion_request(with_guess(self.for_planning(run)))

    def open_run(self) -> AbstractContextManager[Run]:
        """Checks that the back end can prepare the states, and starts or resumes the run."""
        options = self.options
        backend = backend_for(options.sampler, self.device)
        backend.may_pay_twice = options.max_price is None
        for state in self.states:
            backend.check_state(state)
        identity = partial(self._identity, backend.paid)
        return open_run(
            self.hamiltonian,
            self.states,
            backend,
            options,
            identity,
            self.device,
            self._symmetries(),
        )

    def _symmetries(self) -> tuple[stim.PauliString, ...]:
        """Those that one energy is post-selected on by default, where that pays.

        The other mitigations and a ready plan say just which errors to correct, and get none.
        """
        options, hamiltonian = self.options, self.hamiltonian
        if (
            options.postselect is not None
            or options.mitigation not in ("auto", "state")
            or self.mitigation() == "none"
            or isinstance(self.source, Plan)
            or self.observables is not None
            or len(self.states) != 1
            or len(hamiltonian) > MOST_NOISY_TERMS
        ):
            return ()
        return offered_symmetries(hamiltonian, self.states[0])

    def _compiled(self, state: Preparation) -> Preparation:
        """What is compiled as one circuit: the state, and any orbital rotation that follows it."""
        is_rotated = self.options.method == "orbital" and len(self.hamiltonian)
        return typically_rotated(state, self.hamiltonian) if is_rotated else state

    def _placed(self, run: Run | None) -> Layout | None:
        if (device := self.device) is None:
            return None
        if run or self.options.sampler is not None:  # otherwise no service is to be reached
            backend = run.backend if run else backend_for(self.options.sampler, device)
            device = backend.usable(device)
        n, guess = self.hamiltonian.num_qubits, self.hamiltonian.hartree_fock
        stand_in = BasisState(n, guess or "0" * n, qubits=self.hamiltonian.qubits)
        state = self._compiled(self.states[0] if self.states else stand_in)
        if isinstance(state, BasisState):
            return place(device, self.hamiltonian)
        from repackq.devices.state_placement import place_state

        # Only Clifford settings that are free to entangle can take over the state's last gates.
        options, source = self.options, self.source
        rule = options.commutation or (source.commutation if isinstance(source, Grouping) else None)
        is_free = rule in (None, "full") and len(self.hamiltonian) <= MOST_NOISY_TERMS
        merge = is_free and options.method != "orbital"
        return place_state(device, self.hamiltonian, state, merge=merge)

    def _identity(self, paid: bool, version: int) -> dict[str, Any]:
        """The options by which a run directory knows this call, as JSON.

        `paid` is false for shots that are simulated from the device's config.
        """
        source, device, options = self.source, self.device, self.options
        if isinstance(source, Plan):
            identity: dict[str, Any] = {"plan": plan_digest(source)}
            if device and source.layout and not paid:
                own, given = (_device_identity(one, paid) for one in (source.layout.device, device))
                identity |= {} if given == own else {"device": given}
            return identity
        identity = {name: getattr(options, name) for name in _ALWAYS_NAMED}
        identity |= {k: value for k, value in options.given().items() if k not in _NAMED_APART}
        usual = options.allocation_rule == PlanOptions(method=options.method).allocation_rule
        identity["allocation"] = None if usual else options.allocation
        identity["prior"] = prior_identity(options.prior, self.hamiltonian)
        if (mitigation := self.mitigation(version)) != "none":
            identity["mitigation"] = mitigation
        if device is not None:
            qubits = self.hamiltonian.qubits
            identity["device"] = _device_identity(device, paid)
            identity["qubits"] = qubits and list(map(str, qubits))
        if self.observables is not None:
            identity["observables"] = self.observables.digest()
        if isinstance(source, Grouping):
            groups = hashlib.sha256(source.offsets.tobytes() + source.members.tobytes())
            identity["groups"] = f"{groups.hexdigest()} {source.commutation}"
        return identity


def checked_request(source: Any, states: Sequence[Any], options: Options) -> Request:
    """Reads the operator, the states and the device, and checks them against each other."""
    device, hamiltonian = device_for(options), hamiltonian_of(source)
    prepared = [
        state
        if isinstance(state, Preparation)
        else as_runnable(state, hamiltonian, qubits=options.qubits, params=options.params)
        for state in states
    ]
    if isinstance(source, Plan) and states:
        _refuse_planning_options(source, options)
        options = _as_charged(options, device := _device_of(source, device))
        return Request(source, prepared, _priced(device, options), options)
    options.check_target()
    options = with_bound_prior(options, hamiltonian, prepared)
    options = _as_charged(options, device)
    device = _priced(device, options)
    check_budget(options.shots or 0, 0)
    # With a state and no device, `qubits` says only where the state's circuit has them.
    qubits = None if states and device is None else options.qubits
    hamiltonian = with_qubits(hamiltonian, qubits)
    if not isinstance(source, Grouping):
        source = hamiltonian
    elif qubits is not None:
        source = Grouping(hamiltonian, source.groups, commutation=source.commutation)
    return Request(source, prepared, device, options)


def hamiltonian_of(source: Any) -> Hamiltonian:
    """The Hamiltonian of a Grouping or a Plan, or of anything that `as_hamiltonian` takes."""
    if isinstance(source, Grouping | Plan):
        return source.hamiltonian
    return source if isinstance(source, Hamiltonian) else as_hamiltonian(source)


def _as_charged(options: Options, device: Device | None) -> Options:
    """Where each circuit is a call, each pays for a job. Google's seconds are the device's own."""
    if (prices := options.prices_on(device)) is None and options.max_price:
        raise InputError("max_price needs prices: give prices=, or a device")
    if options.sampler is None or not (prices and prices.job):
        return options
    if not backend_for(options.sampler, device).sends_singly:
        return options
    singly = dataclasses.replace(prices, job=0.0, circuit=prices.circuit + prices.job)
    return dataclasses.replace(options, prices=singly)


def _priced(device: Device | None, options: Options) -> Device | None:
    if device is None or not isinstance(options.prices, Prices):
        return device
    return dataclasses.replace(device, prices=options.prices)


def _has_two_qubit_gates(state: Preparation) -> bool:
    if isinstance(state, BasisState):
        return False
    return any(len(op.qubits) > 1 for op in as_circuit_state(state).circuit.all_operations())


def _device_identity(device: Device, paid: bool) -> str:
    """Error rates make a virtual machine's shots. Hardware is calibrated anew while a run waits."""
    if device.service.kind == "engine":
        return f"{device.service.project}/{device.service.processor}"
    free = ("description", "limits", "prices")
    facts = {k: v for k, v in device.to_json().items() if k not in free}
    digest = hashlib.sha256(json.dumps(device.wiring if paid else facts).encode()).hexdigest()
    return f"{'with the wiring' if paid else device.name} {digest[:8]}"


def _device_of(plan: Plan, given: Device | None) -> Device | None:
    """The plan's device, or one that it fits: the same chip behind another back end, say."""
    if given is None or not plan.settings:
        return plan.layout.device if plan.layout else None
    layout = plan.layout
    if (
        layout is None
        or layout.device.gate != given.gate
        # On the Engine the run's own snapshot decides, which need not be today's.
        or not (given.service.kind == "engine" or set(layout.wires) <= set(given.qubits))
    ):
        made = f"for {layout.device.name}" if layout else "with no device"
        raise InputError(
            f"the plan was made {made}, so it cannot run on {given.name}; give device= to make_plan"
        )
    return given


def _refuse_planning_options(plan: Plan, options: Options) -> None:
    mitigation = plan.mitigation.method if plan.mitigation else "none"
    own = {"shots": plan.shots, "method": plan.method, "mitigation": mitigation}
    planning = {*PlanOptions.options(), "rounds"} - {*RunOptions.options(), "device", "max_price"}
    for name, value in options.given().items():
        if name in planning and not (name in own and value == own[name]):
            raise InputError(
                f"a Plan is run as it is, so {name}= cannot apply; "
                f"leave it out, or pass plan.hamiltonian"
            )
