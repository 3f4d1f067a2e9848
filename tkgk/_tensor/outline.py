"""The size that the slices of a tensor will have, judged from a glance before they are made."""

from dataclasses import dataclass

import numpy as np

from .slices import Slices
from .structure import SPARSE_DENSITY, sampled_density, separated
from .tensor import Tensor

_INDEX_BYTES = 4
_ROWS, _COLUMNS = 8, 256  # of a sample that shows whether a tensor may be separable


@dataclass(frozen=True)
class Outline:
    nbytes: float  # of the entries, with their pattern
    fresh: float  # how many of those bytes are yet to be allocated
    is_sparse: bool
    is_separable: bool
    is_real_matrix: bool

    @classmethod
    def of_slices(cls, slices: Slices) -> "Outline":
        nbytes = slices.nbytes + (_INDEX_BYTES * slices.stored if slices.is_sparse else 0)
        return cls(nbytes, 0, slices.is_sparse, slices.is_separable, slices.is_real_matrix)

    @classmethod
    def of_tensor(cls, tensor: Tensor, dtype: np.dtype) -> "Outline":
        """For a transform to `dtype`."""
        tubes, is_sparse = tensor.tubes, tensor.indptr is not None
        stored, depth = float(tubes.shape[0] * tubes.shape[1]), tubes.shape[2]
        is_read_in_place = depth == 1 and tubes.dtype == dtype and tubes.flags.c_contiguous
        if not is_sparse and (density := sampled_density(tubes)) <= SPARSE_DENSITY:
            stored, is_sparse, is_read_in_place = stored * density, True, False
        is_separable = depth == 1 or _may_be_separable(tensor, dtype)
        nbytes = stored * (
            dtype.itemsize * (1 if is_separable else depth) + _INDEX_BYTES * is_sparse
        )
        is_real_matrix = is_separable and tubes.dtype.kind != "c"
        return cls(
            nbytes, 0 if is_read_in_place else nbytes, is_sparse, is_separable, is_real_matrix
        )


def _may_be_separable(tensor: Tensor, dtype: np.dtype) -> bool:
    tubes = tensor.tubes
    sample = tubes[:: max(1, len(tubes) // _ROWS), :: max(1, tubes.shape[1] // _COLUMNS)]
    return separated(Tensor(sample.shape, sample.shape[2:], sample), dtype).tube is not None
