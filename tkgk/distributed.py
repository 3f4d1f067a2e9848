"""Solves on Dask. The columns of B are separate problems, and so are the frequencies."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._report import Report
from ._solve.lstsq import lstsq as local_lstsq
from ._solve.solve import solve as local_solve
from ._support.arguments import TensorLike, TransformLike, default
from ._support.notices import require
from ._tensor.operator import Operator as LocalOperator

if TYPE_CHECKING:
    from dask.array import Array
    from dask.delayed import Delayed

__all__ = ["Operator", "Report", "lstsq", "solve"]


class Operator:
    """A Dask array, transformed and regrouped once, and kept on the cluster for many solves.

    The workers start at once. They hold it, in memory or on disk, for as long as this object lives.

    Parameters
    ----------
    A : dask.array.Array
        Of shape (m, l, n), in any chunking.
    transform : {"fft", "dct", "identity"} or array_like of shape (n, n)
        As for `tkgk.solve`.
    damp : array_like, optional
        As for `tkgk.lstsq`. Only the frequencies where it is finite are kept. A solve that needs
        others, or a B of a wider type than A, starts again from `A`.

    Attributes
    ----------
    shape, dtype
        Those of `A`.

    Examples
    --------
    >>> import dask.array as da, numpy as np, tkgk
    >>> A, B, X = tkgk.problems.synthetic(30, 10, 8, 2, rank=10, kappa=10)
    >>> op = tkgk.distributed.Operator(da.from_array(A, (10, 10, 8)))
    >>> np.allclose(tkgk.distributed.solve(op, B)[0].compute(), X, atol=1e-6)
    True
    """

    def __init__(
        self,
        A: Array,
        *,
        transform: TransformLike = default("fft"),
        damp: ArrayLike | None = None,
    ) -> None:
        require("dask.array", "dask")
        from ._apps.cluster.choice import Prepared

        self._prepared = Prepared.of(A, transform, damp)
        self.shape: tuple[int, ...] = self._prepared.source.shape
        self.dtype: np.dtype = self._prepared.source.dtype

    def __repr__(self) -> str:
        return f"<tkgk.distributed.Operator of shape {self.shape} and dtype {self.dtype}>"


def _submit(function: Any, A: Any, B: Any, options: dict[str, Any]) -> tuple[Any, Any]:
    require("dask.array", "dask")
    from ._apps.cluster.choice import submit

    return submit(function, A._prepared if isinstance(A, Operator) else A, B, options)


def solve(
    A: Array | Operator | TensorLike | LocalOperator, B: Array | ArrayLike, **options: Any
) -> tuple[Array, Delayed]:
    """`tkgk.solve` with ``split=True``, lazily, for Dask arrays.

    A task that does not converge gives a `ConvergenceWarning` where `x` is computed, on the client
    too. Each task uses one thread unless `workers` says otherwise, since Dask runs one a core.

    Parameters
    ----------
    A : dask.array.Array, Operator, or any A that `tkgk.solve` takes
        A Dask array, in any chunking, is divided by frequency, and is never in one place. Any other
        A is transformed here, and goes to each worker once.
    B : dask.array.Array
        In any chunking.
    **options
        Those of `tkgk.solve`, but for callback, x_true, rse_tol and progress. `x0` and
        the bounds may be lazy. An option that couples the frequencies needs an A that fits in one
        worker, and a Dask array is then gathered.

    Returns
    -------
    x : dask.array.Array
        Chunked along its columns; and for a Dask array A, along its rows if that is needed.
    reports : dask.delayed.Delayed
        A list with a `Report` for each task. Compute it with `x`, so that the work is done once.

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
    A: Array | Operator | TensorLike | LocalOperator, B: Array | ArrayLike, **options: Any
) -> tuple[Array, Delayed]:
    """`tkgk.lstsq` with ``split=True``, lazily, for Dask arrays.

    Parameters
    ----------
    A, B
        As for `solve`.
    **options
        Those of `tkgk.lstsq`, but for those that `solve` rules out, and for noise_norm. `weights`
        may be lazy. With ``damp="auto"``, a random sample of the columns chooses the damping for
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
