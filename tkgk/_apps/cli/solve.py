"""Solve A * X = B, or its least-squares problem, from files."""

import argparse
import contextlib
import json
import re
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from ... import ConvergenceWarning, Result, lstsq, solve
from ..._problem.options import METHODS
from ..._solve.report import quiet
from ..._support.arrays import shape_of
from ..._support.notices import require
from ..files.safety import check_output, writing

EXAMPLES = """\
  tkgk solve A.npy B.npy -o X.npy
  tkgk solve data.mat:A data.mat:B -o X.mat --tau 10 --plot run.png
  tkgk solve A.csv b.csv -o x.csv --lstsq
  tkgk solve A.npy B.npy -o X.npy --bounds 0 inf --l1 5
  tkgk solve A.npy B.npy -o X.npy --damp auto --weights w.npy
  tkgk solve A.mtx b.mtx -o x.mtx --damp 0.01 --json
"""
_FLAGS = {
    "tkgk.lstsq with ": "",
    "tkgk.lstsq": "--lstsq or --damp",
    "damp='auto'": "--damp auto",
    "noise_norm": "--noise-norm",
    "method='direct'": "--method direct",
    "symmetric=True": "--symmetric",
}
_OF_LSTSQ = {"damp", "reg", "noise_norm", "weights", "support"}
_WORDS_OR_FILES = "strategy", "transform", "damp"
_ARRAYS = ("A", "B", "x0", "x_true", "reg", "weights", "support")


def count(text: str) -> float:
    """An integer, also as 1e4, or inf. The solver refuses what it cannot take."""
    return int(text) if text.isdecimal() else float(text)


def damping(text: str) -> float | str:
    """argparse names this function if the text is no number, and no name of a file."""
    if text.lower() == "auto" or re.search(r"\.[a-zA-Z]{2}|\.h5", text):
        return text
    return float(text)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "A", help="a .npy, .npz, .mat, .h5, .mtx or .csv file; FILE:NAME if it holds several arrays"
    )
    add("B", help="likewise")
    add("-o", "--output", required=True, metavar="X", help="where to write x; FILE:NAME names it")
    add("--json", nargs="?", const="-", metavar="FILE", help="the summary as JSON, here or printed")
    add("--plot", type=Path, metavar="FILE", help="draw the convergence, as .png, .pdf or .svg")

    add = parser.add_argument_group(
        "tables of text (each is detected, or else asked for)"
    ).add_argument
    yes_or_no = argparse.BooleanOptionalAction
    add("--decimal", choices=("point", "comma"), help="the mark, in the output too")
    add("--header", action=yes_or_no, help="a first line of numbers names the columns")
    add("--row-labels", action=yes_or_no, help="a first column of numbers names the rows")

    add = parser.add_argument_group("options of tkgk.solve").add_argument
    add("--method", type=str.lower, choices=METHODS, help="auto is the fastest")
    add("--transform", help="fft, dct, identity, or a file with a matrix (default: fft)")
    add("--strategy", help="so, is, rr, iid or weighted; or a file of rows, counted from 0")
    add("--tau", type=count, help="the iterates in the search space, or inf (default: 5)")
    add("--relaxation", type=float, help="the share of its way that a projection goes (default: 1)")
    add("--symmetric", action=yes_or_no, help="sweep forward, then back")
    add("--split", action="store_true", default=None, help="solve frequencies and columns apart")
    add("--block-size", type=int, help="rows in a block of takshbm")
    add("--x0", metavar="FILE", help="the start")
    add("--rtol", type=float, help="the relative tolerance (default: 1e-8, in single 1e-4)")
    add("--atol", type=float, help="the absolute tolerance")
    add("--x-true", metavar="FILE", help="a known solution, to measure the RSE against")
    add("--rse-tol", type=float, help="stop below this RSE")
    add("--maxiter", type=count, help="the most epochs (default: 2000)")
    add("--rng", "--seed", type=int, metavar="SEED", help="the seed of the row orders")
    add("--workers", type=int, help="the most threads to use")

    add = parser.add_argument_group("bounds and sparsity").add_argument
    add("--bounds", nargs=2, metavar=("LOWER", "UPPER"), help="numbers, inf, or files of them")
    add("--l1", type=float, help="the weight of the l1 norm, which makes x sparse")

    add = parser.add_argument_group("least squares (any of these calls tkgk.lstsq)").add_argument
    add("--lstsq", action="store_true", help="minimise the residual")
    add("--damp", type=damping, help="the penalty's weight; auto; or a file with one a frequency")
    add("--weights", metavar="FILE", help="for the rows or the entries of B; 0 is not measured")
    add("--support", metavar="FILE", help="1 where x may be other than zero, and else 0")
    add("--reg", metavar="FILE", help="the penalty's operator (default: the identity)")
    add("--noise-norm", type=float, help="the norm of the noise in B, which picks the damping")


