"""Least squares on a short support, by conjugate gradients on the correlations of a record.

For an x that is zero outside a short window of its tubes, A^H A matters only at short lags.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core import Status
from ..._problem.monitor import Journal
from ..._problem.problem import Problem
from ..._problem.request import Request
from ..._problem.step import ACCURATE, Outcome, Step
from ..._problem.stopping import NEAR_ROUNDING, PRODUCT_ROUNDING_EPS, RUN_SHARE
from ..._problem.units import Units, scale_solution
from ..._support import machine
from ..._support.blas_threads import single_threaded_blas
from ..._support.resources import kernels_for
from ..._support.scaling import exponent_of, norm_of, peak_of, power_of_two, scale_into, scaled
from ..._tensor.slices import Slices
from ..._tensor.transforms.fft import fourier

_WINDOWS_IN_A_BLOCK = 8  # so that a quarter of each transform is overlap
_LEAST_BLOCK = 1024
_WINDOW_FLOOR, _LEAST_FLOOR_EPS = 1e-8, 300  # a smoothed spectrum needs only to be invertible
_EPS = float(np.finfo(float).eps)
_LEAST_GAIN = 0.25  # of the true squared gradient, for a new start to earn another
_CANCELLED = 1e-6  # of ||B||^2: correlations do not give a smaller squared residual


class Window(NamedTuple):
    """So many entries of a tube of length n from `start` on, around its end if need be."""

    start: int
    size: int
    n: int

    @classmethod
    def around(cls, is_used: np.ndarray) -> "Window":
        """The shortest that holds these entries."""
        places, n = np.flatnonzero(is_used), len(is_used)
        if not len(places):
            return cls(0, 1, n)
        gaps = np.diff(places, append=places[0] + n)
        return cls(int(places[(gaps.argmax() + 1) % len(places)]), int(n + 1 - gaps.max()), n)

    @property
    def places(self) -> np.ndarray:
        return (self.start + np.arange(self.size)) % self.n

    @property
    def lags(self) -> np.ndarray:
        return np.arange(1 - self.size, self.size)

    def embedded(self, x: np.ndarray) -> np.ndarray:
        out = np.zeros((*x.shape[:2], self.n), x.dtype)
        out[..., self.places] = x
        return out


def short_window(request: Request) -> Window | None:
    """The window that holds the support, if that is short beside the tubes, and A is narrow."""
    (_, l, n), mask = request.A.shape, request.mask
    if mask is None or request.A.transform != fourier((n,)) or l > machine.NARROW_SLICE:
        return None
    window = Window.around(np.asarray(mask.any(axis=(0, 1))))
    return window if machine.SHORT_WINDOW * window.size <= n else None


def _spectra(tubes: np.ndarray, size: int, dtype: np.dtype) -> np.ndarray:
    """Of tubes of that type that are padded to that size, with the frequency first."""
    import scipy.fft

    spectra = (scipy.fft.fft if dtype.kind == "c" else scipy.fft.rfft)(tubes, size, workers=1)
    return np.ascontiguousarray(spectra.transpose(2, 0, 1))


def _tubes(spectra: np.ndarray, size: int, dtype: np.dtype) -> np.ndarray:
    import scipy.fft

    inverse = scipy.fft.ifft if dtype.kind == "c" else scipy.fft.irfft
    return inverse(spectra.transpose(1, 2, 0), size, workers=1)


def correlate(
    A: np.ndarray, B: np.ndarray, units: tuple[int, int], window: Window, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """A^H A at the window's lags and A^H B in the window, for A and B in units of 2**units.

    The record goes through in short blocks, whose products add up before the inverse transform.
    """
    (m, l, n), p, reach = A.shape, B.shape[1], window.size - 1
    size = max(_LEAST_BLOCK, 1 << (_WINDOWS_IN_A_BLOCK * window.size - 1).bit_length())
    size = min(size, 1 << (n + 2 * reach - 1).bit_length())
    step = size - 2 * reach
    count, sums = -(-n // step), np.zeros(())

    def in_blocks(tubes: np.ndarray, first: int) -> np.ndarray:
        """Overlapping ones, of the periodic record."""
        end = first + count * step + 2 * reach
        pieces = [tubes[:, max(first - at, 0) : end - at] for at in range(first // n * n, end, n)]
        return np.lib.stride_tricks.sliding_window_view(np.hstack(pieces), size, -1)[:, ::step]

    for i in range(m):
        row = np.zeros((l + p, count * step), dtype)
        with np.errstate(under="ignore"):
            scale_into(row[:l, :n], A[i], -units[0])
            scale_into(row[l:, :n], B[i], -units[1])
        blocks = in_blocks(row[:l, :n], -reach), in_blocks(row[l:, :n], window.start - reach)
        first = _spectra(row[:l].reshape(l, count, step), size, dtype).conj()
        sums = sums + first @ _spectra(np.concatenate(blocks), size, dtype).transpose(0, 2, 1)
    found = _tubes(sums, size, dtype)
    return found[:, :l, : 2 * reach + 1], found[:, l:, reach : 2 * reach + 1]


def gram_lags(slices: Slices, window: Window) -> np.ndarray:
    """The same A^H A from slices, in units of 2**(2 unit), a row at a time."""
    (_, l, n), frequencies = slices.shape, np.arange(len(slices.factors))
    a = slices.dense(slices.entries_at(frequencies), slices.row_scales)
    rows = (np.einsum("fi,fij->fj", a[:, :, j].conj(), a)[:, None] for j in range(l))
    return np.vstack([_tubes(row, n, slices.dtype)[..., window.lags] for row in rows])


class Toeplitz:
    """The product with a tensor of these lags, for an x of at most the window's size."""

    def __init__(self, lags: np.ndarray, dtype: np.dtype) -> None:
        import scipy.fft

        self._size, self._dtype = (lags.shape[2] + 1) // 2, dtype
        self._padded = scipy.fft.next_fast_len(lags.shape[2], True)
        kernel = np.zeros((*lags.shape[:2], self._padded), dtype)
        kernel[..., np.arange(1 - self._size, self._size)] = lags
        self.slices = _spectra(kernel, self._padded, dtype)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        image = self.slices @ _spectra(x, self._padded, self._dtype)
        return _tubes(image, self._padded, self._dtype)[..., : self._size]


