"""The arguments of a call on Dask, checked before any task runs. Tasks check the lazy values."""

import math
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..._problem.constraints import split_bounds
from ..._problem.request import Request, check_method
from ..._problem.weights import check_damp, check_shape_of_weights
from ..._solve.lstsq import lstsq
from ..._support.arguments import with_defaults
from ..._support.arrays import as_numbers, is_sparse, is_sparse_slices
from ..._support.resources import kernels_for

_NEED_ALL_COLUMNS = "callback", "x_true", "rse_tol", "noise_norm", "progress"
_TASK_BYTES = 1 << 27  # of B


def stand_in(array: Any, value: Any = 0) -> Any:
    """A lazy array's shape and type, with no memory."""
    if not dask.is_dask_collection(array):
        return array
    return np.broadcast_to(np.array(value, array.dtype), array.shape)


def uncovered(value: Any) -> Any:
    """The Dask array that a wrapper such as xarray's holds, if there is one."""
    is_wrapper = dask.is_dask_collection(value) and not isinstance(value, da.Array)
    inner = getattr(value, "data", None) if is_wrapper else None
    return inner if isinstance(inner, da.Array) else value


def as_lazy(name: str, value: Any) -> da.Array:
    if not dask.is_dask_collection(value) and (is_sparse(value) or is_sparse_slices(value)):
        value = as_numbers(name, value, may_be_empty=True)
    array = da.asanyarray(value) if np.ma.isMaskedArray(value) else da.asarray(value)
    if any(math.isnan(side) for side in array.shape):
        raise ValueError(f"{name} has chunks of unknown size; call its compute_chunk_sizes() first")
    if is_sparse(array._meta):  # SciPy's blocks have only two axes, so Dask cannot reshape them
        return array.map_blocks(partial(as_numbers, name), meta=np.empty((0, 0), array.dtype))
    return array


class Call:
    """B, x0 and weights are Dask arrays. `options` are the keywords that all tasks share."""

    def __init__(self, function: Any, B: Any, given: dict[str, Any]) -> None:
        for name in _NEED_ALL_COLUMNS:
            if given.get(name) is not None and given[name] is not False:
                raise ValueError(
                    f"{name} needs all columns in one process, but here each task has some"
                )
        self.function, self.least_squares = function, function is lstsq
        self.options = options = with_defaults(function, {"split": True, **given})
        options.update({name: uncovered(value) for name, value in options.items()})
        options.pop("noise_norm", None)
        self.transform, self.reg = options.pop("transform"), options.pop("reg", None)
        self.B, x0, weights = as_lazy("B", B), options.pop("x0"), options.pop("weights", None)
        self.x0 = None if x0 is None else as_lazy("x0", x0)
        self.damp, self.support = check_damp(options.pop("damp", 0)), options.pop("support", None)
        self.bounds, self.weights = tuple(map(uncovered, split_bounds(options.pop("bounds")))), None
        if weights is not None:
            if not dask.is_dask_collection(weights):
                weights = as_numbers("weights", weights)
            self.weights = as_lazy("weights", weights)
            check_shape_of_weights(self.weights.shape, self.B.shape)
        if str(options["method"]).lower() == "takshbm" and self.least_squares:
            options["symmetric"] = False
        options["workers"] = options["workers"] or 1

    def check(self, A: Any, reg: Any, transform: Any, damps: np.ndarray | None = None) -> Request:
        """Against an A and a reg that are not lazy. It also settles the seed."""
        bounds = [
            np.broadcast_to(none, side.shape) if dask.is_dask_collection(side) else side
            for side, none in zip(self.bounds, (-np.inf, np.inf), strict=True)
        ]
        request = Request(
            A,
            stand_in(self.B),
            x0=stand_in(self.x0),
            reg=reg,
            bounds=bounds,
            support=stand_in(self.support, True),
            damps=damps,
            transform=transform,
            **self.options,
        )
        check_method(request, self.least_squares)
        generators = np.random.Generator, np.random.BitGenerator, np.random.RandomState
        if isinstance(self.options["rng"], generators):  # every task draws the same orders
            self.options["rng"] = int(request.options.rng.integers(2**63))
        return request


def column_ranges(chunks: tuple[int, ...], column_numbers: int) -> list[range]:
    """For each task: near B's chunks, within a budget, and in the tiles that a local call has."""
    tile, p = kernels_for(np.dtype(np.float32)).tile_lanes, sum(chunks)
    width = tile * max(1, min(max(chunks), _TASK_BYTES // (8 * column_numbers)) // tile)
    return [range(start, min(start + width, p)) for start in range(0, p or 1, width)]
