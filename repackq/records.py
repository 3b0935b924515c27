"""Records of options. A field is declared once, with its default, its check and its help.

`takes` makes a record's fields the keywords of a function. `cli/options.py` makes them flags, and
`campaigns/keys.py` makes them the keys of a campaign.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, ParamSpec, Protocol, TypeVar, overload

from repackq.errors import one_of

Check = Callable[[str, Any], Any]
"""From an option's name and value to the value in its plain form. It raises `InputError`."""


@dataclasses.dataclass(frozen=True)
class Option:
    """What is known of an option besides its name, type and default.

    Attributes:
        parse: Reads its value from a command line. With None, only Python can give it.
        choices: The words that it takes. With no `check`, it takes nothing else.
    """

    help: str
    check: Check | None = None
    parse: Callable[[str], Any] | None = str
    choices: Collection[str] = ()
    metavar: str | None = None
    default: Any = None

    def checked(self, name: str, value: Any) -> Any:
        if value is self.default:
            return value
        if self.check:
            return self.check(name, value)
        return one_of(name, value, self.choices) if self.choices else value


def option(*arguments: Any, **keywords: Any) -> Any:
    """A record's field. The arguments are those of `Option`."""
    declared = Option(*arguments, **keywords)
    return dataclasses.field(default=declared.default, metadata={"option": declared})


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """Options that have passed their checks."""

    def __post_init__(self) -> None:
        for name, declared in self.options().items():
            object.__setattr__(self, name, declared.checked(name, getattr(self, name)))

    @classmethod
    def options(cls) -> dict[str, Option]:
        return {field.name: field.metadata["option"] for field in dataclasses.fields(cls)}

    def given(self) -> dict[str, Any]:
        """The values that are not the defaults."""
        values = ((name, getattr(self, name), one.default) for name, one in self.options().items())
        return {name: v for name, v, usual in values if type(v) is not type(usual) or v != usual}


Fields = ParamSpec("Fields")
Options = TypeVar("Options", covariant=True)
First = TypeVar("First", contravariant=True)
Second = TypeVar("Second", contravariant=True)
Returned = TypeVar("Returned", covariant=True)


class _OfOne(Protocol[First, Fields, Returned]):
    def __call__(self, hamiltonian: First, *args: Fields.args, **kw: Fields.kwargs) -> Returned: ...


class _OfTwo(Protocol[First, Second, Fields, Returned]):
    def __call__(
        self, hamiltonian: First, state: Second, *args: Fields.args, **kw: Fields.kwargs
    ) -> Returned: ...


class _Decorator(Protocol[Fields, Options]):
    @overload
    def __call__(
        self, function: Callable[[First, Options], Returned]
    ) -> _OfOne[First, Fields, Returned]: ...

    @overload
    def __call__(
        self, function: Callable[[First, Second, Options], Returned]
    ) -> _OfTwo[First, Second, Fields, Returned]: ...


def takes(record: Callable[Fields, Options]) -> _Decorator[Fields, Options]:
    """Replaces a function's last parameter, a record, with that record's fields."""

    def decorate(function: Callable[..., Any]) -> Any:
        own = inspect.signature(function)
        *leading, _ = own.parameters.values()
        signature = own.replace(
            parameters=[*leading, *inspect.signature(record).parameters.values()]
        )

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            try:
                values = signature.bind(*arguments, **keywords).arguments
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            return function(*[values.pop(one.name) for one in leading], record(**values))  # type: ignore[call-arg]

        options = record.options().items()  # type: ignore[attr-defined]
        listed = "".join(f"\n    {name}: {declared.help}" for name, declared in options)
        call.__doc__ = f"{inspect.getdoc(function)}\n\nKeyword Args:{listed}"
        call.__signature__ = signature  # type: ignore[attr-defined]
        return call

    return decorate
