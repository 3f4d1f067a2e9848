"""A dense tensor as batches of slices for LAPACK, and the way back."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._engines.direct.batches import BATCH_NUMBERS
from .._support.arguments import check_number, value_of
from .._support.arrays import as_operand, as_tensor, working_dtype
from .._support.blas_threads import single_threaded_blas
from .._support.rank import rank_cutoff
from .._support.resources import require_memory, usable_cores
from .._support.scaling import exponent_of, row_peaks
from .._tensor.matrices import from_matrices, to_matrices
from .._tensor.operator import Operator, coefficients_of
from .._tensor.transforms.choice import transform_for, type_under
from .._tensor.transforms.transform import Transform, spectrum_of

# The memory at the peak, in tensors: the slices, their factors, and the way back for each of those.
_COPIES = 4
_SQUARE_COPIES = 2  # more, of the shorter side's square
_WORK_FOR_A_JOB = 1 << 18  # of m l min(m, l), which repays a call on another thread
_JOBS_FOR_A_CORE = 4


def from_slices(
    batches: list[np.ndarray], transform: Transform, dtype: np.dtype, exponents: Any = 0
) -> np.ndarray:
    """The tensor, with flat tubes, that has these slices with their rows times 2**exponents."""
    out = np.empty((*batches[0].shape[1:], transform.n), dtype)
    pairs = zip(batches, spectrum_of(transform, dtype).kinds, strict=True)
    batches = [np.ascontiguousarray(batch, kind) for batch, (_, kind) in pairs]
    try:
        from_matrices(batches, exponents - transform.exponent, transform, dtype, _core.Team(1), out)
    except FloatingPointError:
        raise ValueError(f"the result is too large for {dtype}; scale A") from None
    return out


def identity_tube(transform: Transform, dtype: np.dtype) -> np.ndarray:
    """The tube whose slices are all 1."""
    kinds = spectrum_of(transform, dtype).kinds
    ones = [np.ones((len(some), 1, 1), kind) for some, kind in kinds]
    return from_slices(ones, transform, dtype)[0, 0]


def read_dense(A: Any, transform: Any) -> tuple[np.ndarray, Transform]:
    """The entries of A in any of its forms, and its transform."""
    if isinstance(A, Operator):
        (_, l, *tubes), own = A.shape, coefficients_of("A", A, transform).transform
        identity = np.eye(l, dtype=A.dtype)[:, :, None] * identity_tube(own, A.dtype)
        return A @ identity.reshape(l, l, *tubes), own
    A = as_operand("A", A)
    return A, transform_for(value_of(transform), A.shape[2:] or (1,))


class Slicewise:
    """The slices of A are `batches`, one for each number type, with rows times 2**exponents.

    There is one exponent for all rows, unless `by_row`. `in_double` raises the batches' precision.
    """

    def __init__(
        self, A: Any, transform: Any, by_row: bool = False, in_double: bool = False
    ) -> None:
        array, self.transform = read_dense(A, transform)
        tensor, self._tube_shape = as_tensor("A", array), array.shape[2:]
        self.shape = tensor.shape
        self.dtype = working_dtype(type_under(self.transform, array.dtype))
        self._working = np.result_type(self.dtype, np.float64) if in_double else self.dtype
        m, l, n = self.shape
        numbers = (_COPIES * m * l + _SQUARE_COPIES * min(m, l) ** 2) * n
        require_memory(numbers * self._working.itemsize, "this factorisation", "use float32")
        peaks = row_peaks("A", tensor, _core.Team(1))
        own: Any = exponent_of(peaks) if by_row else math.frexp(peaks.max())[1]
        self.batches = to_matrices(tensor, own, self.transform, self._working, _core.Team(1))
        self.exponents = own + self.transform.exponent

    @property
    def weights(self) -> list[np.ndarray]:
        spectrum = spectrum_of(self.transform, self._working)
        return [spectrum.weights[frequencies] for frequencies, _ in spectrum.kinds]

    def map(
        self, function: Callable[[np.ndarray], tuple[np.ndarray, ...]]
    ) -> list[list[np.ndarray]]:
        """For each array that the function returns, its batches. The cores share out the slices."""
        (m, l, _), count = self.shape, sum(map(len, self.batches))
        cores, work = usable_cores(), count * m * l * min(m, l)
        if work < 2 * _WORK_FOR_A_JOB or (cores == 1 and count * m * l <= BATCH_NUMBERS):
            return [list(batches) for batches in zip(*map(function, self.batches), strict=True)]
        step = max(1, _WORK_FOR_A_JOB // (m * l * min(m, l)), count // (_JOBS_FOR_A_CORE * cores))
        jobs = [(k, at) for k, each in enumerate(self.batches) for at in range(0, len(each), step)]
        is_shared, found = math.ceil(count / step) >= cores > 1, {}

        def run(index: int) -> None:
            k, start = jobs[index]
            found[k, start] = function(self.batches[k][start : start + step])

        team = _core.Team(cores if is_shared else 1)
        with team, single_threaded_blas(team) if is_shared else contextlib.nullcontext():
            team.map(run, len(jobs))
        by_kind = [[found[job] for job in jobs if job[0] == k] for k in range(len(self.batches))]
        joined = [map(np.concatenate, zip(*results, strict=True)) for results in by_kind]
        return [list(batches) for batches in zip(*joined, strict=True)]

    def singular_values(self) -> list[np.ndarray]:
        return self.map(lambda a: (np.linalg.svd(a, compute_uv=False),))[0]

    def tensor(self, batches: list[np.ndarray], exponents: Any = 0) -> np.ndarray:
        """The tensor like A whose slices are these, with rows times 2**exponents."""
        out = from_slices(batches, self.transform, self._working, exponents)
        if self._working != self.dtype and np.abs(out).max() > np.finfo(self.dtype).max:
            raise ValueError(f"the result is too large for {self.dtype}; scale A")
        return out.astype(self.dtype, copy=False).reshape(*out.shape[:2], *self._tube_shape)


def cutoff_for(slices: Slicewise, values: list[np.ndarray], rtol: float | None) -> float:
    """The singular value up to which one counts as zero."""
    share = rank_cutoff(slices.dtype, slices.shape) if rtol is None else check_number("rtol", rtol)
    return share * max(each.max() for each in values)
