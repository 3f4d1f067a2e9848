"""Whether a call is divided by frequency or only by columns, or is refused."""

from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse

from ..._problem.weights import check_damp, for_each_slice
from ..._support.arguments import is_given
from ..._support.arrays import working_dtype
from ..._support.resources import fits_in_memory, in_units
from ..._tensor.operator import Operator, coefficients_of
from ..._tensor.transforms.choice import require_unitary, transform_for
from ..._tensor.transforms.transform import Transform
from .by_columns import by_columns
from .by_frequency import Groups, by_frequency, coupling_option, grouping_for
from .call import Call, as_lazy, stand_in, uncovered
from .regrouping import room

_GATHERED_COPIES = 2  # of A on the client: itself, and its slices


@dataclass(frozen=True)
class Prepared:
    source: da.Array
    transform: Transform  # with no band
    groups: Groups | None = None

    @classmethod
    def lazy(cls, A: Any, transform: Any) -> "Prepared":
        A = as_lazy("A", A)
        transform = coefficients_of("A", stand_in(A), transform).transform
        require_unitary(transform, "a solve")
        return cls(A, transform)

    @classmethod
    def of(cls, A: Any, transform: Any, damp: Any) -> "Prepared":
        lazy = cls.lazy(A, transform)
        dtype = working_dtype(coefficients_of("A", stand_in(lazy.source), lazy.transform).dtype)
        damps = _for_each_slice(check_damp(0 if damp is None else damp), lazy.transform, dtype)
        if np.isinf(damps).all():
            raise ValueError("damp is infinite at every frequency, so nothing would be kept")
        groups = lazy.groups_for(dtype, damps)
        return replace(lazy, groups=replace(groups, operators=groups.operators.persist()))

    def groups_for(self, dtype: np.dtype, damps: Any) -> Groups:
        band = np.isfinite(damps) if np.ndim(damps) else np.ones(self.transform.n, bool)
        transform = self.transform.with_band(None if band.all() else band)
        grouping = grouping_for(self.source, transform, dtype, room())
        if self.groups is not None and self.groups.grouping.dtype == grouping.dtype:
            kept = self.groups.grouping.transform.band
            if kept is None or kept[band].all():
                return self.groups
        return Groups.of("A", self.source, grouping)


def _for_each_slice(damp: Any, transform: Transform, dtype: np.dtype) -> Any:
    is_array = isinstance(damp, np.ndarray)
    return for_each_slice(damp, transform, dtype.kind != "c")[0] if is_array else damp


def submit(function: Any, A: Any, B: Any, given: dict[str, Any]) -> tuple[Any, Any]:
    A, call = uncovered(A), Call(function, B, given)
    if isinstance(A, da.Array):
        A = Prepared.lazy(A, call.transform)
    elif not isinstance(A, Prepared):
        return by_columns(A, call)
    elif (
        is_given(call.transform) and transform_for(call.transform, A.transform.shape) != A.transform
    ):
        raise ValueError(f"A is an Operator whose transform, {A.transform.name}, is not that given")

    call.transform = A.transform
    if option := coupling_option(call, A.transform):
        if not _may_gather(A.source):
            raise ValueError(
                f"with {option} the frequencies are coupled, so each worker would need all of A; "
                f"but its {in_units(A.source.nbytes)} do not fit there, or on the client"
            )
        return by_columns(A.source, call)
    request = call.check(stand_in(A.source), stand_in(call.reg), A.transform)
    damps = _for_each_slice(call.damp, A.transform, request.dtype)
    if not request.B.size or np.isinf(damps).all():  # x is empty or zero, whatever A is
        return by_columns(_zero_like(A.source, A.transform), call)
    try:
        groups = A.groups_for(request.dtype, damps)
    except MemoryError:  # a slice is large, but a worker may still hold A without its pieces
        if not _may_gather(A.source):
            raise
        return by_columns(A.source, call)
    return by_frequency(groups, call, request, damps if call.least_squares else None)


def _zero_like(A: da.Array, transform: Any) -> Operator:
    matrix = scipy.sparse.csr_array(A.shape[:2], dtype=A.dtype)
    tube = np.zeros(A.shape[2:], np.float32) if A.ndim > 2 else None
    return Operator(matrix, tube=tube, transform=transform)


def _may_gather(A: da.Array) -> bool:
    return A.nbytes <= room().worker_bytes and fits_in_memory(_GATHERED_COPIES * A.nbytes)