def _draw(path: Path, result: Result) -> None:
    figure = require("matplotlib.figure", "imaging").Figure((6, 4), layout="constrained")
    axis, history = figure.subplots(), result.history
    if len(history.rho):
        axis.semilogy(np.sqrt(history.rho / (history.rho[0] or 1)), label="sqrt(rho / rho[0])")
    if history.rse is not None:
        axis.semilogy(history.rse, label="RSE")
    axis.semilogy(result.epochs, max(result.residual, 1e-20), "o", label="final relative residual")
    axis.set(xlabel="epoch", title=result.status)
    axis.legend()
    figure.savefig(path)


def _summary(result: Result, seconds: float) -> str:
    names = ("status", "converged", "epochs", "residual", "damp", "message", "method", "condition")
    facts = {name: getattr(result, name) for name in names}
    if np.ndim(result.damp):  # JSON has no infinity
        facts["damp"] = np.ma.masked_invalid(result.damp).tolist()
    facts |= {"seconds": seconds, "shape": result.x.shape, "dtype": str(result.x.dtype)}
    if result.history.rse is not None:
        facts["rse"] = float(result.history.rse[-1])
    return json.dumps(facts, indent=2)


def run(arguments: argparse.Namespace) -> None:
    from ..files.arrays import SUFFIXES, Source, check_fits, check_name, write_array
    from ..files.tables import TableReader
    from .inputs import read_inputs, shape_and_type_of_x

    names = (*_ARRAYS, *(lstsq.__kwdefaults__ or ()), "relaxation")
    values = {name: v for name in names if (v := getattr(arguments, name, None)) is not None}
    files = {
        *_ARRAYS,
        *(name for name in _WORDS_OR_FILES if isinstance(v := values.get(name), str) and "." in v),
    }
    for side, text in zip(("lower", "upper"), values.pop("bounds", ()), strict=False):
        try:
            values[side] = float(text)
        except ValueError:
            values[side] = text
            files.add(side)
    sources = {name: Source.parse(values[name]) for name in values if name in files}
    target, plot = Source.parse(arguments.output), arguments.plot
    report = None if arguments.json in (None, "-") else Path(arguments.json)
    taken = [source.path for source in sources.values()]
    for path, suffixes in (
        (target.path, SUFFIXES),
        (plot, (".png", ".pdf", ".svg")),
        (report, (".json",)),
    ):
        if path is not None:
            check_output(path, suffixes, taken)
    check_name(target)
    if plot:
        require("matplotlib", "imaging")

    tables = TableReader(arguments.decimal, arguments.header, arguments.row_labels)
    values |= read_inputs(sources, tables)
    shapes = ", ".join(f"{name} {shape_of(values[name])}" for name in sources)
    if arguments.json != "-":
        print(f"read {shapes}", flush=True)
    if arguments.bounds:
        values["bounds"] = values.pop("lower"), values.pop("upper")
    check_fits(target, *shape_and_type_of_x(values))
    least_squares = arguments.lstsq or values.keys() & _OF_LSTSQ
    if least_squares and "relaxation" in values:
        raise ValueError("--relaxation is for exact systems, and does not go with least squares")
    began = time.perf_counter()
    try:
        with quiet():
            result = (lstsq if least_squares else solve)(**values, progress=sys.stderr.isatty())
    except (ValueError, TypeError) as error:
        blamed = [f"{name} is {s}" for name, s in sources.items() if name in str(error).split()]
        raise ValueError(f"{error} ({', '.join(blamed)})" if blamed else error) from None
    seconds = time.perf_counter() - began

    with contextlib.ExitStack() as drafts:  # all files appear, or none
        if plot:
            _draw(drafts.enter_context(writing(plot)), result)
        if report:
            drafts.enter_context(writing(report)).write_text(_summary(result, seconds) + "\n")
        write_array(target, result.x, arguments.decimal)
    if arguments.json == "-":
        print(_summary(result, seconds))
    else:
        damping = f", damp {result.damp:.3g}" if not np.ndim(result.damp) and result.damp else ""
        print(f"{result.status}: {result.epochs} epochs in {seconds:.3g} s", end=", ")
        print(f"relative residual {result.residual:.3g}{damping}")
        print(f"wrote {target}: {result.x.dtype}, shape {result.x.shape}")
    if not result.converged:
        warnings.warn(_in_flags(result.message), ConvergenceWarning, 1)
    elif result._doubt == "damping":
        warnings.warn(_in_flags(result.message), UserWarning, 1)


def _in_flags(message: str) -> str:
    for keywords, flags in _FLAGS.items():
        message = message.replace(keywords, flags)
    return message
