"""One run of LSQR, read as the spectrum of B along the singular vectors of A.

With no damping, its bidiagonal matrix gives Gauss's quadrature rule for that spectrum, which
serves every damping.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core import Status
from ..._problem.options import LARGEST_COUNT
from ..._problem.part import Part
from ..._problem.stopping import Goal
from ..._tensor.packed_columns import inner
from ..direct import lapack
from .lsqr import new_run


class Spectrum(NamedTuple):
    """Singular values, and the share of ||B||^2 that lies along each."""

    values: np.ndarray
    shares: np.ndarray

    def residual(self, damp: float | np.ndarray) -> np.ndarray:
        """||B - A*x|| / ||B|| at the minimiser, for each damping."""
        damp_sq = np.asarray(damp)[..., None] ** 2
        left = damp_sq / (self.values**2 + damp_sq)
        return np.sqrt((left**2 * self.shares).sum(axis=-1))


class Spectra(NamedTuple):
    """By two rules of quadrature, whose residuals lie below and above the true one."""

    below: Spectrum  # Gauss
    above: Spectrum  # Gauss-Radau: it has a value of zero, for all of B that is not yet explained


class Bidiagonal:
    """`alphas` are its diagonal, and `betas` lie below that. The residual starts at `norm`."""

    def __init__(self, part: Part, start: np.ndarray | None = None) -> None:
        packing, rule = part.packing, part.problem.rule
        excess, self._gradient = part.excess_and_gradient(start)
        x = packing.zeros(part.A.l) if start is None else start.copy()
        self._run = new_run(part, x, excess, self._gradient, False)
        rounding_sq = rule.null_gradient_sq(part.sharper_a_norm())
        negligible_sq = rule.eps**2 * packing.shares(part.b_norms_sq)
        goal = Goal(0 * negligible_sq, rounding_sq, negligible_sq=negligible_sq)
        self._run.aim(goal, LARGEST_COUNT, False, None)
        self.norm, self.alphas, self.betas = self._run.beta, [self._run.alpha], list[float]()

    @property
    def is_complete(self) -> bool:
        """Whether further steps would find only rounding."""
        return self._run.status != Status.RUNNING

    def extend_to(self, steps: int) -> None:
        while len(self.betas) < steps and not self.is_complete:
            self._run.advance(1)
            self.alphas.append(self._run.alpha)
            self.betas.append(self._run.beta)

    def add_combination(self, coefficients: np.ndarray, x: np.ndarray) -> None:
        """From its start, add those multiples of the run's orthonormal directions to x."""
        for steps, coefficient in enumerate(coefficients.tolist()):
            self.extend_to(steps)
            if length := math.sqrt(inner(self._gradient, self._gradient)):
                x -= coefficient / length * self._gradient  # the run keeps -v there, at some scale

    def spectra_after(self, steps: int) -> Spectra:
        self.extend_to(steps)
        values, below = np.array([self.alphas] * 2), np.array([[*self.betas, 0.0]] * 2)
        values[0 if self.is_complete else 1 :, -1] = 0
        return Spectra(*map(_quadrature, values, below))


def _quadrature(diagonal: np.ndarray, below: np.ndarray) -> Spectrum:
    """The singular values of a lower bidiagonal matrix, with the first row of U squared."""
    size, row, unused = len(diagonal), np.eye(1, len(diagonal))[0], np.empty(1)
    vectors, work = (unused, 1, row, 1, unused, 1), np.empty(4 * size)
    lapack.call("bdsqr", row.dtype, b"L", size, 0, 1, 0, diagonal, below, *vectors, work)
    return Spectrum(diagonal, row**2)
