"""The types, defaults and checks of the numbers, words and seeds that users pass."""

import functools
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike


class SparseArray(Protocol):
    """A SciPy sparse array or matrix, named without importing SciPy."""

    def tocsr(self) -> Any: ...


TensorLike: TypeAlias = ArrayLike | SparseArray | Sequence[SparseArray]
Seed: TypeAlias = int | np.random.Generator | np.random.BitGenerator | np.random.SeedSequence | None
MethodName: TypeAlias = Literal[
    "gs-tkgk", "tk", "gram-tkgk", "tri-tkgk", "takshbm", "lsqr", "direct", "auto"
]
Bounds: TypeAlias = tuple[ArrayLike | None, ArrayLike | None]
TransformLike: TypeAlias = Literal["fft", "dct", "identity"] | ArrayLike
Strategy: TypeAlias = (
    Literal["so", "is", "rr", "iid", "weighted"] | ArrayLike | Callable[[Any], ArrayLike]
)


_KEPT_PERMUTATION = 1000  # rows, up to which making a generator takes longer than the draw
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


def check_integer(name: str, value: Any, least: int) -> int:
    if isinstance(value, (float, np.floating)) and float(value).is_integer():  # such as 1e4
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)):
        raise TypeError(f"{name} must be an integer, but is {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but is {value}")
    return int(value)


def check_shape(name: str, value: Any) -> tuple[int, ...]:
    """One length, or several."""
    sides = value if isinstance(value, tuple | list) and value else (value,)
    return tuple(check_integer(name, side, 1) for side in sides)


def check_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, (float, numbers.Real)):
        raise TypeError(f"{name} must be a real number, but is {value!r}")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite and not negative, but is {value}")
    return float(value)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {choices}, but is {value!r}")
    if value.lower() not in choices:
        raise ValueError(f"{name} must be one of {choices}, but is {value!r}")
    return value.lower()


def check_generator(rng: Any) -> np.random.Generator:
    """None is a fixed seed, so that runs repeat."""
    try:
        return np.random.default_rng(_fixed_seed() if rng is None else rng)
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be a seed or a Generator, but is {rng!r}") from None


class LazyGenerator:
    """A given seed is checked now. The default generator is made only if it is needed."""

    def __init__(self, rng: Any) -> None:
        self._generator = None if rng is None else check_generator(rng)
        self._shuffled = 0  # the length of a permutation that it counts as having drawn

    @property
    def generator(self) -> np.random.Generator:
        if self._generator is None:
            self._generator = check_generator(None)
            self._generator.permutation(self._shuffled)
        return self._generator

    def permutation(self, m: int) -> np.ndarray:
        """It must not be changed."""
        if self._generator is not None or self._shuffled or m > _KEPT_PERMUTATION:
            return self.generator.permutation(m)
        self._shuffled = m
        return _first_permutation(m)


@functools.lru_cache(maxsize=8)
def _first_permutation(m: int) -> np.ndarray:
    return check_generator(None).permutation(m)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but is {value!r}")
    return bool(value)


@functools.cache
def _fixed_seed() -> "np.random.SeedSequence":
    """Kept, since making it takes longer than the generator does."""
    return np.random.SeedSequence(0)


def check_rows(name: str, value: Any, m: int) -> np.ndarray:
    """Rows of A, in any shape, as the core reads them."""
    rows = np.asarray(value)
    if rows.size and rows.dtype.kind not in "iu":
        raise TypeError(f"{name} must give rows as integers, but its dtype is {rows.dtype}")
    if rows.size and not 0 <= rows.min() <= rows.max() < m:
        row = rows.min() if rows.min() < 0 else rows.max()
        raise ValueError(f"{name} gives row {row}, which is out of range: A has rows 0 to {m - 1}")
    return np.array(rows, np.int64, order="C", ndmin=1)


def check_one_sweep(name: str, value: Any, m: int) -> np.ndarray:
    rows = check_rows(name, value, m)
    if rows.ndim > 1:
        raise ValueError(f"{name} must give the rows of one sweep, but gives shape {rows.shape}")
    return rows


def check_relaxation(name: str, value: Any) -> float:
    relaxation = check_number(name, value)
    if not 0 < relaxation < 2:
        raise ValueError(f"{name} must lie between 0 and 2, but is {value!r}")
    return relaxation
