"""Tensor linear systems under the t-product, by Kaczmarz sweeps with Gearhart-Koshy steps.

The method is from Wang, Sun, Han and Xie, "Linear convergence of Gearhart-Koshy accelerated
Kaczmarz methods for tensor linear systems".
"""

from . import analysis, distributed, problems, reference
from ._algebra.decompositions import tnorm, tqr, tshrink, tsvd, tubal_rank
from ._algebra.inverses import tinv, tpinv
from ._algebra.products import tidentity, tprod, ttranspose
from ._algebra.reshaping import bcirc, fold, tvec, unfold
from ._imaging.deblur import deblur
from ._operators.operator import Operator
from ._result import ConvergenceWarning, History, Result, State
from ._solve.lstsq import lstsq
from ._solve.solve import solve

__version__ = "0.3.0"

__all__ = [
    "ConvergenceWarning",
    "History",
    "Operator",
    "Result",
    "State",
    "analysis",
    "bcirc",
    "deblur",
    "distributed",
    "fold",
    "lstsq",
    "problems",
    "reference",
    "solve",
    "tidentity",
    "tinv",
    "tnorm",
    "tpinv",
    "tprod",
    "tqr",
    "tshrink",
    "tsvd",
    "ttranspose",
    "tubal_rank",
    "tvec",
    "unfold",
]
