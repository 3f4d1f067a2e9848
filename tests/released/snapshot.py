"""What a release promises, as data: python tests/released/snapshot.py NAME records it.

Record a release once, from its own checkout, and never edit what was recorded.
"""

import dataclasses
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import scipy.sparse

import tkgk
from tkgk._apps.cli import _parser

MODULES = [tkgk, tkgk.analysis, tkgk.distributed, tkgk.problems, tkgk.reference]


def parameters(function):
    return [
        [name, parameter.kind.name, repr(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def describe(value):
    if inspect.ismodule(value):
        return {"parameters": [], "attributes": []}
    if inspect.isfunction(value):
        return {"parameters": parameters(value), "attributes": []}
    if issubclass(value, Warning):
        return {"parameters": [], "attributes": [base.__name__ for base in value.__mro__]}
    names = {name for name in dir(value) if not name.startswith("_") or name == "__matmul__"}
    if dataclasses.is_dataclass(value):
        names |= {field.name for field in dataclasses.fields(value)}
    return {"parameters": parameters(value), "attributes": sorted(names)}


def names():
    """Every public name, with its parameters and its attributes."""
    return {
        f"{module.__name__}.{name}": describe(getattr(module, name))
        for module in MODULES
        for name in module.__all__
    }


def flags():
    """Every flag and argument of every command, with how many values it takes and its choices."""
    top = _parser()
    parsers = {"": top, **top._subparsers._group_actions[0].choices}
    return {
        f"{command} {flag}": {
            "values": action.nargs,
            "required": action.required,
            "choices": sorted(action.choices or []),
        }
        for command, parser in parsers.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def waves(*shape):
    """Irregular numbers that depend on no random generator."""
    return np.sin(np.arange(1, np.prod(shape) + 1) ** 2.0).reshape(shape)


def programs():
    """A few programs that users could have written, and their results."""
    A, X = waves(24, 9, 4), waves(9, 2, 4)
    B, order = tkgk.tprod(A, X), np.arange(24) * 7 % 24
    noisy, epochs = B + 0.1 * np.cos(B * 99), []
    early = tkgk.solve(
        A, B, strategy=order, tau=3, rtol=0, maxiter=4, x_true=X,
        callback=lambda state: epochs.append([state.epoch, state.x.sum()]),
    )  # fmt: skip
    matrix = scipy.sparse.diags([1.0, 4.0, 2.0], [-1, 0, 1], shape=(9, 9))
    separable = tkgk.Operator(matrix, tube=[1.0, 0.5, 0.0, 0.25])
    return {
        "product": B,
        "pseudoinverse": tkgk.tpinv(A),
        "fourth iterate": early.x,
        "history": [early.history.rse[:4], early.history.rho, early.history.delta],
        "callback": epochs,
        "solve": tkgk.solve(A, B, rtol=1e-12).x,
        "wide from x0": tkgk.solve(A[:5], B[:5], x0=X[::-1], rtol=1e-12).x,
        "separable": tkgk.solve(separable.H, X, split=True, rtol=1e-12).x,
        "lstsq": tkgk.lstsq(A, noisy, rtol=1e-12).x,
        "penalty": tkgk.lstsq(A, noisy, damp=2, reg=separable, method="direct").x,
        "reference": tkgk.reference.solve(A, B, strategy="is", rtol=0, maxiter=3).x,
        "contraction": tkgk.analysis.contraction_factor(A, order),
        "blur": tkgk.problems.gaussian_blur(7, 3),
    }


def stored_result():
    A, X = waves(24, 9, 4), waves(9, 2, 4)
    return tkgk.solve(A, tkgk.tprod(A, X), strategy="is", x_true=X, rtol=1e-12)


if __name__ == "__main__":
    folder = Path(__file__).parent / sys.argv[1]
    folder.mkdir()
    entries = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (names() | flags()).items()]
    (folder / "interface.json").write_text("{\n" + ",\n".join(entries) + "\n}\n")
    np.savez(folder / "programs.npz", **programs())
    (folder / "result.pickle").write_bytes(pickle.dumps(stored_result()))
