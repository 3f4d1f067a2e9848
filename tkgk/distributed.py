"""Solves on Dask. The columns of B are separate problems, so each chunk of them is one task."""

import math
import os
import sys
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._api.lstsq import lstsq as local_lstsq
from ._api.report import needs_warning, quiet
from ._api.solve import solve as local_solve
from ._operators.operator import Operator, for_solves_in, transform_of
from ._request.constraints import check_constrained_options, split_bounds
from ._request.damps import check_damp
from ._request.request import Request
from ._request.weights import check_shape_of_weights
from ._result import ConvergenceWarning
from ._support.aliases import TensorLike
from ._support.arrays import as_numbers
from ._support.defaults import with_defaults
from ._support.extras import require

if TYPE_CHECKING:
    from dask.array import Array
    from dask.delayed import Delayed

__all__ = ["Report", "lstsq", "solve"]

# Every kernel's tiles divide this many columns, so tasks solve the tiles that a local call does.
_TILE = 32
_TASK_BYTES = 1 << 27


@dataclass(frozen=True)
class Report:
    """How one task ended.

    Attributes
    ----------
    columns : range
        The columns of B that it solved for.
    status, epochs, residual, message, method, damp
        As in `tkgk.Result`, for those columns.
    """

    columns: range
    status: str
    epochs: int
    residual: float
    message: str
    method: str = "unknown"
    damp: Any = 0.0

    @property
    def converged(self) -> bool:
        """Whether a stopping rule holds for these columns."""
        return self.status == "converged"


class _Opaque:
    """Keywords that Dask passes on as they are, without looking inside."""

    def __init__(self, **keywords: Any) -> None:
        self.keywords = keywords

    def __sizeof__(self) -> int:
        return sum(map(sys.getsizeof, self.keywords.values()))


