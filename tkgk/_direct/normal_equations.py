"""What the dense and the banded Cholesky solvers share."""

import abc

import numpy as np

from .._problem.refine import refine

MOST_CONTRACTION = 1e-3  # eps cond^2 up to which refinement soon repairs the normal equations
_QR_ERROR = 16  # eps cond: refinement ends at about the error of QR

_State = tuple[np.ndarray, np.ndarray, float]  # x, y, and the error of x over eps cond


class NormalEquations(abc.ABC):
    """Their unknown y is x itself for a tall matrix A; for a wide one, x = A^H y.

    They square the condition number, which refinement on the residual makes up for.
    """

    least: np.ndarray
    condition = 1.0  # the worst among the slices that are served, once the caller has judged them
    allowed_error = 0.0  # relative, in x: what needs no refinement

    @abc.abstractmethod
    def _correction(
        self, b: np.ndarray, x: np.ndarray | None, y: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The changes in x and y for the residual b - A x. None stands for zero."""

    def _refined(self, b: np.ndarray) -> np.ndarray:
        qr_error = float(np.finfo(b.dtype).eps) * self.condition
        contraction, target = (
            qr_error * self.condition,
            max(_QR_ERROR, self.allowed_error / qr_error),
        )

        def correct(state: _State) -> tuple[_State, float]:
            x, y, error = state
            x_change, y_change = self._correction(b, x, y)
            return (x + x_change, y + y_change, contraction * error), contraction * error

        first = *self._correction(b, None, None), self.condition
        return refine(correct, first, target, 1, self.condition)[0][0]
