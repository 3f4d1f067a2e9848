"""Tensor linear systems under the t-product, by Kaczmarz sweeps with Gearhart-Koshy steps.

The method is from Wang, Sun, Han and Xie, "Linear convergence of Gearhart-Koshy accelerated
Kaczmarz methods for tensor linear systems".
"""

import importlib as _importlib
import typing as _typing

from ._algebra.decompositions import tinv, tnorm, tpinv, tqr, tshrink, tsvd, tubal_rank
from ._algebra.products import tidentity, tprod, ttranspose
from ._algebra.reshaping import bcirc, fold, tvec, unfold
from ._result import ConvergenceWarning, History, Result, State
from ._solve.lstsq import lstsq
from ._solve.solve import solve
from ._tensor.operator import Operator

if _typing.TYPE_CHECKING:
    from . import analysis, distributed, problems, reference
    from ._apps.imaging.deblur import deblur

__version__ = "0.4.0"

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


def __getattr__(name: str) -> _typing.Any:
    """The public modules and `deblur` load on first use, since a solve needs none of them."""
    if name == "deblur":
        return _importlib.import_module("._apps.imaging.deblur", __name__).deblur
    if name in __all__:
        return _importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