class _Notice:
    """A warning from a pool of processes, which is given where the task's result is unpickled."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __reduce__(self) -> tuple[Any, ...]:
        return warnings.warn, (self.text, ConvergenceWarning)


def _warn_client(text: str, client_pid: int) -> _Notice | None:
    distributed = sys.modules.get("distributed")
    if distributed is not None:
        try:
            distributed.get_worker()
        except ValueError:
            pass
        else:
            distributed.warn(text, ConvergenceWarning)
            return None
    if os.getpid() != client_pid:
        return _Notice(text)
    warnings.warn(text, ConvergenceWarning, stacklevel=1)
    return None


def _task(
    function: Any,
    shared: _Opaque,
    client_pid: int,
    columns: range,
    own: dict[str, Any],
) -> Any:
    """`own` has the keywords that differ from task to task."""
    with quiet():
        result = function(**own, **shared.keywords)
    notice = None
    if needs_warning(result, shared.keywords["rtol"] != 0 or own["atol"] != 0):
        text = f"columns {columns.start} to {columns.stop - 1} of B: {result.message}"
        notice = _warn_client(text, client_pid)
    report = Report(
        columns,
        result.status,
        result.epochs,
        result.residual,
        result.message,
        result.method,
        result.damp,
    )
    return result.x, report, notice


def _beside(x: np.ndarray, report: Report) -> np.ndarray:
    """x, in a task that needs the report too.

    A solve with two dependants is never fused into others, which would run it again for its report.
    """
    return x


def _widths(B: Any, l: int) -> tuple[int, ...]:
    """Columns for each task: near those of B's chunks, in whole tiles, and within a budget."""
    column_bytes = max(len(B), l) * math.prod(B.shape[2:]) * max(B.dtype.itemsize, 8)
    width = min(max(B.chunks[1]), _TASK_BYTES // column_bytes)
    width = _TILE * max(1, width // _TILE)
    return tuple(min(width, B.shape[1] - start) for start in range(0, B.shape[1] or 1, width))


def _submit(function: Any, A: Any, B: Any, given: dict[str, Any]) -> tuple[Any, Any]:
    dask, da = require("dask", "dask"), require("dask.array", "dask")
    for name in ("callback", "x_true", "rse_tol", "noise_norm", "progress"):
        if given.get(name) is not None and given[name] is not False:
            raise ValueError(
                f"{name} needs all columns in one process, but here each task has some"
            )
    options = with_defaults(function, {"split": True, **given})
    A = Operator(A, transform=options.pop("transform"))
    B, x0, reg = da.asarray(B), options.pop("x0"), options.pop("reg", None)
    if any(math.isnan(side) for side in B.shape):
        raise ValueError("B has chunks of unknown size; call B.compute_chunk_sizes() first")
    x0 = None if x0 is None else da.asarray(x0)
    extra = {} if reg is None else {"reg": Operator(reg, transform=transform_of(A))}
    damp, weights = check_damp(options.pop("damp", 0)), options.pop("weights", None)
    if weights is not None:  # the tasks check their values
        weights = da.asarray(
            weights if dask.is_dask_collection(weights) else as_numbers("weights", weights)
        )
        check_shape_of_weights(weights.shape, B.shape)

    def stand_in(array: Any) -> np.ndarray | None:
        return None if array is None else np.broadcast_to(np.zeros((), array.dtype), array.shape)

    # The tasks check the values of lazy bounds.
    sides = split_bounds(options.pop("bounds"))
    known = [
        np.broadcast_to(none, side.shape) if dask.is_dask_collection(side) else side
        for side, none in zip(sides, (-np.inf, np.inf), strict=True)
    ]
    support = options.pop("support", None)
    if dask.is_dask_collection(support):
        known_support = np.broadcast_to(True, support.shape)
    request = Request(
        A,
        stand_in(B),
        x0=stand_in(x0),
        bounds=known,
        support=known_support if dask.is_dask_collection(support) else support,
        damps=damp if isinstance(damp, np.ndarray) else None,
        **extra,
        **options,
    )
    if request.constraints is not None:
        check_constrained_options(request.options, least_squares=function is local_lstsq)
    options["workers"] = options["workers"] or 1
    if isinstance(
        options["rng"], np.random.Generator | np.random.BitGenerator | np.random.RandomState
    ):
        options["rng"] = int(
            request.options.rng.integers(2**63)
        )  # every task draws the same orders
    l, p = request.x_shape[0], request.B.shape[1]
    has_columns = B.ndim >= len(A.shape)
    widths = _widths(B, l) if has_columns else (1,)

    def blocks(array: Any) -> list[Any]:
        if array is None:
            return [None] * len(widths)
        chunks = [widths if has_columns and axis == 1 else -1 for axis in range(array.ndim)]
        return list(array.rechunk(tuple(chunks)).to_delayed().flat)

    def bound_blocks(side: Any) -> list[Any]:
        if np.ndim(side) == 0:
            return [side] * len(widths)
        return blocks(da.broadcast_to(da.asarray(side), request.x_shape))

    # One node of the graph: a worker fetches it once, and a lost one can be made again.
    del options["atol"]
    operators = {name: for_solves_in(op, request.dtype) for name, op in {"A": A, **extra}.items()}
    shared = dask.delayed(_Opaque(**operators, **options), traverse=False)
    weight_blocks = blocks(None)
    if weights is not None and has_columns and weights.ndim > 1 and weights.shape[1] > 1:
        weight_blocks = blocks(weights)
    elif weights is not None:
        weight_blocks = [weights.rechunk(-1).to_delayed().flat[0]] * len(widths)
    starts = np.cumsum([0, *widths]).tolist()
    parts = list(
        zip(
            blocks(B), blocks(x0), weight_blocks, *map(bound_blocks, (support, *sides)), strict=True
        )
    )

    def task(k: int, damp: Any) -> Any:
        block, start, weight_block, support_block, *bounds = parts[k]
        atol = request.options.atol * math.sqrt(widths[k] / (p or 1))
        own = {"B": block, "x0": start, "bounds": bounds, "atol": atol}
        if function is local_lstsq:
            own |= {"damp": damp, "weights": weight_block, "support": support_block}
        columns = range(starts[k], starts[k + 1])
        return tuple(dask.delayed(_task, nout=3)(function, shared, os.getpid(), columns, own))

    # All columns share one damping, so the middle task chooses it for the others.
    middle = len(widths) // 2
    chooser = task(middle, damp)
    damp = chooser[1].damp if isinstance(damp, str) else damp
    pieces, reports = [], []
    for k, width in enumerate(widths):
        x, report, _ = chooser if k == middle else task(k, damp)
        shape = (l, width, *B.shape[2:]) if has_columns else request.x_shape
        pieces.append(da.from_delayed(dask.delayed(_beside)(x, report), shape, request.dtype))
        reports.append(report)
    return da.concatenate(pieces, axis=int(has_columns)), dask.delayed(list)(reports)


def solve(
    A: TensorLike | Operator, B: "Array | ArrayLike", **options: Any
) -> "tuple[Array, Delayed]":
    """`tkgk.solve` with ``split=True``, lazily, for a Dask array B.

    A task that does not converge gives a `ConvergenceWarning` where `x` is computed, on the client
    too. Each task uses one thread unless `workers` says otherwise, since Dask runs one a core.

    Parameters
    ----------
    A : array_like, sparse matrix, list of sparse matrices, or Operator
        It is transformed here, and goes to each worker once.
    B : dask.array.Array
        In any chunking.
    **options
        Those of `tkgk.solve`, but for callback, x_true, rse_tol and progress. `x0` and
        the bounds may be lazy.

    Returns
    -------
    x : dask.array.Array
        Chunked along its columns only.
    reports : dask.delayed.Delayed
        A list with a `Report` for each chunk. Compute it with `x`, so that the work is done once.

    Examples
    --------
    >>> import dask, dask.array as da, numpy as np, tkgk
    >>> A, B, X = tkgk.problems.synthetic(30, 10, 3, 64, rank=10, kappa=10)
    >>> x, reports = dask.compute(*tkgk.distributed.solve(A, da.from_array(B, (10, 32, 3))))
    >>> np.allclose(x, X, atol=1e-6), [report.status for report in reports]
    (True, ['converged', 'converged'])
    """
    return _submit(local_solve, A, B, options)


def lstsq(
    A: TensorLike | Operator, B: "Array | ArrayLike", **options: Any
) -> "tuple[Array, Delayed]":
    """`tkgk.lstsq` with ``split=True``, lazily, for a Dask array B.

    Parameters
    ----------
    A, B
        As for `solve`.
    **options
        Those of `tkgk.lstsq`, but for those that `solve` rules out, and for noise_norm. `weights`
        may be lazy. With ``damp="auto"``, the task with the middle columns chooses the damping for
        all, and each report has it.

    Returns
    -------
    x, reports
        As for `solve`.

    Examples
    --------
    >>> import dask.array as da, tkgk
    >>> x, _ = tkgk.distributed.lstsq([[1.0], [1.0]], da.asarray([1.0, 3.0]))
    >>> x.compute().round(6)
    array([2.])
    """
    return _submit(local_lstsq, A, B, options)
