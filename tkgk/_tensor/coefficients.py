"""Any form of A, with its shape and type known, and its transform made when it is asked for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _core
from .._support.arrays import in_precision, working_dtype
from .._support.resources import usable_cores
from .._support.scaling import row_peaks
from .matrix_free import MatrixFree
from .slices import Slices, Stack
from .slicing import real_rows, slices_of
from .tensor import INDEX_BYTES, Outline, Tensor, compressed
from .transforms.choice import transform_for, type_under
from .transforms.transform import Transform, spectrum_of
from .whole import WholeSystemNorms


@dataclass(frozen=True)
class Coefficients:
    """The tensor that `name` stands for in messages: its entries, its prepared slices, or both.

    A prepared tensor in single precision has both, since a double B needs a transform made in
    double. `transposed` says that it is the conjugate transpose of those entries.
    """

    name: str
    shape: tuple[int, int, int]
    tube_shape: tuple[int, ...]
    transform: Transform
    dtype: np.dtype
    tensor: Tensor | None
    prepared: Slices | None = None
    transposed: bool = False
    whole: WholeSystemNorms | None = None
    operator: MatrixFree | None = None  # which stands for entries that `prepared` lacks

    @classmethod
    def of(cls, name: str, tensor: Tensor, transform: Any) -> "Coefficients":
        transform = transform_for(transform, tensor.tube_shape or (1,))
        dtype = type_under(transform, tensor.dtype)
        return cls(name, tensor.shape, tensor.tube_shape, transform, dtype, tensor)

    @classmethod
    def of_operator(cls, name: str, value: Any) -> "Coefficients":
        operator = MatrixFree(name, value)
        slices = operator.empty_slices()
        return cls(
            name, slices.shape, (), slices.transform, slices.dtype, None, slices, operator=operator
        )

    def prepare(self) -> "Coefficients":
        """Transform the tensor now, and keep nothing that is the caller's."""
        assert self.tensor is not None
        dtype, tensor = working_dtype(self.dtype), compressed(self.tensor)
        single = np.finfo(dtype).bits == 32
        if single or tensor.tubes.shape[2] == 1 or tensor.indptr is not None:
            tensor = tensor.copy()
        with _core.Team(usable_cores()) as team:
            slices = slices_of(self.name, tensor, self.transform, dtype, team)
        return replace(self, dtype=dtype, tensor=tensor if single else None, prepared=slices)

    @property
    def array(self) -> np.ndarray | None:
        """The caller's own tubes, if they are dense and nothing has been prepared."""
        if self.prepared is not None or self.tensor is None or self.tensor.indptr is not None:
            return None
        return self.tensor.tubes

    @property
    def stored(self) -> int:
        """The most tubes that the slices can hold."""
        if self.prepared is not None:
            return self.prepared.stored
        assert self.tensor is not None
        return self.tensor.tubes.shape[0] * self.tensor.tubes.shape[1]

    def adjoint(self) -> "Coefficients":
        m, l, n = self.shape
        slices = None if self.prepared is None else self.prepared.adjoint()
        return replace(self, shape=(l, m, n), prepared=slices, transposed=not self.transposed)

    def for_real_x(self, precision: np.dtype, workers: int) -> "Coefficients":
        """The real tensor with the rows of its real part, then those of its imaginary part."""
        if not self.transform.keeps_reals:
            raise ValueError("bounds need a real x, but transform takes real tubes to complex ones")
        with _core.Team(workers) as team:
            slices = real_rows(self.slices(precision, team))
        return Coefficients(
            self.name, slices.shape, self.tube_shape, self.transform, slices.dtype, None, slices
        )

    def outline(self, precision: np.dtype) -> Outline:
        """Of what `slices` would return."""
        if (made := self.prepared) is not None:
            nbytes = made.nbytes + INDEX_BYTES * made.stored * made.is_sparse
            return Outline(nbytes, 0, made.is_sparse, made.is_separable, made.is_real_matrix)
        assert self.tensor is not None
        return Outline.of_tensor(self.tensor, in_precision(self.dtype, precision))

    def slices(
        self,
        precision: np.dtype,
        team: _core.Team,
        order: np.ndarray | None = None,
        by_row: bool = True,
    ) -> Slices:
        """The slices in that precision, real if A is.

        Given the order of a sweep, they store their rows in it if that costs nothing.
        Unless `by_row`, new slices have one exponent for all rows, which may spare them a copy.
        """
        dtype = in_precision(self.dtype, precision)
        if self.prepared is None:
            return self._new_slices(dtype, team, None if self.transposed else order, by_row)
        if dtype == self.dtype:
            return self.prepared
        derived = self.prepared.derived
        if derived.other_precision is None and self.tensor is None:
            derived.other_precision = self.prepared.rounded(dtype)
        elif derived.other_precision is None:
            derived.other_precision = self._new_slices(dtype, team, None, True)
        return derived.other_precision

    def _new_slices(self, dtype: np.dtype, team: _core.Team, order: Any, by_row: bool) -> Slices:
        assert self.tensor is not None
        tensor = compressed(self.tensor)
        slices = slices_of(self.name, tensor, self.transform, dtype, team, order, by_row)
        return slices.adjoint() if self.transposed else slices

    def only_in(self, precision: np.dtype, workers: int) -> "Coefficients":
        """Nothing but the slices that solves in this precision use."""
        with _core.Team(workers) as team:
            slices = self.slices(precision, team)
        return replace(self, dtype=slices.dtype, tensor=None, prepared=slices, transposed=False)

    def dense(self) -> np.ndarray:
        """The checked entries, for code in plain numpy."""
        if self.array is None:
            raise TypeError(f"{self.name} must be a dense array here")
        row_peaks(self.name, self.array, _core.Team(1))
        return self.array

    def columns(self, name: str, array: np.ndarray, axis: int) -> np.ndarray:
        """View B (axis 0) or X (axis 1) with three axes, if its shape fits A's."""
        rows, n, tubes = self.shape[axis], self.shape[2], self.tube_shape or (1,)
        given = array.shape
        if array.ndim == 1 + len(self.tube_shape) or (array.ndim == 1 and n == 1):
            array = array[:, None]
        if array.ndim == 2 and n == 1:
            array = array.reshape(*array.shape, *tubes)
        if array.shape[:1] + array.shape[2:] == (rows, *tubes):
            return array.reshape(*array.shape[:2], n)
        sides = ", ".join(map(str, tubes))
        if array.ndim != 2 + len(tubes):
            expected = f"({rows}, p, {sides}) or ({rows}, {sides})"
            raise ValueError(
                f"{name} has shape {given}, but {self.name} needs "
                + (expected if self.tube_shape else f"({rows},) or ({rows}, p)")
            )
        if len(array) != rows:
            side = "columns" if axis else "rows"
            raise ValueError(f"{name} has {len(array)} rows but {self.name} has {rows} {side}")
        found = ", ".join(map(str, array.shape[2:]))
        raise ValueError(
            f"{name} has {found} frontal slices but {self.name} has {sides}; "
            f"tubes go on the last {'axis' if len(tubes) == 1 else 'axes'}"
        )


