"""The options of a solve, checked once."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._result import State
from .._support.arguments import (
    LazyGenerator,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_one_sweep,
    check_relaxation,
    check_rows,
    unmasked,
)
from .._support.resources import usable_cores

_SWEEPING = ("gs-tkgk", "tk", "gram-tkgk", "tri-tkgk")
METHODS = (*_SWEEPING, "takshbm", "lsqr", "direct", "auto")
_FIXED_BASES = {"tk": 1, "takshbm": 2, "lsqr": 0, "direct": 0}  # methods that tau does not affect
SWEEP_OPTIONS = frozenset({"strategy", "tau", "symmetric", "relaxation", "block_size"})
_BINDING = SWEEP_OPTIONS | {"method", "maxiter", "rse_tol"}
STRATEGIES = ("so", "is", "rr", "iid", "weighted")
Rule = str | np.ndarray | Callable[[State], Any]
LARGEST_COUNT = 2**62  # what the core's counters take for "no limit"
DEFAULT_MAXITER = 2000
_BLOCK_SIZE = 15  # as in the paper's experiments
_MOST_WORKERS = 1024  # each has its locks and its scratch


class Patience(NamedTuple):
    """From epoch `first_check`, a run gives up if its rate calls for over `horizon` more epochs."""

    first_check: int = 0
    horizon: float = math.inf


class Options(NamedTuple):
    """The keywords of `tkgk.solve`, but for the arrays x0 and x_true, in their checked form."""

    method: str
    strategy: Rule
    tau: float
    symmetric: bool
    split: bool
    block_size: int
    rtol: float
    atol: float
    rse_tol: float | None
    maxiter: int
    callback: Callable[[State], object] | None
    seed: LazyGenerator
    workers: int
    progress: bool
    default_tolerance: bool  # the caller has given neither rtol nor atol
    named: frozenset[str]  # the options that the caller has given
    relaxation: float = 1.0
    patience: Patience = Patience()

    @property
    def rng(self) -> np.random.Generator:
        return self.seed.generator

    @property
    def sweeps(self) -> bool:
        """Whether the method sweeps over rows, in the order of `strategy`."""
        return self.method in _SWEEPING

    @property
    def names_a_way(self) -> bool:
        """Whether the caller has named a method, or an option that only sweeps have."""
        is_named = "method" in self.named and self.method != "auto"
        return is_named or not self.named.isdisjoint(SWEEP_OPTIONS)

    @property
    def is_binding(self) -> bool:
        """Whether the caller has said enough of the run to get exactly that, with no fallback."""
        return not (self.has_tolerance and self.named.isdisjoint(_BINDING))

    @property
    def spare_epochs(self) -> float:
        """What the probes of a run may take, and its rescue too: a named maxiter bounds each."""
        return self.maxiter if "maxiter" in self.named else math.inf

    @property
    def basis_limit(self) -> int:
        """The most slots that the method's ring ever holds."""
        return int(min(_FIXED_BASES.get(self.method, self.tau), LARGEST_COUNT))

    @property
    def first_slots(self) -> int:
        """The slots to start with: all that a run can use, unless tau is infinite."""
        return min(self.basis_limit, 4 if self.tau == math.inf else self.maxiter + 2)

    @property
    def is_watched(self) -> bool:
        """Whether something looks at each epoch, which a split solve does not have."""
        return self.callback is not None or "x_true" in self.named or callable(self.strategy)

    @property
    def is_unguarded(self) -> bool:
        """Whether the caller wants to see a method's own iterates, wherever noise takes them."""
        return not (self.rtol or self.atol) and self.method != "auto" and self.names_a_way

    @property
    def is_cut_short(self) -> bool:
        """Whether a fit may be meant to end at maxiter, as an early stop."""
        return self.maxiter < DEFAULT_MAXITER or not self.has_tolerance

    @property
    def has_tolerance(self) -> bool:
        return bool(self.rtol or self.atol or self.rse_tol)

    def choosing(self, method: str, **choices: Any) -> "Options":
        """With these choices for the options that the caller has left free."""
        if self.method == "auto":
            choices["split"] = not self.is_watched
        free = {name: value for name, value in choices.items() if name not in self.named}
        return self._replace(method=method, **free)


