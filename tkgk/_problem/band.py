"""Engines see only the frequencies of finite damping. The rest of B is all residual."""

from dataclasses import replace

import numpy as np

from .._support.kernels import kernels_for
from .._support.scaling import row_blocks, scale_into
from .._tensor.transforms.spectra import Spectra
from .outcome import Outcome
from .problem import Problem


def with_rest_of_b(problem: Problem, outcome: Outcome) -> Outcome:
    transform, B = problem.request.A.transform, problem.request.B
    if transform.band is None:
        return outcome
    dtype, exponent = np.result_type(problem.request.dtype, float), outcome.units.residual
    total = 0.0
    for rows in row_blocks(B):
        with np.errstate(under="ignore"):
            scale_into(block := np.empty(B[rows].shape, dtype), B[rows], -exponent)
        total += kernels_for(dtype).dot(block, block)
    rest = max(total - outcome.b_norm_sq, 0)
    if outcome.residual_sq + rest < problem.rule.eps**0.5 * total:  # half of its digits are lost
        outside, rest = Spectra(transform.with_band(~transform.band), dtype), 0.0
        for rows in row_blocks(B):
            powers = (np.abs(outside.forward(B[rows], exponent)) ** 2).sum(axis=(0, 1))
            rest += float((powers * outside.spectrum.weights).sum()) / transform.gain
    return replace(
        outcome, residual_sq=outcome.residual_sq + rest, b_norm_sq=outcome.b_norm_sq + rest
    )
