"""The options of a fit as linear maps around the pass over the slices.

The pass is u = s M v + c u, then w = M^H u, where M = [W A; damp R] P. The slices hold what tiles
can: the entries of A and of the penalty R, with a weight for each row and a damping for each
frequency. The maps here add the rest: weights on single entries, an A or an R that has no entries,
and the support P.
"""

from collections.abc import Callable

import numpy as np

from .. import _core
from .._tensor.packed_columns import PackedColumns
from .._tensor.packed_transform import PackedTransform, transformed_product
from .problem import Problem

Pass = Callable[[np.ndarray | None, float, float, np.ndarray, np.ndarray], float]


class RowMaps:
    """The pass with maps on the side of B. Its u is a flat tensor, outside the transform."""

    def __init__(
        self, problem: Problem, packing: PackedColumns, A: _core.System, columns: slice
    ) -> None:
        request, (rows, l, n) = problem.request, problem.slices.shape
        self._packing = packing
        self._m, p, shares = len(request.B), columns.stop - columns.start, request.entry_shares
        self._shares = None if shares is None else shares[:, columns].astype(packing.real)
        self._x = np.zeros((l, p, n), request.dtype)
        self._operators, self._has_entries = problem.operators, problem.slices.stored > 0
        self._of_x = PackedTransform(packing, self._x.shape)
        self._of_b = PackedTransform(packing, (rows, p, n), is_like_b=True)
        self._product = transformed_product(A, self._of_x, self._of_b)
        self._image = self._product.tubes

    def flat(self, packed: np.ndarray) -> np.ndarray:
        """A packed array on the side of B, laid out as u."""
        self._of_b.unpack(packed, tensor := np.empty_like(self._image))
        return tensor.reshape(-1).view(self._packing.real)

    def data_rows(self, u: np.ndarray) -> np.ndarray:
        return u[: len(u) // len(self._image) * self._m]

    def __call__(
        self, v: np.ndarray | None, s: float, c: float, u: np.ndarray, w: np.ndarray
    ) -> float:
        kernels, image, m = self._packing.kernels, self._image, self._m
        if v is not None:
            self._multiply(v)
            if self._shares is not None:
                image[:m] *= self._shares
        square = kernels.combine(0 if v is None else s, u if v is None else image, c, u)
        weighted = u.view(image.dtype).reshape(image.shape)
        if self._shares is not None:
            np.multiply(weighted[:m], self._shares, out=image[:m])
            image[m:], weighted = weighted[m:], image
        elif self._has_entries:
            image[...] = weighted
        self._multiply_by_adjoint(weighted, w)
        for operator, _, _ in self._operators:
            operator.require_finite(square)
        return square

    def _multiply(self, v: np.ndarray) -> None:
        if self._has_entries:
            self._product.forward(v)
        if self._operators:
            self._of_x.unpack(v, self._x)
        for operator, rows, scales in self._operators:
            product = operator.times(self._x[:, :, 0])
            np.multiply(product, scales, out=self._image[rows, :, 0], casting="same_kind")

    def _multiply_by_adjoint(self, y: np.ndarray, w: np.ndarray) -> None:
        if self._has_entries:
            self._product.adjoint(w)
        for k, (operator, rows, scales) in enumerate(self._operators):
            product = operator.times(y[rows, :, 0] * scales, is_adjoint=True)
            if k or self._has_entries:
                self._of_x.unpack(w, self._x)
                product = product + self._x[:, :, 0]
            self._of_x.pack(product[:, :, None], w)


class Support:
    """The projection of a packed x on the entries that it may use."""

    def __init__(self, packing: PackedColumns, mask: np.ndarray, dtype: np.dtype) -> None:
        self.mask, self._x = mask, np.empty(mask.shape, dtype)
        self._transform = PackedTransform(packing, mask.shape)

    def project(self, packed: np.ndarray) -> None:
        self._transform.unpack(packed, self._x)
        self._x *= self.mask
        self._transform.pack(self._x, packed)

    def around(self, inner: Pass) -> Pass:
        """For a v that lies in the support already."""

        def masked(v: np.ndarray | None, s: float, c: float, u: np.ndarray, w: np.ndarray) -> float:
            square = inner(v, s, c, u, w)
            self.project(w)
            return square

        return masked
