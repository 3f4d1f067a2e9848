"""The arrays of `tkgk solve`, read from their files and given the axes that files lose."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._support.arrays import shape_of, working_dtype
from ..files.arrays import Source, find_array
from ..files.safety import FileError
from ..files.tables import TableReader


def read_inputs(sources: dict[str, Source], tables: TableReader) -> dict[str, Any]:
    """The arguments of `solve` or `lstsq` that `sources` name. A comes first."""
    found, arrays = {}, {}
    for name, source in sources.items():
        is_a_map = name in ("A", "reg", "transform")
        may_have_gaps = name == "B" and "weights" in sources
        found[name], arrays[name] = find_array(source, tables, not is_a_map, may_have_gaps)
    a, b = found["A"], found["B"]
    is_named = sources["A"].name and sources["B"].name
    if a.name and not is_named and a.name == b.name and a.path.samefile(b.path):
        raise FileError(
            a.path, f"{a.name!r} would be both A and B; write {a} for both if you mean that"
        )

    _drop_headers(arrays, {name: s.path for name, s in found.items() if s.path in tables.in_doubt})
    if "strategy" in arrays:
        orders = np.asarray(arrays["strategy"])
        orders = orders.T if orders.shape[1:] == (1,) and len(orders) > 1 else orders
        is_whole = orders.dtype.kind == "f" and (orders % 1 == 0).all()
        arrays["strategy"] = orders.astype(np.int64) if is_whole else orders
    if len(shape := shape_of(arrays["A"])) >= 2:
        arrays["B"] = _as_column(arrays["B"], shape[0])
        ndim = len(shape_of(arrays["B"]))
        if "weights" in arrays:
            weights = _as_column(arrays["weights"], shape[0])
            is_for_rows = shape_of(weights) == (shape[0], 1)
            arrays["weights"] = _with_axes(weights, 1 if is_for_rows else ndim)
        for name in arrays.keys() & {"damp", "support"}:  # a vector goes along the tubes
            is_vector = 1 in shape_of(arrays[name]) and np.size(arrays[name]) <= shape[-1]
            if len(shape) == 3 and is_vector:
                arrays[name] = np.ravel(arrays[name])
            elif name == "support" and len(shape) == 2:
                arrays[name] = _with_axes(_as_column(arrays[name], shape[1]), ndim)
        for name in arrays.keys() & {"x0", "x_true", "lower", "upper"}:
            arrays[name] = _with_axes(_as_column(arrays[name], shape[1]), ndim)
    return arrays


def _drop_headers(arrays: dict[str, Any], in_doubt: dict[str, Path]) -> None:
    """A first row such as 0,1,2 may be pandas' header. The rows that the others call for decide."""

    def rows_of(name: str) -> set[int]:
        shape = shape_of(arrays[name])
        return set(shape if name == "B" and shape[:1] == (1,) else shape[:1])

    for name, path in in_doubt.items():
        rows, columns = arrays[name].shape
        if name in "AB":
            partner = "B" if name == "A" else "A"
            is_open = partner in in_doubt and rows_of(partner) == {rows}
            wanted = rows_of(partner)
        else:
            m, l = (*shape_of(arrays["A"]), 0, 0)[:2]
            is_open = name == "reg"
            needed = {"weights": m, "transform": columns, "strategy": rows, "damp": rows}
            wanted = {needed.get(name, l)}
        if is_open and columns > 1:
            raise FileError(
                path, "its first line may be a header or data; give --header or --no-header"
            )
        if rows - 1 in wanted and rows not in wanted:
            arrays[name] = arrays[name][1:]


def shape_and_type_of_x(arrays: dict[str, Any]) -> tuple[tuple[int, ...], np.dtype]:
    """As far as the arrays fit each other, which the solve checks."""
    a_parts, b_parts = (x if isinstance(x, list) else [x] for x in (arrays["A"], arrays["B"]))
    parts = *a_parts, *b_parts
    dtypes = [part.dtype for part in parts if part.dtype.kind in "biufc"] or [np.dtype(float)]
    return (*shape_of(arrays["A"])[1:2], *shape_of(arrays["B"])[1:]), working_dtype(*dtypes)


def _as_column(array: Any, rows: int) -> Any:
    """A row is taken for a vector where only that fits."""
    return array.T if shape_of(array) == (1, rows) else array


def _with_axes(array: Any, ndim: int) -> Any:
    """Only numpy's files have vectors, or keep trailing axes of length 1."""
    if isinstance(array, np.ndarray) and array.shape[ndim:] == (1,) * (array.ndim - ndim):
        return array.reshape(array.shape[:ndim] + (1,) * (ndim - array.ndim))
    return array
