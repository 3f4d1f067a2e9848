"""The options of a fit as linear maps around the pass over the slices.

The pass is u = s M v + c u, then w = M^H u, where M = [W A; damp R] P. The slices hold what tiles
can: the entries of A and of the penalty R, with a weight for each row and a damping for each
frequency. The maps here add the rest: weights on single entries, an A or an R that has no entries,
and the support P.
"""

import itertools
from collections.abc import Callable

import numpy as np

from .. import _core
from .._support import machine
from .._tensor.packed_columns import PackedColumns
from .._tensor.slices import Slices
from .problem import Problem

Pass = Callable[[np.ndarray | None, float, float, np.ndarray, np.ndarray], float]

_STEPS_ON_THE_SUPPORT = 8  # of LSQR, after which its v is projected again


class TiledProduct:
    """From a packed x to the tensor A * x, and the adjoint. `tubes` holds that tensor."""

    def __init__(self, packing: PackedColumns, A: _core.System, tubes: np.ndarray) -> None:
        self._packing, self._A, self._adjoint, self.tubes = packing, A, _core.NormalPass(A), tubes
        self._packed = packing.empty(A.m)

    def forward(self, v: np.ndarray) -> None:
        self._A.apply(v, None, self._packed)
        self._packing.unpack_b(self._packed, 0, self.tubes)

    def adjoint(self, w: np.ndarray) -> None:
        """It may overwrite `tubes`."""
        self._adjoint(None, 0, 1, self._packing.pack_b(self.tubes, 0, self._packed), w)


class ThinProduct:
    """The same along the frequencies, for slices so thin that a visit to each tile costs more."""

    def __init__(self, packing: PackedColumns, slices: Slices) -> None:
        (m, l, _), p, self._packing = slices.shape, packing.columns, packing
        self._of_x, self._of_b = (slices.transform.plan(k * p, slices.dtype, True) for k in (l, m))
        self._x = self._of_x.spectrum.reshape(l, p, -1)
        self._b = self._of_b.spectrum.reshape(m, p, -1)
        self.tubes = self._of_b.tubes.reshape(m, p, -1)
        a = slices.dense(slices.entries_at(np.arange(packing.spectrum.count)), slices.row_scales).T
        self._columns = np.zeros((l, m, self._b.shape[2]), self._b.dtype)
        self._columns[..., self._of_b.kept] = a if self._b.dtype.kind == "c" else a.real
        self._conjugates = self._columns.conj()

    def _transfer(self, inward: bool, packed: np.ndarray) -> None:
        (l, p, _), factors = self._x.shape, self._packing.spectrum.isometry[not inward]
        self._packing.transfer(inward, factors, packed, p, self._of_x, (0, l, 0, p))

    def forward(self, v: np.ndarray) -> None:
        self._transfer(False, v)
        np.multiply(self._columns[0, :, None], self._x[0], out=self._b)
        for column, x in zip(self._columns[1:], self._x[1:], strict=True):
            self._b += column[:, None] * x
        self._of_b.execute(forward=False)

    def adjoint(self, w: np.ndarray) -> None:
        self._of_b.execute(forward=True)
        for column, x in zip(self._conjugates, self._x, strict=True):
            np.multiply(column[0], self._b[0], out=x)
            for entry, b in zip(column[1:], self._b[1:], strict=True):
                x += entry * b
        self._transfer(True, w)


class RowMaps:
    """The pass with maps on the side of B. Its u is a flat tensor, outside the transform."""

    def __init__(
        self, problem: Problem, packing: PackedColumns, A: _core.System, columns: slice
    ) -> None:
        request, (rows, l, n) = problem.request, problem.slices.shape
        self._packing = packing
        self._m, p, shares = len(request.B), columns.stop - columns.start, request.entry_shares
        if shares is not None:  # one for each real number of u
            parts = 1 + (request.dtype.kind == "c")
            shares = shares[:, columns].astype(packing.real).repeat(parts)
        self._shares = shares
        self._x: np.ndarray = np.zeros((l, p, n), request.dtype)
        self._operators, self._has_entries = problem.operators, problem.slices.stored > 0
        packing.keep_plans()
        self._product: ThinProduct | TiledProduct
        if l * p <= machine.FEW_COLUMNS and n >= machine.LONG_TUBES and not packing.is_paired:
            self._product = ThinProduct(packing, problem.slices)
        else:
            self._product = TiledProduct(packing, A, np.zeros((rows, p, n), request.dtype))
        self._image = self._product.tubes

    def flat(self, packed: np.ndarray) -> np.ndarray:
        """A packed array on the side of B, laid out as u."""
        tensor = self._packing.unpack_b(packed, 0, np.empty_like(self._image))
        return tensor.reshape(-1).view(self._packing.real)

    def data_rows(self, u: np.ndarray) -> np.ndarray:
        return u[: len(u) // len(self._image) * self._m]

    def __call__(
        self, v: np.ndarray | None, s: float, c: float, u: np.ndarray, w: np.ndarray
    ) -> float:
        kernels, image = self._packing.kernels, self._image
        if v is None:
            image[...] = 0
        else:
            self._multiply(v)
        if self._shares is not None:
            flat = image.reshape(-1).view(u.dtype)
            square, weighted = _core.combine_weighted(kernels, self._shares, s, flat, c, u), image
        else:
            square = kernels.combine(s, image, c, u)
            weighted = u.view(image.dtype).reshape(image.shape)
            if self._has_entries:
                image[...] = weighted
        self._multiply_by_adjoint(weighted, w)
        for operator, _, _ in self._operators:
            operator.require_finite(square)
        return square

    def _multiply(self, v: np.ndarray) -> None:
        if self._has_entries:
            self._product.forward(v)
        if self._operators:
            self._packing.unpack_x(v, 0, self._x)
        for operator, rows, scales in self._operators:
            product = operator.times(self._x[:, :, 0])
            np.multiply(product, scales, out=self._image[rows, :, 0], casting="same_kind")

    def _multiply_by_adjoint(self, y: np.ndarray, w: np.ndarray) -> None:
        if self._has_entries:
            self._product.adjoint(w)
        for k, (operator, rows, scales) in enumerate(self._operators):
            product = operator.times(y[rows, :, 0] * scales, is_adjoint=True)
            if k or self._has_entries:
                product = product + self._packing.unpack_x(w, 0, self._x)[:, :, 0]
            self._packing.pack_x(product[:, :, None], 0, w)


class Support:
    """The projection of a packed x on the entries that it may use."""

    def __init__(self, packing: PackedColumns, mask: np.ndarray, dtype: np.dtype) -> None:
        self.mask, self._x, self._packing = mask, np.empty(mask.shape, dtype), packing
        packing.keep_plans()

    def project(self, packed: np.ndarray) -> None:
        self._packing.unpack_x(packed, 0, self._x)
        self._x *= self.mask
        self._packing.pack_x(self._x, 0, packed)

    def around(self, inner: Pass) -> Pass:
        """For LSQR's v, which leaves the support only by the rounding of its recurrence."""
        steps = itertools.count(1)

        def masked(v: np.ndarray | None, s: float, c: float, u: np.ndarray, w: np.ndarray) -> float:
            if v is not None and next(steps) % _STEPS_ON_THE_SUPPORT == 0:
                self.project(v)
            square = inner(v, s, c, u, w)
            self.project(w)
            return square

        return masked
