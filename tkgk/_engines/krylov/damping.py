"""Chooses a damping from the spectrum of B: for a known noise level, or for an unknown one.

Both take an undamped problem with no bounds or penalty, and give dampings in the caller's unit.

White noise has the same power along every singular vector, and a signal's falls with the singular
value s. So B's power is fitted as noise * (1 + (s / knee)^slope), by maximum likelihood. The
damping is the one whose x is nearest to the posterior mean under that fit.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._problem.parts import whole_part
from ..._problem.problem import Problem
from ..._support.scaling import power_of_two
from .bidiagonal import Bidiagonal, Spectrum

_FIRST_STEPS = 8  # the spectrum is read after so many
_MORE_STEPS = 1.2  # and then after each such factor
_RESIDUAL_GAP = 1e-3  # between the two bounds on the residual: half of what noise_norm may miss by
_FIT_GAP = 0.02  # the same for the fit, which needs less
_SETTLED = 1.15  # the factor by which the fit's damping may still move from look to look
# Exact data look noisy below the singular values reached so far. But their residual falls at least
# as fast as 1 / steps, and that of noise more slowly.
_LEVELLED = 1.15  # the factor by which the residual may still fall from look to look
LEAST_DAMP_EPS = 10  # of ||A||: less would damp only rounding
_LEAST_NOISE = 1e-10  # of ||B||: data with less are exact
MOST_DAMP = 1e8  # of ||A||: x is then zero, to rounding
_ALLOWED_MISS = 1e-7  # in the residual of a known spectrum, where a trial costs nothing
# A count of k singular values from c columns of noise is off by about sqrt(2 / (k c)) of itself.
_ENOUGH_COUNTED = 2000  # k c, for the values above the knee
_NUMBER_WORK = 20  # multiply-adds in the time that a step spends on each number of B
_RECOUNT_WORK = 1e9  # multiply-adds that a better count may take
_SLOPES = np.arange(2, 8.1, 0.25)  # 2 is an x of white noise, and more a smoother one
_KNEES_A_DECADE, _DAMPS_A_DECADE = 10, 20
_HIGHEST_KNEE = 2.0  # over the largest singular value
_BINS_AN_OCTAVE = 24  # singular values that are nearer than this are taken together
_ZERO = 1e-30  # stands for a singular value of zero, beside 1 for the largest
_FIRST_STEP = math.log(4)  # the longest; it doubles each time that it is too short
_FIRST_SLOPE = 1.0  # of the logarithm of the residual by that of the damping, which is at most 2
_LEVEL = 1e-3  # a slope below this shows that the residual will rise no further
_MOST_TRIALS = 60
_TINY = 1e-300


class NoiseFit(NamedTuple):
    damp: float
    knee: float  # the singular value along which B has as much noise as signal
    noise: float  # its norm, over B's
    # The logarithms of the ratios of the fit's likelihood to those of pure noise and of no noise.
    evidence_of_signal: float
    evidence_of_noise: float


class Exact(NamedTuple):
    """The spectra of B and of white noise from an SVD, with values in units of 2**unit."""

    data: Spectrum
    white: Spectrum
    unit: int


class Match(NamedTuple):
    damp: float
    is_settled: bool  # more steps would not change the answer
    is_reached: bool  # otherwise the damping is the least that the steps have resolved


def match_residual(problem: Problem, target: float, most_steps: int, known: Exact | None) -> Match:
    """The damping at which ||B - A*x|| / ||B|| is the target."""
    run = known or Bidiagonal(whole_part(problem))
    for steps in _looks(most_steps):
        below, above = (run.data, run.data) if isinstance(run, Exact) else run.spectra_after(steps)
        largest = below.values.max() or problem.a_norm or 1.0
        least = LEAST_DAMP_EPS * problem.rule.eps * largest
        is_reached = bool(above.residual(least) < target)
        residual_at = (above if is_reached else below).residual
        span = least, largest, MOST_DAMP * largest
        damp = search_damping(residual_at, target, largest / 4, span, _ALLOWED_MISS)[0]
        if is_reached:
            is_known = below.residual(damp) > (1 - _RESIDUAL_GAP) * target
        else:
            is_known = below.residual(least) > target
        if is_settled := bool(is_known) or isinstance(run, Exact) or run.is_complete:
            break
    unit = problem.slices.unit if known is None else known.unit
    return Match(power_of_two(damp, unit), is_settled, is_reached)


def least_noise(problem: Problem) -> float:
    """That a fit can find, over ||B||. It is also its least damping, over ||A||."""
    return max(_LEAST_NOISE, LEAST_DAMP_EPS * problem.rule.eps)


def estimate_noise(
    problem: Problem, most_steps: int, known: Exact | None
) -> tuple[NoiseFit | None, float, bool]:
    """The fit, or None if A^H B vanishes; the residual at its damping; and whether it has settled.

    A second run, from white noise, counts the singular values in place of an SVD.
    """
    request, least = problem.request, least_noise(problem)
    count = request.B.size * measured_entries(problem).mean() * (1 + (request.dtype.kind == "c"))
    if known is not None:
        if not known.data.shares[known.data.values > 0].sum() > least**2:
            return None, 1.0, True
        fit = fit_noise(known.data, known.white, count, least)
        return *_in_the_callers_unit(known.unit, fit, known.data), True
    data, white = Bidiagonal(whole_part(problem)), _run_on_white_noise(problem, 1)
    if data.is_complete:
        return None, 1.0, True
    last_damp = last_left = math.inf
    for steps in _looks(most_steps):
        of_data, of_white = data.spectra_after(steps), white.spectra_after(steps)
        fit = fit_noise(of_data.above, of_white.above, count, least)
        finest = min(fit.damp, fit.knee)
        is_resolved = all(
            below.residual(finest) > (1 - _FIT_GAP) * above.residual(finest)
            for below, above in (of_data, of_white)
        )
        left = float(of_data.above.residual(least * of_data.above.values.max()))
        has_levelled = last_left < _LEVELLED * left or data.is_complete
        is_steady = has_levelled and last_damp / _SETTLED < fit.damp < last_damp * _SETTLED
        last_damp, last_left = fit.damp, left
        if is_settled := (is_resolved and is_steady) or (data.is_complete and white.is_complete):
            break
    columns = _columns_for_a_recount(problem, of_white.above, fit.knee, steps)
    if columns > 1:
        of_white = _run_on_white_noise(problem, columns).spectra_after(steps)
        fit = fit_noise(of_data.above, of_white.above, count, least)
    return *_in_the_callers_unit(problem.slices.unit, fit, of_data.above), is_settled


def _in_the_callers_unit(unit: int, fit: NoiseFit, data: Spectrum) -> tuple[NoiseFit, float]:
    """With the residual at its damping."""
    return fit._replace(damp=power_of_two(fit.damp, unit)), float(data.residual(fit.damp))


def _looks(most_steps: int) -> Iterator[int]:
    steps = _FIRST_STEPS
    while steps < most_steps:
        yield steps
        steps = math.ceil(steps * _MORE_STEPS)
    yield most_steps


def measured_entries(problem: Problem) -> np.ndarray:
    """Which entries of B have a weight, as booleans that broadcast to it."""
    weights = problem.request.weights
    return np.ones((1, 1, 1), bool) if weights is None else weights.roots > 0


def _columns_for_a_recount(problem: Problem, white: Spectrum, knee: float, steps: int) -> int:
    """One column of noise counts many singular values well, but not a few."""
    m, l, n = problem.slices.shape
    if problem.request.differs_by_column:  # the noise then has all columns of B already
        return 1
    above_knee = max(1.0, m * n * float(white.shares[white.values > knee].sum()))
    entries = m * l if problem.operators else problem.slices.stored
    affordable = _RECOUNT_WORK / (steps * n * (entries + _NUMBER_WORK * m))
    return int(min(_ENOUGH_COUNTED / above_knee, affordable, m * n))


def _run_on_white_noise(problem: Problem, columns: int) -> Bidiagonal:
    """With random signs for B. Given enough columns, the identity counts exactly."""
    request, (m, p, n) = problem.request, problem.request.B.shape
    if request.differs_by_column:
        columns = p
    if columns == m * n and not request.differs_by_column:
        noise = np.eye(columns, dtype=np.int8).reshape(m, n, columns).transpose(0, 2, 1)
    else:
        noise = 2 * np.random.default_rng(0).integers(2, size=(m, columns, n), dtype=np.int8) - 1
    B = (noise * measured_entries(problem)).astype(request.dtype)
    return Bidiagonal(whole_part(problem.variant(0.0, B=B)))


def fit_noise(data: Spectrum, white: Spectrum, count: float, least: float) -> NoiseFit:
    """`white` is the spectrum of white noise, and B has `count` real numbers.

    No damping is tried below `least` times the largest singular value.
    """
    largest = max(data.values.max(), white.values.max())
    (values, power), (counted, counts) = _binned(data, largest), _binned(white, largest)
    knees = _grid(least, _HIGHEST_KNEE, _KNEES_A_DECADE)
    noise_shares = np.exp(-_log_excess(values, knees))
    noise_power = noise_shares @ power
    misfits = count / 2 * (np.log(noise_power) + _log_excess(counted, knees) @ counts)
    slope, knee = np.unravel_index(misfits.argmin(), misfits.shape)

    damps = _grid(least, _HIGHEST_KNEE, _DAMPS_A_DECADE)
    posterior_mean = (1 - noise_shares[slope, knee]) / values
    distances = (values / (values**2 + damps[:, None] ** 2) - posterior_mean) ** 2 @ power
    return NoiseFit(
        damp=float(largest * damps[distances.argmin()]),
        knee=float(largest * knees[knee]),
        noise=math.sqrt(noise_power[slope, knee]),
        evidence_of_signal=float(-misfits.min()),
        evidence_of_noise=float(misfits[:, 0].min() - misfits.min()),
    )


def _grid(low: float, high: float, a_decade: int) -> np.ndarray:
    return np.geomspace(low, high, math.ceil(a_decade * math.log10(high / low)) + 1)


def _log_excess(values: np.ndarray, knees: np.ndarray) -> np.ndarray:
    """log(1 + (value / knee)^slope), for each slope, knee and value."""
    return np.log1p(np.exp(_SLOPES[:, None, None] * np.log(values / knees[:, None])))


def _binned(spectrum: Spectrum, largest: float) -> Spectrum:
    is_used = spectrum.shares > 0
    octaves = np.log2(np.maximum(spectrum.values[is_used] / largest, _ZERO))
    bins = np.unique(np.round(_BINS_AN_OCTAVE * octaves), return_inverse=True)[1]
    shares = np.bincount(bins, spectrum.shares[is_used])
    return Spectrum(2 ** (np.bincount(bins, spectrum.shares[is_used] * octaves) / shares), shares)


def search_damping(
    residual_at: Callable[[float], Any],
    target: float,
    first: float,
    span: tuple[float, float, float],
    allowed_miss: float,
) -> tuple[float, bool]:
    """A damping with residual_at(damp) = target, or else the nearest tried.

    `span` has the least damping, one that makes the penalty as large as A, and the largest.
    The residual rises with the damping, so it takes secant steps on their logarithms.
    `residual_at` gives None where its solve fails. Also returns whether all solves have finished.
    """
    low, even, high = map(math.log, span)
    below = above = previous = None
    at, longest = math.log(first), _FIRST_STEP
    for _ in range(_MOST_TRIALS):
        residual = residual_at(math.exp(at))
        if residual is None:
            return math.exp(at if previous is None else previous[0]), False
        miss = math.log(max(residual, _TINY) / target)
        if abs(miss) < allowed_miss:
            break
        below, above = (below, at) if miss > 0 else (at, above)
        slope = _FIRST_SLOPE if previous is None else (miss - previous[1]) / (at - previous[0])
        if above is None and previous and (previous[0] + at) / 2 >= even and 0 <= slope < _LEVEL:
            break  # x lies in the null space of the penalty, and fits better than the noise
        step = miss / max(slope, _TINY)
        previous, following = (at, miss), at - max(-longest, min(longest, step))
        if abs(step) > longest and miss < 0:  # stronger damping only makes a solve easier
            longest *= 2
        if slope < _LEVEL:  # a long step could reach dampings whose rounding raises the residual
            following = min(following, max(at, even) + _FIRST_STEP)
        if below is not None and above is not None and not below < following < above:
            following = (below + above) / 2
        following = max(low, min(high, following))
        if following == at:
            break
        at = following
    return math.exp(at), True