def within(A: Coefficients, banded: Transform) -> Coefficients:
    """For its own transform with a band."""
    slices = A.prepared
    if slices is not None:
        if slices.derived.banded is None or slices.derived.banded.transform != banded:
            slices.derived.banded = _slices_within(slices, banded)
        slices = slices.derived.banded
    return replace(A, transform=banded, prepared=slices)


def _slices_within(slices: Slices, banded: Transform) -> Slices:
    assert banded.band is not None
    is_kept = banded.band[spectrum_of(slices.transform, slices.dtype).kept]
    places, stacks = np.cumsum(is_kept) - 1, []
    for frequencies, entries in slices.stacks:
        if (here := is_kept[frequencies]).any():
            stacks.append(
                Stack(places[frequencies[here]], entries if slices.is_separable else entries[here])
            )
    return replace(slices, transform=banded, stacks=tuple(stacks), factors=slices.factors[is_kept])


def as_complex(A: Coefficients) -> Coefficients:
    slices = None if A.prepared is None else A.prepared.as_complex()
    return replace(A, dtype=np.result_type(A.dtype, np.complex64), prepared=slices)


def weighted_penalty(
    A: Coefficients, reg: Coefficients | None, weights: np.ndarray, dtype: np.dtype, workers: int
) -> Coefficients:
    """The penalty, or the identity, with each of all n slices times its weight."""
    (_, l, n), real = A.shape, np.finfo(dtype).dtype
    dtype = dtype if A.dtype.kind == "c" else real
    if reg is None:
        count, diagonal = spectrum_of(A.transform, dtype).count, np.arange(l + 1, dtype=np.int64)
        stacks = (Stack(np.arange(count), np.ones((1, l), real)),)
        pattern = diagonal[:l].astype(np.int32)
        factors, exponents = np.ones(count, complex), np.zeros(l, np.int64)
        slices = Slices(
            (l, l, n), A.transform, dtype, stacks, diagonal, pattern, factors, exponents
        )
    else:
        with _core.Team(workers) as team:
            slices = reg.slices(dtype, team)
        slices = slices.as_complex() if dtype.kind == "c" else slices
    weights = weights[spectrum_of(A.transform, slices.dtype).kept]
    if slices.is_separable:
        slices = replace(slices, factors=slices.factors * weights)
    else:
        scaled = [entries * weights[some, None].astype(real) for some, entries in slices.stacks]
        slices = replace(slices, stacks=slices.restacked(scaled))
    return Coefficients("reg", slices.shape, A.tube_shape, A.transform, slices.dtype, None, slices)