def window_inverse(lags: np.ndarray, dtype: np.dtype) -> Toeplitz:
    """From the lags of A^H A + damp^2. Parzen's taper keeps their spectrum positive."""
    size = (lags.shape[2] + 1) // 2
    u = np.abs(np.arange(1 - size, size)) / size
    inverse = Toeplitz(lags * np.where(u < 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3), dtype)
    floor = max(_WINDOW_FLOOR, _LEAST_FLOOR_EPS * float(np.finfo(dtype).eps))
    shift = floor * float(np.einsum("fii->f", inverse.slices).real.max()) or 1.0
    inverse.slices[...] = np.linalg.inv(inverse.slices + shift * np.eye(len(lags)))
    return inverse


def _tail(request: Request) -> Window | None:
    """The samples that do not have the full weight of their row."""
    shares = request.entry_shares
    if shares is None or request.weights is None:
        return None
    is_lighter = (shares < 1) & (request.weights.row_roots > 0)[:, None, None]
    return Window.around(np.asarray(is_lighter.any(axis=(0, 1))))


def is_short_fit(problem: Problem) -> bool:
    """Whether the correlations of the record, less those of a short tail, hold all that matters."""
    request = problem.request
    if request.mask is None or problem.has_penalty or short_window(request) is None:
        return False
    if request.A.stored < math.prod(request.A.shape[:2]):
        return False
    tail = _tail(request)
    return tail is None or machine.SHORT_WINDOW * tail.size <= tail.n


def short_spectrum(problem: Problem) -> tuple[np.ndarray, int] | None:
    """As `singular_spectrum`, and its unit, if all columns have one small Gram matrix."""
    with single_threaded_blas():
        return _ShortFit(problem).spectrum()


def short_support_cg(problem: Problem, step: Step) -> Outcome:
    """For a dense A and a short window, in double precision. It reads the record only once."""
    with single_threaded_blas():
        return _ShortFit(problem).solve(step)


