"""A short way for a sparse matrix and one vector, which need no transform, tiles or threads.

It serves only ordinary ones: real, and with rows and a B of moderate size.
"""

import math

import numpy as np

from .. import _core
from .._operators.layout import whole_slices
from .._operators.tensor import Tensor
from .._request.options import Options, Patience
from .._support.kernels import kernels_for
from .._support.scaling import for_each_row
from .._transforms.fft import fourier
from .goal import Goal
from .iteration import longest_step
from .outcome import Outcome
from .strategies import fixed_schedule

_ORDINARY = 1e8  # squared norms within this factor of 1 need no scaling in any precision
_TAU = 3
_PATIENCE = Patience(4, 60)  # beyond so many epochs, planning repays its cost


def sweep_one_vector(A: Tensor, b: np.ndarray, options: Options) -> tuple[Outcome, float] | None:
    """The outcome, and ||b||^2. A and b are contiguous, and have one type."""
    (m, l, _), kernels, entries = A.shape, kernels_for(b.dtype), A.tubes.reshape(1, -1)
    norms, size, table = np.empty((1, m)), np.empty((1, 1)), np.empty((1, m, 4))
    kernels.row_norms(entries, A.indptr, l, 0, m, norms)
    kernels.row_norms(b[None], None, m, 0, 1, size)
    if not all(
        1 / _ORDINARY < square < _ORDINARY for square in (norms.min(), norms.max(), size[0, 0] / m)
    ):
        return None

    ones = for_each_row(1.0, m)
    _core.fill_equations(norms, np.ones(1), ones, ones, for_each_row(0.0, m), 0.0, table)
    stacks, tiles = (
        [(np.zeros(1, np.int64), entries)],
        whole_slices(1, fourier((1,)), b.dtype).tiles,
    )
    system = _core.System(
        kernels, _core.Team(1), stacks, A.indptr, A.indices, l, table, False, tiles, lambda _: None
    )
    schedule = fixed_schedule(np.arange(m)[None], m)
    split = _core.Split(
        system,
        _core.Method.GRAM_SCHMIDT,
        _TAU,
        _TAU,
        schedule,
        False,
        longest_step(options, b.dtype),
    )
    tolerance = min(max(options.rtol * math.sqrt(size[0, 0]), options.atol), _ORDINARY * m)
    goal = Goal(np.array([tolerance**2])).for_core(True, ones[:1], _PATIENCE)
    x = np.empty(l, b.dtype)
    status, epochs, residual = split.solve(b, x, True, goal, options.maxiter)[0].tolist()
    return Outcome(x, _core.Status(int(status)), int(epochs), residual), size[0, 0]
