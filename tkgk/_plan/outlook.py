"""How long the paper's method would take on tiny slices, judged from a sample of them."""

import math

import numpy as np

from .._problem.problem import Problem
from .._support.scaling import exponent_of, row_peaks
from .._transforms.spectra import Spectra

_SAMPLE = 256  # slices, whose singular values take a few milliseconds


def likely_epochs(problem: Problem) -> float:
    """For an array A whose slices are square or tall.

    All frequencies share each step, so the worst sets the pace. With its rows scaled to 1, the
    error falls by about twice its least singular value in an epoch, as in conjugate gradients.
    """
    request, A = problem.request, problem.request.A.array
    assert A is not None
    unit = int(exponent_of(row_peaks("A", A, problem.team).max()))
    spectra = Spectra(request.A.transform, request.dtype).forward(A, unit)
    slices = spectra[..., :: 1 + spectra.shape[-1] // _SAMPLE].transpose(2, 0, 1).astype(complex)
    with np.errstate(under="ignore"):
        norms = np.linalg.norm(slices, axis=2, keepdims=True)
    slices /= np.where(norms > 0, norms, 1)
    least = float(np.linalg.svd(slices, compute_uv=False).min())
    reduction = max(problem.rule.rtol, problem.rule.eps)
    return -math.log(reduction) / (2 * least) if least else math.inf
