"""Named variables in a file, and the choice of one array among them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.arrays import is_sparse
from .safety import FileError

ARRAY, STRUCT, CELL = "array", "struct", "cell"


@dataclass(frozen=True)
class Variable:
    """`load` gives an ARRAY, the fields of a STRUCT by name, or the list in a row or column CELL.

    Any other kind is a word for messages.
    """

    kind: str
    load: Callable[[], Any] = list


Variables = dict[str, Variable]


def _slices(cell: Variable) -> list[Any] | None:
    """The frontal slices in a cell, if that is what it holds."""
    items = cell.load()
    if not items or any(item.kind != ARRAY for item in items):
        return None
    slices = [item.load() for item in items]
    is_even = all(each.ndim == 2 and each.shape == slices[0].shape for each in slices)
    return slices if is_even else None


def _array_names(variables: Variables) -> Iterator[str]:
    for name, variable in variables.items():
        if variable.kind == ARRAY or (variable.kind == CELL and _slices(variable)):
            yield name


def _all_names(variables: Variables) -> Iterator[str]:
    yield from _array_names(variables)
    for name, variable in variables.items():
        if variable.kind == STRUCT:
            yield from (f"{name}.{field}" for field in _all_names(variable.load()))


def _find(variables: Variables, name: str) -> Variable | None:
    outer, dot, inner = name.partition(".")
    if name not in variables and dot and outer in variables and variables[outer].kind == STRUCT:
        return _find(variables[outer].load(), inner)
    return variables.get(name)


def choose(path: Path, name: str | None, variables: Variables) -> tuple[str, Any]:
    """The array of that name, or else the only one outside a struct; and its name."""
    if name is None:
        names = list(_array_names(variables))
        name = names[0] if len(names) == 1 else None
        fault = "it holds several arrays" if names else "it holds no numeric array outside a struct"
    if name is not None:
        variable = _find(variables, name)
        if variable is None:
            fault = f"it has no numeric array {name!r}"
        elif variable.kind == ARRAY:
            return name, variable.load()
        elif variable.kind != CELL:
            fault = f"{name!r} is of class {variable.kind}, not a numeric array"
        elif slices := _slices(variable):
            return name, slices if any(map(is_sparse, slices)) else np.dstack(slices)
        else:
            fault = f"the cell {name!r} is not a row or column of numeric matrices of one size"
    if names := list(_all_names(variables)):
        raise FileError(path, f"{fault}; write {path}:NAME with one of {', '.join(names)}")
    raise FileError(path, fault if name else "it holds no numeric array")


def is_row_or_column(shape: tuple[int, ...]) -> bool:
    return sum(side > 1 for side in shape) <= 1


def as_class(array: Any, dtype: str) -> Any:
    """MATLAB stores whole numbers in the smallest type that holds them, whatever their class."""
    return array.astype(
        np.result_type(dtype, "F") if array.dtype.kind == "c" else dtype, copy=False
    )
