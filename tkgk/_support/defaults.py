"""Defaults that can be told from the same value given by name, which rules out the fallback."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

_Value = TypeVar("_Value")


class _Default:
    """It looks like its value, in `help` and to code that reads a signature."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __repr__(self) -> str:
        return repr(self.value)

    def __eq__(self, other: object) -> bool:
        return self.value == value_of(other)

    def __hash__(self) -> int:
        return hash(self.value)

    def __bool__(self) -> bool:
        return bool(self.value)


def default(value: _Value) -> _Value:
    return cast(_Value, _Default(value))


def is_given(argument: object) -> bool:
    return argument is not None and not isinstance(argument, _Default)


def value_of(argument: Any) -> Any:
    return argument.value if isinstance(argument, _Default) else argument


def unmasked(keywords: dict[str, Any]) -> tuple[frozenset[str], dict[str, Any]]:
    """The names of those that are given, and the values of all."""
    named, values = [], keywords.copy()
    for name, value in keywords.items():
        if type(value) is _Default:
            values[name] = value.value
        elif value is not None:
            named.append(name)
    return frozenset(named), values


def with_defaults(function: Callable[..., Any], keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a call to `solve` or `lstsq`, with the defaults for those left out."""
    defaults = function.__kwdefaults__ or {}
    for name in keywords.keys() - defaults.keys():
        raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
    return {**defaults, **keywords}
