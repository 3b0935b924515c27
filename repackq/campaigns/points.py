"""The points of a campaign, each named by a hash of what decides its result."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from repackq.backends.sampler import processor_of
from repackq.campaigns.choices import Chooser, as_list, is_list
from repackq.campaigns.inputs import Input, digest_of
from repackq.campaigns.keys import DEFAULTS, READING, known_key
from repackq.campaigns.source import Section, Source
from repackq.devices.device import Service
from repackq.errors import InputError
from repackq.options import TARGETS, PlanOptions

_MOST_POINTS = 1_000_000
_PLACING = ("device", "project", "processor")

Axes = dict[str, list[Any]]


@dataclass(frozen=True, eq=False)
class Point:
    """One run.

    Attributes:
        values: Every key that the campaign gives it, checked.
        sampler: The processor of the user's own sampler or else its class, if it runs the point.
    """

    values: Mapping[str, Any]
    sampler: str | None = None

    @cached_property
    def options(self) -> dict[str, Any]:
        """The values that bear on the result."""
        given = {k: v for k, v in self.values.items() if k != "name" and v is not None}
        method, placed = given.get("method", "auto"), not given.keys().isdisjoint(_PLACING)
        defaults = DEFAULTS | {"allocation": PlanOptions(method=method).allocation_rule}
        if placed and method == "auto":  # it then chooses among the rules
            del defaults["commutation"]
        if given.get("mitigation") == ("full" if placed else "none"):
            del given["mitigation"]
        return {key: value for key, value in given.items() if value != defaults.get(key)}

    @cached_property
    def id(self) -> str:
        """Stored results are found by this, so it must not change from release to release."""
        facts = self.options | ({"sampler": self.sampler} if self.sampler else {})
        if self.paid and "device" in facts:
            # A fresh calibration or a new limit must not buy the same shots again.
            device = self.options["device"].content
            facts["device"] = device.wiring
            if not self.sampler:
                facts.setdefault("project", device.service.project)
                facts.setdefault("processor", device.service.processor)
        return digest_of(facts)[:20]

    @property
    def exact(self) -> bool:
        return "exact" in self.options

    @property
    def seed(self) -> int | None:
        """The seed given. A sampled point without one takes one from its name."""
        # 48 bits, which a spreadsheet's fifteen digits can hold.
        return self.options.get("seed", None if self.exact else int(self.id[:12], 16))

    @property
    def paid(self) -> bool:
        """Whether its shots may come from real hardware."""
        device = self.options.get("device")
        on_engine = device is not None and device.content.service.kind == "engine"
        named = "project" in self.options or "processor" in self.options
        return not self.exact and (on_engine or named or self.sampler is not None)

    @property
    def noisy(self) -> bool:
        """Whether it is planned for a device, or mitigated."""
        mitigated = self.options.get("mitigation", "none") != "none"
        return mitigated or not self.options.keys().isdisjoint(_PLACING)

    @property
    def inputs(self) -> list[Input]:
        return [value for value in self.options.values() if isinstance(value, Input)]

    @property
    def shown(self) -> dict[str, Any]:
        """The values as they go into a table."""
        shown = {k: v.name if isinstance(v, Input) else v for k, v in self.values.items()}
        if self.values["hamiltonian"].kind == "model":
            shown |= {f"model.{k}": v for k, v in self.values["hamiltonian"].content[1].items()}
        return shown


def expand(source: Source, sampler: Any = None) -> tuple[list[Point], list[str]]:
    """Every case crossed with the grid, the last key running fastest, and the table's keys."""
    grid, fixed, cases = source.sections()
    chooser = Chooser(source.folder)
    varied, constant = _axes(source, grid, chooser), _axes(source, fixed, chooser, varied_by=grid)
    kind = None if sampler is None else processor_of(sampler) or _class_name(sampler)
    points: list[Point] = []
    columns: dict[str, None] = {}
    names: list[str] = []
    for case in cases or [None]:  # type: ignore[list-item]
        own = _axes(source, case, chooser, varied_by=grid) if case else {}
        columns |= dict.fromkeys(own)
        axes = constant | own | varied
        with source.at(case, "name"):
            if (name := own.get("name", [None])[0]) and name in names:
                raise InputError(f'two cases have the name "{name}"')
            names.append(name)
        with source.at(case):
            if (count := len(points) + math.prod(map(len, axes.values()))) > _MOST_POINTS:
                raise InputError(f"this makes {count:,} points, and the most is {_MOST_POINTS:,}")
            for row in itertools.product(*axes.values()):
                values = dict(zip(axes, row, strict=True))
                _check_together(values)
                points.append(Point(values, None if values.get("exact") else kind))
    columns |= dict.fromkeys([key for key, values in constant.items() if len(values) > 1])
    return points, [*columns, *varied, *_scanned_arguments(points)]


def _class_name(value: Any) -> str:
    return f"{type(value).__module__}.{type(value).__qualname__}"


def _axes(
    source: Source, section: Section, chooser: Chooser, varied_by: Section | None = None
) -> Axes:
    axes: Axes = {}
    taken = {known_key(written) for written in varied_by.entries} if varied_by else set()
    for written, value in section.entries.items():
        with source.at(section, written):
            key = known_key(written)
            if key in taken or key in axes:
                raise InputError(f"{key} is set {'in [grid] too' if key in taken else 'twice'}")
            if key == "name" and section.name != "cases":
                raise InputError("name belongs to one of the [[cases]]; a campaign has a title")
            if section.name != "grid" and is_list(value) and key not in ("qubits", "electrons"):
                raise InputError(f"{key} is a list; to run each of its values, move it to [grid]")
            values = as_list(key, value) if section.name == "grid" else [value]
            axes[key] = [choice for one in values for choice in chooser.choices(key, one)]
            repeated, count = Counter(axes[key]).most_common(1)[0]
            if count > 1:
                raise InputError(f"{key} lists {getattr(repeated, 'name', repeated)!r} twice")
    return axes


def _check_together(values: Mapping[str, Any]) -> None:
    for key, example in (("hamiltonian", "lih.fcidump"), ("state", "hf")):
        if values.get(key) is None:
            raise InputError(f'no {key} is given; add one, such as {key} = "{example}" in [fixed]')
    PlanOptions(**{key: values[key] for key in TARGETS if key in values}).check_target()
    if values.get("exact") and values.get("rounds") not in (None, 1):
        raise InputError("an exact point has no shots to learn from; leave rounds out")
    service = values["device"].content.service if values.get("device") else Service()
    if named := [key for key in ("project", "processor") if values.get(key)]:
        if values.get("exact"):
            raise InputError(f"an exact point runs on no processor; leave {named[0]} out")
        if len(named) == 1 and service.kind != "engine":
            raise InputError("a Quantum Engine run needs both a project and a processor")
    if (hamiltonian := values["hamiltonian"]).kind in ("model", "operator"):
        for key in READING:
            given = values.get(key) not in (None, DEFAULTS.get(key))
            if given and key not in ("electrons", "num_qubits"):
                raise InputError(
                    f"{key} is for reading files, and {hamiltonian.name} is none; "
                    "set it in the [[cases]] of the files, or in the model's own table"
                )


def _scanned_arguments(points: list[Point]) -> list[str]:
    """A column for each argument of a model that takes several values."""
    seen: dict[str, set[Any]] = {}
    for hamiltonian in dict.fromkeys(point.values["hamiltonian"] for point in points):
        if hamiltonian.kind == "model":
            for key, value in hamiltonian.content[1].items():
                seen.setdefault(f"model.{key}", set()).add(value)
    return [column for column, values in seen.items() if len(values) > 1]
