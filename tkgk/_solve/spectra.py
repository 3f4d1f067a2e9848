"""The exact spectrum of B along the singular vectors of A, wherever an SVD is cheap."""

import numpy as np

from .._engines.constrained.short_support import is_short_fit, short_spectrum
from .._engines.direct.routes import svd_time
from .._engines.direct.spectrum import singular_spectrum
from .._engines.krylov.bidiagonal import Spectrum
from .._engines.krylov.damping import Exact, measured_entries
from .._problem.problem import Problem
from .._support import machine
from .._support.scaling import power_of_two
from .by_column import separate_fits, time_by_column
from .costs import Costs


def exact_spectra(problem: Problem) -> Exact | None:
    """For a fit with no damping, penalty or bounds. None where LSQR finds them sooner."""
    request, options = problem.request, problem.request.options
    if problem.operators or ("maxiter" in options.named and options.method != "direct"):
        return None
    found = _by_an_svd(problem)
    if found is None:
        return None
    values, counts, shares, rest = found
    white = counts / (measured_entries(problem).mean() * request.B.size)
    values = np.append(values, 0)
    return Spectrum(values, np.append(shares, rest)), Spectrum(
        values, np.append(white, max(1 - white.sum(), 0))
    )


def _by_an_svd(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray, float] | None:
    """As `singular_spectrum`, with the counts for all columns of B."""
    request, slices = problem.request, problem.slices
    p, cheap = request.B.shape[1], max(machine.CHEAP_SVD, machine.SVD_SWEEPS * Costs(problem).sweep)
    if is_short_fit(problem) and (found := short_spectrum(problem)) is not None:
        return np.ldexp(found[0], -slices.unit), p * found[1], *found[2:]
    if not request.differs_by_column:
        is_named = request.options.method == "direct" and not slices.is_sparse
        if not (is_named or svd_time(slices) <= cheap):
            return None
        values, counts, shares, rest = singular_spectrum(problem)
        return values, p * counts, shares, rest
    if (
        machine.SVD_OVER_CHOLESKY * time_by_column(problem, Costs(problem).factorisation)
        > 10 * cheap
    ):
        return None
    powers = (np.abs(request.B / np.float64(problem.peaks[0] or 1)) ** 2).sum(axis=(0, 2))
    powers /= powers.sum() or 1
    parts, rest, is_left = [np.zeros((3, 0))], 0.0, np.ones(p, bool)
    for columns, _, fit in separate_fits(problem):
        values, counts, shares, own_rest = singular_spectrum(fit)
        scale, power = power_of_two(1, fit.slices.unit - slices.unit), powers[columns].sum()
        parts.append(np.array([scale * values, len(columns) * counts, power * shares]))
        rest, is_left[columns] = rest + power * own_rest, False
    values, counts, shares = np.hstack(parts)
    return values, counts, shares, rest + powers[is_left].sum()
