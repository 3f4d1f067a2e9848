"""SciPy's readers, with the class of their sparse results named wherever it can be."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import scipy.io


def _with_sparse_arrays(reader: Callable[..., Any]) -> Callable[..., Any]:
    """SciPy has the choice from 1.15, and warns from 1.18 unless it is made."""
    has_choice = "spmatrix" in inspect.signature(reader).parameters
    return functools.partial(reader, spmatrix=False) if has_choice else reader


loadmat, mmread = _with_sparse_arrays(scipy.io.loadmat), _with_sparse_arrays(scipy.io.mmread)
