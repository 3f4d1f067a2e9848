"""Tensors to the matrices of their frequencies and back, in the layout that LAPACK reads.

The matrices are in batches of shape (frequencies, rows, columns): one for each of the `kinds` of
the spectrum, so that real slices stay real. Under a real type, each column of a complex tensor
becomes two: its real part, then its imaginary part.
"""

from typing import Any

import numpy as np

from .. import _core
from .._support.scaling import scaled
from .transforms.blocks import Block, Blocks
from .transforms.transform import Plan, Transform, spectrum_of

Matrices = list[np.ndarray]

_LEAST_BLOCKS = 8  # of long tubes, so that a block and its transform add little to the memory


def to_matrices(
    tensor: np.ndarray,
    exponents: Any,
    transform: Transform,
    dtype: np.dtype,
    team: _core.Team,
    factors: np.ndarray | None = None,
    order: np.ndarray | None = None,
    is_paired: bool = False,
) -> Matrices:
    """The transform of tensor[order] * 2**-exponents, times any factor for each frequency.

    There is one exponent, or one for each row. A matrix that needs no scaling may be a view.
    """
    shape, kinds = (len(tensor), tensor.shape[1] << is_paired), spectrum_of(transform, dtype).kinds
    is_matrix = transform.is_identity and factors is None and order is None and not is_paired
    if is_matrix and not isinstance(exponents, np.ndarray):
        if not exponents:
            return [np.require(tensor, dtype, ["C", "A"]).reshape(1, *shape)]
        return [scaled(tensor, exponents, dtype).reshape(1, *shape)]
    batches = [_core.empty_aligned((len(some), *shape), kind) for some, kind in kinds]

    def transfer(plan: Plan, block: Block) -> None:
        count, first = block[1] * block[3], block[0] * shape[1] + block[2]
        _core.turn(True, plan.spectrum, count, plan.places, kinds, factors, 1, batches, first)

    blocks = Blocks(shape, transform, dtype, _LEAST_BLOCKS, is_paired=is_paired)
    blocks.move(True, tensor, -exponents, transfer, team, order)
    return batches


def from_matrices(
    batches: Matrices,
    exponents: Any,
    transform: Transform,
    dtype: np.dtype,
    team: _core.Team,
    out: np.ndarray,
) -> None:
    """Write the tensor that has these matrices, times 2**exponents."""
    shape, kinds = batches[0].shape[1:], spectrum_of(transform, dtype).kinds
    scale = 1 / transform.gain

    def transfer(plan: Plan, block: Block) -> None:
        count, first = block[1] * block[3], block[0] * shape[1] + block[2]
        _core.turn(False, plan.spectrum, count, plan.places, kinds, None, scale, batches, first)

    blocks = Blocks(shape, transform, dtype, _LEAST_BLOCKS, is_paired=shape[1] > out.shape[1])
    blocks.move(False, out, exponents, transfer, team)