def default_rtol(dtype: np.dtype) -> float:
    """About half of the digits."""
    return 1e-4 if dtype.char in "fF" else 1e-8


def check_options(given: dict[str, Any], m: int, dtype: np.dtype) -> Options:
    """Check the options that are given for a system of m rows, and fill in the defaults."""
    named, values = unmasked(given)
    for name, check in _CHECKS.items():
        if name in named or (values.get(name, 0) is None and name not in _MAY_BE_NONE):
            values[name] = check(name, values[name])
    if "strategy" in named or values["strategy"] is None:
        values["strategy"] = _check_strategy(values["strategy"], m)
    del values["x_true"]
    rtol, maxiter = values["rtol"], values["maxiter"]
    values["block_size"] = values["block_size"] or _BLOCK_SIZE
    values["rtol"] = default_rtol(dtype) if rtol is None else rtol
    values["maxiter"] = DEFAULT_MAXITER if maxiter is None else min(maxiter, LARGEST_COUNT)
    values["workers"] = min(values["workers"] or usable_cores(), _MOST_WORKERS)
    seed, is_default = LazyGenerator(values.pop("rng")), rtol is None and values["atol"] == 0
    options = Options(**values, seed=seed, default_tolerance=is_default, named=named)
    _check_together(options, has_truth="x_true" in named)
    return options


def _check_strategy(value: Any, m: int) -> Rule:
    if isinstance(value, str):
        return check_choice("strategy", value, STRATEGIES)
    if callable(value):
        return value
    if isinstance(value, list | tuple) and len({np.shape(rows) for rows in value}) > 1:
        epochs = [check_one_sweep("strategy", rows, m) for rows in value]
        return lambda state: epochs[state.epoch % len(epochs)]
    rows = check_rows("strategy", value, m)
    if np.ndim(value) not in (1, 2) or not rows.size:
        raise ValueError(
            f"strategy must be a name, a function, or rows of shape (k,) or (epochs, k), but its "
            f"shape is {np.shape(value)}"
        )
    return np.atleast_2d(rows)


def _check_tau(name: str, value: Any) -> float:
    if isinstance(value, float | np.floating) and value == math.inf:
        return math.inf
    return check_integer(name, value, 1)


def _check_callable(name: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be callable, but is {value!r}")
    return value


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "method": partial(check_choice, choices=METHODS),
    "tau": _check_tau,
    "relaxation": check_relaxation,
    "callback": _check_callable,
    "maxiter": partial(check_integer, least=0),
    **dict.fromkeys(("block_size", "workers"), partial(check_integer, least=1)),
    **dict.fromkeys(("symmetric", "split", "progress"), check_flag),
    **dict.fromkeys(("rtol", "atol", "rse_tol"), check_number),
}
_MAY_BE_NONE = {"callback", "maxiter", "block_size", "workers", "rtol", "rse_tol"}


def _check_together(options: Options, has_truth: bool) -> None:
    if options.rse_tol is not None and not has_truth:
        raise ValueError("rse_tol needs x_true, the solution to measure the error against")
    if options.split and options.is_watched:
        watcher = "callback" if options.callback else "a function as strategy"
        raise ValueError(
            f"{'x_true' if has_truth else watcher} needs a common epoch, but with "
            "split=True each part runs to its own end; use split=False"
        )
    if options.symmetric and options.method == "takshbm":
        raise ValueError("symmetric=True needs a sweep, but 'takshbm' draws blocks at random")
    if options.relaxation != 1 and not (options.sweeps or options.method == "auto"):
        raise ValueError(f"relaxation needs a sweep, but method={options.method!r} has none")
