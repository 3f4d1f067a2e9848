"""A short way for tiny slices on long tubes, where the tables of tiles would outweigh the data.

It solves a block of frequencies at a time, with the rows of the penalty below each slice.
"""

import math

import numpy as np

from .. import _core
from .._problem.outcome import Outcome
from .._problem.plan import Plan, Refused
from .._problem.problem import Problem
from .._problem.units import Units, scale_solution
from .._support import machine
from .._support.memory import require_memory
from .._support.rank import CLEAR_OF_CUTOFF, rank_cutoff
from .._support.scaling import exponent_of, power_of_two, row_peaks
from .._transforms.spectra import Spectra

_MOST_DAMP = 1e8  # over the size of A, whose squares would underflow beside more


def direct_long_tubes(problem: Problem, plan: Plan) -> Outcome:
    from .small import solve_in_lanes

    request, team, (m, l, n) = problem.request, problem.team, problem.request.A.shape
    A, transform, p = request.A.array, request.A.transform, request.B.shape[1]
    assert A is not None
    size = (m * l + m * p + 2 * l * p) * n * request.dtype.itemsize
    require_memory(size, "this solve", "use float32, or fewer columns of B at a time")
    if request.weights is not None:
        A = A * request.weights.roots
    a_unit = int(exponent_of(row_peaks("A", A, team).max()))
    b_unit = int(exponent_of(request.scan(team)[0].max()))
    spectra = Spectra(transform, request.dtype)
    a, b = spectra.forward(A, a_unit), spectra.forward(request.B, b_unit)
    a_unit += transform.exponent
    penalty, damps = _penalty(problem, spectra, a_unit)

    # Each block of b is read once, so x may take its place.
    x = b[:l] if m >= l else np.empty((l, *b.shape[1:]), b.dtype)
    sums, largest_sq, least = np.zeros(5), 0.0, math.inf
    step = max(1, machine.BATCH_NUMBERS // ((m + l) * (l + p)))
    for start in range(0, len(damps), step):
        some = slice(start, start + step)
        with np.errstate(all="ignore"):
            rows = np.concatenate([a[..., some], damps[some] * penalty[..., some]])
            rhs = np.pad(b[..., some], [(0, len(penalty)), (0, 0), (0, 0)])
            solved, findings = solve_in_lanes(rows.transpose(2, 0, 1), rhs.transpose(2, 0, 1), team)
            solved = np.ascontiguousarray(solved.transpose(1, 2, 0))
            weights = spectra.spectrum.weights[some] / transform.gain
            sums += _squared_norms(rows, b[..., some], solved, weights)
        largest_sq, least = max(largest_sq, findings[:, 0].max()), min(least, findings[:, 3].min())
        if not least > CLEAR_OF_CUTOFF * rank_cutoff(request.dtype, (m, l, n)) * math.sqrt(
            largest_sq
        ):
            raise Refused("a slice lacks full rank")
        x[..., some] = solved
    del a, penalty

    b_norm_sq, normal_b_sq, residual_sq, gradient_sq, x_norm_sq = sums.tolist()
    units = Units(b_unit - a_unit, b_unit, b_unit + a_unit * problem.least_squares)
    rounding_sq = problem.rule.rounding_of_terms_sq(b_norm_sq + largest_sq * x_norm_sq)
    x = spectra.backward(x)
    del b
    return Outcome(
        scale_solution(x, units.x),
        _core.Status.STALLED,
        0,
        residual_sq,
        criterion_sq=gradient_sq if problem.least_squares else residual_sq,
        rounding_sq=rounding_sq * (largest_sq if problem.least_squares else 1),
        b_norm_sq=b_norm_sq,
        reference_sq=normal_b_sq if problem.least_squares else b_norm_sq,
        units=units,
        condition=max(1.0, math.sqrt(largest_sq) / least),
    )


def _penalty(problem: Problem, spectra: Spectra, a_unit: int) -> tuple[np.ndarray, np.ndarray]:
    """Its slices, and the damping of each in the unit of A. With no damping it has no rows."""
    request, kept, l = problem.request, spectra.spectrum.kept, problem.request.A.shape[1]
    real, reg = np.finfo(request.dtype).dtype, request.reg.array if request.reg else None
    if reg is None or not problem.given_damp:
        rows = l if problem.given_damp else 0
        unit = 0
        slices = np.broadcast_to(np.eye(rows, l, dtype=real)[..., None], (rows, l, len(kept)))
    else:
        unit = int(exponent_of(row_peaks("reg", reg, problem.team).max()))
        slices, unit = spectra.forward(reg, unit), unit + spectra.transform.exponent
    damp = power_of_two(problem.given_damp, unit - a_unit)
    if damp > _MOST_DAMP:
        raise Refused("A or the damping needs scaling")
    profile = np.ones(len(kept)) if request.damp_profile is None else request.damp_profile[kept]
    return slices, (damp * profile).astype(real)


def _squared_norms(
    rows: np.ndarray, b: np.ndarray, x: np.ndarray, weights: np.ndarray
) -> list[float]:
    """Of B, A^H B, the residual, the gradient and x."""
    adjoint, normal_b, gradient = rows.conj(), np.zeros_like(x), np.zeros_like(x)
    excess = np.zeros((len(rows), *b.shape[1:]), b.dtype)
    for j in range(len(x)):
        excess += rows[:, j, None] * x[j]
    for i in range(len(b)):
        excess[i] -= b[i]
        normal_b += adjoint[i, :, None] * b[i]
    for i in range(len(rows)):
        gradient += adjoint[i, :, None] * excess[i]
    weights = weights.repeat(2 if b.dtype.kind == "c" else 1)
    numbers = (each.view(b.real.dtype) for each in (b, normal_b, excess[: len(b)], gradient, x))
    return [float(np.einsum("ijf,ijf->f", v, v, dtype=float) @ weights) for v in numbers]