class _ShortFit:
    def __init__(self, problem: Problem) -> None:
        request, window = problem.request, short_window(problem.request)
        assert window is not None and request.mask is not None
        self._problem, self._window, (_, l, n) = problem, window, request.A.shape
        A = request.A.array
        if A is None:
            A = request.times(request.A, np.eye(l)[:, :, None] * np.eye(1, n))
        self._dtype = np.result_type(request.dtype, np.float64)
        A = A if request.weights is None else A * request.weights.row_roots[:, None, None]
        a_unit = exponent_of(max(peak_of("A", A, problem.team), problem.given_damp))
        b_unit = exponent_of(problem.peaks[0])
        self._units = Units(b_unit - a_unit, b_unit, b_unit + a_unit)
        self._damp = power_of_two(problem.given_damp, -a_unit)
        shares = request.entry_shares
        weighted_b = request.B if shares is None else request.B * shares
        self._lags, normal_b = correlate(A, weighted_b, (a_unit, b_unit), window, self._dtype)
        self._lags[range(len(normal_b)), range(len(normal_b)), window.size - 1] += self._damp**2
        self._normal_b, self._whole = normal_b.copy(), Toeplitz(self._lags, self._dtype)
        self._tail = None
        if shares is not None and (tail := _tail(request)) is not None:
            size = max(tail.size, window.size)
            places = (tail.start - window.start + np.arange(1 - size, size)) % window.n
            lags = scaled(A[..., places], a_unit, self._dtype)
            adjoint = lags[..., ::-1].conj().transpose(1, 0, 2)
            lacking = 1 - shares[..., tail.places] ** 2
            self._tail = Toeplitz(lags, self._dtype), lacking, Toeplitz(adjoint, self._dtype)
        self._mask, self._a_unit = request.mask[..., window.places], a_unit
        self._dot, self._b_norm_sq = kernels_for(self._dtype).dot, norm_of(request.B, b_unit) ** 2
        self._a_norm_sq = float(np.einsum("fii->fi", self._whole.slices).real.max())

    def _hessian(self, x: np.ndarray) -> np.ndarray:
        """That of the whole record, less what the samples of the tail lack of their weight."""
        if self._tail is None:
            return self._whole(x)
        forward, lacking, adjoint = self._tail
        lacking = lacking if lacking.shape[1] == x.shape[1] else lacking[:, :1]
        image = forward(x)[..., : lacking.shape[2]] * lacking
        return self._whole(x) - adjoint(image)[..., : x.shape[2]]

    def spectrum(self) -> tuple[np.ndarray, int] | None:
        (l, p, size), is_free = self._mask.shape, self._mask[:, 0]
        by_column = [self._mask] if self._tail is None else [self._mask, self._tail[1]]
        is_large = is_free.sum() ** 2 > machine.SMALL_MATRIX
        if is_large or any((a != a[:, :1]).any() for a in by_column):
            return None
        identity = np.zeros((l, size, is_free.sum()), self._dtype)
        identity[is_free] = np.eye(is_free.sum())
        gram = self._hessian(identity.transpose(0, 2, 1)).transpose(0, 2, 1)[is_free]
        squares, vectors = np.linalg.eigh(gram)
        is_kept = squares > len(squares) * np.finfo(float).eps * squares.max(initial=0)
        along = vectors[:, is_kept].conj().T @ self._normal_b.transpose(0, 2, 1)[is_free]
        shares = (np.abs(along) ** 2).sum(axis=1) / squares[is_kept] / (self._b_norm_sq or 1)
        values = np.sqrt(squares[is_kept])
        rest = 1 - shares.sum()  # a smaller one is lost in the rounding of the correlations
        table = np.column_stack([[values, np.full(len(values), p), shares], [0, 0, rest]])
        return (table, self._a_unit) if rest > _CANCELLED**2 else None

    def _gradient(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """Within the support; and the objective."""
        gradient = self._hessian(x) - self._normal_b
        return gradient * self._mask, self._b_norm_sq + self._dot(x, gradient - self._normal_b)

    def _exported(self, x: np.ndarray) -> np.ndarray:
        x = self._window.embedded(scale_solution(x.astype(self._problem.x_dtype), self._units.x))
        return x.reshape(self._problem.request.x_shape)

    def _terms_sq(self, x: np.ndarray) -> float:
        """The squared size of the gradient's terms."""
        return self._a_norm_sq * (self._a_norm_sq * self._dot(x, x) + self._b_norm_sq)

    def solve(self, step: Step) -> Outcome:
        problem, request, x = self._problem, self._problem.request, np.zeros_like(self._normal_b)
        start = request.x0 if step.keeps_x0 or not problem.given_damp else None
        if (start := start if step.resume_from is None else step.resume_from) is not None:
            x = scaled(start[..., self._window.places], self._units.x, self._dtype) * self._mask
        # Only the part of A^H B in the window is known. So the rule is held a little stricter.
        reference_sq = self._dot(self._normal_b, self._normal_b)
        target = problem.rule.tolerance(reference_sq, self._units) ** 2
        if problem.gradient_rtol is not None and self._damp:
            share = problem.gradient_rtol * self._damp
            target = min(target, share**2 * (self._b_norm_sq or 1))
        journal = Journal(None if step.options.split else problem.monitor, self._exported)
        status, epochs = self._descend(x, target, step, journal)
        journal.flush()
        with np.errstate(under="ignore"):
            x = x.astype(problem.x_dtype).astype(self._dtype)
        (gradient, value), tensor = self._gradient(x), self._exported(x)
        residual_sq = value - self._damp**2 * self._dot(x, x)
        if residual_sq < _CANCELLED * self._b_norm_sq:
            excess = request.excess_of(tensor.astype(self._dtype))
            residual_sq = norm_of(excess, self._units.residual) ** 2
        is_short = status in (Status.MAXITER, Status.STOPPED) and problem.rule.is_default
        return Outcome(
            tensor.reshape(*x.shape[:2], -1),
            status,
            epochs,
            residual_sq,
            criterion_sq=self._dot(gradient, gradient),
            rounding_sq=NEAR_ROUNDING * problem.rule.eps**2 * self._terms_sq(x),
            b_norm_sq=self._b_norm_sq,
            reference_sq=reference_sq,
            units=self._units,
            unverified=ACCURATE if is_short else "",
        )

    def _descend(
        self, x: np.ndarray, target: float, step: Step, journal: Journal
    ) -> tuple[Status, int]:
        """Move x in place. The recurrence only estimates the gradient, so it may start again."""
        dot, rule, mask, epochs, last_sq = self._dot, self._problem.rule, self._mask, 0, math.inf
        inverse = window_inverse(self._lags, self._dtype) if step.is_preconditioned else np.asarray
        tol_sq = rule.orthogonality_tol_sq * self._a_norm_sq if rule.is_default else math.inf

        def is_done(slope_sq: float, value: float) -> bool:
            rounding_sq = (PRODUCT_ROUNDING_EPS * _EPS) ** 2 * self._terms_sq(x)
            enough = min(RUN_SHARE * target, tol_sq * max(value, rule.eps**2 * self._b_norm_sq))
            return slope_sq <= max(enough, rounding_sq / NEAR_ROUNDING) or not slope_sq

        journal.note(x, is_start=True)
        while True:
            gradient, value = self._gradient(x)
            slope_sq, direction, last_product = dot(gradient, gradient), np.zeros_like(x), math.inf
            if is_done(slope_sq, value) or not slope_sq < _LEAST_GAIN * last_sq:
                return Status.CONVERGED if slope_sq <= target else Status.STALLED, epochs
            last_sq = slope_sq
            while not is_done(slope_sq, value):
                if journal.is_stopped or journal.is_accurate or epochs >= step.options.maxiter:
                    return Status.STOPPED if journal.is_stopped else Status.MAXITER, epochs
                divided = inverse(gradient) * mask
                product = dot(gradient, divided)
                direction = product / last_product * direction - divided
                image = self._hessian(direction) * mask
                bend = dot(direction, image)
                if not bend > _EPS * self._a_norm_sq * dot(direction, direction):  # it is null
                    break
                length = -dot(gradient, direction) / bend
                x += length * direction
                gradient += length * image
                slope_sq, last_product, epochs = dot(gradient, gradient), product, epochs + 1
                value -= length**2 * bend
                journal.note(x)
